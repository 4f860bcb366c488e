"""Published instances at real size: each baseline's known figure, and then the trained policies.

The parts are `baselines` and `policies`. Other words choose instances, as in `published:policies:Chain`.
The flights need Topaloglu's files, as in `published:data=FOLDER`.
"""

import os
import statistics
from functools import partial
from pathlib import Path
from typing import NamedTuple

import pgtrain
from benchmarks import published_rules as rules
from benchmarks.common import keys_and_names, one_run_a_core, shown
from benchmarks.processes import ROOT, trained_on_one_core
from examples.published.flights import Flights
from pgtrain.evaluation.evaluator import Evaluator
from pgtrain.evaluation.intervals import Estimate, mean_of
from pgtrain.storage.folder import fresh_name

SEEDS, SCORING_SEED, BID_PRICE_PATHS = range(3), 1000, 500


class Row(NamedTuple):
    model: type
    """An example, with its baseline added."""
    arguments: dict
    keys: str
    """The budgets of its runs. Every other setting is the default."""
    scoring_steps: float
    known: float | None
    """The baseline's figure, if it is not computed here."""

    @property
    def name(self) -> str:
        return " ".join([self.model.__name__, *(Path(str(value)).name for value in self.arguments.values())])

    @property
    def example(self) -> type:
        return self.model if self.model is Flights else self.model.__base__


def rows(data: str | None) -> list[Row]:
    short = "steps=2097152 evaluation.steps=1e5"
    files = [("4_1.0_4.0", 4.5e7, 19_367), ("6_1.6_8.0", 4.5e7, 24_920), ("8_1.6_8.0", 7e7, 21_584)]
    return [
        *(Row(rules.MaxCall, {"n": n}, short, 2.5e6, None) for n in (50, 500)),
        Row(rules.Replenishment, {}, "", 1e6, -2251.7),
        *(Row(rules.Stores, {"case": case}, "", 5e5, cost) for case, cost in ((1, -1307.6), (2, -1454.3))),
        *(
            Row(rules.Chain, {"lead_time": lead_time, "penalty": penalty}, "steps=1.2e7", 2e6, None)
            for lead_time in (1, 4)
            for penalty in (4, 9, 19, 39)
        ),
        *(
            Row(
                Flights, {"path": f"{data}/rm_200_{file}.txt"}, f"steps={steps} evaluation.steps=5e5", 4e6, lp
            )
            for file, steps, lp in (files if data else ())
        ),
        *(
            Row(rules.Bandit, {"n": n}, short, 5e5, share * 0.1238002)
            for n, share in ((100, 0.932), (1000, 0.923))
        ),
    ]


def scored(row: Row, env: pgtrain.Env, policy: pgtrain.Policy | None = None) -> Estimate:
    """The policy, or else the baseline, on random numbers that are the same for both and new to both."""
    evaluator = Evaluator(env, SCORING_SEED, row.scoring_steps, max_states=0)
    paths = 1024 if isinstance(env, pgtrain.BatchEnv) else 64
    if policy:
        return evaluator.score(policy, policy.greedy, paths)
    return evaluator.score(*evaluator.rules.values(), paths=paths)


def baseline(row: Row) -> str:
    env, known = row.model(**row.arguments), row.known
    if isinstance(env, Flights):
        return f"| {row.name} | {shown(mean_of(rules.bid_price_revenues(env, BID_PRICE_PATHS)))} | {known} |"
    if known is None:
        known = env.european_value() if row.model is rules.MaxCall else -env.clark_and_scarf()[0]
    return f"| {row.name} | {shown(scored(row, env))} | {known:.5g} |"


def trained(home: Path, row: Row, seed: int) -> tuple[Estimate, float, str]:
    """The figure, the seconds of the whole command, and the winner of its race."""
    out, example = home / row.name.replace(" ", "_") / str(seed), row.example
    keys = [f"env._target_={example.__module__}.{example.__name__}", *row.keys.split(), f"seed={seed}"]
    keys += [f"env.{key}={value}" for key, value in row.arguments.items()]
    summary = trained_on_one_core(out, keys)
    found = scored(row, example(**row.arguments), pgtrain.load_policy(out))
    return found, summary["seconds"], summary["race"]["winner"]


def paired_rule(row: Row) -> Estimate | None:
    """Where a policy meets the same chances as the rule, its lead has far less noise than its figure."""
    is_paired = row.model in (rules.MaxCall, rules.Stores, rules.Chain)
    return scored(row, row.model(**row.arguments)) if is_paired else None


def lead_over(rule: Estimate | None, found: Estimate) -> str:
    if rule is None:
        return ""
    lead, ci95 = found.value - rule.value, found.ci95_of_lead_over(rule)
    return f"{lead:+.4g} ± {ci95:.2g}, or {lead / abs(rule.value):+.2%} ± {ci95 / abs(rule.value):.2%}"


def main(*words: str) -> None:
    os.environ["PYTHONPATH"] = str(ROOT)
    keys, names = keys_and_names(words)
    parts = [name for name in names if name in ("baselines", "policies")] or ["baselines", "policies"]
    wanted, data = set(names) - set(parts), dict(key.split("=") for key in keys).get("data")
    chosen = [row for row in rows(data) if not wanted or any(name in row.name for name in wanted)]
    with one_run_a_core() as pool:
        if "baselines" in parts:
            print("| Instance | Baseline, simulated | Known |")
            for line in pool.map(baseline, chosen):
                print(line, flush=True)
        if "policies" not in parts:
            return
        print("| Instance | Median | Its lead over the rule | Seeds 0 to 2 | Whole command | Winners |")
        run = partial(pool.submit, trained, fresh_name("published"))
        jobs = [(row, pool.submit(paired_rule, row), [run(row, seed) for seed in SEEDS]) for row in chosen]
        for row, rule, runs in jobs:
            found, seconds, winners = zip(*(one.result() for one in runs), strict=True)
            median = sorted(found, key=lambda one: one.value)[1]
            cells = [row.name, shown(median, ".6g"), lead_over(rule.result(), median)]
            cells += [", ".join(f"{one.value:.6g}" for one in found), f"{statistics.median(seconds):.0f} s"]
            print(f"| {' | '.join([*cells, ', '.join(dict.fromkeys(winners))])} |", flush=True)
