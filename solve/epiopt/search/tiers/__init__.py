"""The search over plans in levels, and over the thresholds of trigger rules."""
