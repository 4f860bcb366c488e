"""One candidate of a race: its algorithm, its policy, and what its steps cost."""

import json
from dataclasses import dataclass, field
from typing import Any, Self

import torch

from pgtrain.estimators.learner import Algorithm
from pgtrain.estimators.pathwise import Pathwise
from pgtrain.estimators.smoothed import Smoothed
from pgtrain.policies.policy import Policy, parameter_count
from pgtrain.policies.wrapping import as_policy
from pgtrain.rollout.policy_cost import CHOICE, PARAMETER_PASS, cost_of_a_pass, cost_on_torch
from pgtrain.simulators.mdp import MDP
from pgtrain.spaces import Spaces
from pgtrain.storage import catalogue
from pgtrain.tuning.defaults import why_not_compiled
from pgtrain.tuning.probe import Probe

FAMILIES = {
    "mlp": "mlp.MLP",
    "recurrent": "recurrent.Recurrent",
    "linear": "linear.Linear",
    "table": "table.Table",
    "shared": "shared.Shared",
}
WIDE, NARROW, SLIM, SMALL = [64, 64], [32, 32], [16, 16], [8, 8]

# Estimates of work, in seconds on two cores. They weigh one candidate's steps against another's.
CRITIC_ROW, TORCH_ROW, RIVAL_UPDATE = 9.5e-7, 4.5e-6, 1e-3
SUCCESSOR, SOAP_STEP, ENTITY_PASS = 1e-7, 1e-3, 2e-6
SHARED_STEP = 0.6
"""Of the time that another simulator's step takes on one core."""


@dataclass(frozen=True)
class Candidate:
    name: str
    algo: Algorithm
    policy_keys: dict[str, Any] = field(default_factory=dict)
    """`policy` names the family, and the rest are its arguments. Empty where the user gave the policy."""
    step_seconds: float = 0.0
    first_steps: int = 0
    """The steps of a stage at level 0, where the candidate's own schedule decides that."""
    update_seconds: float = 0.0
    is_favourite: bool = False
    """Whether it is kept on through a slow start."""
    follows: bool = False
    """Whether it starts from the best policy so far, which is of its own family."""

    def as_data(self) -> dict[str, Any]:
        return dict(catalogue.plain(vars(self) | {"algo": catalogue.config_of(self.algo)}))

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> Self:
        settings = dict(data["algo"])
        if not (kind := catalogue.built_in(path := settings.pop("_target_"), Algorithm)):
            raise ValueError(f"its race had a candidate of the unknown kind {path}")
        return cls(**data | {"algo": kind(**settings)})

    def overrides(self) -> list[str]:
        """The keys that run this candidate alone."""
        usual = catalogue.config_of(type(self.algo)())
        changed = {key: value for key, value in catalogue.config_of(self.algo).items() if value != usual[key]}
        keys = {"algo": self.algo.name} | {f"algo.{key}": item for key, item in changed.items()}
        keys |= {key if key == "policy" else f"policy.{key}": item for key, item in self.policy_keys.items()}
        return [f"{key}={_typed(value)}" for key, value in keys.items()]


def _typed(value: Any) -> str:
    return (
        value if isinstance(value, str) and value.isidentifier() else json.dumps(value, separators=(",", ":"))
    )


def usual_policy(spaces: Spaces, algo: Any) -> dict[str, Any]:
    """The keys of the policy that this class of estimator gets, where the user has named none."""
    if algo is Pathwise:
        return (
            {"policy": "shared", "hidden": SLIM}
            if spaces.entities
            else {"policy": "mlp", "features": "general"}
        )
    if not spaces.entities:
        return {"policy": "mlp"}
    perturbs = isinstance(algo, type) and issubclass(algo, Smoothed)
    return {"policy": "shared"} | ({"hidden": SMALL} if perturbs else {})


def build_policy(keys: dict[str, Any], mdp: MDP, seed: int) -> Policy:
    """With the weights that the command would draw from this seed."""
    family = catalogue.built_in(f"pgtrain.models.{FAMILIES[keys['policy']]}")
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        return as_policy(
            family(mdp.spaces, **{key: keys[key] for key in keys.keys() - {"policy"}}), mdp.spaces
        )


@dataclass
class PolicyFactory:
    """Policies for a model's candidates. `given` is the user's own, of which each then trains a copy."""

    probe: Probe
    given: Policy | None
    engine: str

    def network(self, family: str, **keys: Any) -> dict[str, Any]:
        """A linear policy has no way to bend, so it keeps features that the model itself suggests."""
        if self.given:
            return {}
        if self.probe.mdp.spaces.entities:
            return {"policy": "shared"} | ({"hidden": SMALL} if family == "linear" else {})
        if family == "linear" and self.probe.mdp.spaces.hints.features:
            return {"policy": family}
        labels = {"labels": self.probe.labels} if self.probe.labels else {}
        features = "ratios" if self.probe.mdp.scenarios else "general"
        return {"policy": family, **keys, "features": features, **labels}

    def is_compiled(self, keys: dict[str, Any], algo: type = Algorithm) -> bool:
        return self.engine != "autograd" and not why_not_compiled(self.probe.mdp, self.policy(keys), algo)

    def cost(self, keys: dict[str, Any], passes: int, algo: type = Algorithm) -> tuple[int, float]:
        """The policy's parameters, and the work of a step that passes over them so many times."""
        mdp, policy, compiled = self.probe.mdp, self.policy(keys), self.is_compiled(keys, algo)
        parameters = 0 if policy.needs_every_observation else parameter_count(policy)
        work = parameters * PARAMETER_PASS + mdp.spaces.heads * mdp.spaces.choices * CHOICE / 2
        if mdp.spaces.entities and compiled:
            work = cost_of_a_pass(mdp, policy).row
        elif mdp.spaces.entities:
            work = max(mdp.spaces.entities * ENTITY_PASS, 2 * cost_on_torch(policy).row)
        return parameters, self.probe.step_seconds / 2 + passes * work + (0 if compiled else TORCH_ROW)

    def policy(self, keys: dict[str, Any]) -> Policy:
        return self.given or build_policy(keys, self.probe.mdp, 0)

    def name(self, algorithm: str, keys: dict[str, Any]) -> str:
        return f"{algorithm} on {keys['policy']}" if keys else algorithm
