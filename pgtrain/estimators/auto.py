"""The settings of `algo=auto`. `pgtrain.tuning` carries it out."""

from collections.abc import Sequence
from dataclasses import dataclass

from pgtrain.core.checks import InputError, each, one_of

CANDIDATES = ("exact", "pathwise", "ppo", "sf2", "discounted", "truncated")


@dataclass(kw_only=True)
class Auto:
    """Measure the model, race the estimators that suit it, and keep the best policy seen. It is the default.

    Args:
        estimators: those that may enter the race.

    Example:
        >>> Auto(estimators=["ppo", "sf2"])
        Auto(estimators=['ppo', 'sf2'])
    """

    estimators: Sequence[str] = CANDIDATES

    max_updates = None

    def __post_init__(self) -> None:
        self.estimators = each(one_of, "algo.estimators", self.estimators, choices=CANDIDATES)
        if not self.estimators:
            raise InputError(f"algo.estimators is empty: give some of {', '.join(CANDIDATES)}.")
