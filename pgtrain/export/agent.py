"""A trained policy as the `agent` of your own simulation."""

import inspect
import os
import traceback
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import cloudpickle
import numpy as np
import torch

from pgtrain.actions.kind import ActionDistribution, Uniforms
from pgtrain.actions.named import Named
from pgtrain.core.checks import InputError, shown
from pgtrain.env import Array, Env, heads_of
from pgtrain.policies.memory import remembered
from pgtrain.policies.named import resized_for
from pgtrain.policies.policy import Policy
from pgtrain.simulators.external.copies import as_number, as_reward
from pgtrain.simulators.external.decisions import (
    flat_decision,
    flat_mask,
    flat_observation,
    named_action,
    named_spaces,
)
from pgtrain.simulators.external.shared_agent import SharedAgent
from pgtrain.simulators.external.simulation import Simulation
from pgtrain.simulators.kpis import is_a_pair, total_of
from pgtrain.simulators.limits import nearest_feasible
from pgtrain.simulators.packing import packer_of
from pgtrain.spaces import Spaces, layout
from pgtrain.storage import checkpoint
from pgtrain.storage.stored_rule import mention, without_its_model

MOST_REMEMBERED = 20_000
NOTHING_ALLOWED = "decide was given a mask that allows no action: allow one, or do not ask."


class Agent(SharedAgent):
    """It has the `decide`, `earn` and `note` that `Simulation.run` calls, so your script needs no change.

    A copy of an agent is the same agent, so your simulator may copy an object that holds one.

    Args:
        policy: a run folder or checkpoint, the result of `train`, a policy, or a rule: a function of the
            observation. As for a baseline, a rule's answer gives way to the nearest feasible action.
        greedy: whether to take the likeliest action. By default it is as the policy recommends.
        seed: of the actions, where they are sampled.
        env: the model. If the run recommends one of its baselines, that acts, with the fields that were
            tuned. Without the model such a run is refused, unless its network does as well.

    Attributes:
        earned, decisions: the totals so far.
        kpis: the total of each KPI that was noted or, for a pair, the ratio of its totals.
        rate: what was earned per unit time since the first decision or, with no times, a decision.

    Example:
        >>> agent = Agent(lambda observation: int(observation[0] < 4))
        >>> agent.decide([3], time=0.0), agent.earn(10), agent.decide([4], time=2.0), agent.rate
        (1, None, 0, 5.0)
    """

    def __init__(
        self, policy: Any, greedy: bool | None = None, seed: int = 0, env: Env | None = None
    ) -> None:
        self.policy: Policy | Callable[[Any], Any] = _recommended(policy, env)
        if not callable(self.policy) or (
            isinstance(self.policy, torch.nn.Module) and not isinstance(self.policy, Policy)
        ):
            raise InputError(
                f"Agent was given a {type(policy).__name__}: give a run folder, or the result of train."
            )
        if greedy is None:
            greedy = self.policy.greedy if isinstance(self.policy, Policy) else True
        self.greedy, self.earned, self.decisions = greedy, 0.0, 0
        self._time: float | None = None
        self._memory: torch.Tensor | None = None
        self._noted: dict[str, Array] = {}
        self._elapsed = self._since_decision = 0.0
        self._is_timed, self._step = False, 0
        self._generator, self._answers = (
            np.random.default_rng(seed),
            dict[bytes, tuple[ActionDistribution, Array]](),
        )

    def reset(self) -> None:
        """Begin an episode: clear any memory, and count the decisions of a horizon afresh. Totals stay."""
        self._elapsed += self._since_decision
        self._step, self._time, self._since_decision, self._memory = 0, None, 0.0, None

    def decide(self, observation: Any, time: Any = None, mask: Any = None) -> Any:
        """The action. A `time` earlier than the last begins a new episode.

        For named actions it is a dict, and so is `mask`, which may then come second.
        """
        if isinstance(time, Mapping):
            time, mask = None, time
        if time is not None:
            self._advance_clock(as_number(time, "decide was given the time"))
        if isinstance(self.policy, Policy):
            action = self._by_policy(self.policy, observation, mask)
        else:
            action = self._by_rule(observation, mask)
        self.decisions, self._step = self.decisions + 1, self._step + 1
        return action

    def earn(self, amount: Any, time: Any = None) -> None:
        self.earned += as_reward(amount)
        if time is not None and self._time is not None:
            self._since_decision = max(as_number(time, "earn was given the time") - self._time, 0.0)

    def note(self, **kpis: Any) -> None:
        for name, value in kpis.items():
            parts = np.array([total_of(name, part) for part in (value if is_a_pair(value) else [value])])
            self._noted[name] = self._noted.get(name, 0.0) + parts

    @property
    def kpis(self) -> dict[str, float]:
        with np.errstate(all="ignore"):
            return {name: float(np.divide.reduce(totals)) for name, totals in self._noted.items()}

    @property
    def rate(self) -> float:
        total_time = self._elapsed + self._since_decision if self._is_timed else self.decisions
        return self.earned / total_time if total_time else float("nan")

    def _advance_clock(self, time: float) -> None:
        if self._time is None or time < self._time or (time == self._time and self._since_decision):
            self.reset()
        else:
            self._elapsed += time - self._time
        self._time, self._since_decision, self._is_timed = time, 0.0, True

    @cached_property
    def _caller(self) -> Simulation | None:
        """The `Simulation` whose `run` is asking, if one is."""
        owners = (frame.f_locals.get("self") for frame, _ in traceback.walk_stack(inspect.currentframe()))
        return next((owner for owner in owners if isinstance(owner, Simulation)), None)

    @cached_property
    def _callers_heads(self) -> tuple[list[int], list[list[float]] | None] | None:
        return None if self._caller is None else heads_of(self._caller, type(self._caller).__name__)

    def _by_named_rule(self, spaces: Spaces, observation: Any, mask: Any) -> Any:
        observation, mask = flat_decision(spaces, observation, mask)
        seen = flat_observation(observation, spaces.observation_size).astype(float)
        answer = self.policy(spaces.parts.typed(seen) or seen)
        if not spaces.actions:
            return self._nearest_to(answer, mask)
        wanted = packer_of("The rule's action", spaces.actions, "float64").write(
            answer, np.zeros(spaces.heads)
        )
        given = (torch.tensor(part[None]) for part in (wanted, seen, flat_mask(mask, spaces.sizes)))
        return named_action(spaces, Named(spaces).fit(*given)[0].numpy())

    def _by_rule(self, observation: Any, mask: Any) -> Any:
        if self._caller is not None and (spaces := named_spaces(self._caller, observation)):
            return self._by_named_rule(spaces, observation, mask)
        if isinstance(observation, Mapping):
            return self.policy(observation)
        seen = flat_observation(observation, None)
        if mask is None and not self._callers_heads:  # Nothing says what is feasible.
            return self.policy(seen)
        return self._nearest_to(self.policy(seen.astype(float) if self._callers_heads else seen), mask)

    def _nearest_to(self, answer: Any, mask: Any) -> Any:
        wanted = [as_number(item, "The rule gave") for item in layout.end_to_end(answer)]
        sizes, bounds = self._callers_heads or (_sizes_in(mask, len(wanted)), None)
        if len(wanted) != len(sizes):
            raise InputError(f"The rule gave {shown(answer)}: give {len(sizes)} number(s).")
        if bounds:
            action = np.clip(wanted, *np.transpose(bounds)).tolist()
        elif (feasible := flat_mask(mask, sizes)).any(axis=1).all():
            action = [*map(nearest_feasible, wanted, feasible)]
        else:
            raise InputError(NOTHING_ALLOWED)
        return action if len(sizes) > 1 else action[0]

    def _by_policy(self, policy: Policy, observation: Any, mask: Any) -> Any:
        policy = resized_for(policy, observation)
        spaces = policy.spaces
        observation, mask = flat_decision(spaces, observation, mask)
        if policy.periods > 1 and self._step >= policy.periods:
            raise InputError(
                f"This policy is for episodes of at most {policy.periods} steps, and decide was called once "
                "more: call agent.reset() as each episode begins."
            )
        if form := spaces.hints.observation_layout:
            observation = layout.flatten_input(form, observation)
        seen = flat_observation(observation, spaces.observation_size).astype(float)
        if policy.memory_size and (self._memory is None or self._memory.shape[1] != policy.memory_size):
            if self._memory is not None:
                raise InputError(
                    "The number of entities has changed, and each has a memory: call agent.reset()."
                )
            self._memory = policy.tensor(np.zeros((1, policy.memory_size)))
        action = self._action(policy, seen, self._feasible(policy, seen, mask))
        if self._memory is not None:
            with torch.no_grad():
                self._memory = remembered(
                    policy, self._memory, *map(policy.tensor, (seen[None], action[None]))
                )
        if spaces.actions:
            return named_action(spaces, action)
        if form := spaces.hints.action_layout:
            return layout.native_actions(form, action).tolist()
        return action.tolist() if spaces.heads > 1 else action.item()

    def _feasible(self, policy: Policy, seen: Array, mask: Any) -> Array:
        """Only a `Simulation` may leave a mask out to allow everything."""
        spaces = policy.spaces
        if mask is None and spaces.masked:
            if (within := policy.mask_within(torch.from_numpy(seen[None]))) is not None:
                return within[0].numpy()
            if self._caller is None:
                raise InputError("This policy was trained with masks: give decide a mask.")
        return flat_mask(mask, spaces.sizes)

    @torch.no_grad()
    def _action(self, policy: Policy, seen: Array, mask: Array) -> Array:
        """Torch is slow on one row, so each observation's distribution is kept, with its likeliest action."""
        step = self._step if policy.periods > 1 else 0
        key = step.to_bytes(8) + seen.tobytes() + mask.tobytes()

        def fitted(distribution: ActionDistribution, uniforms: Uniforms | None) -> Array:
            device = policy.tensor([]).device
            given = (torch.tensor(part[None], device=device) for part in (seen, mask))
            return policy.action_from(distribution, uniforms, *given)[0].cpu().numpy()

        if (answer := self._answers.get(key)) is None:
            distribution = _distribution_at(policy, seen, mask, step, self._memory)
            answer = distribution, fitted(distribution, None)
            if policy.is_pure and len(self._answers) < MOST_REMEMBERED and not policy.spaces.entities:
                self._answers[key] = answer
        if self.greedy:
            return answer[1]
        device = policy.tensor([]).device
        return fitted(
            answer[0], lambda count: torch.as_tensor(self._generator.random((1, count)), device=device)
        )

    def _packed(self) -> bytes:
        own = {name: value for name, value in vars(self).items() if name != "_caller"}
        return bytes(cloudpickle.dumps(own | {"_answers": {}}))


def _recommended(given: Any, env: Env | None) -> Any:
    """What is to act. Whoever hands over the network itself, with no model, is only told of a rule."""
    if not (env is None or isinstance(env, Env)):
        raise InputError(f"Agent was given a {type(env).__name__} as env: give an instance of your model.")
    saved = checkpoint.read(given) if isinstance(given, str | os.PathLike) else {}
    policy = given.policy if hasattr(given, "summary") else given
    rule = policy.recommended_rule if isinstance(policy, Policy) else saved.get("rule")
    if rule and env is not None:
        from pgtrain.evaluation.rule_policy import (
            RulePolicy,  # A network acts without these, and starts sooner.
        )
        from pgtrain.simulators.mdp import describe

        return RulePolicy(describe(env), rule)
    if isinstance(given, Policy):
        mention(rule, "What this agent acts by")
    else:
        without_its_model(
            rule, "pass env=YourModel()", "give Agent load_policy(RUN, network=True), or result.policy"
        )
    return checkpoint.restore_policy(saved) if saved else policy


def _distribution_at(
    policy: Policy, seen: Array, mask: Array, step: int, memory: torch.Tensor | None
) -> ActionDistribution:
    if not mask.any(axis=1).all():
        raise InputError(NOTHING_ALLOWED)
    observations = policy.tensor(seen[None])
    if not observations.isfinite().all():
        raise InputError("decide was given an observation that is not finite: give finite numbers.")
    feasible = torch.tensor(mask[None], device=observations.device)
    policy.refuse_the_unknown(observations, feasible)
    more = torch.tensor([step]) if policy.periods > 1 else memory
    outputs = policy(observations) if more is None else policy(observations, more)
    return policy.distribution(outputs, feasible)


def _sizes_in(mask: Any, heads: int) -> list[int]:
    """Each head's number of choices, from a mask a head, or from masks of one length end to end."""
    if heads > 1 and len(mask) == heads:
        return [len(layout.end_to_end(row)) for row in mask]
    return [len(layout.end_to_end(mask)) // heads] * heads
