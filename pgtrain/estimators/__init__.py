"""Algorithms: each turns sample paths into an ascent direction, and they share one update rule."""

from pgtrain.estimators.traces import Discounted, Online, Regenerative, Truncated

__all__ = ["Discounted", "Online", "Regenerative", "Truncated"]
