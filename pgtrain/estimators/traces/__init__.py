"""The trace estimators. Read `recursion.py` first, and then `learner.py`, which runs it window by window."""

from pgtrain.estimators.traces.settings import Discounted, Online, Regenerative, Traces, Truncated

__all__ = ["Discounted", "Online", "Regenerative", "Traces", "Truncated"]
