"""Make a simulation from a function, and score a rule on one."""

import pgtrain
from pgtrain.evaluation import simulated
from pgtrain.rollout.rules import Heuristic
from pgtrain.simulators.mdp import describe

QUIET = {"trainer": {"enable_progress_bar": False}, "evaluation": {"steps": 2000}}


def simulation(run, **attributes):
    return type("Mine", (pgtrain.Simulation,), {"run": run, "choices": 2} | attributes)()


def score(model, rule, steps=2000):
    mdp = describe(model)
    return simulated.estimate(mdp, Heuristic("rule", rule, mdp), steps, 0)
