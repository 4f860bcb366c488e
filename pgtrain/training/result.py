"""What a run returns, and how it shows itself."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from pgtrain.policies.policy import Policy
from pgtrain.reports.terminal import aligned, figure
from pgtrain.training.notebook import as_html
from pgtrain.training.summary import table_of


@dataclass(frozen=True, repr=False)
class Result:
    """What `train` returns. `print` shows its table, and a notebook shows its curve too.

    Attributes:
        policy: the trained network, also where the summary recommends a rule.
        summary: its figures, as in `summary.json`.
        metrics: the rows of `metrics.csv`.
        folder: where the run was written, if anywhere.
    """

    policy: Policy
    summary: dict[str, Any]
    metrics: list[dict[str, float]]
    folder: Path | None

    def drawn_by(self, picture: bytes | Callable[[], bytes] | None) -> Self:
        """Keep the curve or, since drawing takes longer than a short run, a function that draws it."""
        vars(self)["_picture"] = picture
        return self

    def _table(self) -> list[tuple[str, str]]:
        return table_of(self.summary, *([("files", str(self.folder))] if self.folder else []))

    def _repr_png_(self) -> bytes | None:
        if callable(draw := vars(self).get("_picture")):
            self.drawn_by(draw())
        return vars(self).get("_picture")

    def _repr_html_(self) -> str | None:
        return as_html(self._table(), self._repr_png_()) if self.summary else None

    def __str__(self) -> str:
        return aligned(self._table()) if self.summary else repr(self)

    def __repr__(self) -> str:
        if not (summary := self.summary):
            return "<Result, not scored>"
        parts = [f"objective {figure(summary['recommended_objective'], summary['recommended_ci95'])}"]
        parts += ["by a rule"] if summary["recommended_rule"] else []
        parts += [f"gap {gap:.3g}"] if (gap := summary["recommended_gap"]) is not None else []
        unit = "steps" if summary["steps"] else "updates"
        parts += [f"{summary[unit]:,} {unit}", *(["stopped early"] if not summary["finished"] else [])]
        return f"<Result: {', '.join(parts)}>"

    def __getstate__(self) -> dict[str, Any]:
        """A curve that is not drawn yet needs the model, which may not pickle."""
        return {key: item for key, item in vars(self).items() if key != "_picture" or not callable(item)}
