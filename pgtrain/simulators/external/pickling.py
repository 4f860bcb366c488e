"""Pickle a simulator for a worker process, even one that was written in a script or a notebook."""

import io
import marshal
import pkgutil
import sys
from types import CodeType
from typing import Any

import cloudpickle

from pgtrain.simulators.external.global_streams import GLOBAL_GENERATORS
from pgtrain.storage.survey import Survey


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, item: Any) -> Any:
        if isinstance(item, CodeType):  # This keeps its file's name, for errors to point at.
            return marshal.loads, (marshal.dumps(item),)
        for name, generator in GLOBAL_GENERATORS.items():
            if item is generator:
                return pkgutil.resolve_name, (name,)
        return super().reducer_override(item)


def pickled(item: object, by_value: bool) -> bytes:
    """By value, the user's modules go as they are now, with any globals that were changed."""
    is_authors, known = Survey(set()).is_authors, cloudpickle.list_registry_pickle_by_value()
    modules = [
        module
        for name, module in list(sys.modules.items()) * by_value
        if getattr(module, "__name__", None) == name
        and name not in known
        and "__file__" in vars(module)
        and is_authors(name)
    ]
    try:
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        _Pickler(file := io.BytesIO()).dump(item)
        return file.getvalue()
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)
