"""A policy in forms that need neither pgtrain nor torch."""
