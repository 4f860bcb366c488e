"""Ask about a class without importing it. Importing torch takes seconds, and many commands never need it."""

import sys
from pkgutil import resolve_name


def is_instance(value: object, kind: str) -> bool:
    """`kind` is as in "torch.nn:Module". Nothing is an instance of a class whose module is not loaded."""
    return kind.partition(":")[0] in sys.modules and isinstance(value, resolve_name(kind))
