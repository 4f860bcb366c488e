"""Tell apart runs whose settings agree, but whose model was edited between them or during one."""

from collections.abc import Sequence
from itertools import combinations

from pgtrain.reports.run_folders import FinishedRun
from pgtrain.storage import fingerprint

UNKNOWN = "unrecorded"


def differences(one: FinishedRun, other: FinishedRun) -> list[str]:
    return fingerprint.changes(one.summary["fingerprint"], other.summary["fingerprint"])


def _edits(run: FinishedRun) -> list[dict[str, object]]:
    return list(run.summary.get("model_edits", ()))


def versions(runs: Sequence[FinishedRun]) -> list[str | None]:
    """A name for each run's version of one model, or None for all if there is only one."""
    firsts: list[FinishedRun] = []
    names: list[str | None] = []
    for run in runs:
        if "fingerprint" not in run.summary:
            names.append(UNKNOWN)
            continue
        alike = (first for first in firsts if _edits(first) == _edits(run) and not differences(first, run))
        if (first := next(alike, run)) is run:
            firsts.append(run)
        name = fingerprint.short_name(first.summary["fingerprint"] | {"edits": _edits(first)})
        names.append(name + ("-edited" if _edits(run) else ""))
    return names if len(firsts) > 1 or any(map(_edits, firsts)) else [None] * len(runs)


def remarks(models: Sequence[Sequence[FinishedRun]]) -> list[str]:
    """What differs among the runs of each model, and in code between models of one class."""
    lines, leaders = [], []
    for runs in models:
        recorded = [run for run in runs if "fingerprint" in run.summary]
        leaders += recorded[:1]
        for run in dict(zip(versions(recorded), recorded, strict=True)).values():
            if found := differences(recorded[0], run):
                lines.append(_between(recorded[0], run, found))
        lines += [
            f"{run.folder} went on with an edited model at {edit['at']} ({edit['changes']})."
            for run in recorded
            for edit in _edits(run)
        ]
        older = [run for run in runs if "fingerprint" not in run.summary]
        if older and len(runs) > 1 and not _class_of(older[0]).startswith("pgtrain."):
            folders = fingerprint.listed([str(run.folder) for run in older])
            lines.append(f"Older runs have no fingerprint, so an edit of their model is not seen: {folders}.")
    told = set()
    for one, other in combinations(leaders, 2):
        if _class_of(one).rpartition(".")[2] == _class_of(other).rpartition(".")[2]:
            before, now = one.summary["fingerprint"], other.summary["fingerprint"]
            old, new = ({key: repr(item) for key, item in each["defaults"].items()} for each in (before, now))
            found = fingerprint.code_changes(before, now)
            found += fingerprint.value_changes(old, new, prefix="the default of env.")
            if found and other.folder not in told:
                told.add(other.folder)
                lines.append(_between(one, other, found))
    return lines


def _class_of(run: FinishedRun) -> str:
    return str(run.summary["settings"]["env"].get("_target_"))


def _between(one: FinishedRun, other: FinishedRun, found: list[str]) -> str:
    return (
        f"The model changed between {one.folder} and {other.folder} ({fingerprint.listed(found)}). "
        "Each is scored on its own version, and they are not pooled."
    )
