"""The settings of `algo=sf1` and `algo=sf2`."""

from collections.abc import Sequence
from dataclasses import dataclass

from pgtrain.core.checks import AUTO, flag, interval, number, setting, whole
from pgtrain.estimators.learner import MOST_PATHS, Algorithm, Learner, Setup
from pgtrain.estimators.safeguards import SafeguardOptions
from pgtrain.estimators.smoothed.gradient import SmoothedLearner


@dataclass(kw_only=True)
class Smoothed(Algorithm, SafeguardOptions):
    """What the one-sided and the two-sided estimator share.

    Args:
        directions: draws of the perturbation Δ an update.
        episodes: episodes, or windows of a continuing system, for each perturbed θ.
        window: steps in such a window. By default, 20 of the model's mixing times.
        perturbation, perturbation_decay: δ₀ and d in δₙ = δ₀ (50000 + n)^(−d). Convergence needs d < ½.
        greedy: whether perturbed policies take their likeliest actions, so that only Δ explores.
        return_clip: [lowest, highest] for the return of an episode.
        adaptive: whether an update divides by the spread of its returns, in place of δ.
        restraint: an early penalty on leaving the first θ, in adaptive runs. It stops θ outgrowing δ.
    """

    directions: int = setting(64, whole, at_least=1, at_most=MOST_PATHS)
    episodes: int = setting(1, whole, at_least=1, at_most=MOST_PATHS)
    window: int = setting(AUTO, whole, at_least=1, at_most=10**9)
    perturbation: float = setting(AUTO, number, above=0)
    perturbation_decay: float = setting(0.0, number, at_least=0, below=0.5)
    greedy: bool = setting(False, flag)
    return_clip: Sequence[float] | None = setting(None, interval)
    adaptive: bool = setting(True, flag)
    restraint: float = setting(0.05, number, at_least=0)

    sides, baseline, common_random_numbers = 1, False, False

    def learner(self, setup: Setup) -> Learner:
        return SmoothedLearner(self, setup)


@dataclass(kw_only=True)
class SF1(Smoothed):
    """A gradient from one simulation of each perturbed policy. The policy is never differentiated.

    Args:
        baseline: whether to subtract the other directions' mean return or, with only one, earlier updates'.

    Example:
        >>> SF1(transform="sign").directions
        64
    """

    baseline: bool = setting(True, flag)


@dataclass(kw_only=True)
class SF2(Smoothed):
    """A gradient from simulations on both sides of θ: for policies of up to about 2,000 parameters.

    Args:
        common_random_numbers: whether the two sides start from the same states and meet the same events.

    Example:
        >>> SF2(transform="clip_norm", clip=0.5).directions
        32
    """

    directions: int = setting(32, whole, at_least=1, at_most=MOST_PATHS)
    common_random_numbers: bool = setting(True, flag)

    sides = 2
