"""What every layer needs: checks on what a user supplies, text files, and messages."""
