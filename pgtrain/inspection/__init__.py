"""Find the usual mistakes in a user's environment."""
