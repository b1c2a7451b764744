"""Plan again from a later time: run the past, solve for the future, and join the two."""
