"""Hand a sweep's jobs to one of Hydra's launchers, or to a sweeper that has one."""

import copy
import json
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

from hydra._internal.callbacks import Callbacks
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra.core.hydra_config import HydraConfig
from hydra.types import HydraContext, RunMode
from omegaconf import DictConfig, OmegaConf, open_dict

from pgtrain.cli.composing import Composition
from pgtrain.cli.config import explained
from pgtrain.cli.escaping import as_text, literal
from pgtrain.cli.sources import Sources
from pgtrain.cli.sweep_jobs import STOP_FILE, Worker
from pgtrain.inputs.checks import InputError, first_line
from pgtrain.storage import folder
from pgtrain.training.signals import Stopped, StopRequest, leaving_on_notice

LOGS = ".launcher"


class JobLoader(ConfigLoaderImpl):
    """A launcher asks this for each job's config. It gets only the overrides, as opaque text."""

    def load_sweep_config(self, master_config: DictConfig, sweep_overrides: list[str]) -> DictConfig:
        config = OmegaConf.masked_copy(copy.deepcopy(master_config), "hydra")
        with open_dict(config):
            config.job = json.dumps(sweep_overrides).encode().hex()
            config.number = "${hydra:job.num}"
        return config


class Launch:
    """What Hydra's plugins are set up with: the user's launcher, sweeper and callbacks."""

    def __init__(self, composed: Composition, home: Path) -> None:
        self.home, sources = home, Sources("sweep", [])
        composed.raw.hydra.sweep.dir = as_text(str(home / LOGS))
        self.config = sources.hydra.compose_config("sweep", [], RunMode.MULTIRUN)
        hydra = self.config.hydra
        with explained(), open_dict(self.config):
            for key in ("launcher", "sweeper", "callbacks"):
                hydra[key] = literal(composed.hydra(key))
            hydra.job.name, hydra.sweep.dir = literal([composed.hydra("job.name"), str(home / LOGS)])
            self.config.merge_with(literal(composed.config))
        self.context = HydraContext(JobLoader(sources.loader.get_search_path()), Callbacks(self.config))
        launcher = str(hydra.launcher._target_)
        self.worker = Worker(composed.command, home, not launcher.endswith(".BasicLauncher"))
        self._is_local = not launcher.endswith(".SlurmLauncher")

    def plugin(self, task: Any) -> dict[str, Any]:
        return {"hydra_context": self.context, "task_function": task, "config": self.config}

    @contextmanager
    def running(self) -> Iterator[None]:
        # A launcher would kill its jobs at a signal, or leave them running. They are asked to save instead.
        stop, before = StopRequest(pass_on=(self.home / STOP_FILE).touch), HydraConfig.instance().cfg
        passes_on = self._is_local and self.worker.is_elsewhere
        try:
            with (
                folder.locked(self.home),
                leaving_on_notice(),
                stop.listening() if passes_on else nullcontext(),
            ):
                (self.home / STOP_FILE).unlink(missing_ok=True)
                (self.home / LOGS).mkdir(exist_ok=True)
                self.context.callbacks.on_multirun_start(config=self.config, config_name="sweep")
                yield
                self.context.callbacks.on_multirun_end(config=self.config, config_name="sweep")
        except InputError:
            raise
        except Exception as error:
            raise InputError(
                f"The launcher failed ({first_line(error)}): repeat the command to go on."
            ) from error
        finally:
            HydraConfig.instance().cfg = before
            if stop.number:
                raise Stopped(stop.number).conventional()
