"""`algo=pathwise` on the depot, with a step size that falls to zero at the last update, as for its rivals."""

import time

import torch
from depot import Depot
from ladder import climb

import pgtrain
from pgtrain.estimators import Pathwise
from pgtrain.evaluation.evaluator import Evaluator
from pgtrain.policies.entities import EntityNetwork


def run(seed, updates, compiles=False):
    algo, times = Pathwise(anneal=updates, max_updates=updates), {}
    settings = {"evaluation": {"steps": 32}, "log_points": 1, "trainer": {"enable_progress_bar": False}}
    if compiles:
        EntityNetwork.outputs, began = torch.compile(EntityNetwork.outputs), time.perf_counter()
        pgtrain.train(Depot(), algo=Pathwise(max_updates=8), **settings)
        times["compiling"] = time.perf_counter() - began
    result = pgtrain.train(Depot(), algo=algo, seed=seed, steps=1e9, **settings)
    with torch.compiler.set_stance("force_eager"):
        score = Evaluator(Depot(), steps=102_400, seed=seed).score(result.policy, greedy=True)
    return times | {
        "seconds": result.summary["train_seconds"],
        "steps": result.summary["steps"],
        "cost": -score.value,
    }


if __name__ == "__main__":
    torch.set_num_threads(1)
    climb(run)
