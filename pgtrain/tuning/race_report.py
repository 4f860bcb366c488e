"""What a race found out, what it chose and why: as data for the summary, and in words."""

import math
import shlex
from typing import Any

from pgtrain.reports.terminal import figure
from pgtrain.tuning.race import Race

FINDINGS = {
    "runs_as": "a step runs as {}",
    "reward_deviation": "; rewards vary by {:,.3g} under random play",
    "why_no_gradient": "pathwise gradients are left out, as {}",
    "episode_steps": "an episode of random play lasts {:,.0f} steps",
    "memory_steps": "an action's effect lasts about {:,.0f} steps",
    "runaway_entry": "random play lets {} run away, so paths restart",
    "trap_entry": "random play gets {} stuck for good, so paths restart",
}


def race_report(race: Race) -> dict[str, Any]:
    winner, best = race.winner, race.best
    by_updates = winner.is_exact and best["updates"]
    length = f"algo.max_updates={best['updates']}" if by_updates else f"steps={best['steps']}"
    labels = [entry for entry, _, _ in winner.candidate.policy_keys.get("labels", [])]
    candidates = {
        run.candidate.name: {
            "steps": run.steps,
            "updates": run.updates,
            "scores": [row for row in run.scores if math.isfinite(row[2])],
            "stop_reason": run.stop_reason,
        }
        for run in race.runs
        if run.updates or run.scores
    }
    return {
        "measured": race.measured
        | {"labels": labels, "observation_names": list(race.probe.mdp.observation_names)},
        "first_score": race.first_score if math.isfinite(race.first_score) else None,
        "entrants": candidates,
        "winner": winner.candidate.name,
        "judged_exactly": race.validator.is_exact,
        "ending": race.ending if race.progress == 1 else "its steps or time ran out",
        "overrides": [*winner.candidate.overrides(), length, f"seed={race.probe.seed}"]
        if winner.scores and not winner.candidate.follows
        else [],
    }


def race_rows(report: dict[str, Any]) -> list[tuple[str, str]]:
    rows = [("", finding) for finding in _findings(report["measured"])]
    rows[0] = ("measured", rows[0][1])
    width = max(map(len, report["entrants"]), default=0)
    for place, (name, candidate) in enumerate(report["entrants"].items()):
        unit, scores = max(("steps", "updates"), key=candidate.get), [row[2] for row in candidate["scores"]]
        score = figure(max(scores), style=".6g") if scores else "no score"
        line = f"{name:<{width}}  {score:>10}  in {candidate[unit]:,} {unit}; {candidate['stop_reason']}"
        rows.append(("" if place else "raced", line.rstrip("; ")))
    where = "the best by exact figures" if report["judged_exactly"] else "the best on common random numbers"
    where = where if len(report["entrants"]) > 1 else "the only one that ran"
    return [*rows, ("chose", f"{report['winner']}, {where}; stopped as {report['ending']}")]


def rerun_rows(report: dict[str, Any]) -> list[tuple[str, str]]:
    return [("rerun alone", shlex.join(report["overrides"]))] if report["overrides"] else []


def _findings(measured: dict[str, Any]) -> list[str]:
    names, entries = (
        measured.get("state_names"),
        {key: measured.get(key) for key in ("runaway_entry", "trap_entry")},
    )
    measured = measured | {
        key: names[entry] if names else f"entry {entry} of the state"
        for key, entry in entries.items()
        if entry is not None
    }
    said = {
        key: words.format(measured[key]) for key, words in FINDINGS.items() if measured.get(key) is not None
    }
    first = "".join(said.pop(key, "") for key in ("runs_as", "reward_deviation"))
    seen = measured.get("observation_names")
    labels = [seen[entry] if seen else f"entry {entry} of the observation" for entry in measured["labels"]]
    return [
        first,
        *said.values(),
        *(f"{name} may be a label, so each value gets an input" for name in labels),
    ]
