"""The textbook method: Pyomo's own `dae.collocation` on the user's model, with elements of equal width."""
