"""Call each of an environment's methods in plain Python, and check what it does."""

import pickle
import random
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from pgtrain.actions.random_play import random_actions
from pgtrain.env import Array, Env, EventEnv, Scratch, lists_events
from pgtrain.inspection.rebinding import RebindingWatch
from pgtrain.simulators.mdp import MDP
from pgtrain.simulators.stepper import EnvStepper
from pgtrain.simulators.trial import contents_of, note_changes

ENDS_UNAWARES = (
    "an episode ended, but the model is not episodic, so its objective is the reward per unit time. Give it "
    "episodic = True for an episode's return, or episodic = False if it is meant to start again."
)
FEWEST_STEPS = 50
KPIS = ", and then a dict of KPIs at every step or at none"
HIDDEN = "the same random numbers gave two results. Draw only from rng, and change only the state."


class Mistake(Exception):
    """What is wrong, and the fix. One that is not fatal spoils only exactness and repeatability."""

    def __init__(self, message: str, fatal: bool = True) -> None:
        super().__init__(message)
        self.fatal = fatal


class Doubt(Mistake):
    """The model is sound, but is probably not the one that was meant."""

    def __init__(self, message: str) -> None:
        super().__init__(message, fatal=False)


def may_end_unawares(mdp: MDP) -> bool:
    """Whether the model never says if it is episodic. One that sets it to False restarts on purpose."""
    owners = [mdp.env, *(kind for kind in type(mdp.env).__mro__ if kind is not Env)]
    return not (
        mdp.objective.episodic
        or mdp.external
        or any("episodic" in getattr(item, "__dict__", ()) for item in owners)
    )


class _WholeNumbers(Scratch):
    """A state that objects where NumPy would drop a fraction in silence."""

    def __setitem__(self, index: Any, value: Any) -> None:
        if self.dtype.kind == "i" and np.any(np.asarray(value) % 1):
            raise Mistake(
                f"the state holds integers, so {value} would lose its fraction. Write start with a 0.0, "
                "or round it with int()."
            )
        super().__setitem__(index, value)


class Inspector:
    def __init__(self, mdp: MDP, seed: int) -> None:
        self.stepper, self._generator = EnvStepper(mdp), np.random.default_rng(seed)
        self._can_branch, self.stepper.state = mdp.can_branch, np.array(mdp.start).view(_WholeNumbers)
        self.stepper.rng.source.seek(int(self._generator.integers(2**62)))
        self._mdp = mdp
        self.history: list[tuple[float, int]] = []
        self._state: Any = None
        self._otherwise = "At the start"
        self._action: Any = None
        self._time, self._attributes = 0.0, contents_of(self.stepper.env)
        self._global_streams, self._rebinding = _global_streams(), RebindingWatch(mdp.external or mdp.env)
        self._ended = False

    @property
    def where(self) -> str:
        if self._state is None:
            return self._otherwise
        state, parts = f"In state {self._mdp.show(self._state)}", self._mdp.spaces.actions
        if self._action is None:
            return state
        return f"{state}, under action {parts.shown(np.array(self._action)) if parts else self._action}"

    def restart(self) -> None:
        self._state, self.stepper.age[0] = None, 0
        self.stepper.draw_scenario()
        with self._rebinding.watching():
            self._twice(lambda: self._in_place("reset", self.stepper.state, self.stepper.rng))

    def check_state(self) -> None:
        stepper, before = self.stepper, np.array(self.stepper.state)
        self._state, self._action = before, None
        self._in_place("observe", stepper.state, stepper.observation)
        if not self._can_branch:
            self._state = np.array(stepper.observation)
        if not np.isfinite(self._twice(lambda: stepper.observe().tolist())).all():
            raise Mistake("the observation is not finite. Fix observe, or whatever wrote the state.")
        _check_returned("restrict", stepper.fill_mask(), stepper.state, stepper.mask)
        if not stepper.mask.any(axis=1).all():
            raise Mistake("no action is feasible. Let restrict leave each head one choice.")
        stepper.env.regenerates(stepper.state)
        stepper.env.truncates(stepper.state)
        if not np.array_equal(before, stepper.state):
            raise Mistake("looking at the state changed it. Only step, apply and reset may.")

    def choose_at_random(self) -> None:
        masks = self.stepper.mask[None]
        self.stepper.action[:] = random_actions(
            self._mdp.spaces, masks, lambda n: self._generator.random((1, n))
        )
        self.stepper.spread()
        self.stepper.fit()

    def step(self) -> bool:
        """Whether the episode ended."""
        stepper, env, self._action = self.stepper, self.stepper.env, self.stepper.action.tolist()
        if lists_events(env):
            next(self.successors(env), None)
            stepper.state[:] = self._state
        with self._rebinding.watching():
            outcome = self._twice(lambda: env.step(stepper.state, stepper.action, stepper.rng))
        outcome = _check_outcome("step", outcome, ("reward", "duration", "ended"))
        if not 0 <= outcome[1] < np.inf:
            raise Mistake(f"the duration is {outcome[1]}. Give a finite time, or 1.")
        self._time += outcome[1]
        self._ended |= bool(outcome[2])
        self.history.append((outcome[0], hash(stepper.state[1:].tobytes())))
        stepper.age[0] += 1
        return bool(stepper.is_capped() or outcome[2])

    def successors(self, env: EventEnv) -> Iterator[Array]:
        """The state after each event that can follow the stepper's action, unless it ends the episode."""
        stepper, before, self._action = (
            self.stepper,
            np.array(self.stepper.state),
            self.stepper.action.tolist(),
        )

        def weigh() -> list[float]:
            weights = np.zeros(env.events)
            self._in_place("weigh", stepper.state, stepper.action, weights)
            return list(weights.tolist())

        weights = self._twice(weigh)
        if not (np.isfinite(weights).all() and min(weights) >= 0 and (any(weights) or env.total_weight)):
            raise Mistake(f"the weights are {weights}. Give none below zero, and one above.")
        if env.total_weight and sum(weights) > (1 + 1e-9) * env.total_weight:
            raise Mistake(f"the weights sum to {sum(weights):g}. Raise total_weight to at least that.")
        filled = np.zeros(env.events)
        _, duration = env.outlook(stepper.state, stepper.action, filled)
        for event in np.flatnonzero(filled).tolist():
            stepper.state[:] = before
            outcome = env.apply(stepper.state, stepper.action, event, duration)
            _check_outcome("apply", outcome, ("reward", "ended"))
            if not outcome[1]:
                yield np.array(stepper.state)

    def check_totals(self) -> None:
        self._state, self._otherwise = None, "Over the run"
        if lost := self._rebinding.loss:
            self._otherwise, name = f"In {lost.place}", lost.name
            raise Mistake(
                f"{lost.method} gives the name {name} to a new value, which is lost. "
                f"Write {name}[{'NAME' if self._mdp.parts else ':'}] = ..., or use another name."
            )
        if len(self.history) >= FEWEST_STEPS and not self._time:
            mend = "Return a duration of 1 for a model in discrete time."
            raise Mistake(
                f"every step lasted no time. {'Let its clock run.' if self._mdp.external else mend}"
            )
        if self._can_branch and (changed := self._changes()):
            raise Mistake(
                f"a step changes self.{changed[0]}, which all paths share. Keep it in the state.", False
            )
        if self._can_branch and _global_streams() != self._global_streams:
            raise Mistake("a step drew from np.random or the random module. Draw only from rng.", False)
        if self._ended and may_end_unawares(self._mdp):
            raise Doubt(ENDS_UNAWARES)

    def _changes(self) -> list[str]:
        return note_changes(self._mdp, self.stepper.env, self._attributes)

    def _in_place(self, method: str, *arguments: Any) -> None:
        _check_returned(method, getattr(self.stepper.env, method)(*arguments), *arguments)

    def _twice(self, call: Callable[[], Any]) -> Any:
        """What `call` returns, if it does the same again from the same state and random numbers."""
        stepper = self.stepper
        before, counter = np.array(stepper.state), stepper.rng.source.counter[0]
        outcome, after = call(), np.array(stepper.state)
        if self._can_branch:
            stepper.state[:] = before
            stepper.rng.source.seek(counter)
            if repr(call()) != repr(outcome) or not np.array_equal(after, stepper.state, equal_nan=True):
                if changed := self._changes():
                    raise Mistake(
                        f"it keeps a memory in self.{changed[0]}, which all paths share. Use the state."
                    )
                raise Mistake(HIDDEN, fatal=False)
        return outcome


def _global_streams() -> tuple[Any, ...]:
    return random.getstate(), pickle.dumps(np.random.get_state())


def _check_returned(method: str, result: Any, *arguments: Any) -> None:
    if result is not None and not any(result is argument for argument in arguments):
        raise Mistake(f"{method} returned a value, which is ignored. Write into the array that it is given.")


def _check_outcome(method: str, outcome: Any, parts: tuple[str, ...]) -> list[float]:
    """The parts as floats, whatever kind of number each was."""
    is_whole = isinstance(outcome, tuple | list) and len(outcome) == len(parts)
    if not (is_whole and all(map(_is_a_number, outcome))):
        raise Mistake(f"{method} returned {outcome!r}. Return ({', '.join(parts)}){KPIS}.")
    numbers = [float(item or 0) for item in outcome]
    if outcome[0] is None or not np.isfinite(numbers[0]):
        raise Mistake(f"the reward is {outcome[0]}. Give a finite number.")
    return numbers


def _is_a_number(value: Any) -> bool:
    """None will do for an episode that has not ended."""
    return value is None or (
        hasattr(value, "__float__") and not np.ndim(value) and not np.iscomplexobj(value)
    )
