"""Numbers as spreadsheets and people write them."""

import math
import re
from collections.abc import Collection, Iterable, Sequence

import numpy as np

from pgtrain.env import Array

_CURRENCY = re.compile(r"\s*[$€£¥]\s*|\s+(?=%)|(?<=^[+-])\s+")
_SPACED_THOUSANDS = re.compile(r"(?<=\d)[\s'’](?=\d{3}(?!\d))")
_PLAIN = {0x2212: "-", 0x2013: "-"} | {0xFF00 + code: chr(0x20 + code) for code in range(1, 0x5F)}
"""Typographic minus signs, and the full-width forms of ASCII."""
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ",."}
_ONLY = {mark: re.compile(rf"[0-9eE+\-\{mark}\n]*") for mark in ",."}
_UNGROUPED = {mark: re.compile(rf"(?m)^(?!{_GROUPED[mark].pattern}$).*\{mark}") for mark in ",."}
UNCALCULATED = "#UNCALCULATED!"
"""Stands for a workbook's formula that has no stored result."""
_ERROR = re.compile(r"#[^\sa-z]+[!?]|#(\w/\w|NV|YOK|GETTING_DATA)|Err:\d{3}")
"""A spreadsheet's error values, such as #REF! and #N/A, in any of its languages."""


def error_in(cell: str) -> str | None:
    """What to say of a cell that holds a spreadsheet's error in place of a value."""
    if cell == UNCALCULATED:
        return "is a formula with no stored result. Open the workbook in a spreadsheet, and save it again"
    if _ERROR.fullmatch(cell.strip()):
        return f"is the spreadsheet error {cell.strip()}. Mend the formula that gave it"
    return None


def _bare(cell: str) -> str:
    text = _SPACED_THOUSANDS.sub("", _CURRENCY.sub("", cell.translate(_PLAIN)))
    if text == "-" and re.search("[$€£¥]", cell):  # Zero, in a spreadsheet's accounting format.
        return "0"
    if text.startswith("(") and text.endswith(")"):
        return "-" + text[1:-1]
    return "-" + text[:-1] if text.endswith("-") else text


def _own_mark(text: str) -> str | None:
    """The decimal mark that a number shows by itself. One such as 1,234 shows none."""
    marks = re.findall("[.,]", text)
    if len(set(marks)) == 2:
        return str(marks[-1])
    return None if not marks or _GROUPED[marks[0]].fullmatch(text) else str(marks[0])


def _marks_in(cells: Collection[str]) -> set[str | None]:
    text = "\n".join(cells)
    for mark in ",.":
        if _ONLY[mark].fullmatch(text):
            return {mark} if mark in text and _UNGROUPED[mark].search(text) else set()
    return {_own_mark(_bare(cell.strip()).rstrip("%")) for cell in set(cells)} - {None}


def decimal_mark(cells: Iterable[str], delimiter: str) -> str | None:
    """The mark that a file uses, or None if its numbers do not settle that."""
    return mark_of_columns([[*cells]], delimiter)


def mark_of_columns(columns: Iterable[Collection[str]], delimiter: str) -> str | None:
    marks = set[str | None]().union(*map(_marks_in, columns))
    if not marks and delimiter == ",":
        return "."
    return marks.pop() if len(marks) == 1 else None


def parse(cell: str, mark: str | None) -> tuple[float, int]:
    """The value, and the decimal places that were written. ValueError says what is wrong."""
    text = _bare(cell)
    percent, text = text.endswith("%"), text.rstrip("%")
    mark = _own_mark(text) or mark
    if mark is None and re.search("[.,]", text):
        raise ValueError(
            "could be a decimal or thousands: write it without a thousands mark, or with 4 decimals"
        )
    grouping, integer = "." if mark == "," else ",", text.partition(mark or ".")[0]
    if grouping in text and _GROUPED[grouping].fullmatch(integer):
        text = integer.replace(grouping, "") + text[len(integer) :]
    text = text.replace(mark or ".", ".")
    top, slash, bottom = text.partition("/")
    try:
        value = float(top) / (float(bottom) if slash else 1)
    except (ValueError, ZeroDivisionError):
        value = math.nan
    if not math.isfinite(value) or "_" in text:
        raise ValueError("is not a number: write one such as 0.25")
    return value / 100**percent, 0 if slash else _places(top) + 2 * percent


def parse_all(cells: Sequence[str], mark: str | None) -> tuple[Array, Array] | None:
    """What `parse` gives for each, ten times as fast. None unless all are digits with that decimal mark."""
    text = "\n".join(cells)
    if not _ONLY[mark or "."].fullmatch(text) or (mark is None and "." in text):
        return None
    plain = [cell.replace(",", ".") for cell in cells] if mark == "," else cells
    try:
        values = np.fromiter(map(float, plain), float, len(cells))
    except ValueError:
        return None
    if not np.isfinite(values).all() or text.count("\n") >= len(cells):
        return None
    codes = np.frombuffer(f"{text}\n".encode(), np.uint8)
    stops = np.flatnonzero((codes == ord("\n")) | (codes == ord(mark or ".")))
    is_end = codes[stops] == ord("\n")
    ends, places = stops[is_end], np.r_[0.0, (np.diff(stops) - 1) * ~is_end[:-1]][is_end]
    for row in np.searchsorted(ends, np.flatnonzero(codes > ord("9"))):  # Those with an exponent.
        places[row] = _places(plain[row])
    return values, places


def _places(number: str) -> int:
    digits, _, exponent = number.lower().partition("e")
    return len(digits.partition(".")[2]) - int(max(min(float(exponent or 0), 999), -999))
