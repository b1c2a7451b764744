"""Check published or conjectured results against two independent computations."""
