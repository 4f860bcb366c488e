"""Find training runs on disk, and read what they left."""

import csv
import json
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from pgtrain.core.checks import InputError, first_line
from pgtrain.env import Array
from pgtrain.reports.terminal import unmet_limits
from pgtrain.storage.files import CONFIG, FAILURE, METRICS, SUMMARY, SWEEP
from pgtrain.storage.migration import migrated_config, migrated_summary


@dataclass(frozen=True)
class FinishedRun:
    folder: Path
    config: dict[str, Any]
    summary: dict[str, Any]
    rows: list[dict[str, float]]

    def curve(self, axis: str) -> tuple[Array, Array]:
        """The objective along steps, updates or train_seconds: exact if the run logged that to its end.

        A race logs the score of its best policy's better form as `simulated`.
        """
        key = "objective" if "objective" in self.rows[-1] and "race" not in self.summary else "simulated"
        points = [(row[axis], row[key]) for row in self.rows if key in row]
        at, values = np.array(points or [(self.rows[-1][axis], self.summary["objective"])]).T
        return at, values


def _read(folder: Path) -> FinishedRun | str | None:
    """The run, or why it does not count, or None if the folder is another command's."""
    if not (folder / CONFIG).exists():
        return "holds no run" if folder.exists() else "never started"
    config = migrated_config(yaml.safe_load((folder / CONFIG).read_bytes()))
    if "algo" not in config:
        return None
    if (folder / FAILURE).exists():
        return f"failed: {(folder / FAILURE).read_text(encoding='utf-8').strip()}"
    if not (folder / SUMMARY).exists():
        return "unfinished: stopped, killed or still running"
    summary = migrated_summary(json.loads((folder / SUMMARY).read_bytes()))
    if not summary["finished"]:
        return f"unfinished: a trainer limit ended it at step {summary['steps']:,}"
    if unmet := unmet_limits(summary):
        return f"failed: {unmet}"
    with (folder / METRICS).open(encoding="utf-8-sig") as file:
        rows = [{key: float(cell) for key, cell in row.items() if cell} for row in csv.DictReader(file)]
    run = FinishedRun(folder, config, summary, rows)
    run.curve("steps"), summary["settings"]  # Whatever is missing fails here, where it is reported.
    return run


def find_runs(paths: Iterable[str | Path]) -> tuple[list[FinishedRun], dict[str, str]]:
    """The finished runs in and under these folders, and the reason that each other run is left out."""
    folders: dict[Path, Path] = {}
    for path in (Path(item).expanduser() for item in paths):
        if not path.is_dir():
            raise InputError(f"{path} is not a folder: give run folders, or folders that hold them.")
        found = (
            file.parent for file in sorted(path.rglob(CONFIG)) if "wandb" not in file.relative_to(path).parts
        )
        folders |= {folder.resolve(): folder for folder in list(found) or [path]}
        for plan in sorted(path.rglob(SWEEP)):
            with suppress(yaml.YAMLError, LookupError, TypeError):
                planned = (plan.parent / name for name in yaml.safe_load(plan.read_bytes())["jobs"])
                folders |= {folder.resolve(): folder for folder in planned}
    runs, left_out = [], {}
    for folder in folders.values():
        try:
            outcome = _read(folder)
        except (OSError, ValueError, LookupError, TypeError, yaml.YAMLError) as error:
            outcome = f"unreadable: {first_line(error)}"
        if isinstance(outcome, FinishedRun):
            runs.append(outcome)
        elif outcome:
            left_out[str(folder)] = outcome
    return runs, left_out
