"""What is to be trained, with every part checked. It needs no Lightning, so mistakes are found quickly."""

import logging
from typing import Any

from torch import nn

from pgtrain.core.checks import InputError, call
from pgtrain.core.waiting import announced
from pgtrain.env import Env
from pgtrain.estimators.auto import Auto
from pgtrain.estimators.learner import Algorithm
from pgtrain.evaluation.evaluator import Evaluator
from pgtrain.inspection.search import advice_on_entities, quick_check
from pgtrain.policies.wrapping import as_policy
from pgtrain.simulators.mdp import MDP, describe
from pgtrain.storage.fingerprint import fingerprint_of, without_outputs
from pgtrain.training.clock import Clock
from pgtrain.training.resuming import Resumption
from pgtrain.training.settings import Settings
from pgtrain.tuning.candidate import build_policy, usual_policy
from pgtrain.tuning.candidates import default_algorithm
from pgtrain.tuning.preparation import warn_of_a_misfit

log = logging.getLogger(__name__)


def check_device(kind: str, algo: Algorithm | Auto, mdp: MDP) -> None:
    """`kind` is an accelerator as the user named it, or the type of the device that Lightning chose."""
    if kind == "mps":
        raise InputError(
            "trainer.accelerator selects Apple's MPS, which has no float64, and pgtrain needs that: "
            "remove it, to train on the CPU."
        )
    if kind in ("gpu", "cuda", "tpu", "xla") and isinstance(algo, Auto) and not mdp.batch:
        raise InputError(
            f"trainer.accelerator selects a {kind.upper()} device, where algo=auto needs a BatchEnv: "
            "remove it, or name an estimator, such as algo=ppo."
        )


class Job:
    """With no `algo` it takes the default. With no `module`, a race chooses one, or it is the usual one.

    `typed` are the keys of a command that resumes, which must agree with its run as the parts must.
    """

    def __init__(
        self,
        env: Env,
        module: nn.Module | None,
        algo: Algorithm | Auto | None,
        settings: Settings,
        resumption: Resumption | None = None,
        typed: dict[str, Any] | None = None,
    ) -> None:
        self.clock = Clock(settings.seconds) if settings.seconds else None
        self.mdp, self.settings, self.resumption = describe(env), settings, resumption
        self.fingerprint = fingerprint_of(env, module)  # Before any step is taken.
        self.algo = algo or (
            resumption.default_algorithm() if resumption else default_algorithm(module, self.mdp)
        )
        check_device(str((settings.trainer or {}).get("accelerator")), self.algo, self.mdp)
        self.evaluator = call("evaluation", Evaluator, settings.evaluation or {}, self.mdp, settings.seed)
        self.evaluator.earlier_rule = resumption.saved.get("rule") if resumption else None
        if not isinstance(self.algo, Auto):
            self.algo.validate(self.mdp)
            keys = usual_policy(self.mdp.spaces, type(self.algo))
            module = build_policy(keys, self.mdp, settings.seed) if module is None else module
        with announced("checking the model"):
            quick_check(self.mdp)
        self.fingerprint = without_outputs(self.fingerprint)
        self.policy = None if module is None else as_policy(module, self.mdp.spaces)
        if resumption:
            resumption.check_parts(env, self.policy, self.algo, settings, typed or {})
        self.evaluator.rules  # noqa: B018  It checks them.
        if resumption:
            self.fingerprint = resumption.note_edits(env, self.fingerprint)
        self.edits = resumption.edits if resumption else []
        warn_of_a_misfit(self.algo, self.mdp)
        if advice := advice_on_entities(self.mdp):
            log.warning("warning: %s", advice)
