"""Read a user's own YAML, as editors really save it."""

from pathlib import Path
from typing import Any

import yaml
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from pgtrain.inputs.checks import InputError, first_line
from pgtrain.inputs.text import read_text

MOST_BYTES = 5_000_000


def read_settings(name: object) -> dict[str, Any]:
    path = Path(str(name)).expanduser()
    text = read_text(path, MOST_BYTES).expandtabs(2)
    try:
        settings = OmegaConf.to_container(OmegaConf.create(text))  # Unlike plain YAML, it reads 1e-3.
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise InputError(f"{path}, line {line}: {error.problem}. Fix the YAML.") from error
    except (yaml.YAMLError, OmegaConfBaseException, AssertionError, RecursionError) as error:
        raise InputError(
            f"{path} is not YAML settings ({first_line(error)}): give key: value lines."
        ) from error
    if not isinstance(settings, dict) or not settings:
        raise InputError(f"{path} holds no settings: give key: value lines.")
    return {str(key): value for key, value in settings.items()}
