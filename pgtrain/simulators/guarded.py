"""A user's model or rule as a kernel sees it, with a guard around each method that the user wrote."""

from typing import Any

import numpy as np

from pgtrain.compiler.arrays import copy_into
from pgtrain.compiler.calls import SPACING, Arguments, Call, Verdict
from pgtrain.env import Array, Env, EventEnv, scratch

EVENT, DURATION = 3, 4


class _NoDraws:
    """It stands in for the `rng` of a method that takes none."""


class _Step(Call):
    name, changes_state = "step", True

    def make(self, owner: Any, state: Array, action: Array, out: Array, rng: Any, numbers: Array) -> None:
        reward, duration, ended = owner.step(state, action, rng)
        numbers[0], numbers[1], numbers[2] = float(reward), float(duration), bool(ended)


class _StepWithKpis(Call):
    name, changes_state = "step", True

    def make(self, owner: Any, state: Array, action: Array, out: Array, rng: Any, numbers: Array) -> None:
        numbers[0], numbers[1], ended = owner.step(state, action, rng)
        numbers[2] = bool(ended)
        copy_into(out, owner.kpis)


class _Reset(Call):
    name, changes_state = "reset", True

    def make(self, owner: Any, state: Array, action: Array, out: Array, rng: Any, numbers: Array) -> None:
        owner.reset(state, rng)


class _Observe(Call):
    name = "observe"

    def make(self, owner: Any, state: Array, action: Array, out: Array, rng: Any, numbers: Array) -> None:
        owner.observe(state, out)


class _Restrict(Call):
    name = "restrict"

    def make(self, owner: Any, state: Array, action: Array, out: Array, rng: Any, numbers: Array) -> None:
        owner.restrict(state, out)


class _Regenerates(Call):
    name = "regenerates"

    def make(self, owner: Any, state: Array, action: Array, out: Array, rng: Any, numbers: Array) -> None:
        numbers[0] = bool(owner.regenerates(state))


class _Truncates(Call):
    name = "truncates"

    def make(self, owner: Any, state: Array, action: Array, out: Array, rng: Any, numbers: Array) -> None:
        numbers[0] = bool(owner.truncates(state))


class _Interrupted(Call):
    name = "interrupted"

    def make(self, owner: Any, state: Array, action: Array, out: Array, rng: Any, numbers: Array) -> None:
        numbers[0] = bool(owner.interrupted(state))


class _Outlook(Call):
    name = "weigh"

    def make(self, owner: Any, state: Array, action: Array, out: Array, rng: Any, numbers: Array) -> None:
        numbers[0], numbers[1] = owner.outlook(state, action, out)


class _Apply(Call):
    name, changes_state = "apply", True

    def make(self, owner: Any, state: Array, action: Array, out: Array, rng: Any, numbers: Array) -> None:
        reward, ended = owner.apply(state, action, int(numbers[EVENT]), float(numbers[DURATION]))
        numbers[0], numbers[1] = float(reward), bool(ended)


class _ApplyWithKpis(Call):
    name, changes_state = "apply", True

    def make(self, owner: Any, state: Array, action: Array, out: Array, rng: Any, numbers: Array) -> None:
        numbers[0], ended = owner.apply(state, action, int(numbers[EVENT]), float(numbers[DURATION]))
        numbers[1] = bool(ended)
        copy_into(out, owner.kpis)


class _Logits(Call):
    name = "logits"

    def make(self, owner: Any, state: Array, action: Array, out: Array, rng: Any, numbers: Array) -> None:
        owner.logits(state, out)


class _DecideOne(Call):
    name = "decide"

    def make(self, owner: Any, state: Array, action: Array, out: Array, rng: Any, numbers: Array) -> None:
        out[0] = owner.decide(state)


class _DecideAll(Call):
    name = "decide"

    def make(self, owner: Any, state: Array, action: Array, out: Array, rng: Any, numbers: Array) -> None:
        wanted = np.asarray(owner.decide(state))
        if wanted.size != len(out):
            raise ValueError("a rule must return one number for each decision")
        for head in range(len(out)):
            out[head] = wanted.flat[head]


def _guard(call: Call, owner: Any, like: Arguments, verdict: Verdict, spacing: int) -> Any:
    from pgtrain.compiler.guard import Guard

    return Guard(call, owner, like, verdict, spacing)


class GuardedEnv:
    """It has the methods of an environment that kernels call."""

    def __init__(self, stepper: Any, verdict: Verdict, spacing: int) -> None:
        env: Env = stepper.env
        self.env, self.none, self.no_draws = env, scratch(0), _NoDraws()

        def guarded(call: Call, action: Array = self.none, out: Array = self.none, rng: Any = None) -> Any:
            if not env.defines(call.name):
                return call
            like = Arguments(stepper.state, action, out, rng or self.no_draws)
            return _guard(call, env, like, verdict, spacing)

        self.kpis, (step, apply) = stepper.kpis, (_StepWithKpis, _ApplyWithKpis)
        if not stepper.has_kpis:
            self.kpis, step, apply = self.none, _Step, _Apply  # type: ignore[assignment]
        self._step = guarded(step(), stepper.action, self.kpis, stepper.rng)
        self._reset = guarded(_Reset(), rng=stepper.rng)
        self._observe = guarded(_Observe(), out=stepper.observation)
        self._restrict = guarded(_Restrict(), out=stepper.mask)
        self._regenerates, self._truncates = guarded(_Regenerates()), guarded(_Truncates())
        self._interrupted = guarded(_Interrupted())
        if isinstance(env, EventEnv):
            self._outlook = guarded(_Outlook(), stepper.action, scratch(env.events))
            self._apply = guarded(apply(), stepper.action, self.kpis)

    def step(self, state: Array, action: Array, rng: Any) -> tuple[float, float, bool]:
        self._step.run(self.env, state, action, self.kpis, rng)
        results = self._step.results()
        return results[0], results[1], results[2] != 0

    def reset(self, state: Array, rng: Any) -> None:
        self._reset.run(self.env, state, self.none, self.none, rng)

    def observe(self, state: Array, observation: Array) -> None:
        self._observe.run(self.env, state, self.none, observation, self.no_draws)

    def restrict(self, state: Array, mask: Array) -> None:
        self._restrict.run(self.env, state, self.none, mask, self.no_draws)

    def regenerates(self, state: Array) -> bool:
        return self._holds(self._regenerates, state)

    def truncates(self, state: Array) -> bool:
        return self._holds(self._truncates, state)

    def interrupted(self, state: Array) -> bool:
        return self._holds(self._interrupted, state)

    def _holds(self, call: Any, state: Array) -> bool:
        call.run(self.env, state, self.none, self.none, self.no_draws)
        return bool(call.results()[0])

    def outlook(self, state: Array, action: Array, weights: Array) -> tuple[float, float]:
        self._outlook.run(self.env, state, action, weights, self.no_draws)
        results = self._outlook.results()
        return results[0], results[1]

    def apply(self, state: Array, action: Array, event: int, duration: float) -> tuple[float, bool]:
        results = self._apply.results()
        results[EVENT], results[DURATION] = event, duration
        self._apply.run(self.env, state, action, self.kpis, self.no_draws)
        return results[0], results[1] != 0


class GuardedRule:
    """A rule whose method fills `out` from an observation. Python calls the same method of `original`."""

    def __init__(self, rule: Any, original: Any, seen: Array, out: Array, verdict: Verdict) -> None:
        self.rule, self.none, self.no_draws = rule, scratch(0), _NoDraws()
        call = _Logits() if out.ndim == 2 else _DecideOne() if original.gives_a_number else _DecideAll()
        self._guard = _guard(call, original, Arguments(seen, self.none, out, self.no_draws), verdict, SPACING)

    def logits(self, observation: Array, out: Array) -> None:
        self._guard.run(self.rule, observation, self.none, out, self.no_draws)

    fill = logits
