"""Resolve a composed config, with `${now:…}` and `${hydra:…}` as they are under `@hydra.main`."""

import glob
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any

from hydra.core.utils import setup_globals
from omegaconf import Container, DictConfig, OmegaConf

from pgtrain.cli.arguments import values_of
from pgtrain.cli.escaping import as_text
from pgtrain.inputs.checks import InputError

ANY_TIME = "\0"
OUTPUT_DIR = {"runtime.output_dir", "run.dir"}


def with_the_time(overrides: list[str]) -> list[str]:
    """So that `${now:…}` is the same to every job and rank."""
    return overrides if values_of(overrides, "--now") else [f"--now={datetime.now().isoformat()}", *overrides]


class Resolver:
    def __init__(self, raw: DictConfig, overrides: list[str]) -> None:
        self.raw, typed = raw, values_of(with_the_time(overrides), "--now")[-1]
        try:
            self._time: datetime | None = datetime.fromisoformat(typed)
        except ValueError as error:
            raise InputError(f"--now is {typed!r}: write it as 2030-01-31T12:00:00.") from error
        self.asked: set[str] = set()
        """What `${hydra:…}` has been asked for."""

    def _now(self, pattern: str) -> str:
        return self._time.strftime(pattern) if self._time else re.sub(r"%[-#]?\w", ANY_TIME, pattern)

    def _hydra(self, path: str) -> Any:
        self.asked.add(path)
        if (value := OmegaConf.select(self.raw.hydra, path, default=...)) is ...:
            raise KeyError(f"hydra.{path} is not set")
        return value

    @contextmanager
    def active(self) -> Iterator[None]:
        OmegaConf.register_new_resolver("now", lambda pattern: self._now(pattern), replace=True)
        OmegaConf.register_new_resolver("hydra", lambda path: self._hydra(path), replace=True)
        try:
            yield
        finally:
            setup_globals()

    def value(self, key: str) -> Any:
        with self.active():
            value = OmegaConf.select(self.raw, key, throw_on_missing=True)
            if not isinstance(value, Container):
                return value
            return OmegaConf.to_container(value, resolve=True, throw_on_missing=True, enum_to_str=True)

    def pattern(self, key: str) -> str:
        """A glob for the folder that a key names, at whatever time the command was given."""
        time, self._time = self._time, None
        try:
            return re.sub(f"{ANY_TIME}+", "*", glob.escape(str(Path(str(self.value(key))).expanduser())))
        finally:
            self._time = time

    def set_output_dir(self, folder: object) -> None:
        self.raw.hydra.runtime.output_dir = as_text(os.path.abspath(Path(str(folder)).expanduser()))  # noqa: PTH100
