"""A sweep whose sweeper, such as Optuna's, picks each trial from the objectives of those before."""

import json
import logging
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path

from hydra.core.plugins import Plugins
from omegaconf import DictConfig

from pgtrain.cli.arguments import for_a_shell
from pgtrain.cli.axes import Axes
from pgtrain.cli.launching import LOGS, Launch
from pgtrain.cli.sweep_jobs import DONE, Worker, folder_name, numbering, overrides_of, wandb_group
from pgtrain.inputs.checks import InputError, first_line, whole
from pgtrain.inputs.names import printable
from pgtrain.reports.terminal import aligned
from pgtrain.storage.files import FAILURE, SUMMARY, write_json

TRIAL, RESULTS = "trial.json", "optimization_results.yaml"
SCORED = ("train", "evaluate", "solve")
MOST_CHECKED = 20
"""Values of each key that are tried in a config before any trial."""


def objective_in(out: Path) -> float | None:
    with suppress(OSError, ValueError, TypeError):
        summary = json.loads((out / SUMMARY).read_bytes())
        return float(summary.get("recommended_objective", summary.get("optimum")))
    return None


def _chosen_for(out: Path) -> list[str] | None:
    with suppress(OSError, ValueError):
        return list(json.loads((out / TRIAL).read_bytes()))
    return None


@dataclass
class Trials:
    """The sweeper's task. A trial that has been run before gives its objective at once."""

    worker: Worker
    fixed: list[str]
    count: int
    may_fail: bool
    """Whether the search goes on past any number of failures. Optuna takes None for one, and says nothing."""

    def __call__(self, numbered: DictConfig) -> float | None:
        chosen, number = overrides_of(numbered), numbered.number
        short = [
            re.sub(r"\d*\.\d{5,}(e-?\d+)?", lambda found: f"{float(found[0]):.4g}", item) for item in chosen
        ]
        name = folder_name(number, 1000, short)
        places = (self.worker.home / (name if again == 1 else f"{name}_{again}") for again in count(1))
        out = next(place for place in places if not place.exists() or _chosen_for(place) == chosen)
        out.mkdir(exist_ok=True)
        write_json(out / TRIAL, chosen)
        outcome = self.worker.run([*self.fixed, *chosen, *numbering(number)], out, number, self.count)
        objective = objective_in(out) if outcome == DONE else None
        if objective is None and not self.may_fail:
            raise InputError(f"Trial {out} {outcome if outcome != DONE else 'has no objective'}")
        return objective


@contextmanager
def _quietly() -> Iterator[None]:
    """The table at the end says it all."""
    names = ("optuna", "hydra_plugins")
    with suppress(ImportError):
        import optuna  # noqa: F401  Importing it sets its logger's level.
    levels = {logger: logger.level for logger in map(logging.getLogger, names)}
    try:
        for logger in levels:
            logger.setLevel(logging.CRITICAL)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module=r"hydra|optuna")
            yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)


class Search:
    def __init__(self, axes: Axes) -> None:
        self.axes, self.varied = axes, [item for item in axes.task if axes.varies(item)]
        if axes.command not in SCORED:
            raise InputError(
                f"pgtrain {axes.command} has no objective for a sweeper: use {', '.join(SCORED)}."
            )
        others = ({item: value} for item in self.varied for value in axes.values_of(item)[1:MOST_CHECKED])
        self.samples = [axes.sample(changes) for changes in ({}, *others)]
        self.settings = self.samples[0].hydra("sweeper")
        self.is_optuna = "optuna" in self.settings["_target_"]
        if self.is_optuna:
            self._check_optuna()

    def _check_optuna(self) -> None:
        settings = self.settings
        for key in ("n_trials", "n_jobs"):
            whole(f"hydra.sweeper.{key}", settings[key], at_least=1)
        if settings["direction"] not in ("maximize", "minimize"):
            raise InputError("hydra.sweeper.direction must be maximize or minimize: a run has one objective.")
        if not (self.varied or settings.get("search_space") or settings.get("custom_search_space")):
            raise InputError(
                "There is nothing to search: give a key several values, as in 'key=interval(0,1.0)'."
            )

    def run(self, home: Path) -> None:
        axes, launch = self.axes, Launch(self.samples[0], home)
        if self.settings.get("params"):
            launch.config.hydra.sweeper.params = None  # They are among the arguments.
        same = [item for item in axes.task if item not in self.varied]
        fixed = [*axes.fixed, *same, *wandb_group(self.samples[0], home)]
        may_fail = self.is_optuna and self.settings.get("max_failure_rate") == 1
        trials = Trials(launch.worker, fixed, self.settings.get("n_trials") or 0, may_fail)
        failure = None
        with launch.running(), _quietly():
            try:
                plugin = Plugins.instance().instantiate_sweeper(**launch.plugin(trials))
                plugin.sweep([axes.for_a_sweeper(item) for item in self.varied])
            except Exception as error:
                # Optuna's grid ends in this way when its last trial has failed.
                failure = None if may_fail and "`Study.stop`" in str(error) else error
            if (home / LOGS / RESULTS).exists():
                (home / LOGS / RESULTS).replace(home / RESULTS)
        self._report(home, failure)

    def _report(self, home: Path, failure: Exception | None) -> None:
        objectives = {file.parent: objective_in(file.parent) for file in sorted(home.glob(f"*/{TRIAL}"))}
        scored = {out: value for out, value in objectives.items() if value is not None}
        if objectives:
            print(
                "\n"
                + aligned((printable(str(out)), _outcome(out, value)) for out, value in objectives.items())
            )
        if objectives and not scored:
            raise InputError("Every trial failed: see the list above.") from failure
        if failure:
            raise InputError(f"The sweeper failed ({first_line(failure.__cause__ or failure)}).") from failure
        if scored:
            best = (min if self.settings.get("direction") == "minimize" else max)(
                scored, key=scored.__getitem__
            )
            rows = [("best objective", f"{scored[best]:.6g}"), ("with", for_a_shell(_chosen_for(best) or []))]
            print("\n" + aligned([(name, printable(text)) for name, text in (*rows, ("files", str(best)))]))


def _outcome(out: Path, objective: float | None) -> str:
    if objective is not None:
        return f"{objective:.6g}"
    return (
        f"failed: {(out / FAILURE).read_text(encoding='utf-8').strip()}"
        if (out / FAILURE).exists()
        else "stopped"
    )
