"""The adaptive method: Radau collocation on a refined mesh with knots at the switches."""
