"""Bring what earlier releases stored up to today's format. No other module knows how they stored it."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from pgtrain.storage.files import SUMMARY

FORMAT_VERSION = 2
MOVED = {
    "pgtrain.envs.gym.make": "pgtrain.gym.make",
    "pgtrain.envs.gym.Gym": "pgtrain.gym.environment.Gym",
    "pgtrain.envs.toy_text.ToyText": "pgtrain.gym.toy_text.ToyText",
    "pgtrain.envs.table.TableModel": "pgtrain.tables.model.TableModel",
    "pgtrain.process.ProcessEnv": "pgtrain.policies.process.ProcessEnv",
    "pgtrain.estimators.actor_critic.settings.Reinforce": "pgtrain.estimators.Reinforce",
    "pgtrain.estimators.ppo.PPO": "pgtrain.estimators.PPO",
    "pgtrain.estimators.reinforce.Reinforce": "pgtrain.estimators.Reinforce",
    "pgtrain.estimators.smoothed.SF1": "pgtrain.estimators.SF1",
    "pgtrain.estimators.smoothed.SF2": "pgtrain.estimators.SF2",
    "pgtrain.estimators.traces.Discounted": "pgtrain.estimators.Discounted",
    "pgtrain.estimators.traces.Online": "pgtrain.estimators.Online",
    "pgtrain.estimators.traces.Regenerative": "pgtrain.estimators.Regenerative",
    "pgtrain.estimators.traces.Truncated": "pgtrain.estimators.Truncated",
}
"""The classes that stored runs name, and where each is now."""
RENAMED = {
    "earned": "total_reward",
    "spent": "total_time",
    "paths": "simulator",
    "carry": "traces",
    "tally": "episode_returns",
    "is_swamped": "is_too_noisy",
    "fate": "stop_reason",
}
"""The keys of format 1's training state that have other names now."""
HEAD = ("log_deviation", "low", "high", "centre", "radius")


def migrated_config(config: Any) -> Any:
    """A stored config, or any part of a checkpoint, with each class named by its present path."""
    if type(config) is not dict:
        return config
    return {
        key: MOVED.get(str(value), value) if key == "_target_" else migrated_config(value)
        for key, value in config.items()
    }


def migrated_summary(summary: dict[str, Any]) -> dict[str, Any]:
    """The `summary.json` of a training run. The first ones recommended neither form, nor any rule."""
    greedy, sampled = summary["greedy_objective"], summary["objective"]
    is_greedy = greedy is not None and greedy >= sampled
    best = greedy if is_greedy else sampled
    return {
        "recommended": "greedy" if is_greedy else "sampled",
        "recommended_objective": best,
        "recommended_gap": None if summary["optimum"] is None else summary["optimum"] - best,
        "recommended_rule": None,
        "network_objective": summary.get("recommended_objective", best),
    } | _with_files(migrated_config(summary))


def _with_files(stored: dict[str, Any]) -> dict[str, Any]:
    """The fingerprints of format 1 had no digests of data files."""
    if "fingerprint" not in stored:
        return stored
    return stored | {"fingerprint": {"files": {}} | stored["fingerprint"]}


def migrated(checkpoint: dict[str, Any], folder: Path) -> dict[str, Any]:
    """`folder` is where the checkpoint lies."""
    if checkpoint["format_version"] == 1:
        checkpoint = _from_format_1(checkpoint) | {"greedy": _was_greedy(checkpoint, folder)}
    return checkpoint


def _was_greedy(checkpoint: dict[str, Any], folder: Path) -> bool:
    """Format 1 kept the recommended form only in the run's summary, and in a race's state."""
    with suppress(OSError, ValueError, LookupError, TypeError):
        return bool(migrated_summary(json.loads((folder / SUMMARY).read_bytes()))["recommended"] == "greedy")
    race = checkpoint.get("learner", {}).get("race_state")
    return bool(race["best"]["greedy"]) if race else True


def _renamed(state: Any) -> Any:
    """A candidate's settings keep their keys, of which `paths` is one."""
    if type(state) is list:
        return [*map(_renamed, state)]
    if type(state) is not dict:
        return state
    for prefix in ("", "policy."):
        if all(prefix + name in state for name in HEAD):
            return {prefix + _in_a_headed_policy(key.removeprefix(prefix)): state[key] for key in state}
    return {
        RENAMED.get(key, key): item if key == "entrant" else _renamed(item) for key, item in state.items()
    }


def _in_a_headed_policy(key: str) -> str:
    return f"head.{key}" if key in HEAD else f"network.{key.removeprefix('mean.')}"


def _from_format_1(checkpoint: dict[str, Any]) -> dict[str, Any]:
    checkpoint = _with_files(migrated_config(checkpoint)) | {"format_version": 2}
    progress = checkpoint.get("progress", {})
    for state in (checkpoint, progress.get("before_short_window") or {}):
        if "policy" in state:
            spaces = state["policy"]["spaces"]
            spaces["hints"] = spaces.pop("facts", {})
        state |= {
            part: _renamed(state[part]) for part in state.keys() & {"state_dict", "learner", "other_ranks"}
        }
    if progress:
        progress["recorder"] = _renamed(progress["recorder"]) | {"outdated": 0}
    if checkpoint.get("config", {}).get("engine") == "compiled":  # Format 1 had more modules compiled.
        checkpoint["config"]["engine"] = "auto"
    if progress and "critic_optimizer" not in progress.get("algo", ()):
        progress["choices"] = progress.get("choices", {}) | {"critic_optimizer": "adam"}
    return checkpoint
