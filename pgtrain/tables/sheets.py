"""The rows of a CSV file or a workbook, as text, from the header on."""

import csv
import io
import logging
import re
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from pgtrain.inputs.checks import InputError, first_line
from pgtrain.inputs.text import normalised, read_text
from pgtrain.tables.headers import LONG_ONLY, NEEDED, missing, places, refusal

log = logging.getLogger(__name__)
MOST_BYTES = 100_000_000
MOST_CELLS = 20_000_000
Rows = Iterator[tuple[int, list[str]]]
"""Each row's number, and its cells."""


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
            if following > number + 1 and any(cell.partition("\n")[2].count(delimiter) > 3 for cell in cells):
                log.warning("%s, row %d: a quoted cell takes in lines that look like rows.", path, number)
            yield number, cells
            number = following
    except csv.Error as error:
        number = number if '"' in lines else first + reader.line_num - 1
        raise InputError(f"{path}, row {number}: {error}. Check its quotes.") from error


def of_csv(path: Path, encoding: str | None) -> tuple[Rows, str]:
    text = read_text(path, MOST_BYTES, encoding).rstrip("\0")
    text = re.sub(r"\r+\n?", "\n", text) if "\r" in text else text
    if "\0" in text:
        row = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(
            f"{path}, row {row}, holds a zero byte: save it again as a CSV, or give env.encoding."
        )
    lines, lacking, best = text.split("\n", 100)[:100], list(NEEDED), None
    for number in range(len(lines)):
        for delimiter in ",;\t|":
            with suppress(csv.Error):
                ahead = (line + "\n" for line in lines[number:])
                lacks = missing(next(csv.reader(ahead, delimiter=delimiter, skipinitialspace=True)))
                if len(lacks) < len(lacking):
                    lacking, best = lacks, (number, delimiter)
        if not lacking:
            break
    if best is None or not LONG_ONLY.issuperset(lacking):
        raise refusal(path, lacking)
    number, delimiter = best
    if any(line.strip(' ,;\t|"') for line in lines[:number]):
        log.warning("%s: ignored the text above the header in row %d.", path, number + 1)
    return _records(path, text.split("\n", number)[-1], delimiter, number + 1), delimiter


def _sheets(path: Path) -> dict[str, list[list[str]]]:
    try:
        import openpyxl
    except ImportError as error:
        raise InputError(f"Reading {path} needs openpyxl: pip install 'pgtrain[xlsx]'.") from error
    sheets: dict[str, list[list[str]]] = {}
    too_large = InputError(
        f"{path} has over {MOST_BYTES:,} bytes unpacked or {MOST_CELLS:,} cells: save a CSV."
    )
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MOST_BYTES:
                raise too_large
        with path.open("rb") as file:
            cells = 0
            for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()  # Some writers state a wrong size, which would cut the sheet short.
                rows = sheets[sheet.title] = []
                for row in sheet.iter_rows(values_only=True):
                    rows.append(["" if cell is None else _text(cell) for cell in row])
                    if (cells := cells + len(row) + 1) > MOST_CELLS:
                        raise too_large
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"Cannot read {path} ({first_line(error)}): check the path, or save it again."
        ) from error
    return sheets


class _Decimal(str):
    """A cell that holds a number such as 1.234, whose text could pass for thousands."""


def _text(cell: object) -> str:
    text = normalised(str(cell)).replace("\0", "")
    is_doubtful = isinstance(cell, float) and re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", text)
    return _Decimal(text) if is_doubtful else text


def is_workbook(path: Path) -> bool:
    return path.suffix.lower() in (".xlsx", ".xlsm")


def of_workbook(path: Path) -> Rows:
    sheets = _sheets(path)
    found = [(missing(row), name, at) for name, rows in sheets.items() for at, row in enumerate(rows[:100])]
    lacking, name, header = min(found, key=lambda item: len(item[0]), default=(list(NEEDED), "", 0))
    if not LONG_ONLY.issuperset(lacking):
        raise refusal(path, lacking)
    if others := [other for other in sheets if other != name and sheets[other]]:
        log.warning("%s: read the sheet %s, and ignored %s.", path, name, ", ".join(others))
    if any(map(any, sheets[name][:header])):
        log.warning("%s: ignored the text above the header in row %d.", path, header + 1)
    titles, *rows = sheets[name][header:]
    names = [at for key, at in places(path, header + 1, titles).items() if key in NEEDED[:3]]
    for row in rows:  # A fourth decimal settles it.
        row[:] = (cell + "0" * (type(cell) is _Decimal and at not in names) for at, cell in enumerate(row))
    return enumerate([titles, *rows], header + 1)
