"""Decide what to solve next: the starts, the arcs, the mesh and the horizon."""
