"""`-m`: one job for each combination of values, each in its own folder, through one of Hydra's launchers."""

import itertools
import logging
import math
import os
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import yaml
from hydra.core.plugins import Plugins

from pgtrain.cli import requeued
from pgtrain.cli.arguments import for_a_shell
from pgtrain.cli.axes import MOST_JOBS, Axes
from pgtrain.cli.composing import Composition
from pgtrain.cli.config import OUTPUT_KEYS, explained, key_of
from pgtrain.cli.launching import Launch
from pgtrain.cli.sweep_jobs import DONE, Jobs, folder_name, numbering, wandb_group
from pgtrain.inputs.checks import InputError
from pgtrain.inputs.names import printable
from pgtrain.reports.terminal import aligned
from pgtrain.storage import folder
from pgtrain.storage.files import SWEEP
from pgtrain.training import cluster, requeueing

log = logging.getLogger(__name__)


def _place_key(composed: Composition) -> str | None:
    if "hydra.sweep.dir" in composed.keys and "out" not in composed.typed:
        return "hydra.sweep.dir"
    return "out" if composed.out_key == "out" else None


def _place(composed: Composition, key: str | None) -> Path | None:
    with explained():
        return Path(str(composed.resolver.value(key))).expanduser() if key else None


def _is_planned(home: Path, plan: dict[str, Any]) -> bool:
    return (home / SWEEP).exists() and yaml.safe_load((home / SWEEP).read_bytes()) == plan


def _home(composed: Composition, plan: dict[str, Any]) -> Path:
    """A new folder, or that of the same sweep, which then goes on."""
    key = _place_key(composed)
    pattern = composed.resolver.pattern(key) if key else requeued.UNNAMED
    home = requeueing.earlier_folder([pattern]) or _place(composed, key) or folder.fresh_name("sweep")
    return home if _is_planned(home, plan) else folder.claim(home, plan, SWEEP)


def _plan(axes: Axes, jobs: list[Composition], names: list[str]) -> dict[str, Any]:
    """What the same sweep has in common. The command alone does not say what the user's files hold."""
    plan: dict[str, Any] = {"command": [axes.command, *axes.task], "jobs": names}
    if not jobs[0].sources.are_built_in:
        plan["settings"] = requeueing.digest([requeued.identity(job) for job in jobs])
    return plan


def _own_folders(jobs: list[Composition], names: list[str]) -> list[Path] | None:
    """Where `out` differs from job to job, as in out=s${seed}. Jobs that share one get a folder in it."""
    places = [_place(job, _place_key(job)) for job in jobs]
    if len(set(places)) == 1:
        return None
    uses = Counter(places)
    return [
        Path(str(place), name if uses[place] > 1 else "") for place, name in zip(places, names, strict=True)
    ]


def _subfolders(jobs: list[Composition], names: list[str]) -> list[str]:
    if "hydra.sweep.subdir" not in jobs[0].keys:
        return names
    chosen = [str(job.hydra("sweep.subdir")) for job in jobs]
    uses = Counter(chosen)
    return [
        str(Path(place, name)) if uses[place] > 1 or not Path(place).name else place
        for place, name in zip(chosen, names, strict=True)
    ]


def _hidden_home(folders: list[Path], plan: dict[str, Any]) -> Path:
    """For the sweep's own files, beside jobs that have no folder in common but the user's."""
    plan = plan | {"jobs": [], "folders": [*map(str, folders)]}
    parent = Path(os.path.commonpath([item.absolute().parent for item in folders]))
    home = parent / f".sweep_{requeueing.digest(plan)}"
    if _is_planned(home, plan):
        return home
    for item in folders:
        folder.check_unused(item)
    return folder.claim(home, plan, SWEEP)


@contextmanager
def _saying_how_to_go_on(axes: Axes, home: Path | None) -> Iterator[None]:
    try:
        yield
    except (KeyboardInterrupt, SystemExit):
        kept = [item for item in axes.arguments if not home or key_of(item) not in (*OUTPUT_KEYS, "--now")]
        again = ["pgtrain", axes.command, "-m", *kept, *([f"out={home}"] if home else [])]
        log.warning("To go on with the whole sweep: %s", for_a_shell(again))
        raise


def _every_combination(axes: Axes) -> None:
    values = axes.values()
    combinations = [list(item) for item in itertools.islice(itertools.product(*values), MOST_JOBS + 1)]
    if not 0 < len(combinations) <= MOST_JOBS:
        raise InputError(f"A sweep takes from 1 to {MOST_JOBS:,} jobs: change its values.")
    overrides = [[*axes.fixed, *chosen, *numbering(number)] for number, chosen in enumerate(combinations)]
    jobs = [Composition(axes.command, item) for item in overrides]
    varied = [
        [item for item, axis in zip(chosen, values, strict=True) if len(axis) > 1] for chosen in combinations
    ]
    names = _subfolders(jobs, [folder_name(number, len(jobs), item) for number, item in enumerate(varied)])
    own, plan = _own_folders(jobs, names), _plan(axes, jobs, names)
    with requeueing.attempt(plan):
        home = _hidden_home(own, plan) if own else _home(jobs[0], plan)
        folders, launch = own or [home / name for name in names], Launch(jobs[0], home)
        batch = [[*item, *wandb_group(job, home)] for item, job in zip(overrides, jobs, strict=True)]
        with _saying_how_to_go_on(axes, None if own else home), launch.running():
            launcher = Plugins.instance().instantiate_launcher(**launch.plugin(Jobs(launch.worker, folders)))
            size = jobs[0].hydra("sweeper.max_batch_size") or -1
            size = size if size > 0 else len(batch)
            starts = range(0, len(batch), size)
            outcomes = [
                job.return_value for at in starts for job in launcher.launch(batch[at : at + size], at)
            ]
    print("\n" + aligned(zip(map(str, folders), outcomes, strict=True)))
    _say_how_to_compare(axes, own or [home])
    if failed := sum(outcome != DONE for outcome in outcomes):
        raise InputError(f"{failed} of {len(names)} jobs failed: see the list above.")


def _search(axes: Axes) -> None:
    from pgtrain.cli.searching import Search

    search = Search(axes)
    plan = _plan(axes, search.samples, [])
    if len({_place(job, _place_key(job)) for job in search.samples}) > 1:
        raise InputError(
            "out depends on a key that is searched: give one folder, and each trial gets its own in it."
        )
    with requeueing.attempt(plan):
        home = _home(search.samples[0], plan)
        with _saying_how_to_go_on(axes, home):
            search.run(home)
    _say_how_to_compare(axes, [home])


def _say_how_to_compare(axes: Axes, folders: list[Path]) -> None:
    if axes.command == "train":
        print(f"To compare them: {printable(for_a_shell(['pgtrain', 'compare', *map(str, folders)]))}")


def run(axes: Axes) -> None:
    if math.prod(cluster.launched_shape().values()) > 1:
        raise InputError("A sweep is one process, and the launcher started several: run it with no launcher.")
    if str(axes.first.hydra("sweeper._target_")).endswith(".BasicSweeper"):
        _every_combination(axes)
    else:
        _search(axes)
