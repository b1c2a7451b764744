"""Estimate parameters from data: the likelihood, its optimum, its profiles and a sample."""
