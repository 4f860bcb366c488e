"""The kinds of action. Each is a distribution that a policy's outputs describe."""
