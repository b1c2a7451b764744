"""Questions beyond one optimum: what a given policy costs, and how runs differ."""
