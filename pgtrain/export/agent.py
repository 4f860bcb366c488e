"""A trained policy as the `agent` of your own simulation."""

import json
import os
from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from pgtrain import checkpoint
from pgtrain.external.decisions import flat_mask, flat_observation
from pgtrain.inputs.checks import InputError
from pgtrain.policy import Policy
from pgtrain.storage.files import SUMMARY

MOST_REMEMBERED = 100_000


class Agent:
    """It has the `decide` and `earn` that `Simulation.run` calls, so your script can use it with no change.

    Args:
        policy: a run folder or checkpoint, the result of `train`, a policy, or a function of the observation,
            whose answers are passed on as they are.
        greedy: whether to take the likeliest action. By default as the run recommends, and otherwise yes.
        seed: of the actions, where they are sampled.

    Attributes:
        earned, decisions: the totals so far.
        rate: what was earned per unit time since the first decision or, with no times, a decision.

    Example:
        >>> agent = Agent(lambda observation: int(observation[0] < 4))
        >>> agent.decide([3], time=0.0), agent.earn(10), agent.decide([4], time=2.0), agent.rate
        (1, None, 0, 5.0)
    """

    def __init__(self, policy: Any, greedy: bool | None = None, seed: int = 0) -> None:
        summary = getattr(policy, "summary", {})
        if isinstance(policy, str | os.PathLike):
            file = checkpoint.locate(policy).with_name(SUMMARY)
            policy, summary = (
                checkpoint.load_policy(policy),
                json.loads(file.read_bytes()) if file.exists() else {},
            )
        self.policy: Policy | Callable[[Any], Any] = policy.policy if hasattr(policy, "summary") else policy
        if not callable(self.policy) or (
            isinstance(self.policy, torch.nn.Module) and not isinstance(self.policy, Policy)
        ):
            raise InputError(
                f"Agent was given a {type(policy).__name__}: give a run folder, or the result of train."
            )
        self.greedy = summary.get("recommended") != "sampled" if greedy is None else greedy
        self.earned, self.decisions = 0.0, 0
        self._time: float | None = None
        self._elapsed = 0.0
        self._generator, self._answers = np.random.default_rng(seed), dict[bytes, Any]()

    def decide(self, observation: Any, time: float | None = None, mask: Any = None) -> Any:
        self.decisions += 1
        self.earn(0.0, time)
        if not isinstance(self.policy, Policy):
            return self.policy(flat_observation(observation, None))
        spaces = self.policy.spaces
        seen = flat_observation(observation, spaces.observation_size).astype(float)
        answer = self._answer(self.policy, seen, flat_mask(mask, spaces.sizes))
        if spaces.bounds:
            noise = 0.0 if self.greedy else self._generator.standard_normal(spaces.heads)
            action = np.clip(answer[:, 0] + answer[:, 1] * noise, *np.transpose(spaces.bounds))
        else:
            action = (
                answer / (1.0 if self.greedy else self._generator.exponential(size=answer.shape))
            ).argmax(axis=1)
        return action.tolist() if spaces.heads > 1 else action.item()

    @torch.no_grad()
    def _answer(self, policy: Policy, seen: Any, mask: Any) -> Any:
        """Each head's chances, or its mean and deviation. Torch is slow on one row, so they are kept."""
        key = seen.tobytes() + mask.tobytes()
        if (answer := self._answers.get(key)) is None:
            if not (np.isfinite(seen).all() and mask.any(axis=1).all()):
                raise InputError("decide needs a finite observation, and a mask that allows some action.")
            logits = policy(policy.tensor(seen[None]))
            answer = (
                policy.distribution(logits, torch.from_numpy(mask[None]).to(logits.device))[0].cpu().numpy()
            )
            if policy.is_pure and len(self._answers) < MOST_REMEMBERED:
                self._answers[key] = answer
        return answer

    def earn(self, amount: float, time: float | None = None) -> None:
        self.earned += amount
        if time is not None:
            self._elapsed += (
                0.0 if self._time is None else max(time - self._time, 0.0)
            )  # A new run goes back.
            self._time = time

    @property
    def rate(self) -> float:
        spent = self.decisions if self._time is None else self._elapsed
        return self.earned / spent if spent else float("nan")
