"""The record of a solve, and its saved form."""
