"""Finite-dimensional programs, and the drivers that hand them to IPOPT."""
