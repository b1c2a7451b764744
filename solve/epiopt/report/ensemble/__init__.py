"""What a report says of an ensemble."""
