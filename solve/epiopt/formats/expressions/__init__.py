"""The expression language of problem files and of rules for a policy."""
