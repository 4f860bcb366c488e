"""Find the line of the user's own code at which something went wrong."""

import sysconfig
import traceback
from pathlib import Path
from traceback import FrameSummary

from pgtrain.core.checks import InputError, shown


def users_frame(frames: list[FrameSummary]) -> FrameSummary | None:
    """The innermost frame that is not pgtrain's and, if there is a choice, not a library's."""
    home, python = Path(__file__).parent.parent, sysconfig.get_path("stdlib")
    theirs = [item for item in frames if not Path(item.filename).is_relative_to(home)]
    theirs = [
        item for item in theirs if "site-packages" in item.filename or not item.filename.startswith(python)
    ]
    return next(
        (item for item in reversed(theirs) if "site-packages" not in item.filename), [None, *theirs][-1]
    )


def users_line(frames: list[FrameSummary]) -> str | None:
    frame = users_frame(frames)
    return frame and f"{Path(frame.filename).name}, line {frame.lineno}"


def blamed(what: str, error: BaseException) -> InputError:
    """One line for an error in the user's code. SimPy raises a copy, whose cause has the real place."""
    while error.__cause__ and repr(error.__cause__) == repr(error):
        error = error.__cause__
    frames = traceback.extract_tb(error.__traceback__)
    frame = users_frame(frames)
    place = ": ".join(filter(None, [users_line(frames), frame.line])) if frame else what
    if isinstance(error, InputError):
        return InputError(f"{error} ({place})")
    return InputError(f"{what} raised {shown(error)} ({place}). Fix that line.")
