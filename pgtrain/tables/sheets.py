"""The rows of a CSV file, as text, from the header on."""

import csv
import io
import logging
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from pgtrain.core.checks import InputError
from pgtrain.core.text import read_text
from pgtrain.tables.headers import TableKind

log = logging.getLogger(__name__)
HEADER_WITHIN = 100
"""Rows."""
Rows = Iterator[tuple[int, list[str]]]
"""Each row's number, and its cells."""


def _holds_rows(cell: str, delimiter: str) -> bool:
    """Whether a later line of it has a row's worth of cells, with a number among them."""
    lines = (line.split(delimiter) for line in cell.split("\n")[1:])
    return any(
        len(line) > 4 and any(re.fullmatch(r"\s*[-\d.,%]+\s*", item) for item in line) for line in lines
    )


def _records(path: Path, lines: str, delimiter: str, first: int) -> Rows:
    # Spaces after a closing quote are harmless, but the strict reader refuses them.
    if '" ' in lines:
        lines = re.sub(rf'(?m)((?:^|\{delimiter}) *"[^"]*(?:""[^"]*)*") +(?=\{delimiter}|$)', r"\1", lines)
    reader = csv.reader(
        io.StringIO(lines), delimiter=delimiter, skipinitialspace=delimiter != "\t", strict=True
    )
    number = first
    try:
        if '"' not in lines:  # Each line is then a row.
            yield from enumerate(reader, first)
        for cells in reader:
            following = first + reader.line_num
            if following > number + 1 and any(_holds_rows(cell, delimiter) for cell in cells):
                raise InputError(
                    f"{path}, row {number}: a quoted cell takes in other rows. Check its quotes."
                )
            yield number, cells
            number = following
    except csv.Error as error:
        number = number if '"' in lines else first + reader.line_num - 1
        raise InputError(f"{path}, row {number}: {error}. Check its quotes.") from error


def of_csv(path: Path, encoding: str | None, kind: TableKind) -> tuple[Rows, str]:
    """The rows and the delimiter."""
    text = read_text(path, kind.most_bytes, encoding).rstrip("\0")
    text = re.sub(r"\r+\n?", "\n", text) if "\r" in text else text
    if "\0" in text:
        row = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(
            f"{path}, row {row}, holds a zero byte: save it again as a CSV, or give {kind.keys}encoding."
        )
    lines, lacking, best = text.split("\n", HEADER_WITHIN)[:HEADER_WITHIN], kind.missing([]), None
    sniffer = csv.Sniffer()
    sniffer.preferred = []  # The commonest delimiter then wins, and not a comma inside a title.
    for number, line in enumerate(lines):
        delimiter = ";"  # A table of one column shows none, and a comma in it is a decimal mark.
        with suppress(csv.Error):
            delimiter = sniffer.sniff(line[:2000], ",;\t|").delimiter
        with suppress(csv.Error):
            ahead = (line + "\n" for line in lines[number:])
            lacks = kind.missing(next(csv.reader(ahead, delimiter=delimiter, skipinitialspace=True)))
            if len(lacks) < len(lacking):
                lacking, best = lacks, (number, delimiter)
        if not lacking:
            break
    if best is None or not kind.can_lack(lacking):
        raise kind.refusal(path, lacking)
    number, delimiter = best
    if any(line.strip(' ,;\t|"') for line in lines[:number]):
        log.warning("%s: ignored the text above the header in row %d.", path, number + 1)
    return _records(path, text.split("\n", number)[-1], delimiter, number + 1), delimiter
