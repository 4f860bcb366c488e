"""Sample trees: speed against the bare simulator, and what planning adds to a weak policy."""

import time

import numpy as np
from pgtrain.envs.lost_sales import LostSales
from pgtrain.models.linear import Linear
from pgtrain.models.solution import Solution

from benchmarks.common import side_by_side
from pgtrain.evaluation.evaluator import Evaluator
from pgtrain.planning.planner import Planner
from pgtrain.policies.solution_table import SolutionTable
from pgtrain.reports.terminal import figure
from pgtrain.simulators.mdp import describe
from pgtrain.simulators.stepper import EnvStepper


def _bare(stepper: EnvStepper, steps: int) -> float:
    """Nothing but transitions, under a constant order."""
    stepper.action[0], total = 4, 0.0
    for _ in range(steps):
        total += stepper.move()[0]
    return total


def speed() -> None:
    env = LostSales()
    planner, bare = Planner(env, horizon=5, trees=100), describe(env).bind(_bare)

    def planning() -> float:
        started = time.perf_counter()
        return planner.plan([5, 5]).steps / (time.perf_counter() - started)

    def simulating(steps: int = 40_000_000) -> float:
        started = time.perf_counter()
        bare(steps)
        return steps / (time.perf_counter() - started)

    planning()
    side_by_side("transitions a second of a whole plan, against the bare simulator", planning, simulating)


def improvement() -> None:
    """The weak policy always orders 4. The planner answers once in each state, and that is simulated."""
    env = LostSales(max_position=30)
    weak = Linear(env.spaces)
    weak.layers[0].data[-1, 4] = 100
    simulated, states = Evaluator(env, max_states=0), Evaluator(env).model.states
    before = simulated.score(weak)
    planner = Planner(env, horizon=2, shared_randomness=True, batches=1, policy=weak, rollouts=200)
    actions = [planner.plan(state, seed).action for seed, state in enumerate(states)]
    after = simulated.score(Solution.of(env.spaces, SolutionTable(states, np.reshape(actions, (1, -1, 1)))))
    print(f"weak policy {figure(before.value, before.ci95)}; with planning {figure(after.value, after.ci95)}")


def main() -> None:
    speed()
    improvement()
