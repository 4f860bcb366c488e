"""Play episodes to their end, however long they last, and tell those that never end."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NoReturn

import numpy as np

from pgtrain.core.checks import InputError
from pgtrain.env import Array, Rule
from pgtrain.rollout.rules import RandomPlay
from pgtrain.rollout.runner import PolicyRunner
from pgtrain.rollout.stability import distance
from pgtrain.simulators.adapters import simulator_of
from pgtrain.simulators.mdp import MDP
from pgtrain.simulators.objective import UNCAPPED
from pgtrain.simulators.simulator import Simulator
from pgtrain.simulators.streams import Purpose

if TYPE_CHECKING:
    from pgtrain.policies.policy import Policy

FIRST_STRETCH, LEAST_PATIENCE = 1000, 10_000
PATIENCE_IN_EPISODES = 20
SNAPSHOTS, FURTHER = 64, 2
"""The looks at a state in each stretch, and how many times as far it must get to be on its way somewhere."""


@dataclass
class Episodes:
    """One on each path."""

    returns: Array
    """−∞ for an episode that goes on losing for ever."""
    steps: Array
    unfinished: Array
    kpis: Array = field(default_factory=lambda: np.zeros(0))
    """Their totals, by (entry, path)."""
    may_earn_more: bool = False
    """Whether one was given up that had stopped earning, but whose state may be on its way somewhere."""

    @property
    def longest(self) -> int:
        """The steps of the longest that ended."""
        return int(self.steps[~self.unfinished].max(initial=0))


def full_patience(mdp: MDP) -> int:
    """An episode that lasts this many steps is taken never to end."""
    return mdp.in_a_row(mdp.by_cost(10_000_000, mdp.afford(1_000_000, 100_000)), 100_000)


class EpisodePlayer:
    """Where no cap is set, one unfinished episode is followed ahead of the rest, to see whether they end.

    It is given up after `patience` steps, unless it is still gaining. That is for figures that only serve to
    choose. With none, an episode that is given up has a return only if its state is seen to go nowhere.
    """

    def __init__(
        self, policy: Policy | Rule, paths: Simulator, greedy: bool = False, patience: int | None = None
    ) -> None:
        self._mdp, self._paths, self._patience = paths.mdp, paths, patience or full_patience(paths.mdp)
        self._only_chooses = patience is not None
        self._runner = PolicyRunner(policy, paths, greedy)

    def play(self, number: int) -> Episodes:
        """Their random numbers depend on `number`, and not on earlier episodes."""
        cap = self._mdp.objective.longest_episode
        first = self._runner.run_anew(number, FIRST_STRETCH if cap == UNCAPPED else cap)
        played = Episodes(first.rewards.copy(), first.steps.copy(), self._paths.ages > 0)
        waiting = played.unfinished.copy()
        while waiting.any():
            leader = int(waiting.argmax())
            gain, moves_on = self._follow(played, leader)
            if not played.unfinished[leader]:
                self._go_on(played, waiting & played.unfinished, int(played.steps[leader]))
            elif gain > 0:
                refuse_endless_episodes(self._mdp, "keeps earning")
            elif gain < 0:
                played.returns[waiting], waiting[:] = -np.inf, False
            elif not self._only_chooses and (moves_on or self._mdp.external):
                played.may_earn_more, waiting[:] = True, False
            else:  # It has all that it will ever earn, and so has any other that stands as still.
                shared = int(played.steps[leader] // waiting.sum())
                waiting &= self._go_on(played, waiting, max(shared, LEAST_PATIENCE)) != 0
            waiting &= played.unfinished
        played.kpis = self._paths.take_kpis()
        return played

    def play_rounds(self, first: int, most: int) -> list[Episodes]:
        """Those with numbers from `first` on, until one is given up. Each later one would take as long."""
        played = [self.play(first)]
        while len(played) < most and not played[-1].unfinished.any():
            played.append(self.play(first + len(played)))
        return played

    def _follow(self, played: Episodes, path: int) -> tuple[float, bool]:
        """Double one episode's length until it ends or is given up.

        Returns what its last stretch gained, and whether its last four reached much further than the others.
        """
        mdp, alone, most = self._mdp, np.arange(len(played.steps)) == path, full_patience(self._mdp)
        patience = min(max(self._patience, PATIENCE_IN_EPISODES * played.longest), most)
        origin, reaches = self._paths.states[path].copy(), list[Array]()
        while True:
            gain, steps = 0.0, int(played.steps[path]) // SNAPSHOTS + 1
            for _ in range(SNAPSHOTS):
                gain += float(self._go_on(played, alone, steps)[path])
                if not played.unfinished[path]:
                    return gain, False
                reaches.append(distance(*map(mdp.visible, (self._paths.states[path], origin))))
            if played.steps[path] >= (most if gain > 0 else patience):
                before = np.max(reaches[: -4 * SNAPSHOTS] or reaches[:1], axis=0)
                return gain, bool((np.quantile(reaches[-SNAPSHOTS:], 0.9, axis=0) > FURTHER * before).any())

    def _go_on(self, played: Episodes, chosen: Array, steps: int) -> Array:
        more = self._runner.run_only(chosen, steps)
        played.returns += more.rewards
        played.steps += more.steps
        played.unfinished &= self._paths.ages > 0
        return more.rewards


def refuse_endless_episodes(mdp: MDP, doing: str) -> NoReturn:
    remedy = "Set env.max_steps or env.discount" if mdp.external else "Give the model a horizon or a discount"
    raise InputError(
        f"Under this policy an episode of {mdp.name} has not ended after {full_patience(mdp):,} steps, and "
        f"{doing}, so it has no return to report. {remedy}, or have it run on with no episodes."
    )


def patience_for_training(mdp: MDP, seed: int) -> int:
    """Many half-trained policies never finish. So they get only some times what random play needs."""
    if mdp.objective.longest_episode != UNCAPPED:
        return LEAST_PATIENCE
    played = EpisodePlayer(RandomPlay(), simulator_of(mdp, mdp.by_cost(32, 1), seed, Purpose.PROBING)).play(0)
    return max(PATIENCE_IN_EPISODES * played.longest, LEAST_PATIENCE)
