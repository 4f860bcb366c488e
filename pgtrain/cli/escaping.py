"""Tell an interpolation, such as ${seed}, from text that only looks like one."""

import re
from collections.abc import Collection
from typing import Any

from omegaconf import OmegaConf

_OPENING = re.compile(r"(\\*)\$\{")
_REFERENCE = re.compile(r"\s*(?:(?P<resolver>[\w.]+)\s*:|(?P<key>\w*)(?=[.\[]|\s*\})).*\}", re.DOTALL)


def as_text(value: str) -> str:
    """With every ${ escaped."""
    return _OPENING.sub(lambda found: found[1] * 2 + r"\${", value)


def literal(value: Any) -> Any:
    """Its interpolations are resolved already, so a ${ that is left is text."""
    if isinstance(value, dict):
        return {key: literal(item) for key, item in value.items()}
    if isinstance(value, list):
        return [*map(literal, value)]
    return as_text(value) if isinstance(value, str) else value


def with_text_escaped(value: str, keys: Collection[str]) -> str:
    """With each ${ escaped that names neither one of these top-level keys nor a resolver."""

    def escaped(found: re.Match[str]) -> str:
        named, rest = _REFERENCE.match(value, found.end()), value[found.end() :]
        is_meant = named and (
            OmegaConf.has_resolver(named["resolver"])
            if named["resolver"]
            else named["key"] in keys or rest.startswith(".")
        )
        return found[0] if is_meant or len(found[1]) % 2 else found[1] + r"\${"

    return _OPENING.sub(escaped, value)


def in_quotes(value: str) -> str:
    return "'" + re.sub(r"(\\*)('|$)", lambda found: found[1] * 2 + found[2].replace("'", r"\'"), value) + "'"
