"""Kruse and Strack (2020): optimal control of an epidemic through social distancing."""

DEFAULT = "window"
