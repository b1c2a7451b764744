"""The verdicts on the papers' claims, and their figures."""
