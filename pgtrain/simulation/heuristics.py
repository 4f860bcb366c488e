"""Play a user's rule, a plain callable from an observation to an action, compiled where Numba allows."""

import inspect
import logging
from collections.abc import Callable, Mapping
from functools import partial
from types import CellType, FunctionType, ModuleType
from typing import Any

import numpy as np

from pgtrain.compiler.arrays import copy_into
from pgtrain.compiler.errors import CANNOT_COMPILE, advice
from pgtrain.compiler.fields import LiveNumber
from pgtrain.compiler.kernels import bind
from pgtrain.compiler.obstacles import obstacles_in
from pgtrain.env import Array, Env, Rule, scratch
from pgtrain.inputs.checks import InputError, first_line
from pgtrain.simulation.actor import Actor, draw
from pgtrain.simulation.mdp import MDP
from pgtrain.simulation.rule_fields import is_number, with_declared_types
from pgtrain.simulation.walker import Walker

log = logging.getLogger(__name__)


class RandomPlay(Rule):
    """Every feasible choice is as likely as another. Real actions are uniform within their bounds."""

    greedy = False


class Heuristic(Rule):
    """A callable as a baseline. An action that is not feasible is replaced by the nearest that is."""

    def __init__(self, name: str, function: Callable[[Array], Any], mdp: MDP) -> None:
        function = with_declared_types(function)
        self.name, self.function, self._heads = name, function, mdp.spaces.heads
        whole = mdp.observes_state and mdp.start.dtype.kind == "i"
        self.input_type = np.int64 if whole else np.float64
        walker = Walker(mdp)
        walker.restart()
        self.gives_a_number = np.ndim(self.tried_on(function, walker.observe())) == 0
        self.compilable, self.runs_as_python = _compilable(function), not mdp.compiles
        try:
            if not self.runs_as_python:
                bind(_choose_once, walker, actor_by(self, mdp))
        except CANNOT_COMPILE as error:
            call = function if inspect.isroutine(function) else type(function).__call__
            reason = next(iter(obstacles_in([call], function, error)), advice(error))
            log.warning("The baseline %s runs as plain Python, so its figure is rough. %s", name, reason)
            self.runs_as_python = True

    def tried_on(self, function: Callable[[Array], Any], observation: Array) -> Any:
        """What a function gives, in plain Python, where indices are checked."""
        seen = observation.astype(self.input_type)
        wanted = f"it must take an observation, and return {self._heads} number(s)"
        try:
            action = function(seen.copy())
        except Exception as error:  # The user's function may fail in any way.
            raise InputError(
                f"The baseline {self.name} failed on {seen.tolist()} ({first_line(error)}): {wanted}."
            ) from error
        numbers = np.asarray(action, object).ravel()
        if len(numbers) != self._heads or not all(
            isinstance(item, int | float | np.number | np.bool_) for item in numbers
        ):
            raise InputError(f"The baseline {self.name} gave {action!r} for {seen.tolist()}: {wanted}.")
        return action

    def become(self, function: Callable[[Array], Any]) -> None:
        """Play another instance of the same class from now on, with the kernels that are already bound."""
        self.function = function
        for name, held in vars(self.compilable).items():
            if isinstance(held, LiveNumber):
                held.cell[0] = getattr(function, name)
            elif isinstance(held, np.ndarray):
                held[...] = getattr(function, name)

    def decide(self, observation: Array) -> Any:
        return self.function(observation)


def _compilable(function: Callable[[Array], Any]) -> Any:
    """An object with the callable's data and a method `decide`, in the form that compiled code takes."""
    if isinstance(function, partial) and inspect.isfunction(function.func) and not function.args:
        parameters = list(inspect.signature(function).parameters.values())[1:]
        function = _rebuilt(function.func, tuple(item.default for item in parameters))
    if inspect.isfunction(function):
        plain = _rebuilt(function, function.__defaults__)
        return type(
            "Function", (), {"decide": lambda self, observation: plain(observation), "__module__": "rule"}
        )()
    owner, decide = (
        (function.__self__, function.__func__)
        if inspect.ismethod(function)
        else (function, type(function).__call__)
    )
    found = {name: inspect.getattr_static(owner, name) for name in dir(owner) if not name.startswith("__")}
    methods = {name: item for name, item in found.items() if inspect.isfunction(item)} | {"decide": decide}
    compilable = type(type(owner).__name__, (), methods | {"__module__": type(owner).__module__})()
    for name in found.keys() - methods.keys():
        setattr(compilable, name, _changeable(getattr(owner, name, None)))
    return compilable


def _changeable(value: Any) -> Any:
    if is_number(value):
        return LiveNumber(value)
    if isinstance(value, list | tuple | np.ndarray) and all(map(is_number, value)):
        return np.array(value)
    return value


def _rebuilt(function: FunctionType, defaults: tuple[Any, ...] | None) -> FunctionType:
    """A copy in which a model that the function closes over is a bare table of the values that it reads."""
    cells = []
    for cell in function.__closure__ or ():
        value = cell.cell_contents
        if isinstance(value, Env):
            model, value = value, ModuleType("model")
            for name in (name for name in function.__code__.co_names if hasattr(model, name)):
                item = getattr(model, name)
                setattr(value, name, np.array(item) if isinstance(item, list) else item)
        cells.append(CellType(np.array(value) if isinstance(value, list) else value))
    return FunctionType(function.__code__, function.__globals__, None, defaults, tuple(cells))


class _HeuristicActor:
    def __init__(self, heuristic: Heuristic, mdp: MDP) -> None:
        self.runs_as_python = heuristic.runs_as_python
        self.rule = heuristic if self.runs_as_python else heuristic.compilable
        self.seen = scratch(mdp.spaces.observation_size, heuristic.input_type)
        self.wanted, self.probs = scratch(mdp.spaces.heads), scratch(mdp.spaces.mask_shape)

    def ask(self) -> None:
        action = np.asarray(self.rule.decide(self.seen))
        for head in range(len(self.wanted)):
            self.wanted[head] = action.flat[head]

    def choose(self, walker: Walker) -> None:
        copy_into(self.seen, walker.observe())
        self.ask()
        for head in range(len(self.wanted)):
            wanted = self.wanted[head]
            walker.action[head] = wanted if walker.continuous else nearest_feasible(wanted, walker.mask[head])


class _NumberActor(_HeuristicActor):
    """For a rule that returns a bare number, which needs no array."""

    def ask(self) -> None:
        self.wanted[0] = self.rule.decide(self.seen)


def nearest_feasible(wanted: float, mask: Array) -> int:
    if 0 <= wanted < len(mask) - 0.5 and mask[int(wanted + 0.5)]:
        return int(wanted + 0.5)
    best, within = -1, min(max(wanted, 0.0), len(mask))
    for choice in range(len(mask)):
        if mask[choice] and (best < 0 or abs(choice - within) < abs(best - within)):
            best = choice
    return best


class _RandomActor:
    def __init__(self, mdp: MDP) -> None:
        self.weights = scratch(mdp.spaces.choices)
        self.bounds = np.zeros((0, 2))
        if mdp.spaces.bounds:  # An infinite bound stands two from the other, or one from zero.
            low, high = np.array(mdp.spaces.bounds, float).T
            low = np.where(np.isfinite(low), low, np.minimum(high - 2, -1))
            self.bounds = np.stack([low, np.where(np.isfinite(high), high, low + 2)], axis=1)

    def choose(self, walker: Walker) -> None:
        for head in range(len(walker.action)):
            if head < len(self.bounds):
                walker.action[head] = walker.policy_rng.uniform(self.bounds[head, 0], self.bounds[head, 1])
            else:
                copy_into(self.weights, walker.mask[head])
                walker.action[head] = draw(self.weights, walker.mask[head], walker.policy_rng)


def _choose_once(walker: Walker, actor: Actor) -> None:
    actor.choose(walker)


def actor_by(rule: Rule, mdp: MDP) -> Any:
    """One thread's means of choosing actions by any rule."""
    if isinstance(rule, Heuristic):
        return (_NumberActor if rule.gives_a_number else _HeuristicActor)(rule, mdp)
    return _RandomActor(mdp) if isinstance(rule, RandomPlay) else Actor(rule, mdp.spaces, greedy=rule.greedy)


def baselines_of(mdp: MDP) -> dict[str, Rule]:
    """The model's baselines, each as a `Rule`."""
    given: Any = mdp.env.baselines()
    if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
        raise InputError(f"{mdp.name}.baselines gave {given!r}: return a dict from names to rules.")
    return {
        name: item if isinstance(item, Rule) else Heuristic(name, item, mdp) for name, item in given.items()
    }
