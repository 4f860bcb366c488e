"""Estimates with 95% intervals."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import stdtrit

from pgtrain.env import Array
from pgtrain.rollout.episodes import Episodes
from pgtrain.simulators.kpis import Kpis
from pgtrain.simulators.mdp import MDP
from pgtrain.simulators.objective import ExpectedReturn


@dataclass(frozen=True)
class Estimate:
    value: float
    ci95: float | None = None
    """Half the width of the 95% interval, or None if the value is exact."""
    mass_at_cut: float | None = None
    samples: Array | None = None
    samples_ci95: Array | None = None
    """Where each sample is a scenario's figure: the interval from its replays, or NaN if there was one."""
    settled: bool = True
    """False if the simulation was still drifting, so that the interval cannot be trusted."""
    episodes_cut: float = 0.0
    """The share of simulated episodes that a cap ended, where the objective runs on."""
    never_ends: bool = False
    """Whether some simulated episode was given up."""
    kpis: dict[str, "Estimate"] = field(default_factory=dict)
    kpi_totals: Array | None = None
    """Per unit time, or per episode."""

    @property
    def exact(self) -> bool:
        return self.ci95 is None

    def with_kpis(self, kpis: Kpis, totals: Array) -> "Estimate":
        """`totals` are exact, or else by (entry, independent sample)."""
        if not kpis:
            return self
        with np.errstate(all="ignore"):
            if totals.ndim == 1:
                found = {name: Estimate(value) for name, value in kpis.figures(totals).items()}
            else:
                found = {name: mean_of(linearised_ratios(*totals[[*at]])) for name, at in kpis.places.items()}
                totals = totals.sum(axis=1) / totals[-1].sum()
        return replace(self, kpis=found, kpi_totals=totals)

    def shortfall(self, kpis: Kpis, margin: float = 0.0) -> float:
        """The sum of the shares by which it misses the limits, which are tightened by so many intervals."""
        figures = ((limit, self.kpis[limit.name]) for limit in kpis.limits)
        return sum(limit.shortfall(figure.value, margin * figure.width) for limit, figure in figures)

    @property
    def width(self) -> float:
        """The interval, or 0 where there is none."""
        return self.ci95 if self.ci95 and np.isfinite(self.ci95) else 0.0

    def ci95_of_lead_over(self, other: "Estimate") -> float | None:
        """The interval of the difference. Paths that met the same random numbers are paired."""
        if self.samples is None or other.samples is None:
            return other.ci95 if self.ci95 is None else self.ci95
        shared = min(len(self.samples), len(other.samples))
        return mean_of(self.samples[:shared] - other.samples[:shared]).ci95


def mean_of(samples: Array) -> Estimate:
    """Student's interval, for independent samples."""
    if len(samples) < 2 or not np.isfinite(samples).all():
        return Estimate(float(samples.mean()), np.inf)
    error = samples.std(ddof=1) / np.sqrt(len(samples))
    return Estimate(float(samples.mean()), float(stdtrit(len(samples) - 1, 0.975) * error))


def mean_return(played: list[Episodes], samples: Array, mdp: MDP) -> Estimate:
    """From `samples`, with what is to be said of the episodes behind them."""
    objective = mdp.objective
    assert isinstance(objective, ExpectedReturn)
    capped = [each.steps >= objective.longest_episode for each in played]
    return replace(
        mean_of(samples),
        samples=samples,
        episodes_cut=0.0 if objective.includes_cap or objective.fades_before_cap else float(np.mean(capped)),
        never_ends=any(each.unfinished.any() for each in played),
        settled=not any(each.may_earn_more for each in played),
    ).with_kpis(mdp.kpis, np.hstack([each.kpis for each in played]))


def linearised_ratios(rewards: Array, durations: Array, *_: Array) -> Array:
    """One sample a path, whose mean is Σ rewards / Σ durations and whose spread gives that ratio's error."""
    ratio = rewards.sum() / durations.sum()
    return np.asarray(ratio + (rewards - ratio * durations) / durations.mean())
