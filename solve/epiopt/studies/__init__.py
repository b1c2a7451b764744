"""Questions put to the solver: one optimum, a given policy, a sweep, an ensemble, a paper's claims."""
