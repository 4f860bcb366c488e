"""The rule that a run recommends: found again in its model, given its stored fields, and made a policy."""

import copy
import dataclasses
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from pgtrain.actions.kind import ActionDistribution
from pgtrain.actions.named import Certain, Named
from pgtrain.core.checks import InputError, first_line
from pgtrain.env import Array, Rule
from pgtrain.evaluation.rule_tuning import best_of_its_family
from pgtrain.policies.policy import Policy
from pgtrain.rollout.rule_fields import numbers_in, numeric_fields, with_numbers
from pgtrain.rollout.rules import Form, given_baselines, input_type_of
from pgtrain.simulators.limits import nearest_feasible
from pgtrain.simulators.mdp import MDP
from pgtrain.spaces import Spaces
from pgtrain.storage.stored_rule import StoredRule


def restored_rule(mdp: MDP, stored: StoredRule) -> Any:
    """The model's baseline of that name, with the stored numbers in its fields."""
    name, rules = stored["name"], given_baselines(mdp)
    if name not in rules:
        raise InputError(
            f"The run recommends the rule {name!r}, which {mdp.name}.baselines() does not give: "
            "give the model that the run had."
        )
    rule, numbers = rules[name], {key: numbers_in(item) for key, item in stored["fields"].items()}
    if not numbers:  # A family with no fields has nothing to store, so it is climbed again.
        return best_of_its_family(mdp, rule) if isinstance(rule, Rule) else rule
    own = numeric_fields(rule)
    for key in (key for key in numbers if len(numbers_in(own.get(key))) != len(numbers[key])):
        raise InputError(
            f"The run tuned {len(numbers[key])} number(s) in the field {key} of the rule {name!r}, and "
            f"{mdp.name}'s has {len(numbers_in(own.get(key)))}: give the model that the run had."
        )
    return dataclasses.replace(rule, **{key: with_numbers(own[key], iter(numbers[key])) for key in numbers})


class RulePolicy(Policy):
    """It takes the actions that were scored. Its outputs are a `Rule`'s logits, or what a function wants."""

    needs_doubles = True

    def __init__(self, mdp: MDP, stored: StoredRule) -> None:
        super().__init__(mdp.spaces)
        rule, batch = restored_rule(mdp, stored), mdp.batch
        self.name, self._has_logits = stored["name"], isinstance(rule, Rule)
        self.greedy = rule.greedy if self._has_logits else True
        self.shares_weights = bool(mdp.spaces.entities) and not self._has_logits
        if self._has_logits:
            self._outputs = partial(_logits, rule)
        else:
            self._outputs = (
                partial(_followed, rule, batch) if batch else partial(_wanted, rule, input_type_of(mdp))
            )

    def forward(self, observations: Tensor) -> Tensor:
        try:
            return torch.from_numpy(self._outputs(self.spaces, observations.numpy().copy()))
        except Exception as error:  # The user's function may fail in any way.
            raise InputError(
                f"The rule {self.name!r} failed ({first_line(error)}): check that it suits these states."
            ) from error

    def distribution(self, outputs: Tensor, masks: Tensor) -> ActionDistribution:
        return super().distribution(outputs, masks) if self._has_logits else Certain(outputs)

    def fitted(self, drawn: Tensor, observations: Tensor, masks: Tensor) -> Tensor:
        if self.spaces.is_mixed:
            return Named(self.spaces).fit(drawn, observations, masks)
        if self.spaces.bounds:
            return drawn.clamp(*drawn.new_tensor(self.spaces.bounds).T)
        nearest = map(nearest_feasible, drawn.flatten().tolist(), masks.flatten(0, 1).numpy())
        return torch.tensor([*nearest]).view_as(drawn)


def _logits(rule: Rule, spaces: Spaces, observations: Array) -> Array:
    logits = np.zeros((len(observations), *spaces.mask_shape))
    for observation, out in zip(observations, logits, strict=True):
        rule.logits(observation, out)
    return logits.reshape(len(logits), -1)


def _wanted(function: Any, input_type: type, spaces: Spaces, observations: Array) -> Array:
    form = Form(spaces)
    rows = (form.action(function(form.seen.unpack(row))) for row in observations.astype(input_type))
    return np.array([np.array(row, float).reshape(spaces.heads) for row in rows])


def _followed(function: Any, batch: Any, spaces: Spaces, observations: Array) -> Array:
    model = copy.copy(batch)
    model.spaces = spaces  # There may be another number of entities.
    return np.asarray(model.follow(function, model.tensor(observations)).cpu(), float)
