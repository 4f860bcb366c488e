"""The settings of `algo=sf1` and `algo=sf2`."""

from dataclasses import dataclass

from pgtrain.core.checks import flag, setting, whole
from pgtrain.estimators.learner import MOST_PATHS
from pgtrain.estimators.smoothed.gradient import Smoothed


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
