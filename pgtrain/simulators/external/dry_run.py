"""Find out, by a few short runs of a `Simulation`, what it does not declare, and what is amiss."""

import ast
import copy
import dis
import inspect
import io
import sys
import textwrap
import time
from collections import deque
from collections.abc import Callable, Generator
from contextlib import redirect_stdout, suppress
from itertools import islice
from typing import Any

import numpy as np

from pgtrain.core.checks import InputError, first_line, optional, whole
from pgtrain.env import Env, heads_of, needs_choices, spaces_with
from pgtrain.simulators.external import fixed_seeds, pace
from pgtrain.simulators.external.attributes import first_difference, plain_values
from pgtrain.simulators.external.copies import TERMINATED, mask_columns
from pgtrain.simulators.external.coroutines import MEND, Coroutines
from pgtrain.simulators.external.decisions import DecisionFormat
from pgtrain.simulators.external.generators import position
from pgtrain.simulators.external.global_streams import private_streams
from pgtrain.simulators.external.random_play import RandomActions, random_play
from pgtrain.simulators.external.shared_data import LARGE, SharedData, is_large, only_read
from pgtrain.simulators.kpis import Kpis
from pgtrain.spaces import Spaces
from pgtrain.storage.survey import Survey

STEPS, FEWEST_STEPS, MOST_LINES, MOST_SECONDS = 300, 4, 300_000, 1.0
RUNS_FOR_A_DECISION, MOST_LINES_A_STEP = 100, 30_000_000
WORK_FOR_AN_END, FEWEST_STEPS_FOR_AN_END, SECONDS_FOR_AN_END = 2.0, 10_000, 30.0
"""How long a run is followed to see if it returns: in estimated seconds, in steps, and by the clock."""
STATE_THE_OBJECTIVE = "give it episodic = True for the total of a run, or episodic = False for the long run."
CHATTY = 1000
"""The characters that a run may print."""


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


class DryRun:
    def __init__(self, simulation: Any) -> None:
        self.simulation, self.name = simulation, type(simulation).__name__
        self._check_attributes()
        size = optional(whole, f"{self.name}.observation_size", simulation.observation_size, at_least=1)
        self.forms = DecisionFormat(
            heads_of(simulation, self.name)[0], size, is_masked=_passes_a_mask(simulation)
        )
        self.copies = Coroutines(simulation, self.forms)
        with redirect_stdout(printed := _FirstWords()):
            self._first_run()
        self.copies.is_quiet = printed.tell() >= CHATTY

    def _check_attributes(self) -> None:
        simulation, name = self.simulation, self.name
        if not simulation.defines("run"):
            raise InputError(f"The simulation is incomplete: give {name} a method run(self, agent, rng).")
        if needs_choices(simulation) and not hasattr(simulation, "choices"):
            raise InputError(f"The simulation is incomplete: give {name} the attribute choices.")
        for key, value in vars(simulation).items():
            try:
                if not is_large(value) and (
                    path := first_difference(plain_values({key: value}), {key: copy.deepcopy(value)})
                ):
                    raise ValueError(f"its copy has another {path}")
            except Exception as error:
                raise InputError(
                    f"{name}.{key} cannot be copied for each run ({first_line(error)}): make it inside run."
                ) from error

    @property
    def spaces(self) -> Spaces:
        forms = self.forms
        return spaces_with(
            self.simulation,
            forms.observation_size or 1,
            forms.is_masked,
            forms.named.hints.named_parts if forms.named else None,
        )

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
        self.forms.kpis = Kpis.of(self.simulation, _notes_in_source(self.simulation) | self.forms.first_notes)
        self.copies.shared = SharedData(self.name, only_read(vars(self.simulation), vars(run.simulation)))
        with private_streams(self._seed) as streams:
            untouched = [*map(position, streams.generators().values())]
        self.copies.draws_globally = (
            len(played) < STEPS or [*map(position, run.streams.snapshot())] != untouched
        )

    def _play(self, number: int, seed: int) -> Generator[bytes, None, None]:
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

    def returns(self, step_seconds: float) -> bool:
        """Whether a run ends. One that outlasts the search is taken to be endless until it is seen to end."""
        if not _can_return(type(self.simulation).run):
            return False
        deadline, random_action = time.perf_counter() + SECONDS_FOR_AN_END, RandomActions(self.spaces)
        spaces, (report,) = self.spaces, self.copies.reset([0], [self._seed])
        run, actions = self.copies.held[0], dict[tuple[int, bytes], Any]()
        with self.copies.running():
            run.streams.restore()
            for step in range(max(int(WORK_FOR_AN_END / step_seconds), FEWEST_STEPS_FOR_AN_END)):
                # Drawing an action takes longer than many a step, so each is used again.
                key = step % 97, report[mask_columns(spaces)].tobytes()
                if key not in actions or spaces.is_mixed:
                    actions[key] = random_action(report).squeeze().tolist()
                report = np.frombuffer(run.waiting.switch(copy.copy(actions[key])))
                if report[TERMINATED] or time.perf_counter() > deadline:
                    break
            run.streams.keep()
        self.copies.release(0)
        if not report[TERMINATED] and time.perf_counter() > deadline:
            raise InputError(f"{self.name} is too slow to see whether run returns: {STATE_THE_OBJECTIVE}")
        return bool(report[TERMINATED])

    def check_seeding(self) -> None:
        self.copies.overrules_seeds = fixed_seeds.sets_an_unused_seed(self._play_with_generators)
        if fixed_seeds.draws_from_a_fixed_seed(self._play_with_generators, len(self._played), self.spaces):
            raise InputError(
                f"{self.name}.run draws from a fixed seed, so all its runs would be one sample: remove the "
                "seed, and draw from rng. What is meant to be the same in every run belongs in __init__."
            )

    def _play_with_generators(
        self, seed: int
    ) -> tuple[Generator[bytes, None, None], Callable[[], list[Any]]]:
        def held() -> list[Any]:
            run = self.copies.held[0]
            return [*run.streams.snapshot(), *run.generators().values()]

        return self._play(0, self._seed + seed), held

    def why_unrepeatable(self) -> str | None:
        """Copies that share their state would give figures of no real system, so they are refused."""
        before = _shared_values(self.simulation)
        is_repeated = self._again(self._seed) == self._played
        with suppress(InputError):  # What fails only beside another copy is disturbed by it.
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


def _passes_a_mask(simulation: Any) -> bool:
    """Whether one of its methods calls `decide` with `mask=`, as it may do only in rare states."""
    kind = type(simulation)
    codes = [method.__code__ for _, method in inspect.getmembers_static(kind, inspect.isfunction)]
    for code in codes:
        codes += filter(inspect.iscode, code.co_consts)
        if "decide" in code.co_names and any(
            type(item) is tuple and "mask" in item for item in code.co_consts
        ):
            return True
    return False


def _notes_in_source(simulation: Any) -> dict[str, Any]:
    """The KPIs that its class notes by name, as it may do only in rare states or as a run ends."""
    try:
        nodes = ast.walk(ast.parse(textwrap.dedent(inspect.getsource(type(simulation)))))
    except (OSError, TypeError, SyntaxError):
        return {}
    calls = (
        node for node in nodes if isinstance(node, ast.Call) and ast.unparse(node.func).endswith("agent.note")
    )
    keywords = (item for call in calls for item in call.keywords)
    return {item.arg: (0, 0) if isinstance(item.value, ast.Tuple) else 0 for item in keywords if item.arg}


def _can_return(run: Callable[..., Any]) -> bool:
    """Python compiles no return after a `while True` that has no `break`."""
    return not inspect.isfunction(run) or any("RETURN" in step.opname for step in dis.get_instructions(run))


def _shared_values(simulation: Any) -> dict[str, object]:
    """The numbers and containers in the author's modules and classes."""
    is_authors, kinds = Survey(set()).is_authors, (int, float, list, dict, set, deque, np.ndarray, np.generic)
    homes = [
        getattr(getattr(kind, "run", None), "__globals__", {})
        for kind in type(simulation).__mro__
        if issubclass(kind, Env) and is_authors(kind.__module__)
    ]
    found = {f"the global {name}": item for home in homes for name, item in home.items() if name[0] != "_"}
    for name, owner in list(found.items()):
        module = getattr(owner, "__module__", None) or getattr(owner, "__name__", None)
        if not isinstance(owner, (*kinds, Env)) and hasattr(owner, "__dict__") and is_authors(module):
            found |= {f"{name}.{key}": item for key, item in vars(owner).items() if key[0] != "_"}
    return {name: repr(item)[-LARGE:] for name, item in found.items() if isinstance(item, kinds)}
