"""Both re-entrant lines by one preset, in steady state and by the protocol of Che, Dong and Namkoong.

`lines:6:21` runs those numbers of classes alone.
"""

from dataclasses import replace

from pgtrain.envs.reentrant import Reentrant

from benchmarks.common import UNSCORED, run, shown
from pgtrain.evaluation.evaluator import Evaluator
from pgtrain.evaluation.intervals import Estimate, mean_of
from pgtrain.policies.policy import Policy
from pgtrain.rollout.runner import PolicyRunner
from pgtrain.simulators.adapters import simulator_of
from pgtrain.simulators.mdp import describe
from pgtrain.simulators.streams import Purpose

PUBLISHED = {
    ("exponential", 6): ("13.6 ± 0.4", "13.7 ± 0.2"),
    ("exponential", 15): ("36.2 ± 0.8", "36.2 ± 1.0"),
    ("exponential", 21): ("52.8 ± 1.2", "51.4 ± 1.1"),
    ("exponential", 30): ("77.8 ± 1.3", "75.5 ± 1.8"),
    ("hyperexponential", 6): ("29.9 ± 0.7", "30.7 ± 0.8"),
    ("hyperexponential", 21): ("108.0 ± 3.2", "104.2 ± 2.9"),
}
"""On lines 1 and 2."""
EVENTS = 200_000
SCREENING_STEPS = 1e7


def from_empty(env: Reentrant, policy: Policy, paths: int) -> Estimate:
    """The published protocol, with more than its 100 paths: each path's mean over its first events."""
    mdp = describe(env)
    outcomes = PolicyRunner(policy, simulator_of(mdp, paths, 0, Purpose.EVALUATION), greedy=True).run(EVENTS)
    return mean_of(outcomes.rewards / outcomes.durations)


def cost(score: Estimate) -> str:
    return shown(replace(score, value=-score.value), ".2f")


def main(*sizes: str) -> None:
    print("| Times | Classes | Line | From empty | Published | Steady state | Best baseline | Seconds |")
    for (times, classes), figures in PUBLISHED.items():
        for line, published in enumerate(figures if not sizes or str(classes) in sizes else (), 1):
            keys = {"stations": classes // 3, "line": line}
            keys |= {"arrival_distribution": times, "service_distribution": times}
            result = run("experiment=reentrant", *(f"env.{key}={keys[key]}" for key in keys), *UNSCORED)
            env, paths = Reentrant(**keys), 4000 if classes == 6 else 300
            rough, full = (Evaluator(env, steps=n, max_states=0) for n in (SCREENING_STEPS, paths * EVENTS))
            name, rule = max(env.baselines().items(), key=lambda item: rough.score(item[1]).value)
            ours = cost(from_empty(env, result.policy, paths)), cost(full.score(result.policy, greedy=True))
            cells = ours[0], published, ours[1], f"{cost(full.score(rule))}, {name}"
            seconds = f"{result.summary['train_seconds']:.0f}"
            print("", times, classes, line, *cells, seconds, "", sep=" | ", flush=True)
