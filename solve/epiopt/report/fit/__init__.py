"""What there is to say of a fit, and to draw."""
