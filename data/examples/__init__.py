"""Inputs of the bundled examples. All of them are made up."""
