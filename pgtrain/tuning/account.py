"""What a race found out, what it chose and why: as data for the summary, and in words."""

import shlex
from typing import Any

from pgtrain.reports.tables import figure
from pgtrain.simulation.paths import compiles
from pgtrain.tuning.preparation import gives_mixing_steps
from pgtrain.tuning.race import Race


def account_of(race: Race) -> dict[str, Any]:
    probe, winner, best = race.probe, race.winner, race.best
    env, length = (
        probe.env,
        f"algo.max_updates={best['updates']}"
        if winner.is_exact and best["updates"]
        else f"steps={best['steps']}",
    )
    overrides = [item for item in winner.entrant.overrides() if not item.startswith("algo.max_updates=")]
    measured = {
        "runs_as": "another library"
        if env.is_external
        else "compiled code"
        if compiles(env)
        else "plain Python",
        "lines_a_step": None if env.is_external else probe.lines_a_step,
        "reward_deviation": None if env.is_external else probe.reward_scale,
        "memory_steps": env.mixing_steps if gives_mixing_steps(env) else probe.memory,
        "episode_steps": float(probe.episode_lengths.mean())
        if env.episodic and not env.is_external
        else None,
        "runaway_entry": probe.runaway and probe.runaway.entry,
        "trap_entry": probe.trap,
        "labels": [entry for entry, _, _ in winner.entrant.policy_keys.get("labels", [])],
    }
    entrants = {
        lane.entrant.name: {
            "steps": lane.steps,
            "updates": lane.updates,
            "scores": lane.scores,
            "fate": lane.fate,
        }
        for lane in race.lanes
        if lane.updates or lane.scores
    }
    return {
        "measured": measured,
        "first_score": race.first_score,
        "entrants": entrants,
        "winner": winner.entrant.name,
        "judged_exactly": race.judge.is_exact,
        "ending": race.ending if race.progress == 1 else "its steps or time ran out",
        "overrides": [*overrides, length, f"seed={probe.seed}"] if winner.scores else [],
    }


def story_rows(account: dict[str, Any]) -> list[tuple[str, str]]:
    rows = [("", finding) for finding in _findings(account["measured"])]
    rows[0] = ("measured", rows[0][1])
    width = max(map(len, account["entrants"]), default=0)
    for place, (name, entrant) in enumerate(account["entrants"].items()):
        work = (
            f"{entrant['steps']:,} steps"
            if entrant["steps"] >= entrant["updates"]
            else f"{entrant['updates']:,} updates"
        )
        score = (
            figure(max(row[2] for row in entrant["scores"]), style=">10.6g")
            if entrant["scores"]
            else " " * 10
        )
        rows.append(
            ("" if place else "raced", f"{name:<{width}}  {score}  in {work}; {entrant['fate']}".rstrip("; "))
        )
    where = "the best by exact figures" if account["judged_exactly"] else "the best on common random numbers"
    where = where if len(account["entrants"]) > 1 else "the only one that ran"
    return [*rows, ("chose", f"{account['winner']}, {where}; stopped as {account['ending']}")]


def rerun_rows(account: dict[str, Any]) -> list[tuple[str, str]]:
    return [("rerun alone", shlex.join(account["overrides"]))] if account["overrides"] else []


def _findings(measured: dict[str, Any]) -> list[str]:
    lines, deviation = measured["lines_a_step"], measured["reward_deviation"]
    findings = [f"a step runs as {measured['runs_as']}" + (f", about {lines:,} lines" if lines else "")]
    if deviation is not None:
        findings[0] += f"; rewards vary by {deviation:.3g} under random play"
    if measured["episode_steps"]:
        findings.append(f"an episode of random play lasts {measured['episode_steps']:,.0f} steps")
    elif measured["memory_steps"]:
        findings.append(f"an action's effect lasts about {measured['memory_steps']:,.0f} steps")
    if measured["runaway_entry"] is not None:
        findings.append(
            f"random play lets entry {measured['runaway_entry']} of the state run away, so paths restart"
        )
    if measured["trap_entry"] is not None:
        findings.append(
            f"random play gets entry {measured['trap_entry']} of the state stuck for good, so paths restart"
        )
    return findings + [
        f"entry {entry} of the observation may be a label, so each value gets an input"
        for entry in measured["labels"]
    ]
