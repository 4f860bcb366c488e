"""Step an `Env` one path at a time. Compiled loops see the model only through a stepper."""

import copy
from typing import Any, Self, cast

import numpy as np

from pgtrain.abilities import Interrupts, provides
from pgtrain.compiler.arrays import copy_into, fill
from pgtrain.compiler.calls import SPACING
from pgtrain.core.checks import InputError
from pgtrain.env import Array, Env, scratch
from pgtrain.simulators.description import Description
from pgtrain.simulators.generator import Generator
from pgtrain.simulators.guarded import GuardedEnv
from pgtrain.simulators.limits import limits_of
from pgtrain.simulators.named import NamedEnv, flattened
from pgtrain.simulators.paths import Paths
from pgtrain.simulators.streams import Stream
from pgtrain.simulators.synchronised import synchronised_stream

WIDE = 256
"""Entries, from which a step takes Python milliseconds, so that fewer steps are repeated there."""


class _NeverInterrupts:
    def interrupted(self, state: Array) -> bool:
        return False


def _flat(env: Env, mdp: Description) -> Env:
    if not mdp.batch:
        return flattened(env, mdp)
    from pgtrain.simulators.one_path import OnePath

    return OnePath(mdp.batch, mdp)


class EnvStepper:
    """One thread's working memory for stepping a path."""

    def __init__(self, mdp: Description, synchronised: bool = False) -> None:
        """A `synchronised` stepper is for comparing policies, over many steps from each `load`."""
        env = (mdp.external or mdp.env).fork()
        vars(env).update(
            {name: copy.copy(getattr(env, name)) for name in mdp.verdict.written if hasattr(env, name)}
        )
        self.env = env = _flat(env, mdp)
        by_entity = mdp.batch or isinstance(env, NamedEnv)
        self.rewards: Array = cast(NamedEnv, env).rewards if by_entity else np.zeros(1, np.float32)
        """Each entity's, from the last step."""
        self.kpis = env.kpis if isinstance(env, NamedEnv) else np.zeros(0)
        self.has_kpis, self.totals = bool(len(self.kpis)), scratch(len(self.kpis))
        self.prices = np.zeros(len(self.kpis)) if mdp.prices is None else mdp.prices
        self.interrupter: Interrupts = env if provides(env, Interrupts) else _NeverInterrupts()
        self.state = scratch(len(mdp.start), mdp.start.dtype)
        self.observation = scratch(mdp.spaces.observation_size)
        self.mask = scratch(mdp.spaces.mask_shape, np.bool_)
        self.continuous, self.is_mixed, self.limits = (
            mdp.continuous,
            mdp.spaces.is_mixed,
            limits_of(mdp.spaces),
        )
        self.action = scratch(mdp.spaces.heads, float if self.continuous else np.int64)
        self.sizes = np.array(mdp.spaces.sizes)
        self.is_padded = min(mdp.spaces.sizes) < mdp.spaces.choices
        self.has_scenarios, self.rows = bool(mdp.scenarios), scratch(2, np.int64)
        if mdp.scenarios:
            self.scenarios, self.rows[:] = mdp.scenarios.rows, mdp.scenarios.draws
        self.age = scratch(1, np.int64)
        self.episodic, self.discount = mdp.objective.episodic, mdp.objective.discount
        self.longest_episode = mdp.objective.longest_episode
        self.rng: Generator[Any] = Generator(synchronised_stream(mdp) if synchronised else Stream())
        self.policy_rng = Stream()
        self.spacing = SPACING if len(self.state) + len(self.observation) < WIDE else SPACING // 4
        self._mdp = [mdp]  # In a list, which compiled code leaves out.

    def compiled_form(self) -> Self:
        """What a kernel gets in its place: for a user's model, a copy that calls it through guards."""
        if not self._mdp[0].is_users:
            return self
        form: Any = copy.copy(self)
        form.env = GuardedEnv(self, self._mdp[0].verdict, self.spacing)
        if provides(self.env, Interrupts):
            form.interrupter = form.env
        return cast(Self, form)

    def load(self, paths: Paths, path: int) -> None:
        copy_into(self.state, paths.states[path])
        self.rng.source.seek(paths.counters[path, 0])
        self.policy_rng.seek(paths.counters[path, 1])
        self.age[0] = paths.ages[path]
        if self.has_scenarios:
            copy_into(self.rows, paths.rows[path])
        if self.has_kpis:
            copy_into(self.totals, paths.kpis[path])

    def store(self, paths: Paths, path: int) -> None:
        copy_into(paths.states[path], self.state)
        paths.counters[path, 0] = self.rng.source.counter[0]
        paths.counters[path, 1] = self.policy_rng.counter[0]
        paths.ages[path] = self.age[0]
        if self.has_kpis:
            copy_into(paths.kpis[path], self.totals)

    def fill_mask(self) -> Any:
        """Every mask is made here, so that a smaller head never has a choice that it lacks.

        It gives what `restrict` returned, which should be nothing.
        """
        heads, choices = self.mask.shape
        for head in range(heads):
            for choice in range(choices):
                self.mask[head, choice] = True
        returned = self.env.restrict(self.state, self.mask)  # type: ignore[func-returns-value]
        if self.is_padded:
            for head in range(heads):
                fill(self.mask[head, self.sizes[head] :], False)
        return returned

    def has_choice(self) -> bool:
        """Fill the mask, and say whether the policy is needed. If it is not, the action is filled too."""
        heads, choices = self.mask.shape
        self.fill_mask()
        most, fewest = 0, choices
        for head in range(heads):
            feasible, last = 0, 0
            for choice in range(choices):
                feasible += self.mask[head, choice]
                last = choice if self.mask[head, choice] else last
            self.action[head] = last
            most, fewest = max(most, feasible), min(fewest, feasible)
        if fewest == 0:
            raise InputError(
                "The environment reached a state with no feasible action: pgtrain check finds it."
            )
        return most > 1 or self.continuous

    def observe(self) -> Array:
        self.env.observe(self.state, self.observation)
        return self.observation

    def fit(self) -> None:
        """Make the action that was drawn feasible."""
        if self.is_mixed:
            self.fill_mask()
            self.observe()
        self.limits.fit(self.observation, self.mask, self.action)

    def spread(self) -> None:
        """Make what `random_actions` has given into a draw."""
        if self.is_mixed:
            self.limits.spread(self.observe(), self.action)

    def step(self) -> tuple[float, float, bool, bool]:
        """Take the action: the reward, the duration, whether the episode ended, and whether a cap cut it."""
        self.fit()
        reward, duration, ended = self.env.step(self.state, self.action, self.rng)
        earned = self.count(float(reward), float(duration))
        self.age[0] += self.episodic
        capped = self.is_capped()
        return earned, float(duration), bool(ended) or capped, capped and not ended

    def count(self, reward: float, duration: float) -> float:
        """Add the last step's KPIs to the path's totals. It gives the reward with their prices."""
        if self.has_kpis:
            self.kpis[-1] = 1.0 * (self.age[0] == 0) if self.episodic else duration
            weight = 1.0 if self.discount == 1.0 else self.discount ** self.age[0]
            for index in range(len(self.kpis)):
                self.totals[index] += weight * self.kpis[index]
                reward += self.prices[index] * self.kpis[index]
        return reward

    def is_capped(self) -> bool:
        """Whether a cap ends the episode here."""
        out_of_time = self.age[0] >= self.longest_episode
        return self.episodic and (out_of_time or self.interrupter.interrupted(self.state))

    def draw_scenario(self) -> None:
        if self.has_scenarios:
            self.scenarios.write(self.rows[0] + int(self.rng.random() * self.rows[1]), self.state)

    def restart(self) -> None:
        self.draw_scenario()
        self.env.reset(self.state, self.rng)
        self.age[0] = 0

    def move(self) -> tuple[float, float, bool]:
        """Take the action. An episode that ends is followed at once by the next."""
        reward, duration, ended, _ = self.step()
        if ended:
            self.restart()
        return reward, duration, ended
