"""A record of a model's code and data, and what differs between two such records.

pgtrain's own code and what it derives are left out, so that a new version of it is no change.
"""

import glob
import hashlib
import inspect
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Set
from contextlib import suppress
from dataclasses import MISSING
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from pgtrain.env import Env, EventEnv
from pgtrain.storage import catalogue
from pgtrain.storage.source import digest, templates_in, written_by
from pgtrain.storage.survey import Survey

Fingerprint = dict[str, Any]
CONTRACT = [name for kind in (Env, EventEnv) for name in kind.__annotations__ if not name.startswith("_")]
BLANK = "blank "
MOST_LISTED = 6


def fingerprint_of(env: Env, policy: object = None) -> Fingerprint:
    """`policy` counts only if it is a Markov reward process, whose code is its model."""
    process = type(policy) if hasattr(policy, "chain") and hasattr(policy, "regeneration_state") else None
    kinds = (kind for kind in (process or type(env)).__mro__ if issubclass(kind, Env) or kind is process)
    packages = {kind.__module__.partition(".")[0] for kind in kinds}
    survey, values = _surveyed(env, process, packages, set())
    if changing := set().union(*map(written_by, survey.stepping_code())):
        survey, values = _surveyed(env, process, packages, changing)
    return {
        "code": dict(survey.code),
        "methods": sorted(survey.methods),
        "constants": {name: " and ".join(sorted(texts)) for name, texts in survey.constants.items()},
        "values": values,
        "files": _file_digests(_data_files(survey)),
        "tables": {name: table_digests(getattr(env, name)) for name in catalogue.read_from_files(env)},
        "defaults": defaults_of(type(env)) if survey.is_authors(type(env).__module__) else {},
    }


def _data_files(survey: Survey) -> set[str]:
    """The files that a model names, since it may read one only as it runs. It may name the folder apart.

    A name that a step puts together counts if more than its suffix is known, or else in a folder for data.
    """
    folders = {"", *filter(os.path.isdir, survey.strings)}
    paths = [Path(folder, name) for folder in folders for name in survey.strings]
    for_data = folders - {"", ".", *(str(Path(code.co_filename).parent) for code in survey.stepping_code())}
    for template in set().union(*map(templates_in, survey.stepping_code())):
        name = glob.escape(template.removeprefix("*/")).replace("[*]", "*")
        if not (known := re.fullmatch(r"(.+)\.\w+", name)):
            continue
        for folder in for_data if known[1] == "*" else folders:
            paths += (Path(folder, item) for item in glob.glob(name, root_dir=folder or None))  # noqa: PTH207
    return {str(path.absolute()) for path in paths if path.suffix not in ("", ".py") and os.path.isfile(path)}  # noqa: PTH113


def _file_digests(paths: Iterable[str]) -> dict[str, str]:
    found = {}
    for path in sorted(paths):
        with suppress(OSError), Path(path).open("rb") as file:
            found[path] = hashlib.file_digest(file, "sha256").hexdigest()[:12]
    return found


def without_outputs(taken: Fingerprint) -> Fingerprint:
    """A file that has changed while the model took its first steps is one that it writes, such as a log."""
    now = _file_digests(taken["files"])
    return taken | {"files": {path: text for path, text in taken["files"].items() if now.get(path) == text}}


def _surveyed(
    env: Env, process: type | None, packages: Set[str], changing: Set[str]
) -> tuple[Survey, dict[str, str]]:
    survey, values = Survey(packages, changing), {}
    if process:
        survey.file_class(process)
    if survey.is_authors(type(env).__module__):
        values = survey.attributes(env)
        for name in CONTRACT:
            with suppress(Exception):
                values[name] = survey.text(getattr(env, name))
    elif type(env).__module__.startswith("pgtrain.gym."):
        survey.text(getattr(env, "id", None))
        for layer in _gymnasium_layers(env):
            if survey.is_authors(type(layer).__module__):
                own = survey.attributes(layer).items()
                values |= {f"{type(layer).__name__}.{name}": text for name, text in own if name != "env"}
        values |= {
            f"P.{name}": survey.text(getattr(env, name))
            for name in ("target", "chance", "reward")
            if hasattr(env, name)
        }
    return survey, {name: text for name, text in values.items() if name not in catalogue.read_from_files(env)}


def _gymnasium_layers(env: Env) -> Iterator[object]:
    """The first copy that a model holds of another library's environment, wrapper by wrapper."""
    held = (item for value in vars(env).values() for item in (value[:2] if type(value) is list else [value]))
    layer = next((item for item in held if hasattr(item, "unwrapped")), None)
    while layer is not None:
        yield layer
        layer = None if layer is layer.unwrapped else getattr(layer, "env", None)


def table_digests(table: Mapping[str, Any]) -> dict[str, str]:
    """A column of zeros or of ones is marked, since it says no more than a missing one."""
    survey, found = Survey(set()), {}
    for key, part in table.items():
        item = part.numpy() if hasattr(part, "numpy") else part
        is_array = isinstance(item, np.ndarray)
        is_blank = not item.any() or (item == 1).all() if is_array else not item
        found[key] = (BLANK if is_blank else "#") + digest(survey.text(item))
    return found


def texts_of(arguments: Mapping[str, Any], names: Iterable[str]) -> dict[str, str]:
    """Those that can be compared. A function's text names its address, which differs in each process."""
    survey = Survey(set())
    shared = (name for name in names if name in arguments and " at 0x" not in str(arguments[name]))
    return {name: survey.text(arguments[name]) for name in shared}


def defaults_of(kind: Any) -> dict[str, Any]:
    """Those defaults of a class's arguments that a checkpoint can hold as they are."""
    found = {name: item.default for name, item in inspect.signature(kind).parameters.items()}
    for field in catalogue.fields_of(kind):
        if field.init and field.default_factory is not MISSING:
            found[field.name] = field.default_factory()
    return {name: value for name, value in found.items() if _is_plain(value)}


def _is_plain(value: Any) -> bool:
    if type(value) is dict:
        return all(map(_is_plain, value.items()))
    if type(value) in (list, tuple):
        return all(map(_is_plain, value))
    return type(value) in (bool, int, float, str, type(None))


def _same_code(before: list[dict[str, str]], now: list[dict[str, str]]) -> bool:
    """By the source if both have it. Bytecode of different versions of Python tells nothing."""
    shared = set.intersection(*map(set, before + now))
    kind = "source" if "source" in shared else next(iter(shared), None)
    return kind is None or {item[kind] for item in before} == {item[kind] for item in now}


def code_changes(before: Fingerprint, now: Fingerprint) -> list[str]:
    shared = sorted(before["code"].keys() & now["code"].keys())
    return [
        *(f"the code of {key}" for key in shared if not _same_code(before["code"][key], now["code"][key])),
        *(f"{name} was added" for name in now["methods"] if name not in before["methods"]),
        *(f"{name} was removed" for name in before["methods"] if name not in now["methods"]),
        *value_changes(before["constants"], now["constants"]),
    ]


def value_changes(before: Mapping[str, str], now: Mapping[str, str], prefix: str = "") -> list[str]:
    """A name that only one has comes with a change of code, or of pgtrain's version."""
    return [
        f"the data in {prefix}{name}"
        if "#" in before[name] + now[name]
        else f"{prefix}{name} from {before[name]} to {now[name]}"
        for name in sorted(before.keys() & now.keys())
        if before[name] != now[name]
    ]


def table_changes(before: Mapping[str, str], now: Mapping[str, str], is_older: bool = False) -> list[str]:
    """A table that `is_older` than fingerprints may lack parts only because they were not read then."""
    pairs = {key: (before.get(key, BLANK), now.get(key, BLANK)) for key in {**before, **now}}
    return [
        f"the table's {key}"
        for key, (one, other) in pairs.items()
        if one != other and (BLANK not in (one, other) or (not is_older and "#" in one + other))
    ]


def _file_changes(before: Fingerprint, now: Fingerprint) -> list[str]:
    """Files are told apart by name, so that they can be moved."""
    old, new = (
        {(PurePath(path).name, text) for path, text in each["files"].items()} for each in (before, now)
    )
    names = {name for name, _ in old - new} & {name for name, _ in new - old}
    return [f"the file {name}" for name in sorted(names)]


def changes(before: Fingerprint, now: Fingerprint) -> list[str]:
    """Each difference, in a few words."""
    tables = (table_changes(table, now["tables"].get(name, {})) for name, table in before["tables"].items())
    values = value_changes(before["values"], now["values"], "env.")
    return [
        *code_changes(before, now),
        *values,
        *_file_changes(before, now),
        *(item for table in tables for item in table),
    ]


def listed(items: list[str]) -> str:
    more = len(items) - MOST_LISTED
    return "; ".join(items[:MOST_LISTED]) + (f"; and {more} more" if more > 0 else "")


def short_name(fingerprint: Fingerprint) -> str:
    return digest(fingerprint)[:6]
