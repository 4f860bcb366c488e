"""What a user supplies: checks on typed values, and text files however an editor saved them."""
