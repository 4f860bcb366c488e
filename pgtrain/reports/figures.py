"""Write `summary.json` and, with scenarios, the figure of each row that was finally scored."""

import csv
import io
import math
from pathlib import Path
from typing import Any

import numpy as np

from pgtrain.core.names import as_text
from pgtrain.evaluation.evaluator import Evaluator
from pgtrain.evaluation.intervals import Estimate
from pgtrain.simulators.mdp import MDP
from pgtrain.storage.files import SCENARIOS, SUMMARY, write_bytes, write_json

MOST_ENTRIES = 100
"""A part with more is left out, and the row's number stands for it."""


def write_figures(folder: Path, summary: dict[str, Any], evaluator: Evaluator) -> None:
    """The summary goes last, since it shows that a run is complete."""
    if evaluator.by_scenario:
        write_bytes(
            folder / SCENARIOS, _table(evaluator.mdp, *evaluator.by_scenario, summary["recommended_rule"])
        )
    write_json(folder / SUMMARY, summary)


def _table(mdp: MDP, policy: Estimate, baselines: dict[str, Estimate], rule: str | None) -> bytes:
    """The byte-order mark tells Excel that it is UTF-8."""
    if rule is not None:
        policy, baselines = baselines[rule], baselines | {"network_objective": policy}
    assert mdp.scenarios
    assert policy.samples is not None
    assert policy.samples_ci95 is not None
    split = mdp.scenarios.reported
    rows, parts = mdp.scenarios.splits[split], [mdp.parts[name] for name in mdp.scenarios.names]
    places = [place for part in parts if part.size <= MOST_ENTRIES for place in part.places.flat]
    entries = mdp.scenarios.rows.table[rows][:, mdp.scenarios.rows.places.searchsorted(places)]
    figures = np.array([policy.samples, policy.samples_ci95, *(item.samples for item in baselines.values())])
    names = [*(mdp.entry_names[place] for place in places), "objective", "ci95", *baselines]
    writer = csv.writer(text := io.StringIO())
    writer.writerow(["split", "row", *map(as_text, names)])
    for row, (given, found) in enumerate(zip(entries.tolist(), figures.T.tolist(), strict=True)):
        cells = [*(f"{x:.15g}" for x in given), *("" if math.isnan(x) else f"{x:.8g}" for x in found)]
        writer.writerow([split, row, *cells])
    return text.getvalue().encode("utf-8-sig")
