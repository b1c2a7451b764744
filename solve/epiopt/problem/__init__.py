"""A problem, a policy, and what every other layer needs to speak of them."""
