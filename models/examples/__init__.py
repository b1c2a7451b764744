"""Worked examples of problem files. Their numbers are illustrative."""
