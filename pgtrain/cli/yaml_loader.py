"""PyYAML's safe loader, with numbers as people write them: by itself it reads 010 as 8, and 1e3 as text."""

import re
from pathlib import Path
from typing import Any

import yaml

from pgtrain.core.checks import InputError, first_line, shown

MOST_VALUES, DEEPEST = 2_000_000, 32
_TAG = "tag:yaml.org,2002:"
_PAIR = re.compile(r"[-+]?\d+,\d+")
_SAFE: Any = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


class Dotted(float):
    """A number such as 1.500, which means 1500 in a file that has decimal commas."""

    text: str


class _Loader(_SAFE):  # type: ignore[misc]
    def number(self, node: Any) -> Any:
        text = self.construct_scalar(node)
        if ":" in text:
            return text
        if re.fullmatch(r"[-+]?[0-9_]+", text):
            return int(text)
        if re.fullmatch(r"[-+]?0[xb].*", text):
            return int(text, 0)
        value = Dotted(self.construct_yaml_float(node))
        value.text = text
        return value


_Loader.add_implicit_resolver(
    _TAG + "float", re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?$"), "-+.0123456789"
)
_Loader.add_constructor(_TAG + "int", _Loader.number)
_Loader.add_constructor(_TAG + "float", _Loader.number)
_Loader.add_constructor(_TAG + "timestamp", _Loader.construct_scalar)


def load(text: str, path: Path) -> Any:
    try:
        _check_size(text, path)
        root, *others = [node for node in yaml.compose_all(text, _Loader) if node.value] or [None]
        for line in (other.start_mark.line + 1 for other in others):
            raise InputError(f"{path}, line {line}: a second document begins here. Remove the --- above it.")
        _check_slips(root, text, path)
        return root and _Loader("").construct_document(root)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        problem = ", ".join(filter(None, (error.context, error.problem)))
        raise InputError(f"{path}, line {line}: {problem}. Fix the YAML.") from error
    except InputError:
        raise
    except (yaml.YAMLError, ValueError, LookupError) as error:
        raise InputError(
            f"{path} is not YAML settings ({first_line(error)}): give key: value lines."
        ) from error


def _check_size(text: str, path: Path) -> None:
    """Before anything is built, since a few aliases can stand for a billion values."""
    count, sizes, open_ones = 0, dict[str, int](), list[tuple[str, int]]()
    for event in yaml.parse(text, _Loader):
        if isinstance(event, yaml.CollectionStartEvent):
            open_ones.append((str(event.anchor), count))
            sizes[str(event.anchor)] = MOST_VALUES  # An alias inside its own anchor has no end.
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = open_ones.pop()
            sizes[anchor] = count - before
        count += sizes.get(str(event.anchor), 1) if isinstance(event, yaml.AliasEvent) else 1
        if count > MOST_VALUES:
            raise InputError(
                f"{path} has over {MOST_VALUES:,} values with its aliases written out: give fewer."
            )
        if len(open_ones) > DEEPEST:
            raise InputError(f"{path} has values nested over {DEEPEST} deep: check the brackets.")


def _check_slips(node: Any, text: str, path: Path) -> None:
    """YAML keeps the last of two equal keys, and finds four numbers in [0,3, 0,5]."""
    if isinstance(node, yaml.MappingNode):
        seen = set()
        for key, value in node.value:
            if str(key.value) in seen:
                raise InputError(
                    f"{path}, line {key.start_mark.line + 1}: duplicate key {key.value}. Keep one."
                )
            seen.add(str(key.value))
            _check_slips(value, text, path)
    elif isinstance(node, yaml.SequenceNode):
        for item in node.value:
            _check_slips(item, text, path)
        if node.flow_style and all(item.tag in (_TAG + "int", _TAG + "float") for item in node.value):
            inside = text[node.start_mark.index : node.end_mark.index - 1].partition("[")[2]
            _check_commas(re.split(r",\s+", inside.strip()), f"{path}, line {node.start_mark.line + 1}")


def _check_commas(groups: list[str], place: str) -> None:
    pairs = [group for group in groups if _PAIR.fullmatch(group)]
    if not pairs or any(group.count(",") > 1 for group in groups):
        return
    if len(groups) > 1 or re.search(r",0\d", pairs[0]):
        raise InputError(
            f"{place}: {shown(pairs[0])} in brackets is two numbers. If it is one, write it as in 0.5. "
            "If not, put a space after each comma."
        )
