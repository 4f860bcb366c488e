"""The settings of `algo=auto`. `pgtrain.tuning` carries it out."""

from collections.abc import Sequence
from dataclasses import dataclass

from pgtrain.checks import InputError, each, one_of
from pgtrain.env import Env

ENTRANTS = ("exact", "ppo", "sf2", "discounted", "truncated")


@dataclass(kw_only=True)
class Auto:
    """Measure the model, race the estimators that suit it, and keep the best policy seen."""

    estimators: Sequence[str] = ENTRANTS
    """Those that may enter the race."""

    max_updates = None

    def __post_init__(self) -> None:
        self.estimators = each(
            lambda key, name: one_of(key, name, ENTRANTS), "algo.estimators", self.estimators
        )
        if not self.estimators:
            raise InputError(f"algo.estimators is empty: give some of {', '.join(ENTRANTS)}.")

    def check(self, env: Env) -> None:
        """It fits every model."""
