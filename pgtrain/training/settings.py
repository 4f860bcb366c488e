"""The top-level keys of a training config."""

from dataclasses import dataclass
from typing import Any

from pgtrain.checks import number, optional, whole


@dataclass(kw_only=True)
class Settings:
    steps: float | None = None
    seed: int = 0
    engine: str = "auto"
    log_points: int = 50
    checkpoint_seconds: float = 30.0
    rank_timeout_seconds: float = 600.0
    evaluation: dict[str, Any] | None = None
    trainer: dict[str, Any] | None = None

    def __post_init__(self) -> None:
        self.steps = optional(whole, "steps", self.steps)
        self.seed = whole("seed", self.seed)
        self.log_points = whole("log_points", self.log_points, at_least=1)
        self.checkpoint_seconds = number("checkpoint_seconds", self.checkpoint_seconds, at_least=0)
        self.rank_timeout_seconds = number("rank_timeout_seconds", self.rank_timeout_seconds, above=0)
