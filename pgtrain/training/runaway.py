"""End a run whose policy lets the state run away, once it has had a fair chance to learn not to."""

from typing import Any

from lightning.pytorch import Trainer

from pgtrain.core.checks import InputError
from pgtrain.rollout.stability import find_runaway
from pgtrain.simulators.mdp import MDP
from pgtrain.training.callbacks import ChunkCallback
from pgtrain.training.module import PolicyTraining
from pgtrain.tuning.race import Race

CHECKS_A_RUN = 8
FAIR_STEPS, FAIR_STEPS_IN_PYTHON = 500_000, 50_000
"""A shorter run is taken for a trial, and only warned."""


class RanAway(InputError):
    """The trained policy is unstable."""


def _ran_away(what: str, module: PolicyTraining) -> RanAway:
    other = "" if isinstance(module.learner, Race) else "algo=auto, "
    return RanAway(
        f"Training diverged: after {module.learner.steps:,} steps, {what}. Check that the model has "
        f"the capacity to hold it. Then try {other}more steps, or a stable rule in baselines() to start from."
    )


class RunawayGuard(ChunkCallback):
    def __init__(self, mdp: MDP, seed: int) -> None:
        self._mdp, self._seed = mdp, seed

    def after_chunk(self, trainer: Trainer, module: PolicyTraining) -> None:
        due = module.at_milestone and module.milestones() % max(module.log_points // CHECKS_A_RUN, 1) == 0
        if not due or module.finished or not module.learner.past_warmup:
            return
        sampled = find_runaway(self._mdp, module.policy, self._seed)
        if sampled and (greedy := find_runaway(self._mdp, module.policy, self._seed, greedy=True)):
            raise _ran_away(str(greedy), module)


def refuse_a_runaway(summary: dict[str, Any], module: PolicyTraining, mdp: MDP) -> None:
    """A model that restarts its own strays expects an unstable start, so it gets longer."""
    learner = module.learner
    fair = mdp.by_cost(FAIR_STEPS, FAIR_STEPS_IN_PYTHON)
    long_enough = learner.past_warmup or (learner.steps >= fair and not mdp.detects_runaways)
    if summary["runaway"] and module.finished and long_enough:
        raise _ran_away(summary["runaway"], module)
