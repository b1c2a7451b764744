"""Evidence for or against a policy, sharing no discretisation with the methods."""
