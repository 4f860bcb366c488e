"""Play a user's rule, a plain callable from an observation to an action, compiled where Numba allows."""

import copy
import inspect
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from types import CellType, FunctionType, ModuleType
from typing import Any, Self, cast

import numpy as np

from pgtrain.actions.random_play import random_actions
from pgtrain.compiler.arrays import copy_into
from pgtrain.compiler.calls import Verdict
from pgtrain.compiler.errors import CannotCompile, Obstacle, advice
from pgtrain.compiler.kernels import bind
from pgtrain.compiler.marks import LiveNumber, gives_parts, is_users
from pgtrain.core.checks import InputError, first_line
from pgtrain.env import Array, Env, Rule, scratch
from pgtrain.rollout.actor import Actor, draw
from pgtrain.rollout.rule_fields import is_number, numeric_fields, with_declared_types
from pgtrain.simulators.guarded import GuardedRule
from pgtrain.simulators.limits import nearest_feasible
from pgtrain.simulators.mdp import MDP
from pgtrain.simulators.packing import packer_of
from pgtrain.simulators.stepper import EnvStepper
from pgtrain.simulators.trial import TrialStep
from pgtrain.spaces import Spaces

REAL_NUMBERS_DRAWN = 2**16


class RandomPlay(Rule):
    """The actions of `random_actions`."""

    greedy = False


def input_type_of(mdp: MDP) -> type[np.number]:
    """A rule sees whole numbers where it sees a state of them."""
    return np.int64 if mdp.observes_state and mdp.start.dtype.kind == "i" else np.float64


class Heuristic(Rule):
    """A callable as a baseline. An action that is not feasible is replaced by the nearest that is."""

    def __init__(self, name: str, function: Callable[[Array], Any], mdp: MDP) -> None:
        function = with_declared_types(function)
        self.name, self.function, self._spaces, self._form = name, function, mdp.spaces, Form(mdp.spaces)
        self._batch = mdp.batch
        if mdp.spaces.actions:
            gives_parts(function)
        self.input_type = input_type_of(mdp)
        stepper = EnvStepper(mdp)
        with mdp.blaming():
            stepper.restart()
            stepper.observe()
        self.gives_a_number = np.ndim(self.tried_on(function, stepper.observation)) == 0
        self.compilable, self.runs_as_python = _compilable(function), not mdp.compiles
        if not self.runs_as_python and (reason := self._obstacle(mdp)):
            mdp.verdict.warn_once(
                f"The baseline {name} runs as plain Python, so its figure is rough. {reason}"
            )
            self.runs_as_python = True

    def _obstacle(self, mdp: MDP) -> object:
        """Why it is best run as Python, if it is."""
        stepper, verdict = EnvStepper(mdp), Verdict()
        call = self.function if inspect.isroutine(self.function) else type(self.function).__call__
        try:
            kernel = bind(
                _choose_once, stepper, _HeuristicActor(self, mdp, verdict), trial := TrialStep(stepper)
            )
        except CannotCompile as error:
            from pgtrain.compiler.obstacles import obstacles_in

            return next(iter(obstacles_in([call], self.function, error)), advice(error))

        def play() -> int:
            for trial.state[:] in mdp.trial_states:
                with suppress(Exception):  # It is Python's own error, which a run reports if it comes so far.
                    kernel()
            return len(mdp.trial_states)

        obstacles = verdict.obstacles_during(play)
        if verdict.difference:
            return Obstacle.at(call, verdict.difference.advice)
        return obstacles and obstacles[0]

    def tried_on(self, function: Callable[[Array], Any], observation: Array) -> Any:
        """What a function gives, in plain Python."""
        seen, spaces = observation.astype(self.input_type), self._spaces
        if self._batch:
            return self._batch.follow(function, self._batch.tensor(seen[None]))[0].cpu().numpy()
        where = spaces.parts.shown(seen) if spaces.parts else seen.tolist()
        gives = f"a dict with {', '.join(spaces.actions)}" if spaces.actions else f"{spaces.heads} number(s)"
        for name in (name for name, part in spaces.actions.items() if part.dtype == "bool"):
            gives += f", where {name} has a score for each entity and not a list of those to pick"
        wanted = f"it must take {'a dict of parts' if spaces.parts else 'an observation'}, and return {gives}"
        try:
            action = self._form.action(given := function(self._form.seen.unpack(seen.copy())))
        except Exception as error:  # The user's function may fail in any way.
            raise InputError(
                f"The baseline {self.name} failed on {where} ({first_line(error)}): {wanted}."
            ) from error
        for name in (name for name, part in spaces.actions.items() if part.dtype == "bool"):
            if not np.ndim(given[name]):
                raise InputError(
                    f"The baseline {self.name} gave one number for {name!r}: "
                    "give a truth value for each entity."
                )
        numbers = np.asarray(action, object).ravel()
        if len(numbers) != spaces.heads or not all(
            isinstance(item, int | float | np.number | np.bool_) for item in numbers
        ):
            raise InputError(f"The baseline {self.name} gave {action!r} for {where}: {wanted}.")
        return action

    def in_tunable_form(self) -> Self:
        """Compiled code can follow a change of numbers and arrays. Any other field needs Python."""
        held = (getattr(self.compilable, name) for name in numeric_fields(self.function))
        form = copy.copy(self)
        form.compilable = _compilable(self.function)  # Tuning changes it.
        form.runs_as_python |= not all(isinstance(item, LiveNumber | np.ndarray) for item in held)
        return form

    def become(self, function: Callable[[Array], Any]) -> None:
        """Play another instance of the same class from now on, with the kernels that are already bound."""
        self.function = function
        for name, held in vars(self.compilable).items():
            if isinstance(held, LiveNumber):
                held.cell[0] = getattr(function, name)
            elif isinstance(held, np.ndarray):
                held[...] = getattr(function, name)

    def decide(self, observation: Array) -> Any:
        if self._batch:
            return self.tried_on(self.function, observation)
        return self._form.action(self.function(self._form.seen.unpack(observation)))

    def fill(self, observation: Array, wanted: Array) -> None:
        wanted[:] = np.ravel(self.decide(observation))


class Form:
    """Between a rule's dicts, where the model has names, and flat vectors."""

    def __init__(self, spaces: Spaces, rule: Any = None) -> None:
        self.rule, self.seen, self.row = (
            rule,
            packer_of("the observation", spaces.parts),
            np.zeros(spaces.heads),
        )
        self.wanted = packer_of("the action", spaces.actions, "float64")

    def action(self, given: Any) -> Any:
        return self.wanted.write(given, self.row)

    def decide(self, observation: Array) -> Any:
        return self.action(self.rule.decide(self.seen.unpack(observation)))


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
    is_table = isinstance(value, list | tuple | np.ndarray) and all(
        map(is_number, np.array(value, object).flat)
    )
    return np.array(value) if is_table else value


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
    def __init__(self, heuristic: Heuristic, mdp: MDP, verdict: Verdict) -> None:
        self.runs_as_python, self.rule = heuristic.runs_as_python, cast(Any, heuristic)
        self.seen = scratch(mdp.spaces.observation_size, heuristic.input_type)
        self.wanted, self.probs = scratch(mdp.spaces.heads), scratch(mdp.spaces.mask_shape)
        self._context = [(mdp.spaces, verdict)]  # In a list, which compiled code leaves out.

    def compiled_form(self) -> Self:
        form, ((spaces, verdict),) = copy.copy(self), self._context
        rule = Form(spaces, self.rule.compilable) if spaces.parts or spaces.actions else self.rule.compilable
        form.rule = GuardedRule(rule, self.rule, self.seen, self.wanted, verdict)
        return form

    def choose(self, stepper: EnvStepper) -> None:
        copy_into(self.seen, stepper.observe())
        self.rule.fill(self.seen, self.wanted)
        for head in range(len(self.wanted)):
            wanted = self.wanted[head]
            stepper.action[head] = (
                wanted if stepper.continuous else nearest_feasible(wanted, stepper.mask[head])
            )


class _UsersRuleActor(Actor):
    def __init__(self, rule: Rule, mdp: MDP) -> None:
        super().__init__(rule, mdp.spaces, greedy=rule.greedy)
        self._mdp, self.runs_as_python = [mdp], not mdp.compiles
        try:
            bind(_choose_once, stepper := EnvStepper(mdp), self, TrialStep(stepper), compiled=mdp.compiles)
        except CannotCompile:
            self.runs_as_python = True

    def compiled_form(self) -> Self:
        form, (mdp,) = copy.copy(self), self._mdp
        seen = scratch(mdp.spaces.observation_size)
        form.rule = cast(Rule, GuardedRule(self.rule, self.rule, seen, self.logits, mdp.verdict))
        return form


class _RandomActor:
    """Real actions are picked from a sample that their kind has drawn beforehand."""

    def __init__(self, mdp: MDP) -> None:
        self.weights, heads = scratch(mdp.spaces.choices), mdp.spaces.heads
        self.real_actions = np.zeros((0, heads))
        if mdp.continuous:
            rows, generator = max(REAL_NUMBERS_DRAWN // heads, 64), np.random.default_rng(0)
            masks = np.ones((rows, heads, 1), bool)
            drawn = random_actions(mdp.spaces, masks, lambda count: generator.random((rows, count)))
            self.real_actions = np.array(drawn, float)

    def choose(self, stepper: EnvStepper) -> None:
        if stepper.continuous:
            row = int(stepper.policy_rng.random() * len(self.real_actions))
            copy_into(stepper.action, self.real_actions[row])
            stepper.spread()
        else:
            for head in range(len(stepper.action)):
                copy_into(self.weights, stepper.mask[head])
                stepper.action[head] = draw(self.weights, stepper.mask[head], stepper.policy_rng)


def _choose_once(stepper: EnvStepper, actor: Actor, trial: TrialStep) -> None:
    copy_into(stepper.state, trial.state)
    stepper.has_choice()
    actor.choose(stepper)


def actor_by(rule: Rule, mdp: MDP) -> Any:
    """One thread's means of choosing actions by any rule."""
    if isinstance(rule, Heuristic):
        return _HeuristicActor(rule, mdp, mdp.verdict)
    if is_users(type(rule)):
        return _UsersRuleActor(rule, mdp)
    return _RandomActor(mdp) if isinstance(rule, RandomPlay) else Actor(rule, mdp.spaces, greedy=rule.greedy)


def given_baselines(mdp: MDP) -> Mapping[str, Any]:
    given: Any = mdp.env.baselines()
    if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
        raise InputError(f"{mdp.name}.baselines gave {given!r}: return a dict from names to rules.")
    if mdp.batch and any(isinstance(item, Rule) for item in given.values()):
        raise InputError(f"{mdp.name}.baselines gave a Rule: give functions of a dict of tensors.")
    return given


def as_rule(name: str, given: Any, mdp: MDP) -> Rule:
    return given if isinstance(given, Rule) else Heuristic(name, given, mdp)


def baselines_of(mdp: MDP) -> dict[str, Rule]:
    """The model's baselines, each as a `Rule`."""
    return {name: as_rule(name, item, mdp) for name, item in given_baselines(mdp).items()}
