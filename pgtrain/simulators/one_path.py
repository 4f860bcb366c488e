"""A `BatchEnv` as the flat `Env` that a stepper calls, for checks, plans and other work on single states."""

import numpy as np
import torch

from pgtrain.env import Array, Env, Random
from pgtrain.simulators.batch_model import BatchModel
from pgtrain.simulators.description import Description

SEEDS = 2**32


class OnePath(Env):
    def __init__(self, model: BatchModel, mdp: Description) -> None:
        self._model, self.__wrapped__, self.start = model, mdp.env, mdp.start
        self._begins_at_start = not mdp.scenarios
        self.rewards = np.zeros(max(mdp.spaces.entities, 1), np.float32)

    def defines(self, name: str) -> bool:
        return self._model.env.defines(name)

    @torch.no_grad()
    def step(self, state: Array, action: Array, rng: Random) -> tuple[float, float, bool]:
        model = self._model
        with model.own_generators():
            fitted = model.tensor(np.array(action)[None])
            after, rewards, durations, ended, _ = model.step(
                model.unpack(state[None]), fitted, int(rng.integers(SEEDS))
            )
        (state[:],), self.rewards[:] = (
            model.pack(after),
            rewards[0].cpu().numpy() * rewards.numel() / len(self.rewards),
        )
        return float(rewards.sum()), float(durations), bool(ended[0])

    @torch.no_grad()
    def reset(self, state: Array, rng: Random) -> None:
        model, first = self._model, self.start if self._begins_at_start else state
        with model.own_generators():
            (state[:],) = model.pack(model.reset(model.unpack(first[None]), int(rng.integers(SEEDS))))

    @torch.no_grad()
    def observe(self, state: Array, observation: Array) -> None:
        (observation[:],) = self._model.observe(self._model.unpack(state[None])).cpu().numpy()

    def restrict(self, state: Array, mask: Array) -> None:
        if self._model.spaces.masked:
            (mask[:],) = self._model.masks(self._model.unpack(state[None])).cpu().numpy()

    def _holds(self, method: str, state: Array) -> bool:
        return self.defines(method) and bool(self._model.holds(method, self._model.unpack(state[None]))[0])

    def regenerates(self, state: Array) -> bool:
        return self._holds("regenerates", state)

    def truncates(self, state: Array) -> bool:
        return self._holds("truncates", state)

    def interrupted(self, state: Array) -> bool:
        return self._holds("interrupted", state)
