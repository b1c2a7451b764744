"""The evidence for or against a policy, and the record that holds both."""
