"""What a report says of a sweep."""
