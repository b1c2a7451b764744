"""Read an undiscretised Pyomo DAE model as a Problem in continuous time."""
