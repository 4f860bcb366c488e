"""The top-level keys of a training config."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from pgtrain.core.checks import check_settings, number, setting, whole


@dataclass(kw_only=True)
class Settings:
    steps: int | None = setting(None, whole)
    seconds: float | None = setting(None, number, above=0)
    seed: int = setting(0, whole)
    engine: str = "auto"
    log_points: int = setting(50, whole, at_least=1)
    checkpoint_seconds: float = setting(30.0, number, at_least=0)
    rank_timeout_seconds: float = setting(600.0, number, above=0)
    evaluation: dict[str, Any] | None = None
    trainer: dict[str, Any] | None = None

    def __post_init__(self) -> None:
        check_settings("", self)

    @property
    def is_quiet(self) -> bool:
        return not (self.trainer or {}).get("enable_progress_bar", True)


def with_one_budget(keys: dict[str, Any], given: Collection[str]) -> dict[str, Any]:
    """A budget that was `given` replaces the other one, of a preset or of the run being resumed."""
    budgets = {"steps", "seconds"}
    return (
        keys | dict.fromkeys(budgets - {*given}) if any(keys.get(key) for key in budgets & {*given}) else keys
    )
