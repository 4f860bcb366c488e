"""Run benchmarks by name, one after another. Run nothing else on the machine meanwhile."""

import argparse
import os
from importlib import import_module

DEFAULT = ["traces", "ppo", "modules", "races", "growth", "ranks", "start_up"]
DEFAULT += ["solver", "drafts", "checks", "loops", "tables", "planning", "simulation"]
SLOW = ["tuning", "admission", "grid_options", "grid_tables", "large", "gym_presets", "problems"]
SLOW += ["lost_sales", "lines", "estimators", "entities", "pathwise", "briefs", "budgets", "black_box"]
SLOW += ["published"]

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument(
    "names",
    nargs="*",
    help=f"by default {', '.join(DEFAULT)}; also {', '.join(SLOW)}. races:skus runs one model",
)
if __name__ == "__main__":
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # Children would compile their imports at every start.
    for name, *parts in (item.split(":") for item in parser.parse_args().names or DEFAULT):
        if name not in DEFAULT + SLOW:
            parser.error(f"there is no benchmark {name}")
        benchmark = import_module(f"benchmarks.{name}")
        print(f"\n== {name}: {(benchmark.__doc__ or '').splitlines()[0]}", flush=True)
        benchmark.main(*parts)
