"""Whole processes that solve a model from empty caches: their time and peak memory."""

import json
import statistics
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

from benchmarks.common import spread
from benchmarks.processes import Failed, Process, command_for, measured, pgtrain, variables

KNOWN_COSTS = {(9, 4): 6.83594, (39, 5): 11.4222}
"""The optimal costs of lost sales that answers are checked against, by penalty and lead time."""
TOLERANCE, PEER = 1e-4, "DynaPlex"
Solved = tuple[Process, dict]


def ours(*overrides: str) -> Solved:
    with tempfile.TemporaryDirectory() as caches:
        return pgtrain("solve", *overrides, env=variables(Path(caches)))


def dynaplex(**model: float) -> Solved:
    with tempfile.TemporaryDirectory() as caches:
        process = measured(command_for("dynaplex_solve", model), variables(Path(caches)))
    return process, json.loads(process.output.splitlines()[-1])


def _solvers(penalty: int, lead: int) -> dict[str, Callable[[], Solved]]:
    plain = "env=custom", "env._target_=lost_sales.LostSales", f"env.lead={lead}"
    return {
        "pgtrain, built-in": partial(
            ours, "env=lost_sales", f"env.lead_time={lead}", f"env.penalty={penalty}"
        ),
        "pgtrain, plain": partial(ours, *plain, f"env.penalty={penalty}"),
        PEER: partial(dynaplex, lead=lead, penalty=penalty),
    }


def _in_turn(solvers: dict[str, Callable[[], Solved]], rounds: int) -> dict[str, list[Solved]]:
    """A solver that fails is reported, and left out."""
    found = {name: [] for name in solvers}
    for _ in range(rounds):
        for name in list(found):
            try:
                found[name].append(solvers[name]())
            except Failed as error:
                print(f"{name} failed: {str(error).splitlines()[-1]}", flush=True)
                del found[name]
    return found


def lost_sales(penalty: int, lead: int, rounds: int) -> None:
    print(f"\nLost sales with penalty {penalty} and L = {lead}, cold:", flush=True)
    found, known = _in_turn(_solvers(penalty, lead), rounds), KNOWN_COSTS[penalty, lead]
    print(f"| Solver | Cost | States | Seconds | Peak MB | {PEER}'s time over this |\n{'|---' * 6}|")
    for name, runs in found.items():
        cost = max((-summary["optimum"] for _, summary in runs), key=lambda cost: abs(cost - known))
        pairs = zip(found.get(PEER, []), runs, strict=False)
        ratios = [theirs.seconds / own.seconds for (theirs, _), (own, _) in pairs]
        cells = [
            name,
            f"{cost:.7g}" + f", WRONG: it is {known}" * (not abs(cost - known) <= TOLERANCE),
            f"{runs[0][1]['states']:,}",
            spread([process.seconds for process, _ in runs]),
            f"{statistics.median(process.megabytes for process, _ in runs):.0f}",
            spread(ratios) if ratios and name != PEER else "",
        ]
        print(f"| {' | '.join(cells)} |", flush=True)


def criss_cross(*overrides: str) -> None:
    process, summary = ours("env=criss_cross", *overrides)
    answer = f"optimum {summary['optimum']:.8g} ± {summary['optimum_error']:.1g}"
    print(
        f"{summary['states']:,} states, cold: {process.seconds:.0f} s, {process.megabytes:.0f} MB, {answer}"
    )
