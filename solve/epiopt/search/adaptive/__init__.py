"""How the adaptive method carries out a step, and what it reads off the result."""
