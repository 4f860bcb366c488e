"""DynaPlex's exact solver on lost sales, from a base-stock policy. The argument is the model, as JSON."""

import json
import sys

import dynaplex
from dynaplex_model import LostSales, base_stock

if __name__ == "__main__":
    mdp = LostSales(**json.loads(sys.argv[1]))
    best = dynaplex.ExactSolver(mdp).solve(warm_start=base_stock(mdp))
    print(json.dumps({"optimum": -best.cost, "states": int(best.stats["states"])}))
