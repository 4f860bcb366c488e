"""From a job to its learner. This is where a run's loops are compiled, and it needs no Lightning."""

from typing import Any

import torch

from pgtrain.core.checks import one_of
from pgtrain.estimators import Auto
from pgtrain.estimators.learner import Learner, Setup
from pgtrain.estimators.ranks import Ranks
from pgtrain.storage import checkpoint
from pgtrain.training.job import Job, check_device
from pgtrain.tuning import preparation
from pgtrain.tuning.candidate import build_policy, usual_policy
from pgtrain.tuning.defaults import ENGINES, mention_autograd
from pgtrain.tuning.preparation import Choices
from pgtrain.tuning.probe import Probe
from pgtrain.tuning.race import Race
from pgtrain.tuning.validator import Validator


def start(
    job: Job, ranks: Ranks, state: dict[str, Any] | None, device: torch.device
) -> tuple[Learner, Choices]:
    """The learner, and what was chosen for it. A run that resumes from a `state` does not choose again."""
    algo, settings = job.algo, job.settings
    check_device(device.type, algo, job.mdp)
    if job.mdp.batch:
        job.mdp.batch.to(device)
    choices = state["progress"].get("choices", {}) if state else {"steps": settings.steps}
    pace = _agreed_pace(job, ranks, choices)
    engine = one_of("engine", settings.engine, ENGINES)
    if engine == "auto" and job.policy and not (state or ranks.index):
        mention_autograd(algo, job.mdp, job.policy)
    keys = {"policy": "recurrent"} if job.mdp.hides_parts else usual_policy(job.mdp.spaces, None)
    job.evaluator.plan_for(job.policy or build_policy(keys, job.mdp, 0), settings.steps, settings.seconds)
    if isinstance(algo, Auto):
        limited = settings.steps is not None or settings.seconds is not None
        return Race(algo, job.evaluator, job.policy, engine, ranks, choices["steps"], limited), choices | pace
    assert job.policy is not None
    if engine == "auto" and state and state["progress"].get("engine") == "autograd":
        engine = "autograd"  # It may have begun on a GPU, or before its policy had a compiled copy.
    setup = Setup(job.mdp, job.policy, engine, settings.seed, ranks)
    if state:
        checkpoint.restore_policy(state, job.policy)
    else:
        choices = preparation.open_choices(algo, job.policy, Probe(job.mdp, settings.seed))
        choices |= preparation.against_penalties(algo, job.policy, job.evaluator)
        preparation.prepare_policy(algo, choices, setup, job.evaluator)
    job.policy.to(device)
    return preparation.start_with(algo, choices, setup, lambda: Validator(job.evaluator)), choices | pace


def _agreed_pace(job: Job, ranks: Ranks, earlier: Choices) -> Choices:
    """Another simulator's cost may have been timed, and budgets must not differ by rank or on resuming."""
    if not (external := job.mdp.external):
        return {}
    external.step_seconds = earlier.get("step_seconds") or ranks.first(external.step_seconds)
    return {"step_seconds": external.step_seconds}
