"""Plans in levels and trigger rules, in words and in plots."""
