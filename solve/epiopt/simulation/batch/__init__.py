"""The one simulator of the search: many policies or draws at once, with derivatives."""
