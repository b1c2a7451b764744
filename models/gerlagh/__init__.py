"""Gerlagh (2020): closed-form solutions for optimal social distancing."""
