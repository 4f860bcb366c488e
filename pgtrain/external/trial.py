"""Find out, by a few short runs of a `Simulation`, what it does not declare, and what is amiss."""

import copy
import io
import pickle
import sys
import time
from collections import deque
from collections.abc import Iterator
from contextlib import redirect_stdout, suppress
from itertools import islice
from typing import Any

import numpy as np

from pgtrain.env import LONGEST_EPISODE, Env, heads_of, spaces_with
from pgtrain.external import pace
from pgtrain.external.copies import TERMINATED, random_play
from pgtrain.external.coroutines import MEND, Coroutines
from pgtrain.external.decisions import Forms
from pgtrain.external.simulation import Simulation
from pgtrain.inputs.checks import InputError, first_line, optional, whole
from pgtrain.spaces import Spaces
from pgtrain.storage.survey import Survey

STEPS, FEWEST_STEPS, MOST_LINES, MOST_SECONDS = 300, 4, 300_000, 1.0
RUNS_FOR_A_DECISION, MOST_LINES_A_STEP = 100, 30_000_000
SECONDS_FOR_AN_END = 10.0
LARGE, CHATTY = 10_000, 1000
"""The entries from which data is worth sharing among runs, and the characters that a run may print."""


class _FirstWords(io.StringIO):
    """Passes on the beginning of what is printed."""

    def __init__(self) -> None:
        super().__init__()
        self._terminal = sys.stdout

    def write(self, text: str) -> int:
        if self.tell() < CHATTY or not self.getvalue().endswith("\n"):
            self._terminal.write(text)
            super().write(text)
        return len(text)


class Trial:
    def __init__(self, simulation: Simulation) -> None:
        self.simulation, self.name = simulation, type(simulation).__name__
        self._check_attributes()
        size = optional(whole, f"{self.name}.observation_size", simulation.observation_size, at_least=1)
        self.forms = Forms(heads_of(simulation, self.name)[0], size)
        self.copies = Coroutines(simulation, self.forms)
        with redirect_stdout(printed := _FirstWords()):
            self._first_run()
        self.copies.is_quiet = printed.tell() >= CHATTY

    def _check_attributes(self) -> None:
        simulation, name = self.simulation, self.name
        if type(simulation).run is Simulation.run:
            raise InputError(f"The simulation is incomplete: give {name} a method run(self, agent, rng).")
        if simulation.action_bounds is None and not hasattr(simulation, "choices"):
            raise InputError(f"The simulation is incomplete: give {name} the attribute choices.")
        for key, value in vars(simulation).items():
            try:
                _is_large(value) or copy.deepcopy(value)
            except Exception as error:
                raise InputError(
                    f"{name}.{key} cannot be copied for each run ({first_line(error)}): make it inside run."
                ) from error

    @property
    def spaces(self) -> Spaces:
        return spaces_with(self.simulation, self.forms.observation_size or 1, self.forms.is_masked)

    def _first_run(self) -> None:
        """It settles the forms, and then counts the lines of a step."""
        with pace.LineMeter(MOST_LINES_A_STEP):
            for self._seed in range(RUNS_FOR_A_DECISION):
                self.copies.reset([0], [self._seed])
                if self.forms.is_timed is not None:
                    break
            else:
                raise InputError(f"{self.name}.run returns without a decision: call agent.decide in it.")
        played, started, run = list[bytes](), time.perf_counter(), None
        with pace.LineMeter(MOST_LINES_A_STEP) as meter:
            for report in islice(self._play(0, self._seed), STEPS):
                run = self.copies.held[0]
                played.append(report)
                meter.tick()
                is_long = meter.lines > MOST_LINES or time.perf_counter() - started > MOST_SECONDS
                if is_long and len(played) >= FEWEST_STEPS:
                    break
        self._played, self.lines_a_step = played, meter.lines / len(played)
        assert run
        self.copies.shared = _only_read(self.simulation, run.simulation)
        self.copies.draws_globally = len(played) < STEPS or not run.streams.is_at(self._seed)

    def _play(self, number: int, seed: int) -> Iterator[bytes]:
        return random_play(self.copies, self.spaces, number, seed)

    def _again(self, seed: int, beside: bool = False) -> list[bytes]:
        """As many steps as the first run took, perhaps with another copy playing between them."""
        seen, other = [], self._play(1, seed + 1) if beside else iter(())
        for report in islice(self._play(0, seed), len(self._played)):
            seen.append(report)
            next(other, None)
        return seen

    def step_seconds(self) -> float:
        steps = islice(self._play(0, self._seed), min(len(self._played), pace.TIMED_STEPS))
        return pace.step_seconds(self.lines_a_step, steps)

    def returns(self) -> bool:
        """Whether a run ends within the steps that an episode may have."""
        deadline = time.perf_counter() + SECONDS_FOR_AN_END
        for report in islice(self._play(0, self._seed), LONGEST_EPISODE + 1):
            if np.frombuffer(report)[TERMINATED]:
                return True
            if time.perf_counter() > deadline:
                raise InputError(
                    f"{self.name} is too slow to see whether run returns: give it episodic = True for the "
                    "total of a run, or episodic = False for the long run."
                )
        return False

    def why_unrepeatable(self) -> str | None:
        """Copies that share their state would give figures of no real system, so they are refused."""
        before = _shared_values(self.simulation)
        is_repeated = self._again(self._seed) == self._played
        if is_repeated and self._again(self._seed, beside=True) == self._played:
            return None
        if changed := [
            name for name, item in _shared_values(self.simulation).items() if before.get(name) != item
        ]:
            raise InputError(
                f"{self.name}.run changes {changed[0]}, which all its copies share: "
                "make it inside run, or keep it on self."
            )
        if is_repeated:
            raise InputError(f"Copies of {self.name} disturb each other: {MEND}")
        return "one seed gives two different runs. Draw from rng, or seed your own generator from it."

    def ignores_its_seed(self) -> bool:
        """Whether two seeds leave a global generator in one place, or all give the same run."""
        self.copies.reset([0, 1], [self._seed, self._seed + 1])
        one, other = (self.copies.held[number].streams.positions() for number in (0, 1))
        self.copies.close()
        if any(map(bytes.__eq__, one[:2], other[:2])):
            return True
        seeds = range(self._seed + 1, self._seed + 1 + int(np.clip(STEPS // len(self._played), 1, 30)))
        return all(self._again(seed) == self._played for seed in seeds)


def _is_large(value: Any) -> bool:
    with suppress(TypeError):
        return int(getattr(value, "size", None) or len(value)) >= LARGE
    return False


def _only_read(original: Simulation, played: Simulation) -> list[str]:
    """The large attributes that a run left as they were."""
    names = []
    for name, value in vars(original).items():
        with suppress(Exception):
            if _is_large(value) and pickle.dumps(copy.deepcopy(value)) == pickle.dumps(vars(played)[name]):
                names.append(name)
    return names


def _shared_values(simulation: Simulation) -> dict[str, object]:
    """The numbers and containers in the author's modules and classes."""
    is_authors, kinds = Survey(set()).is_authors, (int, float, list, dict, set, deque, np.ndarray, np.generic)
    homes = [
        getattr(kind.run, "__globals__", {})
        for kind in type(simulation).__mro__
        if issubclass(kind, Simulation) and is_authors(kind.__module__)
    ]
    found = {f"the global {name}": item for home in homes for name, item in home.items() if name[0] != "_"}
    for name, owner in list(found.items()):
        module = getattr(owner, "__module__", None) or getattr(owner, "__name__", None)
        if not isinstance(owner, (*kinds, Env)) and hasattr(owner, "__dict__") and is_authors(module):
            found |= {f"{name}.{key}": item for key, item in vars(owner).items() if key[0] != "_"}
    return {name: repr(item)[-LARGE:] for name, item in found.items() if isinstance(item, kinds)}
