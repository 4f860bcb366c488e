"""`--help`, `--cfg` and `--info`. They write nothing, and run nothing."""

import logging
from typing import Any

import yaml
from omegaconf import OmegaConf
from omegaconf.errors import InterpolationResolutionError, MissingMandatoryValue

from pgtrain.cli.composing import Composition
from pgtrain.cli.config import ENV_FILE, explained
from pgtrain.cli.sources import GROUPS
from pgtrain.inputs.checks import InputError, suggestion

FLAGS = """\
-m                     sweep over values, as in seed=0,1,2
-cd FOLDER, -cn NAME   take groups and experiments from your own folder, or a whole config
--cfg job|hydra|all    print the config, with --resolve or --package KEY, and do nothing
--info                 print where each part of it comes from"""


def composition(command: str, overrides: list[str], must_resolve: bool) -> Composition:
    """A config with a value still to be given, such as ???, can be shown as it is written."""
    try:
        return Composition(command, overrides)
    except InputError as error:
        if must_resolve or not isinstance(
            error.__cause__, MissingMandatoryValue | InterpolationResolutionError
        ):
            raise
    composed = Composition(command, overrides, resolve=False)
    written: Any = OmegaConf.to_container(composed.raw)
    composed.config = {key: value for key, value in written.items() if key != "hydra"}
    return composed


def help_text(composed: Composition) -> str:
    config, sources = composed.config, composed.sources
    groups = [
        group for group in GROUPS if group in config or (group, composed.command) == ("experiment", "train")
    ]
    choices = "".join(f"{group}= {' | '.join(sources.options(group))}\n" for group in groups)
    keys = yaml.safe_dump(config, sort_keys=False, default_flow_style=None, width=10)
    advice = "Change any key with key=value. Null is a default that suits the model."
    return f"{choices}\n{FLAGS}\n\n{advice}\n\n{keys}"


def config_text(composed: Composition, part: str, package: str | None, resolve: bool) -> str:
    """The job's part is what the command would use: with an `env.file` read, and no idle group."""
    written: Any = OmegaConf.to_container(composed.raw)
    whole = {}
    if part != "job":
        with explained(), composed.resolver.active():
            shown = (key for key in written["hydra"] if key not in ("help", "hydra_help"))
            node = OmegaConf.masked_copy(composed.raw.hydra, list(shown))
            node._set_parent(composed.raw)
            whole["hydra"] = OmegaConf.to_container(node, resolve=resolve, enum_to_str=True)
    if part != "hydra":
        config = {key: value for key, value in composed.config.items() if key != ENV_FILE}
        whole |= (
            config
            if resolve
            else _as_written(config, written) | {key: written[key] for key in composed.variables}
        )
    value: Any = whole
    for name in package.split(".") if package and package != "_global_" else ():
        if not isinstance(value, dict) or name not in value:
            mend = suggestion(name, value) if isinstance(value, dict) and value else "check it."
            raise InputError(f"The config has no {package}: {mend}")
        value = value[name]
    if not isinstance(value, dict | list):
        return f"{value}\n"
    heading = "" if value is whole else f"# @package {package}\n"
    return heading + str(yaml.safe_dump(value, sort_keys=False, allow_unicode=True))


def _as_written(value: Any, written: Any) -> Any:
    if isinstance(value, dict) and isinstance(written, dict):
        return {key: _as_written(item, written.get(key)) for key, item in value.items()}
    return written if value is not None and "${" in str(written) else value


def print_info(composed: Composition, what: str) -> None:
    """Hydra prints it through the root logger."""
    root, sources = logging.getLogger(), composed.sources
    handlers, level, root.handlers = root.handlers, root.level, []
    try:
        with explained():
            sources.hydra.show_info(what, sources.primary, composed.for_hydra)
    finally:
        root.handlers = handlers
        root.setLevel(level)
