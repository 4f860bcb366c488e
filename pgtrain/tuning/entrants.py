"""Who enters the race on a model, and with what settings. Only measurements decide, never a model's name."""

import copy
import json
from dataclasses import dataclass, field, replace
from typing import Any, cast

import numpy as np
import torch
from torch import nn

from pgtrain.abilities import NumbersItsStreams, provides
from pgtrain.env import lists_events
from pgtrain.estimators import PPO, SF2, Auto, Discounted, Exact, Truncated
from pgtrain.estimators.actor_critic.settings import LONGEST_CLOCK
from pgtrain.estimators.learner import Algorithm
from pgtrain.inputs.checks import InputError
from pgtrain.networks.wrapping import as_policy
from pgtrain.policy import Policy, parameter_count
from pgtrain.process import RewardProcess
from pgtrain.reports.evaluation import Evaluator
from pgtrain.simulation.mdp import MDP
from pgtrain.storage import catalogue
from pgtrain.tuning.defaults import MIXING_WITH_A_CRITIC, filled, why_not_compiled
from pgtrain.tuning.judge import Judge
from pgtrain.tuning.penalties import soft_policy_iteration
from pgtrain.tuning.preparation import restarts, safeguards
from pgtrain.tuning.probe import Probe

FAMILIES = {"mlp": "mlp.MLP", "linear": "linear.Linear", "table": "table.Table"}
WIDE, NARROW = [64, 64], [32, 32]
FIRST_UPDATES, SLOW_FIRST_UPDATES = 64, 8
"""The length of PPO's first cycle. Every later stage doubles an entrant's training."""
FEW_STEPS = 500_000
"""Below this, PPO takes small batches and learns more from each."""
UNPAIRED_ROWS, FEWEST_ROWS = 2048, 256
"""Of a batch from another simulator, of ordinary cost and at least."""
STEPS_A_PERTURBATION = 200
MOST_PARAMETERS_TO_PERTURB = 2000
MOST_SECONDS_AN_EXACT_UPDATE = 1.0

# Estimates of work, in seconds on two cores. They weigh one entrant's steps against another's.
PARAMETER_PASS, CHOICE, CRITIC_ROW, TORCH_ROW, RIVAL_UPDATE = 2.2e-11, 6e-9, 9.5e-7, 4.5e-6, 1e-3
SUCCESSOR, SOAP_STEP = 1e-7, 1e-3
SHARED_STEP = 0.6
"""Of the time that another simulator's step takes on one core."""


@dataclass(frozen=True)
class Entrant:
    name: str
    algo: Algorithm
    policy_keys: dict[str, Any] = field(default_factory=dict)
    """`policy` names the family, and the rest are its arguments. Empty where the user gave the policy."""
    step_seconds: float = 0.0
    first_steps: int = 0
    """The steps of a stage at level 0, where the entrant's own schedule decides that."""
    update_seconds: float = 0.0
    is_favourite: bool = False
    """Whether it is kept on through a slow start."""

    def overrides(self) -> list[str]:
        """The keys that run this entrant alone."""
        usual = catalogue.config_of(type(self.algo)())
        changed = {key: value for key, value in catalogue.config_of(self.algo).items() if value != usual[key]}
        keys = {"algo": self.algo.name} | {f"algo.{key}": item for key, item in changed.items()}
        keys |= {key if key == "policy" else f"policy.{key}": item for key, item in self.policy_keys.items()}
        return [f"{key}={_typed(value)}" for key, value in keys.items()]


def _typed(value: Any) -> str:
    return (
        value if isinstance(value, str) and value.isidentifier() else json.dumps(value, separators=(",", ":"))
    )


def build_policy(keys: dict[str, Any], mdp: MDP, seed: int) -> Policy:
    """With the weights that the command would draw from this seed."""
    family = catalogue.built_in(f"pgtrain.models.{FAMILIES[keys['policy']]}")
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        return as_policy(
            family(mdp.spaces, **{key: keys[key] for key in keys.keys() - {"policy"}}), mdp.spaces
        )


def can_race(module: nn.Module | None) -> bool:
    """Each entrant needs a copy of the policy, on which the model does not depend."""
    try:
        copy.deepcopy(module)
    except (RuntimeError, TypeError):
        return False
    return not isinstance(module, RewardProcess)


def default_algorithm(module: nn.Module | None) -> Algorithm | Auto:
    return Auto() if can_race(module) and not getattr(module, "has_own_estimator", False) else Discounted()


@dataclass
class Entries:
    """`given` is the user's own policy, which every entrant then trains a copy of."""

    auto: Auto
    probe: Probe
    evaluator: Evaluator
    judge: Judge
    given: Policy | None
    engine: str
    planned_steps: float | None

    def exact(self) -> Entrant | None:
        mdp, model = self.probe.mdp, self.evaluator.early_model
        if "exact" not in self.auto.estimators or self.engine == "compiled" or not model or model.is_cut_off:
            return None
        seconds = 2e-3 + model.transitions.nnz * 2e-9 * (mdp.horizon or 50) + 1e-4 * mdp.horizon
        if seconds > MOST_SECONDS_AN_EXACT_UPDATE or not model.has_choice.any():
            return None
        keys = {} if self.given else {"policy": "table"}
        try:
            policy = self._policy(keys)
            self.evaluator.calibrate(copy.deepcopy(policy))
        except InputError:  # The observations do not fit a table.
            return None
        algo = Exact()
        if policy.needs_every_observation:
            algo = Exact(**soft_policy_iteration(model))
        return Entrant(self._name("exact", keys), algo, keys, update_seconds=seconds)

    def simulating(self) -> list[Entrant]:
        """The first is the favourite. A slow simulator can afford no rivals to PPO."""
        entrants = []
        if "ppo" in self.auto.estimators:
            entrants.append(self._ppo())
            if self.evaluator.rules:
                rule, ppo = self.judge.best_baseline(), entrants[0]
                copying = replace(ppo.algo, imitate=rule, warm_up=25)  # type: ignore[call-arg]
                entrants.append(replace(ppo, name=f"{ppo.name}, from {rule}", algo=copying))
        for algo, keys in [] if entrants and self.probe.is_slow else self._rivals():
            name, algo = algo.name, filled(algo, safeguards(algo, self._policy(keys), self.probe))
            parameters, seconds = self._cost(keys, passes=2 if name == "sf2" else 8)
            hopeless = name == "sf2" and parameters > MOST_PARAMETERS_TO_PERTURB and entrants
            if name in self.auto.estimators and not hopeless:
                has_critic = getattr(algo, "critic", False)
                seconds, update = seconds + has_critic * CRITIC_ROW, RIVAL_UPDATE + has_critic * 4 * SOAP_STEP
                entrants.append(Entrant(self._name(name, keys), algo, keys, seconds, update_seconds=update))
        env = self.probe.mdp.env
        if self._mixes_slowly and not lists_events(env) and provides(env, NumbersItsStreams):
            entrants.sort(key=lambda entrant: not isinstance(entrant.algo, SF2))  # Its sides stay together.
        return [replace(entrant, is_favourite=not place) for place, entrant in enumerate(entrants)]

    def _ppo(self) -> Entrant:
        mdp = self.probe.mdp
        if not mdp.external:
            return (
                self._patient_ppo() if self._mixes_slowly and PPO().looks_ahead(mdp) else self._robust_ppo()
            )
        return self._unpaired_ppo() if mdp.bridge and not mdp.spaces.hints.features else self._plain_ppo()

    @property
    def _mixes_slowly(self) -> bool:
        probe = self.probe
        is_cheap = not (probe.mdp.episodic or probe.is_slow)
        return is_cheap and probe.mixing_steps > MIXING_WITH_A_CRITIC and not probe.starts_badly

    def _patient_ppo(self) -> Entrant:
        """The robust form's short first horizon would hide what an action does a thousand steps later."""
        keys = {} if self.given else self._network("mlp", hidden=NARROW)
        algo = PPO(
            optimizer="soap",
            paths=128,
            minibatches=8,
            gae=0.9,
            half_life=1000.0,
            anneal=FIRST_UPDATES,
            critic_hidden=[64, 32],
        )
        seconds, rows = self._cost(keys, passes=4)[1] + CRITIC_ROW, algo.paths * algo.window
        return Entrant(self._name("ppo", keys), algo, keys, seconds, FIRST_UPDATES * rows, 8 * SOAP_STEP)

    def _rivals(self) -> list[tuple[Algorithm, dict[str, Any]]]:
        """Traces maximise something else on episodes, so a second `sf2` runs there in their place."""
        mdp, probe, linear = self.probe.mdp, self.probe, self._network("linear")
        if mdp.episodic:
            episodes = int(np.clip(STEPS_A_PERTURBATION / probe.episode_lengths.mean(), 1, 32))
            networks = [linear] if self.given else [linear, self._network("mlp", hidden=[16])]
            return [(SF2(episodes=episodes), keys) for keys in networks]
        truncated = [(Truncated(), self._network("mlp", hidden=NARROW))] * mdp.has_truncation_set
        needs_a_critic = self._mixes_slowly and Discounted().looks_ahead(mdp)
        smoothed = (
            SF2(greedy=True, directions=8, step_size=0.15 * self._policy(linear).stride)
            if self._mixes_slowly
            else SF2()
        )
        return [(smoothed, linear), (Discounted(critic=needs_a_critic), linear), *truncated]

    def _plain_ppo(self) -> Entrant:
        """For another library's episodes, with the inputs that it suggests, as Gymnasium's have."""
        keys, algo = {} if self.given else {"policy": "mlp"}, PPO(paths=8)
        first_steps = self.probe.mdp.afford(SLOW_FIRST_UPDATES) * 8 * algo.window
        return Entrant(self._name("ppo", keys), algo, keys, 1.2 * self.probe.step_seconds, first_steps)

    def _robust_ppo(self) -> Entrant:
        mdp, probe, keys = self.probe.mdp, self.probe, self._network("mlp", hidden=WIDE)
        lengths = probe.episode_lengths if mdp.episodic else np.zeros(1, int)
        guards = {"restart_steps": int(lengths.mean())} if mdp.episodic else restarts(probe)
        life = guards["restart_steps"]
        timed = 1 < lengths.min() == lengths.max() < LONGEST_CLOCK and not mdp.time_limit
        frugal = probe.is_slow or (self.planned_steps is not None and self.planned_steps < FEW_STEPS)
        rows, first = (1024, 2 * SLOW_FIRST_UPDATES) if frugal else (8192, FIRST_UPDATES)
        window = 16 if mdp.episodic else min(life, 16 if life < 128 else 32 if life < 512 else 64)
        looks_ahead = PPO().looks_ahead(mdp)  # Its gradients are then clean enough for SOAP to pay.
        algo = PPO(
            robust=True,
            paths=rows // window,
            window=window,
            minibatches=4 if frugal else 8,
            epochs=4 if frugal else 1,
            half_life=2000.0,
            anneal=first,
            warm_up=2 if frugal else 5,
            critic_hidden=WIDE,
            critic_step_size=0.003,
            lookahead=looks_ahead,
            optimizer="soap" if looks_ahead else "adam",
            rescale=True,
            clock_steps=life if timed else None,
            **guards,
        )
        seconds = self._cost(keys, passes=4)[1] + (algo.epochs or 1) * CRITIC_ROW
        return Entrant(
            self._name("ppo", keys),
            algo,
            keys,
            seconds,
            first * rows,
            looks_ahead * algo.minibatches * algo.epochs * SOAP_STEP,
        )

    def _unpaired_ppo(self) -> Entrant:
        """Another simulator gives few and noisy steps, so small networks learn at a rate that soon falls."""
        mdp, robust, keys = self.probe.mdp, self._robust_ppo(), self._network("mlp", hidden=NARROW)
        rows = mdp.afford(UNPAIRED_ROWS, FEWEST_ROWS, most=2)
        if self.planned_steps is not None:
            rows = min(rows, max(int(self.planned_steps) // FIRST_UPDATES, FEWEST_ROWS))
        rows = 2 ** round(np.log2(rows))
        usual = cast(PPO, robust.algo)
        window = min(usual.window * (1 if mdp.episodic else 2), rows // 8)
        algo = replace(
            usual,
            paths=rows // window,
            window=window,
            minibatches=min(max(rows // FEWEST_ROWS, 4), 8),
            epochs=2 if rows >= UNPAIRED_ROWS else 4,
            gae=0.7,
            step_size=round(0.16 * self._policy(keys).stride, 6),
            half_life=100.0,
            anneal=None,
            critic_hidden=NARROW,
            critic_step_size=0.015,
        )
        seconds = SHARED_STEP * self.probe.step_seconds + TORCH_ROW
        return Entrant(robust.name, algo, keys, seconds, SLOW_FIRST_UPDATES * min(rows, UNPAIRED_ROWS))

    def _network(self, family: str, **keys: Any) -> dict[str, Any]:
        """A linear policy has no way to bend, so it keeps features that the model itself suggests."""
        if self.given:
            return {}
        if family == "linear" and self.probe.mdp.spaces.hints.features:
            return {"policy": family}
        labels = {"labels": self.probe.labels} if self.probe.labels else {}
        return {"policy": family, **keys, "features": "general", **labels}

    def _cost(self, keys: dict[str, Any], passes: int) -> tuple[int, float]:
        """The policy's parameters, and the work of a step that passes over them so many times."""
        mdp, policy = self.probe.mdp, self._policy(keys)
        parameters = 0 if policy.needs_every_observation else parameter_count(policy)
        compiled = self.engine != "autograd" and not why_not_compiled(mdp, policy)
        work = parameters * PARAMETER_PASS + mdp.spaces.heads * mdp.spaces.choices * CHOICE / 2
        return parameters, self.probe.step_seconds / 2 + passes * work + (0 if compiled else TORCH_ROW)

    def _policy(self, keys: dict[str, Any]) -> Policy:
        return self.given or build_policy(keys, self.probe.mdp, 0)

    def _name(self, algorithm: str, keys: dict[str, Any]) -> str:
        return f"{algorithm} on {keys['policy']}" if keys else algorithm
