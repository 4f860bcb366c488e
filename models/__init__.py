"""Built-in policies, one family a file."""
