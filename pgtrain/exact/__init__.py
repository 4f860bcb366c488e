"""Enumeration, policy evaluation and dynamic programming."""
