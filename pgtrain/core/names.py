"""Show a user's names as text, whatever characters they hold."""

import re

_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_CONVERTED = re.compile(rf"[\W\d_].*|true|false|({_MONTHS})[a-z]*[\W\s]*\d.*", re.IGNORECASE | re.DOTALL)


def as_text(name: str) -> str:
    """An apostrophe goes before what a spreadsheet could take for a formula, a date or another number."""
    return f"'{name}" if _CONVERTED.fullmatch(name) and not re.fullmatch(r"0|-?[1-9]\d{0,10}", name) else name


def printable(text: str) -> str:
    """With each character that would steer a terminal written out, as Python writes it."""
    return _CONTROLS.sub(lambda found: ascii(found[0])[1:-1], text)


def for_a_plot(text: str) -> str:
    """Matplotlib reads a formula between dollar signs, and leaves a label that starts with _ out."""
    return (" " if text.startswith("_") else "") + printable(text).replace("$", r"\$")
