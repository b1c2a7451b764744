"""The search of the uniform method."""
