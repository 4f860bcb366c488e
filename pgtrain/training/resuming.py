"""A checkpoint to go on from: where the run goes, and which settings may change."""

import logging
import math
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pgtrain.core.checks import InputError, first_line
from pgtrain.env import Env
from pgtrain.estimators import PPO, Auto
from pgtrain.estimators.learner import Algorithm
from pgtrain.estimators.traces.settings import Discounted
from pgtrain.policies.policy import Policy
from pgtrain.storage import catalogue, checkpoint, fingerprint
from pgtrain.storage.files import CONFIG, LAST
from pgtrain.training import cluster
from pgtrain.training.settings import Settings

log = logging.getLogger(__name__)
MAY_CHANGE = {"algo.max_updates", "env.path", "env.encoding"}
"""Keys that do not decide the run's course. A table is compared by its contents."""
ONE_SITTING = ("max_steps", "max_time")
"""Limits under `trainer` that are not carried over."""


class Resumption:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.file = checkpoint.locate(path)
        if not self.file.exists() and (self.file.parent / CONFIG).exists():
            raise InputError(f"{self.file} does not exist: start the run afresh, with another out.")
        self.saved = checkpoint.read(self.file)
        self._stamp = self.file.stat().st_mtime_ns
        if not all(isinstance(self.saved.get(part), dict) for part in ("config", "learner", "progress")):
            raise InputError(f"{self.file} holds no training run: resume one from pgtrain train.")
        self.config, self.progress = dict(self.saved["config"]), self.saved["progress"]
        self.ranks = 1 + len(self.saved.get("other_ranks", ()))
        self.chose_its_policy = self.config.get("policy") == {}
        trainer = self.config.get("trainer") or {}
        self.config["trainer"] = {key: value for key, value in trainer.items() if key not in ONE_SITTING}
        self.remarks: list[str] = []
        """What to say of the model, once nothing has been refused."""
        self.edits: list[dict[str, Any]] = list(self.progress.get("model_edits", ()))
        """Each time that the run went on with another version of its model."""
        self.is_edited = False

    def own_folder(self, out: str | os.PathLike[str] | None) -> Path | None:
        """The run's folder, if it goes on there. From any other checkpoint it branches off into a new one."""
        home = self.file.parent
        is_last = self.file.name == LAST and (home / CONFIG).exists()
        return (
            home if is_last and (out is None or Path(out).expanduser().resolve() == home.resolve()) else None
        )

    def check_unchanged(self) -> None:
        if self.file.stat().st_mtime_ns != self._stamp:
            raise InputError(f"Another run has just written {self.file}: resume again once it has ended.")

    def default_algorithm(self) -> Algorithm | Auto:
        """Whichever of the defaults the run began with."""
        path = self.progress.get("algo", {}).get("_target_")
        return next((kind for kind in (Auto, PPO) if catalogue.built_in(path, kind)), Discounted)()

    def state_for(self, steps: int | None, ranks: int) -> dict[str, Any]:
        """Where a run with this budget goes on from. A longer one redoes a last window that was cut short."""
        if ranks != self.ranks:
            raise InputError(
                f"trainer.devices × num_nodes is {ranks}, and the run had {self.ranks} ranks: match that."
            )
        with self.reading():
            taken, earlier = self.saved["learner"]["steps"], self.progress["before_short_window"]
            rewinds = earlier and (steps or 0) > taken >= self.config["steps"]
        return self.saved | earlier if rewinds else self.saved

    def check_parts(
        self,
        env: Env,
        policy: Policy | None,
        algo: Algorithm | Auto,
        settings: Settings,
        typed: dict[str, Any],
    ) -> None:
        # An argument that the class has gained since is for the fingerprint to judge.
        model = {key: item for key, item in catalogue.config_of(env).items() if key in self.saved["env"]}
        parts = {"env": model, "algo": catalogue.config_of(algo), "seed": settings.seed}
        with self.reading():
            if (policy is None) != self.chose_its_policy:
                had = "chose its own policy" if policy else "was given a policy"
                raise InputError(f"The run being resumed {had}: do as it did, or start a new run.")
            for name in catalogue.read_from_files(env):
                before, now = map(fingerprint.table_digests, (self.saved["env"][name], getattr(env, name)))
                if found := fingerprint.table_changes(before, now, "fingerprint" not in self.saved):
                    raise InputError(
                        "env.path holds another table than the run being resumed "
                        f"({fingerprint.listed(found)} changed): leave it out, to go on with the saved one."
                    )
            self.refuse_changes(
                typed, parts | {"policy": catalogue.plain(policy.options() if policy else {})}
            )
            steps, updates = (self.saved["learner"][key] for key in ("steps", "updates"))
            budget = math.inf if self.config["steps"] is None else self.config["steps"]
        if settings.steps is not None and settings.steps < min(steps, budget):
            raise InputError(f"steps is {settings.steps:,}, and the run has taken {steps:,}: give more.")
        if algo.max_updates and algo.max_updates < updates:
            raise InputError(f"algo.max_updates is below the {updates} that the run has made: give more.")

    def keeps_its_files(self, env: Env) -> bool:
        """Whether its paths are the run's, which may be relative to another folder than this one."""
        files = self.saved.get("files", ())
        return bool(files) and all(str(getattr(env, key, None)) == self.saved["env"][key] for key in files)

    def note_edits(self, env: Env, now: fingerprint.Fingerprint) -> fingerprint.Fingerprint:
        """Say what has changed in the model and which version goes on, and return the fingerprint to save."""
        with self.reading():
            found, before = checkpoint.model_changes(self.saved, env, now), self.saved.get("fingerprint", now)
        _warn(*self.remarks)
        if found:
            self.note_an_edit(fingerprint.listed(found), now)
        _warn(*checkpoint.unrecorded(self.saved))
        return now | {"defaults": now["defaults"] | before["defaults"]}

    def note_an_edit(self, changes: str, now: fingerprint.Fingerprint) -> None:
        with self.reading():
            learner, before = self.saved["learner"], self.saved.get("fingerprint", now)
            at = f"step {learner['steps']:,}" if learner["steps"] else f"update {learner['updates']:,}"
        self.is_edited = True
        self.edits.append({"at": at, "changes": changes, "from": fingerprint.short_name(before)})
        _warn(
            f"The model changed since the run ({changes}). The new version is used from {at}, "
            "and earlier rows are of the old one."
        )

    def refuse_changes(self, *given: Mapping[str, Any]) -> None:
        """Each setting must be what the run used, or what its config said."""
        used = self.progress | {"env": self.saved["env"], "policy": self.saved["policy"]["options"]}
        used |= {part: catalogue.with_defaults(used.get(part)) for part in ("env", "algo")}
        for key, before, now in (
            item for one in given for item in _differences("", [used, self.config], one)
        ):
            had = "the run being resumed " + ("left it open" if before is None else f"has {before!r}")
            is_typed = key.partition(".")[2].partition(".")[0] in given[0].get("env", ())
            mend = f"give {key}={before}" if key.startswith("env.") and not is_typed else "leave it out"
            raise InputError(f"{key} is {now!r}, and {had}: {mend}, or start a new run.")

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Read the training state, which may not be what pgtrain wrote."""
        try:
            yield
        except InputError:
            raise
        except (LookupError, TypeError, ValueError, AttributeError, RuntimeError) as error:
            raise InputError(
                f"The state in {self.file} does not fit this run ({first_line(error)}): start a new one."
            ) from error


def is_same_class(one: object, other: object) -> bool:
    """Whether two paths name one class of the user's, whose file may have moved."""
    are_users = all(isinstance(path, str) and not path.startswith("pgtrain.") for path in (one, other))
    return are_users and str(one).rpartition(".")[2] == str(other).rpartition(".")[2]


def _at_an_address(value: Any) -> bool:
    """A function is saved as text that names its address, which differs from one process to the next."""
    return isinstance(value, str) and " at 0x" in value


def _warn(*remarks: str) -> None:
    for remark in remarks if cluster.is_first_rank() else ():
        log.warning("warning: %s", remark)


def _differences(
    section: str, records: list[Any], given: Mapping[str, Any]
) -> Iterator[tuple[str, Any, Any]]:
    for name, now in given.items():
        key = f"{section}.{name}".lstrip(".").removesuffix("._target_")
        earlier = [record[name] for record in records if isinstance(record, dict) and name in record] or [
            None
        ]
        if isinstance(now, dict) and any(isinstance(item, dict) for item in earlier):
            yield from _differences(key, earlier, now)
        elif key == "env" and any(is_same_class(now, item) for item in earlier):
            continue
        elif key not in MAY_CHANGE and not _at_an_address(now):
            # A class is the same under any of its paths.
            meant, *meanings = (catalogue.built_in(item) or item for item in (now, *earlier))
            if meant not in meanings:
                yield key, earlier[0], now
