"""What users see of a result: words, plots, pages and folders. Nothing here solves."""
