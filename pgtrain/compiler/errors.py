"""Why Numba could not compile something, in one line."""

import re

import numba

CANNOT_COMPILE = (
    numba.core.errors.NumbaError,
    numba.core.errors.UnsupportedBytecodeError,
    NotImplementedError,
)


def root_cause(error: Exception) -> str:
    """The innermost complaint in Numba's nested report, and the line that it is about."""
    if isinstance(error, NotImplementedError) and (target := re.search(r"\.(\w+) = ", str(error))):
        return f"it assigns to self.{target[1]}"
    if unusable := re.search(r"Unknown attribute '(\w+)' of type \w+_[0-9a-f]{20}", str(error)):
        return (
            f"its attribute {unusable[1]} is missing, or is no number, array, list of numbers or plain method"
        )
    lines = [line.strip() for line in str(error).splitlines() if line.strip()]
    place = next((index for index, line in enumerate(lines) if line.startswith('File "')), None)
    if place is None:
        return lines[-1]
    starts = [index for index, line in enumerate(lines[:place]) if "Failed in nopython mode" in line]
    return f"{lines[starts[-1] + 1 if starts else 0]} ({lines[place].removeprefix('File ').rstrip(':')})"
