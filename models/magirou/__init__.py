"""Magirou (2020): optimal responses to an infectious disease."""

DEFAULT = "scenario3"
