"""Follow a model to all the code and data of its author's that it can reach, and digest each piece."""

import re
import sys
import sysconfig
from collections import defaultdict, deque
from collections.abc import Mapping, Set
from contextlib import suppress
from dataclasses import is_dataclass
from enum import Enum
from functools import cache, cached_property, partial
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path, PurePath
from types import CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from pgtrain.core.unloaded import is_instance
from pgtrain.env import Scratch
from pgtrain.storage import catalogue, source
from pgtrain.storage.files import exists
from pgtrain.storage.source import digest

STEPPING = {"run", "step", "weigh", "apply", "reset", "observe", "restrict", "regenerates", "truncates"}
SPECIAL = {"__init__", "__post_init__", "__call__", "__getitem__", "__getattr__", "__len__", "__iter__"}
"""The special methods that count. Python makes most others, and differently in each version."""
DIGITS = 12
"""Of an array's entries. The last ones of a computed number differ between machines."""
LONGEST_SHOWN = 40


@cache
def _is_installed(file: str) -> bool:
    path = Path(file)
    return path.is_relative_to(sysconfig.get_path("stdlib")) or bool(
        {"site-packages", "dist-packages"} & set(path.parts)
    )


def _numbers(array: np.ndarray[Any, Any]) -> str:
    if array.dtype.kind == "c":
        array = np.stack([array.real, array.imag])
    with np.errstate(all="ignore"):
        fraction, exponent = np.frexp(array.astype(np.float64))
        rounded = np.ldexp(fraction.round(DIGITS), exponent) + 0.0
    kept = np.where(np.isnan(rounded), np.nan, rounded) if array.dtype.kind == "f" else array.astype("<i8")
    return f"#{digest((array.shape, digest(kept.astype('<f8').tobytes())))}"


def _is_a_full_path(value: object) -> bool:
    return isinstance(value, str) and value.startswith(("/", value[:1] + ":\\")) and exists(value)


def _place(path: PurePath) -> str:
    """Where files are kept is no part of a model. What is read from them is."""
    return "a path" if path.suffix in ("", ".py") or Path(path).is_dir() else path.name


class Survey:
    """Pieces are filed by name and not by module, so that a file can be moved.

    Args:
        packages: those that are the author's even though they are installed.
        changing: what the model writes to as it runs, which is therefore left out.
    """

    def __init__(self, packages: Set[str], changing: Set[str] = frozenset()) -> None:
        self._packages, self._changing = packages, changing
        self.code: dict[str, list[dict[str, str]]] = defaultdict(list)
        self.constants: dict[str, set[str]] = defaultdict(set)
        self.methods: set[str] = set()
        self.strings: set[str] = set()
        """Every string and path that was met, and each source file's folder. Some name data files."""
        self._functions: list[FunctionType] = []
        self._seen: dict[int, tuple[object, str]] = {}

    def is_authors(self, module: object, file: str | None = None) -> bool:
        package = str(module).partition(".")[0]
        file = file or getattr(sys.modules.get(str(module)), "__file__", None)
        if package == "pgtrain" or package in self._packages:
            return package != "pgtrain"
        return not _is_installed(file) if file else package not in sys.stdlib_module_names

    def stepping_code(self) -> list[CodeType]:
        """That of the functions that a step can call."""
        names, left, found = set(STEPPING), list(self._functions), list[CodeType]()
        while reached := [function for function in left if function.__name__ in names]:
            for function in reached:
                left.remove(function)
                names |= source.names_in(function.__code__, "LOAD_GLOBAL", "LOAD_ATTR", "LOAD_METHOD")
                found.append(function.__code__)
            names -= {"__init__", "__post_init__"}
        return found

    def attributes(self, item: object) -> dict[str, str]:
        """An object's data, with what its classes give it. Their code is filed on the way."""
        self._seen.setdefault(id(item), (item, "itself"))
        shared = self.file_class(type(item))
        own = dict(getattr(item, "__dict__", {}))
        for name in shared:
            with suppress(Exception):
                own[name] = getattr(item, name)
        mentioned = set().union(*(function.__code__.co_names for function in self._functions))
        return {
            name: self.text(value)
            for name, value in own.items()
            if f".{name}" not in self._changing and (name in mentioned or not name.startswith("_"))
        }

    def file_class(self, kind: type) -> list[str]:
        """File the author's methods, and return the names of the other members."""
        others = []
        for base in (base for base in kind.__mro__ if self.is_authors(base.__module__)):
            for name, member in list(vars(base).items()):
                if name.startswith("__") and name not in SPECIAL:
                    continue
                inner = member.fget if isinstance(member, property) else member
                if isinstance(member, cached_property):  # It may be what loads the data.
                    inner = member.func
                    others.append(name)
                inner = inner.__func__ if isinstance(inner, staticmethod | classmethod) else inner
                if not callable(inner) or isinstance(inner, type):
                    others.append(name)
                    continue
                code = getattr(inner, "__code__", None)
                if name == "__init__" and is_dataclass(base) and code and not source.definitions(code):
                    continue
                if self.is_authors(getattr(inner, "__module__", None)):
                    self.methods.add(f"{base.__name__}.{name}")
                self.text(inner)
        return others

    def text(self, value: Any) -> str:
        """A short value as it is written, and any other as # and its digest."""
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, Enum):
            return f"{value.name}={self.text(value.value)}"
        if isinstance(value, str | PurePath):
            self.strings.add(str(value))
        if isinstance(value, PurePath) or _is_a_full_path(value):
            return _place(PurePath(value))
        if isinstance(value, float):
            return f"{value + 0.0:.15g}"
        if value is None or isinstance(value, int | complex | str | bytes | range | slice):
            return shown if len(shown := ascii(value)) <= LONGEST_SHOWN else f"#{digest(shown)}"
        if id(value) not in self._seen:
            self._seen[id(value)] = value, "itself"
            try:
                self._seen[id(value)] = value, self._compound(value)
            except Exception:  # A user's object may fail in any way, and must not stop a run.
                self._seen[id(value)] = value, type(value).__name__
        return self._seen[id(value)][1]

    def _compound(self, value: Any) -> str:
        if isinstance(value, Scratch):
            return f"scratch{value.shape}"
        if is_instance(value, "torch:Tensor"):
            return _numbers(value.detach().cpu().double().numpy())
        if isinstance(value, np.ndarray):
            if value.dtype.kind in "biufc" and value.size > LONGEST_SHOWN:
                return _numbers(value)
            items = value.tolist()
            if value.dtype.kind == "f":
                items = np.vectorize(lambda item: float(f"{item:.{DIGITS}g}"), [float])(value).tolist()
            return self.text(items)
        if isinstance(value, list | tuple | deque):
            if hasattr(value, "_fields"):
                self.file_class(type(value))
            if len(value) > LONGEST_SHOWN and set(map(type, value)) <= {int, float}:
                return _numbers(np.array(value, float))
            shown = f"[{', '.join(map(self.text, value))}]{getattr(value, '_fields', '')}"
            return shown if len(shown) <= LONGEST_SHOWN else f"#{digest(shown)}"
        return f"#{digest(self._parts(value))}"

    def _parts(self, value: Any) -> object:
        if isinstance(value, Mapping):
            return sorted((self.text(key), self.text(item)) for key, item in value.items())
        if isinstance(value, Set):
            return sorted(map(self.text, value))
        if isinstance(value, FunctionType) and self.is_authors(value.__globals__.get("__name__")):
            return self._function(value)
        if isinstance(value, MethodType):
            return self.text(value.__func__), self.text(value.__self__)
        if isinstance(value, partial):
            return self.text((value.func, value.args, value.keywords))
        if isinstance(value, ModuleType):
            return "a module" if self.is_authors(value.__name__) else value.__name__
        if isinstance(value, type):
            members = (name for name in self.file_class(value) if not name.startswith("_"))
            return value.__name__, {name: self.text(getattr(value, name)) for name in sorted(members)}
        if self.is_authors(type(value).__module__) or isinstance(value, SimpleNamespace):
            weights = value.state_dict() if is_instance(value, "torch.nn:Module") else None
            return type(value).__name__, sorted(self.attributes(value).items()), self.text(weights)
        return self._of_a_library(value)

    def _of_a_library(self, value: Any) -> object:
        """Only the data, since all else may differ in the library's next version."""
        for name in ("py_func", "pyfunc", "__wrapped__"):
            if callable(value) and hasattr(value, name):
                return self._parts(getattr(value, name))
        if is_instance(value, "torch.nn:Module"):
            return self.text(value.state_dict())
        if hasattr(value, "tocoo"):
            matrix = value.tocsr().tocoo()
            return self.text((matrix.shape, matrix.row, matrix.col, matrix.data))
        if hasattr(value, "__array__") or hasattr(value, "typecode"):
            return self.text((np.asarray(value), list(getattr(value, "columns", ()))))
        if hasattr(value, "dist") and hasattr(value, "kwds"):  # A distribution of SciPy's.
            return self.text((value.dist.name, value.args, value.kwds))
        if hasattr(value, "as_integer_ratio") or hasattr(value, "isoformat"):
            return str(value)
        fields = {field.name for field in catalogue.fields_of(value) if field.init}
        held = {
            name: item
            for name, item in getattr(value, "__dict__", {}).items()
            if name in fields or (isinstance(item, np.ndarray) and not name.startswith("_"))
        }
        return getattr(value, "__name__", type(value).__name__), self.text(held)

    def _function(self, function: FunctionType) -> object:
        code, name = function.__code__, re.sub(r"<(locals|\w+comp)>\.", "", function.__code__.co_qualname)
        is_constructor = code.co_name == "__init__"  # Its defaults show in what it makes.
        self._functions.append(function)
        self.strings |= {*source.strings_in(code), str(Path(code.co_filename).parent)}
        if (digests := source.digests(code, with_defaults=not is_constructor)) not in self.code[name]:
            self.code[name].append(digests)
        read = sorted(source.names_in(code, "LOAD_GLOBAL", "LOAD_NAME") & function.__globals__.keys())
        inner = source.names_in(code, "LOAD_ATTR", "LOAD_METHOD", "IMPORT_FROM")
        for key in read:
            self._constant(key, function.__globals__[key], inner)
        for module in sorted(source.names_in(code, "IMPORT_NAME")):
            with suppress(Exception):
                top = find_spec(module.partition(".")[0])
                if top and top.has_location and self.is_authors(top.name, top.origin):
                    self._constant(module, import_module(module), inner)
        for key, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # It is still empty.
                self._constant(key, cell.cell_contents, inner)
        if not is_constructor and (function.__defaults__ or function.__kwdefaults__):
            self._constant(f"a default of {name}", (function.__defaults__, function.__kwdefaults__), inner)
        return name

    def _constant(self, name: str, value: object, inner: set[str]) -> None:
        if name.startswith("__") or name in self._changing:
            return
        if isinstance(value, ModuleType) and self.is_authors(value.__name__):
            for key in sorted(inner & vars(value).keys()):
                self._constant(key, vars(value)[key], inner - {key})
        elif (text := self.text(value)) != "itself" and not (
            callable(value) and str(getattr(value, "__module__", "")).startswith("pgtrain.")
        ):
            self.constants[name].add(text)
