"""The smoothed-functional estimators. Read `gradient.py` first."""

from pgtrain.estimators.smoothed.gradient import Smoothed
from pgtrain.estimators.smoothed.settings import SF1, SF2

__all__ = ["SF1", "SF2", "Smoothed"]
