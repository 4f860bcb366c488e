"""What one job of a sweep does, wherever a launcher runs it."""

import json
import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from itertools import count
from pathlib import Path
from typing import Any

import filelock
from hydra.core.hydra_config import HydraConfig
from hydra.core.utils import env_override
from omegaconf import DictConfig, OmegaConf

from pgtrain.cli.composing import Composition, composition_of
from pgtrain.cli.config import key_of
from pgtrain.cli.dispatch import as_a_command, carry_out
from pgtrain.cli.loading import Loader
from pgtrain.core.checks import InputError, first_line
from pgtrain.storage import folder
from pgtrain.storage.files import CONFIG, FAILURE, LAST, METRICS, SUMMARY, write_json
from pgtrain.training import cluster, requeueing, signals

DONE, STOPPED = "done", "stopped"
STOP_FILE, OUTCOMES, OWNER = ".stop", ".outcomes", ".job.json"
"""The first two lie in the sweep's folder. The last says which job a folder belongs to."""


@dataclass
class Outcome:
    """`varied` are the overrides that the sweeper chose. `ending` is done, stopped, or why it failed."""

    folder: str
    varied: list[str]
    ending: str = STOPPED
    objective: float | None = None

    def row(self, is_a_grid: bool) -> list[str]:
        result = self.ending if is_a_grid or self.objective is None else f"{self.objective:.6g}"
        return [self.folder, " ".join(self.varied), result]


def read_outcomes(home: Path) -> list[Outcome]:
    files = sorted((home / OUTCOMES).glob("[0-9]*.json"), key=lambda file: int(file.stem))
    return [Outcome(**json.loads(file.read_bytes())) for file in files]


@dataclass
class Task:
    """Hydra's task function. It gives a sweeper the job's objective.

    Attributes:
        sweep: a digest that tells this sweep from any other.
        varied: the keys that have several values.
        follows_out: whether `out` names each job's own folder.
        is_elsewhere: whether jobs run in other processes. Those save and end when the stop file appears.
    """

    loader: Loader
    home: Path
    sweep: str
    varied: list[str]
    follows_out: bool
    is_elsewhere: bool

    def __call__(self, job: DictConfig) -> float | None:
        settings = HydraConfig.get()
        overrides: Any = OmegaConf.to_container(settings.overrides.task)
        varied = [item.lstrip("+") for item in overrides if key_of(item) in self.varied]
        outcome, number = (
            Outcome(_shortened(Path(settings.runtime.output_dir), settings), varied),
            settings.job.num,
        )
        try:
            with as_a_command():
                composed = composition_of(self.loader, job, settings)
                place = Path(composed.config["out"] if self.follows_out else outcome.folder).expanduser()
                out = self._claim(place, [number, *varied])
                outcome.folder = str(out)
                outcome.ending = self._run(composed, out, number)
            outcome.objective = _objective_in(out)
        except Exception as error:
            outcome.ending = f"failed: {_reason(error)}"
            raise InputError(f"Job {number} {outcome.ending}") from error
        finally:
            if cluster.is_first_rank():
                write_json(self.home / OUTCOMES / f"{number}.json", asdict(outcome))
        return outcome.objective

    def _claim(self, place: Path, job: list[Any]) -> Path:
        """The folder, unless another job of this sweep has it: then the same name with a number."""
        owner = {"sweep": self.sweep, "job": job}
        with filelock.FileLock(self.home / OUTCOMES / folder.LOCK):
            for attempt in count(1):
                out = (
                    place
                    if attempt == 1
                    else place.absolute().with_name(f"{place.absolute().name}_{attempt}")
                )
                found = json.loads((out / OWNER).read_bytes()) if (out / OWNER).exists() else {}
                if found == owner or found.get("sweep") != self.sweep:
                    break
            if found != owner:
                folder.check_unused(out).mkdir(parents=True, exist_ok=True)
                write_json(out / OWNER, owner)
        return out

    def _run(self, composed: Composition, out: Path, number: int) -> str:
        """Run the job, or go on with it, and say how it ended."""
        if requeueing.is_finished(out):
            return DONE
        if self._is_stopped():
            return STOPPED
        print(f"\njob {number}: {out}", flush=True)
        composed = self._placed(composed, out)
        run_id = os.environ.get("WANDB_RUN_ID")
        try:
            with env_override({"WANDB_RUN_ID": f"{run_id}-{number}"} if run_id else {}), self._watching():
                carry_out(composed)
        except (KeyboardInterrupt, SystemExit):
            # submitit ends a job that it has requeued in this way, and would take any answer for the last.
            if not self.is_elsewhere or (signals.is_under_submitit() and not self._is_stopped()):
                raise
            return STOPPED
        except Exception as error:
            if cluster.is_first_rank():
                if not (out / CONFIG).exists():
                    folder.claim(out, composed.config)
                folder.record_failure(out, _reason(error))
            raise
        return DONE

    def _placed(self, composed: Composition, out: Path) -> Composition:
        """A sweep's runs share a W&B group, unless the user has named one."""
        composed = composed.with_keys(out=out)
        composed.is_dated, config = False, composed.config
        if config.get("logger", {}).get("group", "") is None and not config["resume"]:
            config["logger"]["group"] = self.home.name.lstrip(".")
        if composed.command == "train" and (out / LAST).exists():
            return composed.with_keys(resume=out)
        if cluster.is_first_rank():
            for name in (CONFIG, FAILURE, METRICS):  # An earlier attempt may have got no further.
                (out / name).unlink(missing_ok=True)
        return composed

    def _is_stopped(self) -> bool:
        return self.is_elsewhere and (self.home / STOP_FILE).exists()

    @contextmanager
    def _watching(self) -> Iterator[None]:
        over = threading.Event()

        def watch() -> None:
            while not over.wait(0.1):
                if self._is_stopped():
                    signal.raise_signal(signal.SIGINT)
                    return

        if self.is_elsewhere and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGINT, signal.default_int_handler)
            threading.Thread(target=watch, daemon=True).start()
        try:
            yield
        finally:
            over.set()


def _shortened(path: Path, settings: Any) -> str:
    """Relative to the folder that the command was given in, if the job runs there too."""
    here = Path(settings.runtime.cwd)
    return str(path.relative_to(here) if path.is_relative_to(here) and here == Path.cwd() else path)


def _reason(error: Exception) -> str:
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {first_line(error)}"


def _objective_in(out: Path) -> float | None:
    with suppress(OSError, ValueError, TypeError):
        summary = json.loads((out / SUMMARY).read_bytes())
        return float(summary.get("recommended_objective", summary.get("optimum")))
    return None
