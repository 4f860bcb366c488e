"""Evaluation with confidence intervals, tables and plots."""
