"""Textbook problems with nothing but their class names: the gap of the recommended policy, over three seeds.

`problems:put:car` runs the rows whose names hold those words, `problems:seed=1` one seed, and any other
`key=value` goes to every run. The airline runs only if AIRLINE_DATA names its file.
"""

import os
import statistics
import sys
from pathlib import Path

from hydra.utils import get_class

from benchmarks.common import run
from pgtrain.checks import InputError
from pgtrain.reports.tables import figure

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
    "airline.Network": 20018.0,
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
    keys, names = [word for word in words if "=" in word], [word for word in words if "=" not in word]
    seeds = [key for key in keys if key.startswith("seed=")] or ["seed=0", "seed=1", "seed=2"]
    print("| Problem | Best known | Each seed | Median gap | Worst gap | Winner | Longest training |")
    for row, best in ROWS.items():
        model = f"env._target_={row}".split()
        if "airline" in row:
            model += [f"env.path={os.environ['AIRLINE_DATA']}"] if "AIRLINE_DATA" in os.environ else []
        if (names and not any(name in row for name in names)) or model[-1].endswith("airline.Network"):
            continue
        try:
            runs = [run(*model, *keys, seed).summary for seed in seeds]
        except InputError as error:
            print(f"| `{row}` | {error} |", flush=True)
            continue
        if best is None:
            best = get_class(row.split()[0])().optimum()
        each = ", ".join(figure(one["recommended_objective"], one["recommended_ci95"]) for one in runs)
        gaps = [(best - one["recommended_objective"]) / abs(best - OFFSETS.get(row, 0)) for one in runs]
        winners = dict.fromkeys(one.get("race", {}).get("winner", one["algorithm"]) for one in runs)
        seconds = max(one["train_seconds"] for one in runs)
        cells = f"{best:g} | {each} | {statistics.median(gaps):.2%} | {max(gaps):.2%} | {', '.join(winners)}"
        print(f"| `{row}` | {cells} | {seconds:.0f} s |", flush=True)
