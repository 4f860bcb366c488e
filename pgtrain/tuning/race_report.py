"""What a race found out, what it chose and why: as data for the summary, and in words."""

import math
import shlex
from typing import Any

from pgtrain.reports.terminal import figure
from pgtrain.tuning.race import Race

FINDINGS = {
    "runs_as": "A step runs as {}.",
    "why_no_gradient": "Pathwise gradients are left out, as {}.",
    "episode_steps": "Under random actions, an episode's mean length is {:,.0f}.",
    "memory_steps": "An action's effect lasts about {:,.0f} steps.",
    "runaway_entry": "Under random actions {} grows without bound, so training often restarts the model.",
    "trap_entry": "Under random actions {} gets stuck for good, so training often restarts the model.",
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
    why = "which did best" if len(report["entrants"]) > 1 else "the only method that ran"
    return [*rows, ("chose", f"{report['winner']}, {why}. Training stopped because {report['ending']}.")]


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
    said = [words.format(measured[key]) for key, words in FINDINGS.items() if measured.get(key) is not None]
    seen = measured.get("observation_names")
    labels = [seen[entry] if seen else f"entry {entry} of the observation" for entry in measured["labels"]]
    said += [f"The values of {name} look like names, so each gets an input of its own." for name in labels]
    return [line.replace("about 1 steps", "one step") for line in said]
