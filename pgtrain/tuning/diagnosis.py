"""How far each trace estimator can be trusted at a policy: its exact bias, and its measured variance."""

import copy
import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from pgtrain.abilities import VariesTruncation, provides
from pgtrain.core.checks import InputError
from pgtrain.env import Array
from pgtrain.estimators import Discounted, Online, Reinforce, Truncated
from pgtrain.estimators.learner import Algorithm, Learner, Setup
from pgtrain.estimators.traces.settings import Traces
from pgtrain.evaluation.evaluator import Evaluator
from pgtrain.exact import mixing
from pgtrain.exact.gradient import exact_gradient, mean_direction
from pgtrain.exact.model import Model, OutOfReach
from pgtrain.policies.policy import Policy, trainable
from pgtrain.rollout.query import BatchQuery
from pgtrain.simulators.mdp import MDP, describe
from pgtrain.tuning.defaults import start_learner, why_not_compiled

TOLERANCE = 0.2
"""A direction is usable when its root mean square error is this share of the gradient's length."""
HOPELESS_BIAS = 0.5
BLOCKS = 40
FEWEST_CYCLES_A_BLOCK = 2


@dataclass
class Row:
    overrides: str
    variance: float | None
    """Of the direction estimated from n steps, times n. None if the run saw too few cycles to tell."""
    bias: float | None = None
    """The length of the error in the mean direction, as a share of the gradient's."""
    angle: float | None = None
    steps_needed: float | None = None


def candidates(mdp: MDP) -> Iterator[tuple[str, Algorithm, MDP]]:
    """Each estimator that fits, as overrides, as an object, and with the environment that it runs on."""
    if mdp.objective.episodic:
        for baseline in (False, True):
            yield f"algo=reinforce algo.baseline={str(baseline).lower()}", Reinforce(baseline=baseline), mdp
        return
    if mdp.has_regeneration_state:
        yield "algo=online", Online(), mdp
    nearest = round(2 * math.log10(mdp.mixing_steps))
    # They come from the series 0.3, 0.1, 0.03, …
    losses = (float(f"{10 ** (-max(nearest + shift, 1) / 2):.1g}") for shift in range(-1, 4))
    for discount in sorted({round(1 - loss, 12) for loss in losses}):
        yield f"algo=discounted algo.discount={discount}", Discounted(discount=discount), mdp
    levels = mdp.env.truncation_levels() if provides(mdp.env, VariesTruncation) else ()
    for level in levels:
        varied = describe(replace(mdp.env, truncation_level=level))  # type: ignore[type-var]
        yield f"algo=truncated env.truncation_level={level}", Truncated(), varied
    if mdp.has_truncation_set and not levels:
        yield "algo=truncated", Truncated(), mdp


def _block_means(learner: Learner, steps: int) -> Array:
    """The direction per unit time, or per episode, over successive stretches of a run, after a warm-up."""
    means = []
    for block in range(-BLOCKS // 8, BLOCKS):
        end, spent, total, updates = learner.steps + steps // BLOCKS, learner.total_time, 0.0, 0
        while learner.steps < end or not updates:
            learner.advance(steps)
            total, updates = total + learner.updater.last_direction.astype(float), updates + 1
        if block >= 0:
            means.append(total / (learner.total_time - spent if hasattr(learner, "cycles") else updates))
    return np.array(means)


class Diagnosis:
    def __init__(self, evaluator: Evaluator, policy: Policy, steps: int | None) -> None:
        self.mdp, self.policy, self.seed = evaluator.mdp, policy, evaluator.seed
        if not trainable(policy):
            raise InputError(
                "This policy has no parameters, and so no gradient: diagnose one from pgtrain train."
            )
        self.engine = "autograd" if why_not_compiled(self.mdp, policy) else "compiled"
        cheap = self.engine == "compiled" and not self.mdp.objective.episodic
        self.steps = steps or (
            8_000_000 if cheap else self.mdp.afford(100_000, 5000) if self.mdp.external else 1_000_000
        )
        self.score = evaluator.score(policy)
        self.model: Model | None = evaluator.model if self.score.exact else None
        self.gradient = exact_gradient(self.model, policy) if self.model else None
        if self.gradient is not None and np.abs(self.gradient).max() < 1e-13 * abs(self.score.value):
            self.gradient[:] = 0.0
        self.cycle_length: float | None = None

    def row(self, overrides: str, algo: Algorithm, mdp: MDP) -> Row:
        still = replace(algo, step_size=0.0)
        if isinstance(still, Traces):
            paths = 2 if self.engine == "compiled" else 50
            window = min(
                max(self.steps // (BLOCKS * paths), 1), 200_000 if self.engine == "compiled" else 500
            )
            still = replace(
                still, adaptive=False, average_reward=self.score.value, paths=paths, window=window
            )
        learner = start_learner(still, Setup(mdp, copy.deepcopy(self.policy), self.engine, self.seed))
        means = _block_means(learner, self.steps)
        cycles = getattr(learner, "cycles", learner.total_time)
        self.cycle_length = learner.steps / cycles if cycles else None
        row = Row(overrides, float(means.var(axis=0, ddof=1).sum() * learner.steps / (BLOCKS + BLOCKS // 8)))
        if isinstance(algo, Online) and cycles < FEWEST_CYCLES_A_BLOCK * BLOCKS:
            row.variance = None
            if cycles <= paths * mdp.mixing_steps:
                return row  # It may never regenerate at all, and then it is not unbiased.
        if self.gradient is None:
            # Without the truth, the yardstick is the estimator's own mean, less the noise in measuring it.
            signal = float(np.square(means.mean(axis=0)).sum()) - 2 * (row.variance or math.inf) / self.steps
            row.steps_needed = row.variance / (TOLERANCE**2 * signal) if row.variance and signal > 0 else None
        elif length := float(np.linalg.norm(self.gradient)):
            with suppress(OutOfReach):
                mean = self._mean(algo, mdp)
                row.bias = float(np.linalg.norm(mean - self.gradient)) / length
                cosine = mean @ self.gradient / (length * np.linalg.norm(mean)) if mean.any() else 0.0
                row.angle = math.degrees(math.acos(np.clip(cosine, -1, 1)))
                if row.variance is not None and row.bias < TOLERANCE:
                    row.steps_needed = row.variance / (length**2 * (TOLERANCE**2 - row.bias**2))
        return row

    def _mean(self, algo: Algorithm, mdp: MDP) -> Array:
        assert self.model is not None
        assert self.gradient is not None
        if not isinstance(algo, Discounted | Truncated):
            return self.gradient
        decays = algo.decay().into(self.model.regenerates, BatchQuery(mdp).truncates(self.model.states))
        return mean_direction(self.model, self.policy, decays)

    def summary(self) -> dict[str, Any]:
        rows, rate = [self.row(*candidate) for candidate in candidates(self.mdp)], None
        if self.model and not self.mdp.objective.episodic:
            weights = self.model.weights_of(self.policy)
            rate = mixing.mixing_rate(self.model, weights)
            self.cycle_length = mixing.mean_cycle_length(self.model, weights)
        return {
            "objective": self.score.value,
            "exact": self.score.exact,
            "ci95": self.score.ci95,
            "exact_gradient": None if self.gradient is None else self.gradient.tolist(),
            "mean_cycle_length": self.cycle_length,
            "mixing_rate": rate,
            "estimators": [asdict(row) for row in rows],
            "recommendation": self._recommend(rows),
        }

    def _recommend(self, rows: list[Row]) -> str:
        """The soonest usable, or else the least biased. Where bias is unknown, the default is safest."""
        if self.gradient is None and not self.mdp.objective.episodic:
            online = [row for row in rows if row.overrides == "algo=online" and row.variance is not None]
            short = self.cycle_length is not None and self.cycle_length < 8 * self.mdp.mixing_steps
            return "algo=online" if online and short else "algo=discounted"
        measured = [row for row in rows if row.variance is not None]
        if all(row.bias is None or row.bias >= HOPELESS_BIAS for row in measured):
            return "algo=exact"
        return min(
            measured, key=lambda row: (row.steps_needed or math.inf, row.bias or 0, row.variance)
        ).overrides
