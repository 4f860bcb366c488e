"""Copies of a `Simulation`. Each runs in a greenlet, which `decide` suspends until the policy answers."""

import math
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, redirect_stdout, suppress
from dataclasses import dataclass, field
from functools import cached_property
from io import StringIO
from types import FunctionType
from typing import Any

import greenlet
import numpy as np

from pgtrain.core.blame import blamed
from pgtrain.core.checks import InputError
from pgtrain.env import Array
from pgtrain.simulators.external.attributes import closures_in, deep_copy
from pgtrain.simulators.external.copies import SEEN, as_number, as_reward
from pgtrain.simulators.external.decisions import DecisionFormat
from pgtrain.simulators.external.generators import generators_in, is_generator, reseed, reseed_unused
from pgtrain.simulators.external.global_streams import GlobalStreams, programs_streams_kept
from pgtrain.simulators.external.shared_agent import SharedAgent
from pgtrain.simulators.external.shared_data import SharedData

MOST_DECISIONS_AFTER_CLOSING = 100
DECISIONS_TO_GUESS_AN_END = 100
"""With fewer, the mean gap between decisions is too rough a guess at the time that follows the last."""
MEND = "keep its clock and its state inside run or on self, and not in a global."


class Coroutine(SharedAgent):
    """One run, and the `agent` that it is given."""

    def __init__(self, simulation: Any, forms: DecisionFormat, seed: int, streams: GlobalStreams) -> None:
        self.simulation, self.streams = simulation, streams
        self._forms, self._rng = forms, np.random.default_rng(seed)
        self._earned, self._decisions, self._ignored_exits = 0.0, 0, -1
        self._first_time = self._time = self._squared_gaps = 0.0
        self._end_time: float | None = None
        self._noted = np.zeros(forms.kpis.size if forms.kpis else 0)
        self._caller, self.waiting = greenlet.getcurrent(), greenlet.greenlet(self._live)

    def decide(self, observation: Any, time: Any = None, mask: Any = None) -> Any:
        forms = self._forms
        if type(time) is dict:
            time, mask = None, time
        if time is not None:
            time = as_number(time, "decide was given the time")
        if not self._decisions or self._ignored_exits >= 0:
            self._begin_or_leave(observation, time)
        duration = 1.0 if time is None else time - self._time
        if duration < 0 or (time is None) == forms.is_timed:
            raise InputError(self._bad_time(time))
        if self._decisions:  # What comes before the first decision is counted with it.
            report, self._earned = forms.report(self._earned, duration, observation, mask), 0.0
        else:
            report = forms.report(0.0, 0.0, observation, mask)
        if forms.kpis:
            report += self._noted.tobytes()
            self._noted *= not self._decisions
        self._decisions += 1
        self._squared_gaps += duration * duration
        self._time, self._end_time, self.waiting = time or 0.0, None, greenlet.getcurrent()
        return forms.action(self._caller.switch(report))

    def earn(self, amount: Any, time: Any = None) -> None:
        self._earned += as_reward(amount)
        if time is not None:
            self._end_time = as_number(time, "earn was given the time")

    def note(self, **kpis: Any) -> None:
        if self._forms.kpis is None:
            self._forms.first_notes |= kpis
        else:
            self._noted += self._forms.kpis.vector(kpis)

    def generators(self) -> dict[str, Any]:
        """Those on `self`, and in the variables of the calls in which the run waits."""
        roots = {"self": self.simulation}
        frames = traceback.walk_stack(self.waiting.gr_frame) if self.waiting.gr_frame else ()
        for depth, (frame, _) in enumerate(frames):
            if not str(frame.f_globals.get("__name__")).startswith("pgtrain."):
                roots |= {f"{depth} {name}": item for name, item in frame.f_locals.items()}
        return generators_in(roots)

    def _begin_or_leave(self, observation: Any, time: float | None) -> None:
        if self._ignored_exits >= MOST_DECISIONS_AFTER_CLOSING:
            self._caller.switch()
        if self._ignored_exits >= 0:
            self._ignored_exits += 1
            raise greenlet.GreenletExit
        if self._forms.is_timed is None:
            self._forms.settle(self.simulation, observation, time)
        self._first_time = self._time = time or 0.0

    def _bad_time(self, time: float | None) -> str:
        if (time is None) == self._forms.is_timed:
            return "decide is given a time in some calls and not in others: give it in all."
        return f"decide was given time={time} after time={self._time}: give a clock that never goes back."

    def _live(self) -> bytes:
        try:
            self.simulation.run(self, self._rng)
        except (Exception, SystemExit) as error:
            raise blamed(f"{type(self.simulation).__name__}.run", error) from error
        if not self._decisions and self._forms.is_timed is not None:  # Such an episode counts too.
            self._caller.switch(self._forms.report_with_no_choice() + self._noted.tobytes())
        return self._forms.last_report(self._earned, self._last_duration()) + self._noted.tobytes()

    def _last_duration(self) -> float:
        """It takes in the time before the first decision, and after the last."""
        if not self._forms.is_timed:
            return 1.0 if self._decisions else 0.0
        lead_in, gaps = max(self._first_time, 0.0), max(self._decisions - 1, 1)
        if self._end_time is not None and self._end_time > self._time:  # The whole run lasts from time 0.
            return self._end_time - self._time + lead_in
        mean_gap = (self._time - self._first_time) / gaps
        if mean_gap and math.isclose(mean_gap**2, self._squared_gaps / gaps):  # Each decision opens a period.
            return mean_gap
        if self._end_time is not None:
            return lead_in
        is_a_rate = not self.simulation.episodic and self.simulation.discount == 1
        if is_a_rate and self._decisions < DECISIONS_TO_GUESS_AN_END:
            raise InputError(
                f"{type(self.simulation).__name__}.run returned after {self._decisions} decision(s), which "
                "do not tell how long it lasted: end it with agent.earn(0, time=now), or set episodic = True."
            )
        return mean_gap

    def close(self) -> None:
        """Unwind the run, since the collector cannot free a suspended one."""
        self._ignored_exits, self._caller = 0, greenlet.getcurrent()
        self.streams.restore()
        with suppress(Exception):  # It may belong to another thread, or fail as it unwinds.
            self.waiting.parent = self._caller
            self.waiting.throw()


@dataclass
class Coroutines:
    """What a dry run finds out about the simulation is set here."""

    simulation: Any
    forms: DecisionFormat
    shared: SharedData = field(default_factory=SharedData)
    is_quiet: bool = False
    draws_globally: bool = True
    """If not, runs that step together take any rare global draw from the streams of the first of them."""
    overrules_seeds: bool = False
    held: dict[int, Coroutine] = field(default_factory=dict, init=False)

    @cached_property
    def _closures(self) -> list[FunctionType]:
        return closures_in(self.simulation)

    @contextmanager
    def running(self) -> Iterator[None]:
        with programs_streams_kept(), redirect_stdout(StringIO()) if self.is_quiet else nullcontext():
            yield

    def _fresh_copy(self, seed: int) -> Any:
        """A generator that was made before the run is seeded anew, or every copy would draw alike."""
        memo = {id(item): item for item in self.shared.attributes.values()}
        fresh: Any = deep_copy(self.simulation, self._closures, memo)
        copied = (item for key, item in memo.items() if key != id(item) and is_generator(item))
        reseed({str(place): item for place, item in enumerate(copied)}, seed)
        return fresh

    def reset(self, numbers: list[int], seeds: list[int]) -> Array:
        reports = []
        self.shared.check()
        with self.running():
            for number, seed in zip(numbers, seeds, strict=True):
                if earlier := self.held.pop(number, None):
                    earlier.close()
                streams = earlier.streams if earlier else GlobalStreams()
                streams.seed(seed)
                streams.keep()
                run = self.held[number] = Coroutine(self._fresh_copy(seed), self.forms, seed, streams)
                reports.append(run.waiting.switch())
                if self.overrules_seeds:
                    reseed_unused(streams.generators() | run.generators(), seed)
                streams.keep()
        return self._checked(numbers, reports)

    def step(self, numbers: list[int], actions: Array) -> Array:
        runs, reports = [*map(self.held.__getitem__, numbers)], []
        turns = zip(runs, (actions if actions.shape[1] > 1 else actions[:, 0]).tolist(), strict=True)
        with self.running():
            if self.draws_globally:
                for run, action in turns:
                    run.streams.restore()
                    reports.append(run.waiting.switch(action))
                    run.streams.keep()
            else:
                runs[0].streams.restore()
                reports = [run.waiting.switch(action) for run, action in turns]
                runs[0].streams.keep()
        self.shared.check()
        return self._checked(numbers, reports)

    def _checked(self, numbers: list[int], packed: list[bytes]) -> Array:
        """A mistake is raised where its run waits, so that it comes with the line."""
        if {*map(type, packed)} != {bytes}:
            raise InputError(f"Copies of {type(self.simulation).__name__} run each other's events: {MEND}")
        reports: Any = np.frombuffer(b"".join(packed)).reshape(len(numbers), -1)
        forms = self.forms
        if not forms.is_masked and math.isfinite(reports.sum()):
            return np.asarray(reports)
        masks = reports[:, SEEN + (forms.observation_size or 0) :][:, : len(forms.sizes) * max(forms.sizes)]
        masks = masks.reshape(len(numbers), len(forms.sizes), -1)
        if np.isfinite(reports).all() and masks.any(axis=2).all():
            return np.asarray(reports)
        row = int(np.argmin(np.isfinite(reports).all(axis=1) & masks.any(axis=2).all(axis=1)))
        mistake = InputError(
            "decide was given an observation that is not finite: give finite numbers."
            if masks[row].any(axis=1).all()
            else "decide was given a mask that allows no action: allow one, or do not ask."
        )
        self.held[numbers[row]].waiting.throw(mistake)
        raise mistake

    def release(self, number: int) -> None:
        if run := self.held.pop(number, None):
            with self.running():
                run.close()

    def close(self) -> None:
        for number in list(self.held):
            self.release(number)
