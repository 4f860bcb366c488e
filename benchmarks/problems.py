"""Textbook problems with nothing but their class names: the gap of the recommended policy, over three seeds.

`problems:put:car` runs the rows whose names hold those words, and a `key=value` goes to every run.
"""

import statistics
import sys
from pathlib import Path

from hydra.utils import get_class

from benchmarks.common import keys_and_names, three_seeds
from pgtrain.core.checks import InputError
from pgtrain.reports.terminal import figure

ROWS = {
    "lost_sales.LostSales": -6.83594,
    "lost_sales.LostSales env.lead=10": -7.6755,
    "dual_sourcing.Dual": -23.0714,
    "routing.Routing evaluation.steps=1e8": -5.24979,
    "fixed_cost.SS": -50.406,
    "fixed_cost.Unbounded": -50.406,
    "american_put.Put": 4.478,
    "gambler.Gambler": 0.246489,
    "car_rental.Jack": 574.948,
    "access_control.Access": 2.747642,
    "perishable.Perishable": -15.92061,
    "serial_supply.Serial": -47.66,
    "backlog.Backlog": None,
    "server_speed.Speed evaluation.steps=4e7": None,
    "job_offers.Offers": None,
    "savings.Savings": None,
    "boiler.Boiler": None,
}
"""The optimum, or else the best published figure. Each file gives its source, or works it out."""
OFFSETS = {"job_offers.Offers": 250_000.0}
"""What any policy earns. The gap is a share of the rest."""


def main(*words: str) -> None:
    sys.path.append(str(Path(__file__).parent.parent / "examples" / "problems"))
    keys, names = keys_and_names(words)
    print("| Problem | Best known | Seeds 0 to 2 | Median gap | Worst gap | Winner | Training |")
    for row, best in ROWS.items():
        if names and not any(name in row for name in names):
            continue
        try:
            _, runs = three_seeds(*f"env._target_={row}".split(), *keys)
        except InputError as error:
            print(f"| `{row}` | {error} |", flush=True)
        else:
            print(_line(row, best or get_class(row.split()[0])().optimum(), runs), flush=True)


def _line(row: str, best: float, runs: list[dict]) -> str:
    each = ", ".join(figure(one["recommended_objective"], one["recommended_ci95"]) for one in runs)
    gaps = [(best - one["recommended_objective"]) / abs(best - OFFSETS.get(row, 0)) for one in runs]
    winners = dict.fromkeys(one.get("race", {}).get("winner", one["algorithm"]) for one in runs)
    cells = f"{best:.7g} | {each} | {statistics.median(gaps):.2%} | {max(gaps):.2%} | {', '.join(winners)}"
    return f"| `{row}` | {cells} | {runs[0]['train_seconds']:.0f} s |"
