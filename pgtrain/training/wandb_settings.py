"""The keys under `logger=wandb`."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from pgtrain.core.checks import InputError, one_of

LONGEST_NAME = 128
"""The server's limit for a group and for a run's id, which W&B's client does not check."""


@dataclass
class Wandb:
    """Where a run goes in W&B. With no `mode`, it is online if the user is logged in and offline if not.

    Args:
        project, entity, name, group, tags: as for `wandb.init`.
        mode: online, offline or disabled.

    Example:
        >>> Wandb(project="shop", tags="first").tags
        ['first']
    """

    project: str | None = None
    entity: str | None = None
    name: str | None = None
    group: str | None = None
    tags: Sequence[str] | None = None
    mode: str | None = None

    def __post_init__(self) -> None:
        for key in ("project", "entity", "name", "group"):
            setattr(self, key, None if getattr(self, key) is None else str(getattr(self, key)))
        if self.tags is not None:
            self.tags = [
                str(tag) for tag in (self.tags if isinstance(self.tags, list | tuple) else [self.tags])
            ]
        if self.mode is not None:
            one_of("logger.mode", self.mode, ("online", "offline", "disabled"))
        if self.mode != "disabled":
            self._refuse_what_wandb_would()

    def _refuse_what_wandb_would(self) -> None:
        """It would refuse only when the run opens, and the run would then log nothing."""
        import wandb

        fields = {"project": "project", "entity": "entity", "name": "run_name", "tags": "run_tags"}
        for key, field in fields.items():
            with _blaming(f"logger.{key}"):
                wandb.Settings(**{field: getattr(self, key)})
        variables = {name: text for name, text in os.environ.items() if name.startswith("WANDB_")}
        for name, text in variables.items():
            with _blaming(name):
                wandb.Settings().update_from_env_vars({name: text})
        names = {"logger.group": self.group} | {
            name: variables.get(name) for name in ("WANDB_RUN_GROUP", "WANDB_RUN_ID")
        }
        for key, given in names.items():
            if given and len(given) > LONGEST_NAME:
                raise InputError(
                    f"{key} has {len(given)} characters, and W&B allows {LONGEST_NAME}: shorten it."
                )


@contextmanager
def _blaming(key: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # Its own UsageError, or pydantic's, which has a list of `errors`.
        reason = error.errors()[0]["msg"] if hasattr(error, "errors") else str(error)
        reason = reason.removeprefix("Value error, ").rstrip(".")
        raise InputError(
            f"{key} is not one that W&B allows ({' '.join(reason.split())}): change it."
        ) from error
