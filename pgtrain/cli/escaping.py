"""Write text so that Hydra and OmegaConf read it back unchanged."""

import re
from typing import Any


def as_text(value: str) -> str:
    """With every ${ escaped."""
    return re.sub(r"(\\*)\$\{", lambda found: found[1] * 2 + r"\${", value)


def literal(value: Any) -> Any:
    """Its interpolations are resolved already, so a ${ that is left is text."""
    if isinstance(value, dict):
        return {key: literal(item) for key, item in value.items()}
    if isinstance(value, list):
        return [*map(literal, value)]
    return as_text(value) if isinstance(value, str) else value


def in_quotes(value: str) -> str:
    return "'" + re.sub(r"(\\*)('|$)", lambda found: found[1] * 2 + found[2].replace("'", r"\'"), value) + "'"


def quoted(text: object) -> str:
    """Any text as the value of an override."""
    return in_quotes(as_text(str(text)))
