"""Only the decisions are unknowns: the states are simulated, for every draw of a batch at once."""
