"""Policies that can be enacted: plans in levels, and trigger rules."""
