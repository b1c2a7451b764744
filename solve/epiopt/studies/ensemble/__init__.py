"""One policy for many draws of the parameters."""
