"""The rows of the sheet of a workbook that holds the table, as text, from the header on."""

import logging
import re
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pgtrain.core.checks import InputError, first_line, suggestion
from pgtrain.core.text import normalised
from pgtrain.tables.cells import UNCALCULATED
from pgtrain.tables.headers import TableKind
from pgtrain.tables.sheets import HEADER_WITHIN, Rows

log = logging.getLogger(__name__)
MOST_CELLS = 20_000_000


@dataclass
class _Sheet:
    is_visible: bool
    rows: list[list[Any]]
    formulas: list[tuple[int, int]]
    """The row and the column of each."""

    def header(self, kind: TableKind) -> tuple[list[str], int]:
        """The columns that the row most like a header lacks, and its index."""
        found = ((kind.missing([*map(_text, row)]), at) for at, row in enumerate(self.rows[:HEADER_WITHIN]))
        return min(found, key=lambda item: len(item[0]), default=(kind.missing([]), 0))


class _Decimal(str):
    """A cell that holds a number such as 1.234, whose text could pass for thousands."""


def is_workbook(path: Path) -> bool:
    return path.suffix.lower() in (".xlsx", ".xlsm")


def rows_of(path: Path, name: str | None, kind: TableKind) -> Rows:
    sheets = _sheets(path, kind.most_bytes)
    if name is None:
        name = _choose(path, sheets, kind)
    elif name not in sheets:
        raise InputError(f"{path} has no sheet {name}: {suggestion(name, sheets)}")
    lacking, header = sheets[name].header(kind)
    if not kind.can_lack(lacking):
        raise kind.refusal(path, lacking)
    rows = [[*map(_text, row)] for row in sheets[name].rows]
    if any(map(any, rows[:header])):
        log.warning("%s: ignored the text above the header in row %d.", path, header + 1)
    titles, *rows = rows[header:]
    numeric = kind.numeric(path, header + 1, titles)
    for row in rows:  # A fourth decimal settles it.
        row[:] = (
            cell + ("0" if type(cell) is _Decimal and at in numeric else "") for at, cell in enumerate(row)
        )
    return enumerate([titles, *rows], header + 1)


def _choose(path: Path, sheets: dict[str, _Sheet], kind: TableKind) -> str:
    """The one visible sheet that holds a table."""
    lacking = {name: sheet.header(kind)[0] for name, sheet in sheets.items()}
    visible = [name for name, sheet in sheets.items() if sheet.is_visible]
    fewest = min((lacking[name] for name in visible), key=len, default=kind.missing([]))
    if not kind.can_lack(fewest):
        for name in (name for name in sheets if kind.can_lack(lacking[name])):
            raise InputError(
                f"No visible sheet of {path} has a header with {', '.join(fewest)}: add one, "
                f"or give {kind.keys}sheet={name} to read that hidden sheet."
            )
        raise kind.refusal(path, fewest)
    first, *rest = (name for name in visible if len(lacking[name]) == len(fewest))
    for name in (name for name in rest if sheets[name].rows != sheets[first].rows):
        raise InputError(
            f"{path} has tables in the sheets {first} and {name}: choose one with {kind.keys}sheet."
        )
    if others := [name for name in sheets if name != first and sheets[name].rows]:
        log.warning("%s: read the sheet %s, and ignored %s.", path, first, ", ".join(others))
    return first


def _text(cell: object) -> str:
    text = "" if cell is None else normalised(str(cell)).replace("\0", "")
    is_doubtful = isinstance(cell, float) and re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", text)
    return _Decimal(text) if is_doubtful else text


def _sheets(path: Path, most_bytes: int) -> dict[str, _Sheet]:
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > most_bytes:
                raise InputError(f"{path} has over {most_bytes:,} bytes unpacked: save a CSV.")
            is_stale = "xl/workbook.xml" in archive.namelist() and (
                b'fullCalcOnLoad="1"' in archive.read("xl/workbook.xml")
            )
        sheets = _load(path, stored_values=False)
        if any(sheet.formulas for sheet in sheets.values()):
            _fill_in_formulas(sheets, _load(path, stored_values=True), is_stale)
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"Cannot read {path} ({first_line(error)}): check the path, or save it again."
        ) from error
    return sheets


def _load(path: Path, stored_values: bool) -> dict[str, _Sheet]:
    try:
        import openpyxl
    except ImportError as error:
        raise InputError(f"Reading {path} needs openpyxl: pip install 'pgtrain[xlsx]'.") from error
    sheets, cells = {}, 0
    with path.open("rb") as file:
        for source in openpyxl.load_workbook(file, read_only=True, data_only=stored_values).worksheets:
            source.reset_dimensions()  # Some writers state a wrong size, which would cut the sheet short.
            sheet = sheets[source.title] = _Sheet(source.sheet_state == "visible", [], [])
            for number, row in enumerate(source.iter_rows()):
                # openpyxl gives None for a formula whose result is the empty text, and keeps its type.
                sheet.rows.append(
                    [cell.value or "" if cell.data_type == "str" else cell.value for cell in row]
                )
                sheet.formulas += ((number, at) for at, cell in enumerate(row) if cell.data_type == "f")
                if (cells := cells + len(row) + 1) > MOST_CELLS:
                    raise InputError(f"{path} has over {MOST_CELLS:,} cells: save a CSV.")
    return sheets


def _fill_in_formulas(sheets: dict[str, _Sheet], stored: dict[str, _Sheet], is_stale: bool) -> None:
    """A library stores no result, or else 0 for every formula and a request to calculate them on opening."""
    cells = [(name, row, at) for name, sheet in sheets.items() for row, at in sheet.formulas]
    results = [stored[name].rows[row][at] for name, row, at in cells]
    are_placeholders = is_stale and not any(results)
    for (name, row, at), result in zip(cells, results, strict=True):
        sheets[name].rows[row][at] = UNCALCULATED if result is None or are_placeholders else result
