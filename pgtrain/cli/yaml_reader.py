"""Turn YAML into lists and dicts, at a cost that follows the length of the text.

It builds on the parser's events. Loaders follow aliases without bound, and read 010 as 8 and 1:30 as 90.
"""

import logging
import re
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from typing import Any

import yaml

from pgtrain.inputs.checks import InputError, first_line, shown

log = logging.getLogger(__name__)
MOST_VALUES, DEEPEST = 2_000_000, 32
_PARSER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_TAG = "tag:yaml.org,2002:"
_PATH_TAGS = tuple(f"{_TAG}python/object/apply:pathlib.{kind}Path" for kind in ("", "Posix", "Windows"))
_KINDS = ("str", "int", "float", "bool", "null", "seq", "map")
_KNOWN_TAGS = {None, "!", *_PATH_TAGS, *(_TAG + name for name in _KINDS)}
_WORDS: dict[str, Any] = {
    form: value
    for value, words in (
        (None, ("", "~", "null")),
        (True, ("true", "yes", "on")),
        (False, ("false", "no", "off")),
    )
    for word in words
    for form in (word, word.title(), word.upper())
}
_WHOLE = re.compile(r"[-+]?[0-9]+(_[0-9]+)*")
_BASED = re.compile(r"[-+]?0(x[0-9a-fA-F]+|b[01]+)")
_REAL = re.compile(r"[-+]?([0-9]+(_[0-9]+)*(\.([0-9]+(_[0-9]+)*)?)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
_UNBOUNDED = re.compile(r"[-+]?\.(inf|Inf|INF|nan|NaN|NAN)")
_PAIR = re.compile(r"[-+]?\d+,\d+")
LONGEST_NUMBER = 400


class Dotted(float):
    """A number such as 1.500, which means 1500 in a file that has decimal commas."""

    text: str


@lru_cache(4096)
def _unquoted(text: str) -> Any:
    if text in _WORDS or len(text) > LONGEST_NUMBER:
        return _WORDS.get(text, text)
    if _WHOLE.fullmatch(text):
        return int(text)
    if _REAL.fullmatch(text):
        value = Dotted(text)
        value.text = text
        return value
    if _BASED.fullmatch(text):
        return int(text, 0)
    return float(text.replace(".", "")) if _UNBOUNDED.fullmatch(text) else text


def load(text: str, path: Path) -> Any:
    try:
        return _Reader(text, path).document()
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise InputError(f"{path}, line {line}: {error.problem}. Fix the YAML.") from error
    except (yaml.YAMLError, UnicodeError) as error:
        raise InputError(
            f"{path} is not YAML settings ({first_line(error)}): give key: value lines."
        ) from error


class _Reader:
    def __init__(self, text: str, path: Path) -> None:
        self.text, self.path = text, path
        self.events: Iterator[Any] = yaml.parse(text, _PARSER)
        self.anchors: dict[str, tuple[Any, int, int]] = {}
        """Each one's value, how many values that holds, and how deep they lie."""
        self.count = self.deepest = 0

    def fault(self, event: Any, message: str) -> InputError:
        return InputError(f"{self.path}, line {event.start_mark.line + 1}: {message}.")

    def document(self) -> Any:
        found = None
        for event in self.events:
            if isinstance(event, yaml.NodeEvent) and (value := self.value(event, 0)) is not None:
                if found is not None:
                    raise self.fault(event, "a second document begins here: remove the --- above it")
                found = value
        return found

    def value(self, event: Any, depth: int) -> Any:
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise self.fault(
                    event, f"*{event.anchor} names nothing above it: mark a value &{event.anchor}"
                )
            value, count, height = self.anchors[event.anchor]
            self.spend(event, count, depth + height)
            return value
        before, outer, self.deepest = self.count, self.deepest, depth
        self.spend(event, 1, depth)
        if event.tag not in _KNOWN_TAGS:
            raise self.fault(event, f"the tag {shown(event.tag)} is unknown: remove it")
        if isinstance(event, yaml.ScalarEvent):
            is_text = event.tag == _TAG + "str" or (event.style and not event.tag)
            value = event.value if is_text else _unquoted(event.value)
            if event.tag == _TAG + "float" and isinstance(value, int):
                value = _unquoted(f"{value}.0")
        elif isinstance(event, yaml.SequenceStartEvent):
            value = self.sequence(event, depth + 1)
        else:
            value = self.mapping(depth + 1)
        if event.anchor:
            self.anchors[event.anchor] = value, self.count - before, self.deepest - depth
        self.deepest = max(outer, self.deepest)
        return value

    def spend(self, event: Any, count: int, depth: int) -> None:
        self.count += count
        self.deepest = max(self.deepest, depth)
        if self.count > MOST_VALUES:
            raise self.fault(
                event, f"with its aliases written out it has over {MOST_VALUES:,} values: give fewer"
            )
        if depth > DEEPEST:
            raise self.fault(event, f"values are nested over {DEEPEST} deep: check the brackets")

    def sequence(self, start: Any, depth: int) -> Any:
        items = []
        while not isinstance(event := next(self.events), yaml.SequenceEndEvent):
            items.append(self.value(event, depth))
        if start.flow_style and all(isinstance(item, int | float) for item in items):
            self.check_commas(start, self.text[start.end_mark.index : event.start_mark.index])
        return Path(*map(str, items)) if start.tag in _PATH_TAGS else items

    def check_commas(self, start: Any, inside: str) -> None:
        """In brackets every comma parts two items, so YAML finds four in [0,3, 0,5]."""
        groups = re.split(r",\s+", inside.strip())
        pairs = [group for group in groups if _PAIR.fullmatch(group)]
        if not pairs or any(group.count(",") > 1 for group in groups):
            return
        message = f"{shown(pairs[0])} in brackets is two numbers: if it is one, write it as in 0.5 or 1000"
        if len(pairs) == len(groups) > 1 or any(re.search(r",0\d", pair) for pair in pairs):
            raise self.fault(start, f"{message}; if not, put a space after each comma")
        if len(groups) > 1:
            log.warning("warning: %s", self.fault(start, message))

    def mapping(self, depth: int) -> dict[Any, Any]:
        own: dict[Any, Any] = {}
        inherited: dict[Any, Any] = {}
        while not isinstance(event := next(self.events), yaml.MappingEndEvent):
            key, value = self.value(event, depth), self.value(next(self.events), depth)
            if key is None or isinstance(key, list | dict):
                raise self.fault(event, "this key is no name: give key: value lines")
            if key in own:
                raise self.fault(event, f"found duplicate key {shown(key)}: keep one")
            if key != "<<":
                own[float(key) if isinstance(key, Dotted) else key] = value
                continue
            for parent in reversed(value) if isinstance(value, list) else [value]:
                if not isinstance(parent, dict):
                    raise self.fault(event, "<< takes keys from a mapping: give it one")
                inherited |= parent
        return inherited | own
