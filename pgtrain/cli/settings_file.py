"""Read a model's keys from a user's own YAML, as editors really save it and as people write numbers."""

import inspect
import logging
import re
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import Any

import hydra

from pgtrain.cli.yaml_loader import Dotted, load
from pgtrain.core.checks import InputError, shown
from pgtrain.core.text import read_text
from pgtrain.tables import cells

log = logging.getLogger(__name__)
MOST_BYTES, LONGEST_NUMBER = 5_000_000, 400
RUN_KEYS = {"policy", "algo", "logger", "steps", "seed", "out", "evaluation", "trainer", "max_states"}
"""Beside `env`, these mark a file as the config of a whole run."""
NETWORK = "pgtrain.envs.queueing.Queueing"
RATES = ("arrival_rate", "service_rate")
DESCRIPTIONS = {
    NETWORK: (*RATES, "routing", "holding_cost"),
    "pgtrain.envs.admission.Admission": ("capacity", "bandwidth", "arrival_rate", "departure_rate", "reward"),
}
"""The keys that describe a user's own system. Their defaults are only an example."""
_NUMERAL = re.compile(r"[^a-df-zA-DF-Z]*\d[^a-df-zA-DF-Z]*")


def read_settings(name: object, is_numeric: Callable[[str], bool]) -> dict[str, Any]:
    """The file's keys. Under the numeric ones, text such as 1/3 or 25% becomes a number."""
    path = Path(str(name)).expanduser()
    settings = load(read_text(path, MOST_BYTES).expandtabs(2), path)
    if isinstance(settings, dict) and _is_a_config(settings):
        if others := [str(key) for key in settings if key != "env"]:
            log.warning("Only the env section of %s is used, and not %s.", path, ", ".join(others))
        settings = settings["env"]
    if not isinstance(settings, dict) or not settings:
        raise InputError(f"{path} holds no settings: give key: value lines.")
    numeric = {key for key in settings if is_numeric(str(key))}
    mark = cells.decimal_mark({text for key in numeric for text in _numerals(settings[key])}, ";")
    return {
        str(key): _plain(value, _Numbers(f"{path}: {key}", mark) if key in numeric else None)
        for key, value in settings.items()
    }


def env_file(name: object, env: dict[str, Any], typed: Collection[str]) -> dict[str, Any]:
    """What a file gives the model of the config section `env`. `typed` are the keys on the command line."""
    parameters = _parameters(env.get("_target_"))
    settings = read_settings(name, lambda key: key in parameters and _takes_numbers(parameters[key]))
    target = str(settings.get("_target_", env.get("_target_")))
    keys = DESCRIPTIONS.get(target, ())
    if settings.keys() & keys and settings.keys() <= {"_target_", *parameters}:
        left = [
            key
            for key in keys
            if key not in settings and f"env.{key}" not in typed and _is_example(env, parameters, key)
        ]
        if left and target == NETWORK and settings.keys() & {*RATES, "routing"}:
            raise InputError(f"{name} has no {left[0]}: add it to the file, or give env.{left[0]}.")
        if left:
            kept = ", ".join(f"env.{key}={env[key]}" for key in left)
            log.warning("warning: %s leaves the built-in example's %s.", name, kept)
    return settings


def _is_a_config(settings: dict[Any, Any]) -> bool:
    """A user's wrapper may itself take an `env`, which then names a class of theirs."""
    if not isinstance(settings.get("env"), dict):
        return False
    is_built_in = str(settings["env"].get("_target_", "pgtrain.")).startswith("pgtrain.")
    return {"policy", "algo"} <= settings.keys() or (is_built_in and settings.keys() <= {"env", *RUN_KEYS})


def _parameters(target: object) -> dict[str, inspect.Parameter]:
    logging.getLogger("hydra.utils").disabled = True
    try:
        return dict(inspect.signature(hydra.utils.get_object(str(target))).parameters)
    except Exception:  # Building the model reports it.
        return {}


def _takes_numbers(parameter: inspect.Parameter) -> bool:
    if parameter.annotation is parameter.empty:
        return type(parameter.default) in (int, float)
    words = set(re.findall(r"\w+", str(parameter.annotation)))
    return bool(words & {"int", "float", "Array", "ndarray"}) and "str" not in words


def _is_example(env: dict[str, Any], parameters: dict[str, inspect.Parameter], key: str) -> bool:
    return (
        env.get(key) is not None and key in parameters and env[key] == _plain(parameters[key].default, None)
    )


def _numerals(value: Any) -> Iterator[str]:
    if isinstance(value, list | dict):
        for item in value.values() if isinstance(value, dict) else value:
            if not isinstance(item, int):
                yield from _numerals(item)
    elif isinstance(value, Dotted):
        yield value.text
    elif isinstance(value, str) and _is_numeral(value):
        yield value


def _is_numeral(text: str) -> bool:
    return len(text) <= LONGEST_NUMBER and bool(_NUMERAL.fullmatch(text))


class _Numbers:
    """Reads the numbers under one key. Other text stays, for the model to judge."""

    def __init__(self, place: str, mark: str | None) -> None:
        self.place, self.mark = place, mark

    def __call__(self, text: str) -> Any:
        if len(text) > LONGEST_NUMBER:
            return text
        try:
            value, places = cells.parse(text.strip(), self.mark)
        except ValueError as error:
            if _is_numeral(text) and re.fullmatch(r"\W*\d+[.,]\d{3}\W*", text):
                raise InputError(f"{self.place} holds {shown(text)}, which {error}.") from error
            return text
        return int(value) if places <= 0 and value.is_integer() else value


def _plain(value: Any, numbers: _Numbers | None) -> Any:
    """A copy in built-in types, which shares no list."""
    if isinstance(value, list | tuple):
        return [item if isinstance(item, int) else _plain(item, numbers) for item in value]
    if isinstance(value, dict):
        return {key: _plain(item, numbers) for key, item in value.items()}
    if isinstance(value, Dotted):
        return numbers(value.text) if numbers and numbers.mark == "," else float(value)
    return numbers(value) if numbers and isinstance(value, str) else value
