"""Figures as text and pictures, and comparisons between runs."""
