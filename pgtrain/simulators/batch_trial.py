"""Try a `BatchEnv` on a few paths: for mistakes that one path cannot show, its cost, and its gradients."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode

from pgtrain.actions.named import slots_of
from pgtrain.batch_env import Batch
from pgtrain.core.checks import InputError, first_line
from pgtrain.env import Array
from pgtrain.policies.policy import torch_uniforms
from pgtrain.simulators.batch_model import BatchModel, Outcome
from pgtrain.simulators.description import Description
from pgtrain.simulators.named import CHANGED_BOUND
from pgtrain.spaces.declarations import named_parts

PATHS, STEPS, STEPS_FOR_LUCK, STEPS_FOR_GRADIENTS = 61, 3, 8, 64
LONGEST_EPISODE = 1000
"""Gradients are followed to the end of an episode that is no longer, since it may pay only then."""
SECONDS_A_NUMBER, GROWING = 2e-9, 1.25


class _NumberCount(TorchFunctionMode):
    """Of the numbers that torch's functions return."""

    numbers = 0

    def __torch_function__(
        self, func: Callable[..., Any], types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        result = func(*args, **kwargs or {})
        self.numbers += result.numel() if isinstance(result, Tensor) else 0
        return result


@dataclass
class BatchTrial:
    mdp: Description
    model: BatchModel

    def _starts(self) -> Array:
        """No axis of the model's is as long as the batch, so a shape that is right only by luck shows."""
        mdp, sizes = self.mdp, {size for part in self.mdp.parts.values() for size in part.shape}
        count = min(set(range(PATHS, PATHS + len(sizes) + 1)) - sizes)
        states = np.tile(mdp.start, (count, 1))
        if mdp.scenarios:
            states = mdp.scenarios.states(
                np.linspace(0, len(mdp.scenarios.splits["train"]) - 1, count, dtype=int)
            )
        return states

    def _first(self) -> Batch:
        return self.model.reset(self.model.unpack(self._starts()), seed=0)

    def _drawn(self, state: Batch) -> tuple[Tensor, Tensor, Tensor]:
        """The observations, the masks, and random actions."""
        observations, masks = self.model.observe(state), self.model.masks(state)
        return observations, masks, self.model.random(observations, masks, torch_uniforms(observations))

    def _step(self, state: Batch, seed: int) -> Outcome:
        observations, masks, drawn = self._drawn(state)
        return self.model.step(state, self.model.head.fit(drawn, observations, masks), seed)

    @torch.no_grad()
    def __post_init__(self) -> None:
        """It also settles the types of the parts, and measures a step."""
        with self.model.own_generators():
            torch.default_generator.manual_seed(0)
            self._refuse_shared_draws()
            state, self.tells_rewards_apart = self._first(), False
            for step in range(min(STEPS, self.mdp.objective.longest_episode or STEPS)):
                self._refuse_a_changed_bound(state)
                with _NumberCount() as count:
                    state, rewards, _, ended, _ = self._step(state, step)
                self.tells_rewards_apart |= rewards.shape[1] > 1
                if ended.any():
                    break
        self.step_seconds: float = SECONDS_A_NUMBER * count.numbers / len(ended)

    def _alike_but_for_luck(self, seed: int) -> Array:
        """The states and rewards of paths that start and act alike, by (step, path, entry)."""
        model, starts = self.model, self._starts()
        state = model.reset(model.unpack(starts[[0] * len(starts)]), seed)
        results, draws = [np.pad(model.pack(state), ((0, 0), (0, 1)))], np.random.default_rng(0)
        for step in range(min(STEPS_FOR_LUCK, self.mdp.objective.longest_episode or STEPS_FOR_LUCK)):
            observations, masks = model.observe(state), model.masks(state)
            drawn = model.random(
                observations, masks, lambda n: torch.tensor(draws.random(n)).expand(len(starts), n)
            )
            fitted = model.head.fit(drawn, observations, masks)
            state, rewards, _, ended, _ = model.step(state, fitted, seed + 1 + step)
            results.append(np.column_stack([model.pack(state), rewards.sum(1)]))
            if ended.any():
                break
        return np.array(results)

    def _refuse_shared_draws(self) -> None:
        """Paths that share their luck would give an interval that is far too narrow."""
        runs = [self._alike_but_for_luck(100 * seed) for seed in range(3)]
        results = np.array([run[: min(map(len, runs))] for run in runs])
        by_seed, by_path = (
            (~np.isclose(results, one, 1e-4, equal_nan=True)).any(axis=(0, 2))
            for one in (results[:1], results[:, :, :1])
        )
        if (by_seed & ~by_path).any():
            raise InputError(
                f"{self.model.name} draws the same random numbers for every path: give each draw a row for "
                "each path, as torch.rand_like(state[...]) does."
            )

    def _refuse_a_changed_bound(self, state: Batch) -> None:
        seen = self.mdp.spaces.parts.split(self.model.observe(state))
        for name in {*named_parts(self.mdp.env)} & state.keys():
            if not torch.allclose(seen[name], state[name].to(seen[name]), 0, 0, equal_nan=True):
                raise InputError(f"In {self.model.name}, {CHANGED_BOUND}")

    @cached_property
    def why_no_gradient(self) -> str | None:
        """Why backpropagation cannot train every action, and the remedy. It is None if it can."""
        slots, name = list(slots_of(self.mdp.spaces)), self.model.name
        for slot in (slot for slot in slots if not slot.action.is_differentiable):
            kind = self.mdp.spaces.actions.layout[slot.name]["kind"]
            return f"{slot.name!r} is a {kind}, through which no gradient passes"
        try:
            gradients = self._gradients
        except (InputError, RuntimeError) as error:
            return f"{name}.step fails on tensors that carry gradients ({first_line(error)})"
        if gradients is None:
            return f"{name}.step gives a reward that is detached from the actions, as by .detach() or .item()"
        for slot in slots:
            if not gradients[..., slot.heads].isfinite().all():
                return f"the reward's gradient in {slot.name!r} is NaN, as that of a root is at 0"
            if not gradients[..., slot.heads].any():
                return f"the reward has no gradient in {slot.name!r} over {gradients.shape[1]} steps"
        return None

    @property
    def pays_at_the_end(self) -> bool:
        """Whether an early action's worth shows mostly in the last reward."""
        assert self._gradients is not None
        last, others = self._gradients[1:, : max(self._gradients.shape[1] // 4, 1)].abs().sum((1, 2, 3))
        return bool(last > others)

    @property
    def delay(self) -> int:
        """The most steps in which an action's effect on the reward reaches half its size.

        That is an order's arrival at the end of a chain. An effect that keeps growing counts from its start.
        """
        assert self._gradients is not None
        sizes = self._gradients[1].flip(0).abs().mean(1)[1:]  # By (lag, head), after any cost of acting.
        if not sizes.any():
            return 0
        early, most = sizes[: len(sizes) // 2 + 1].amax(0), sizes.amax(0)
        return 1 + int((sizes > (most < GROWING * early) * most / 2).int().argmax(0).max())

    @cached_property
    def _gradients(self) -> Tensor | None:
        """Of all the rewards, of the last and of the others, by (which, step, path, head)."""
        with self.model.own_generators(), torch.enable_grad():
            torch.default_generator.manual_seed(0)
            state, earned, actions = self._first(), [], []
            longest = self.mdp.objective.longest_episode
            for step in range(longest if 0 < longest <= LONGEST_EPISODE else STEPS_FOR_GRADIENTS):
                observations, masks, drawn = self._drawn(state)
                actions.append(torch.zeros_like(drawn, requires_grad=True))
                fitted = self.model.head.fit(drawn + actions[-1], observations, masks)
                state, rewards, durations, ended, _ = self.model.step(state, fitted, step)
                earned.append(rewards.sum() + durations.sum())
                if ended.all() or not rewards.isfinite().all():
                    break
                if ended.any():
                    going_on = np.resize(np.flatnonzero(~ended), len(ended))
                    state = {name: part[going_on] for name, part in state.items()}
            if not (total := torch.stack(earned)).requires_grad:
                return None
            gains = total.sum(), total[-1], total[:-1].sum()
            return torch.stack(
                [
                    torch.stack(torch.autograd.grad(gain, actions, retain_graph=True, materialize_grads=True))
                    for gain in gains
                ]
            )
