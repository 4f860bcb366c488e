"""Numbers as spreadsheets and people write them."""

import math
import re
from collections.abc import Iterable

_CURRENCY = re.compile(r"\s*[$€£¥]\s*|\s+(?=%)|(?<=^[+-])\s+")
_SPACED_THOUSANDS = re.compile(r"(?<=\d)[\s'’](?=\d{3}(?!\d))")
_PLAIN = {0x2212: "-", 0x2013: "-"} | {0xFF00 + code: chr(0x20 + code) for code in range(1, 0x5F)}
"""Typographic minus signs, and the full-width forms of ASCII."""
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ",."}
_SIMPLE = re.compile(r"-?[0-9]{1,20}(?:\.([0-9]{1,2}|[0-9]{4,30}))?")
"""The commonest numbers, which need no tidying and can be read only one way."""


def _bare(cell: str) -> str:
    if _SIMPLE.fullmatch(cell):
        return cell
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


def decimal_mark(cells: Iterable[str], delimiter: str) -> str | None:
    """The mark that a file uses, or None if its numbers do not settle that."""
    marks = {_own_mark(_bare(cell.strip()).rstrip("%")) for cell in set(cells)} - {None}
    if not marks and delimiter == ",":
        return "."
    return marks.pop() if len(marks) == 1 else None


def parse(cell: str, mark: str | None) -> tuple[float, int]:
    """The value, and the decimal places that were written. ValueError says what is wrong."""
    if simple := _SIMPLE.fullmatch(cell):
        return float(cell), len(simple[1] or "")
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
    digits, _, exponent = top.lower().partition("e")
    places = len(digits.partition(".")[2]) - int(exponent or 0) + 2 * percent
    return value / 100**percent, 0 if slash else places
