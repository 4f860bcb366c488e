"""`-m`. Hydra's sweeper and launcher run the jobs. This gives them a folder, and says how they ended."""

import logging
import math
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from itertools import islice
from pathlib import Path
from typing import Any

import yaml
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import IntervalSweep
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf

from pgtrain.cli import requeued
from pgtrain.cli.application import call_hydra, named_folder
from pgtrain.cli.arguments import OUTPUT_KEYS, for_a_shell
from pgtrain.cli.composing import composition_of_whole
from pgtrain.cli.config import GROUPS, Config, key_of, section_of
from pgtrain.cli.escaping import quoted
from pgtrain.cli.explaining import explained
from pgtrain.cli.loading import Loader, holds_the_time
from pgtrain.cli.sweep_jobs import DONE, OUTCOMES, STOP_FILE, Outcome, Task, read_outcomes
from pgtrain.core.checks import InputError, first_line, whole
from pgtrain.core.names import printable
from pgtrain.reports.terminal import aligned
from pgtrain.storage import folder
from pgtrain.storage.files import SWEEP
from pgtrain.training import cluster, requeueing
from pgtrain.training.signals import Stopped, StopRequest, leaving_on_notice

log = logging.getLogger(__name__)
MOST_JOBS = 10_000
SCORED = ("train", "evaluate", "solve")


class Sweep:
    """`master` is the sweep's own config, in which the keys with several values keep their defaults."""

    def __init__(self, loader: Loader, master: DictConfig) -> None:
        self.loader, self.master, self.command = loader, master, loader.line.command
        self.sweeper = master.hydra.sweeper
        self.is_a_grid = self.sweeper["_target_"].endswith(".BasicSweeper")
        self.is_optuna = "optuna" in self.sweeper["_target_"]
        self.defaults = self._optunas_defaults() if self.is_optuna else {}
        with explained(loader.line):
            self.values = self._values()

    def _values(self) -> list[list[str]]:
        """Each override, as one override for each of its values. An interval gives its ends."""
        params = [f"{key}={value}" for key, value in (self.sweeper.get("params") or {}).items()]
        found = {}
        for item in OverridesParser.create(self.loader.hydra).parse_overrides(params + self.loader.overrides):
            key = item.get_key_element()
            if not item.is_sweep_override():
                found[key] = [str(item.input_line)]
            elif not isinstance(interval := item.value(), IntervalSweep):
                found[key] = [
                    f"{key}={value}" for value in islice(item.sweep_string_iterator(), MOST_JOBS + 1)
                ]
            elif self.is_a_grid:
                raise InputError(f"{key} has no end of values: list some, or add hydra/sweeper=optuna.")
            else:
                found[key] = [f"{key}={interval.start}", f"{key}={interval.end}"]
            if not found[key]:
                raise InputError(f"{item.input_line} has no values: give some.")
        return list(found.values())

    def first_job(self) -> list[str]:
        return [values[0] for values in self.values]

    def run(self) -> None:
        self._check()
        first = self._job(self.first_job(), 0)
        key, place = named_folder(self.loader, first, "hydra.sweep.dir") or (None, None)
        last = self._job([values[-1] for values in self.values], 1)
        OmegaConf.copy_cache(first, last)  # So that ${now:…} is the same to both.
        varies = key is not None and named_folder(self.loader, last, "hydra.sweep.dir") != (key, place)
        plan = self._plan(first, varies)
        is_dated = composition_of_whole(self.loader, first).is_dated
        is_dated |= key != "out" and holds_the_time(first.hydra.sweep)
        with requeueing.attempt(plan):
            if place and varies:  # The jobs have no folder in common, so the sweep's files lie beside them.
                place = place.parent / f".sweep_{requeueing.digest(plan)}"
            home = _claim(place, is_dated, plan)
            settled = [
                "hydra.mode=MULTIRUN",
                *(f"hydra.sweeper.{key}={item}" for key, item in self.defaults.items()),
            ]
            if follows_out := key == "out" and varies:
                settled.append("hydra.sweep.subdir=.")
            if key == "out" or not varies:
                settled.append(f"hydra.sweep.dir={quoted(home.absolute())}")
            self.loader.implied += settled
            is_elsewhere = not self.master.hydra.launcher["_target_"].endswith(".BasicLauncher")
            varied = [key_of(values[0]) for values in self.values if len(values) > 1]
            task = Task(
                self.loader, home.absolute(), requeueing.digest(plan), varied, follows_out, is_elsewhere
            )
            with self._saying_how_to_go_on(None if varies else home), self._stopping_in_order(task):
                failure = self._launch(task, settled)
        self._report(read_outcomes(home), None if varies else home, failure)

    def _check(self) -> None:
        if math.prod(cluster.launched_shape().values()) > 1:
            raise InputError(
                "A sweep is one process, and the launcher started several: run it with no launcher."
            )
        if self.is_a_grid and math.prod(map(len, self.values)) > MOST_JOBS:
            raise InputError(f"A sweep takes at most {MOST_JOBS:,} jobs: give fewer values.")
        if not self.is_a_grid and self.command not in SCORED:
            raise InputError(
                f"pgtrain {self.command} has no objective for a sweeper: use {', '.join(SCORED)}."
            )
        for values in (values for values in self.values if key_of(values[0]) in GROUPS):
            for choice in values[1:]:
                self.loader.load([choice if item == values[0] else item for item in self.first_job()])
        if not self.is_optuna:
            return
        for key in ("n_trials", "n_jobs"):
            whole(f"hydra.sweeper.{key}", self.sweeper[key], at_least=1)
        if self._direction() not in ("maximize", "minimize"):
            raise InputError("hydra.sweeper.direction must be maximize or minimize: a run has one objective.")
        has_a_space = self.sweeper.get("search_space") or self.sweeper.get("custom_search_space")
        if max(map(len, self.values)) == 1 and not has_a_space:
            raise InputError(
                "There is nothing to search: give a key several values, as in 'key=interval(0,1.0)'."
            )

    def _direction(self) -> str:
        direction = self.defaults.get("direction", self.sweeper.get("direction"))
        return str(getattr(direction, "name", direction))

    def _job(self, overrides: list[str], number: int) -> DictConfig:
        job = self.loader.load(overrides)
        job.hydra.job.num, job.hydra.job.id = number, number
        return job

    def _plan(self, first: DictConfig, varies: bool) -> dict[str, Any]:
        """What the same sweep has in common. The command alone does not say what the user's files hold."""
        written: Any = OmegaConf.to_container(first)
        settings = {key: value for key, value in written.items() if key not in ("hydra", "out")}
        values = [items for items in self.values if section_of(items[0]) not in ("hydra", "out")]
        is_numbered = (
            self.is_a_grid and not varies and written["hydra"]["sweep"]["subdir"] == "${hydra.job.num}"
        )
        return {
            "command": self.command,
            "settings": requeueing.digest([settings, values, written.get("out") if varies else None]),
            "jobs": [*map(str, range(math.prod(map(len, self.values))))] if is_numbered else [],
        }

    def _optunas_defaults(self) -> Config:
        """Where the user has set none. A trial that diverges is ordinary, and a seed lets a search go on."""
        defaults: Config = {"direction": "maximize", "max_failure_rate": 1.0}
        if self.sweeper.storage is None and "seed" in self.sweeper.sampler:
            defaults["sampler.seed"] = 0
        given = self.loader.given(self.master.hydra).keys
        return {key: value for key, value in defaults.items() if f"hydra.sweeper.{key}" not in given}

    def _launch(self, task: Task, settled: list[str]) -> Exception | None:
        """What Hydra raises, which is often only the error of the first job that failed."""
        shutil.rmtree(task.home / OUTCOMES, ignore_errors=True)
        (task.home / OUTCOMES).mkdir()
        try:
            call_hydra(self.loader, task, ["--multirun", *self.loader.overrides, *settled])
        except Exception as error:
            # Optuna's grid ends in this way when its last trial has failed.
            return None if "`Study.stop`" in str(error) else error
        return None

    @contextmanager
    def _stopping_in_order(self, task: Task) -> Iterator[None]:
        """At a signal a launcher would kill its jobs, or leave them running. They are asked to save."""
        stop = StopRequest(pass_on=(task.home / STOP_FILE).touch)
        passes_on = task.is_elsewhere and not self.master.hydra.launcher["_target_"].endswith(
            ".SlurmLauncher"
        )
        try:
            with (
                folder.locked(task.home),
                leaving_on_notice(),
                stop.listening() if passes_on else nullcontext(),
            ):
                (task.home / STOP_FILE).unlink(missing_ok=True)
                yield
        finally:
            if stop.number:
                raise Stopped(stop.number).conventional()

    @contextmanager
    def _saying_how_to_go_on(self, home: Path | None) -> Iterator[None]:
        try:
            yield
        except (KeyboardInterrupt, SystemExit):
            again = self.loader.line.arguments
            if home:
                again = [*(item for item in again if key_of(item) not in OUTPUT_KEYS), f"out={home}"]
            log.warning("To go on with the whole sweep: %s", for_a_shell(["pgtrain", self.command, *again]))
            raise

    def _report(self, outcomes: list[Outcome], home: Path | None, failure: Exception | None) -> None:
        if outcomes:
            print("\n" + aligned([*map(printable, item.row(self.is_a_grid))] for item in outcomes))
        scores = {at: item.objective for at, item in enumerate(outcomes) if item.objective is not None}
        if scores and not self.is_a_grid:
            at = (max if self._direction() == "maximize" else min)(scores, key=scores.__getitem__)
            best = outcomes[at]
            rows = (
                ("best objective", f"{scores[at]:.6g}"),
                ("with", for_a_shell(best.varied)),
                ("files", best.folder),
            )
            print("\n" + aligned((name, printable(text)) for name, text in rows))
        if outcomes and self.command == "train":
            folders = [str(home)] if home else [item.folder for item in outcomes]
            print(f"To compare them: {printable(for_a_shell(['pgtrain', 'compare', *folders]))}")
        failed = sum(item.ending != DONE for item in outcomes)
        if failed and (self.is_a_grid or failure or not scores):
            raise InputError(f"{failed} of {len(outcomes)} jobs failed: see the list above.") from failure
        if isinstance(failure, HydraException):
            with explained(self.loader.line):
                raise failure
        if failure:
            raise InputError(
                f"The sweep failed ({first_line(failure)}): repeat the command to go on."
            ) from failure


def _claim(place: Path | None, is_dated: bool, plan: dict[str, Any]) -> Path:
    """A new folder, or that of the same sweep, which then goes on."""
    earlier = requeueing.earlier_folder([requeued.pattern(place, is_dated)])
    home = earlier or place or folder.fresh_name("sweep")
    if (home / SWEEP).exists() and yaml.safe_load((home / SWEEP).read_bytes()) == plan:
        return home
    return folder.claim(home, plan, SWEEP)
