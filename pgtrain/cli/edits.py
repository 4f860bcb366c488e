"""What has become of a run's model since: its files, its defaults, and the meaning of `env=NAME`."""

import logging
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import yaml

from pgtrain.cli.config import ENV_FILE, Config
from pgtrain.cli.settings_file import env_file
from pgtrain.core.checks import InputError
from pgtrain.env import Env
from pgtrain.storage import catalogue, checkpoint, fingerprint
from pgtrain.storage.files import CONFIG

log = logging.getLogger(__name__)
Saved = dict[str, Any]


def typed_env(composed: Config, given: Collection[str]) -> Config:
    """The keys of `env` that the user gave, on the command line or in a file."""
    keys = (key.split(".") for key in given)
    names = {key[1] for key in keys if key[0] == "env" and key[1:]}
    names |= set(composed.get(ENV_FILE, {}).get("settings", ()))
    return {name: value for name, value in composed["env"].items() if name in names - {"_target_"}}


def names_its_own_model(composed: Config, typed: Config, saved: Saved) -> bool:
    """Whether `env=NAME` is the run's model. Another file or Gymnasium id makes it a new one."""
    kind = catalogue.built_in(saved["env"].get("_target_"), Env)
    named = catalogue.built_in(composed["env"].get("_target_"))
    if not kind or not named or not typed.keys() <= {field.name for field in catalogue.fields_of(kind)}:
        return False
    if named is not kind and not all(part.__module__.startswith("pgtrain.gym.") for part in (named, kind)):
        return False
    records = saved["env"], saved.get("config", {}).get("env", {})
    defining = typed.keys() & {"id", *composed.get(ENV_FILE, {}).get("settings", ())}
    return all(typed[key] in (record.get(key) for record in records) for key in defining)


def kept_values(composed: Config, typed: Config, saved: Saved) -> list[str]:
    """A remark on where the run's values stand in for the defaults of `env=NAME`."""
    asked = saved.get("config", {}).get("env") or saved["env"]
    kept = [
        f"env.{key}={asked[key]}"
        for key, default in composed["env"].items()
        if key != "_target_" and key not in typed and asked.get(key, default) != default
    ]
    remark = f"env= names the run's own model, so its values are used ({fingerprint.listed(kept)})"
    return [f"{remark}, and not the defaults."] if kept else []


def earlier_defaults(saved: Saved, kind: Any) -> Config:
    """The defaults that the run had, where its class now has others."""
    before = saved.get("fingerprint", {}).get("defaults")
    if not before or not isinstance(kind, type) or kind.__name__ != _class_name(saved):
        return {}
    now = fingerprint.defaults_of(kind)
    return {key: value for key, value in before.items() if key in now and repr(now[key]) != repr(value)}


def _class_name(saved: Saved) -> str:
    return str(saved["env"].get("_target_")).rpartition(".")[2]


def passed_over(saved: Saved, env: Env, typed: Config, path: object) -> list[str]:
    """A remark on each edit that is not used, since the checkpoint holds what the run had."""
    asked, remarks = saved.get("config", {}).get("env") or saved["env"], []
    for key, before in earlier_defaults(saved, type(env)).items():
        if key not in typed and asked.get(key, catalogue.plain(before)) == catalogue.plain(before):
            now = fingerprint.defaults_of(type(env))[key]
            remarks.append(
                f"The default of env.{key} changed since the run, from {before!r} to {now!r}. "
                f"The run's {before!r} is used."
            )
    if "_target_" in typed and catalogue.built_in(typed["_target_"]):
        return remarks
    return [*remarks, *_edited_tables(saved, env, typed), *_edited_settings(saved, typed, path)]


@contextmanager
def _quietly() -> Iterator[None]:
    before = logging.root.manager.disable
    logging.disable(logging.WARNING)
    try:
        yield
    finally:
        logging.disable(before)


def _edited_tables(saved: Saved, env: Env, typed: Config) -> Iterator[str]:
    for field in catalogue.fields_of(env):
        key = field.metadata.get("read_from")
        if not key or key in typed or "_target_" in typed or field.name not in saved["env"]:
            continue
        places = (saved.get("files", {}).get(key), getattr(env, key))
        file = next((item for item in places if item and Path(item).expanduser().is_file()), None)
        if file is None:
            continue
        arguments = {
            name: item for name, item in saved["env"].items() if name not in ("_target_", field.name)
        }
        try:
            with _quietly():
                now = getattr(type(env)(**arguments | {key: file}), field.name)
            before, after = map(fingerprint.table_digests, (getattr(env, field.name), now))
            found = fingerprint.table_changes(before, after, "fingerprint" not in saved)
        except InputError:
            found = ["it can no longer be read"]
        if found:
            yield (
                f"{file} changed since the run ({fingerprint.listed(found)}). "
                f"The table saved with the run is used, and not the file that env.{key} names."
            )


def _edited_settings(saved: Saved, typed: Config, path: object) -> Iterator[str]:
    config = saved.get("config")
    if config is None:  # A solution's config is only beside it.
        with suppress(OSError, yaml.YAMLError):
            config = yaml.safe_load(checkpoint.locate(str(path)).with_name(CONFIG).read_bytes())
    if not isinstance(config, dict) or not (record := config.get(ENV_FILE)):
        return
    if not Path(record["path"]).is_file():
        return
    try:
        with _quietly():
            settled = [f"env.{key}" for key in config["env"]]
            before, now = (
                record["settings"],
                catalogue.plain(env_file(record["path"], config["env"], settled)),
            )
        found = [f"env.{key}" for key in before | now if before.get(key) != now.get(key) and key not in typed]
    except InputError:
        found = ["it can no longer be read"]
    if found:
        yield (
            f"{record['path']} changed since the run ({fingerprint.listed(found)}). "
            "The values saved with the run are used."
        )


def taken_up(saved: Saved, env: Env, policy: object) -> list[str]:
    """A remark on how the model that is about to be used differs from the run's."""
    if type(env).__name__ != _class_name(saved):
        return [f"The run's model was a {_class_name(saved)}. A {type(env).__name__} is used in its place."]
    found = checkpoint.model_changes(saved, env, fingerprint.fingerprint_of(env, policy))
    remark = f"The model changed since the run ({fingerprint.listed(found)}). The new version is used."
    return ([remark] if found else []) + checkpoint.unrecorded(saved)


def warn(remarks: Sequence[str]) -> None:
    for remark in remarks:
        log.warning("warning: %s", remark)
