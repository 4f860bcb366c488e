"""The contract of a policy, the parts that policies are built from, and their compiled copies."""
