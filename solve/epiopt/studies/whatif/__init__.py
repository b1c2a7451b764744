"""Run a policy that is given rather than optimised. Serves `simulate` and the baseline of reports."""
