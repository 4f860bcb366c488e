"""The keys under `logger=wandb`."""

from collections.abc import Sequence
from dataclasses import dataclass

from pgtrain.inputs.checks import InputError, one_of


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
        if self.project and (len(self.project) > 128 or set(self.project) & set("/\\#?%:")):
            raise InputError(
                f"logger.project is {self.project!r}: W&B allows 128 characters, and none of /\\#?%:"
            )
        if self.tags is not None:
            self.tags = [
                str(tag) for tag in (self.tags if isinstance(self.tags, list | tuple) else [self.tags])
            ]
        if self.mode is not None:
            one_of("logger.mode", self.mode, ("online", "offline", "disabled"))
