"""Sheets, formulas and error values."""

import csv
import zipfile
from pathlib import Path

import openpyxl
import pytest

from pgtrain import InputError
from pgtrain.tables import TableModel

HEAD = ["state", "action", "next_state", "probability", "reward"]
STAY = ["a", "stay", "a", 1, 1]


def save(hidden=(), **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name in hidden else "visible"
        for row in rows:
            sheet.append(row)
    book.active = len(sheets) - 1
    book.save("m.xlsx")


def rewrite(old, new):
    with zipfile.ZipFile("m.xlsx") as archive:
        members = {name: archive.read(name).replace(b"<v />", b"<v></v>") for name in archive.namelist()}
    assert any(old in data for data in members.values())
    with zipfile.ZipFile("m.xlsx", "w") as archive:
        for name, data in members.items():
            archive.writestr(name, data.replace(old, new))


def rewards(**keys):
    return TableModel("m.xlsx", **keys).reward.tolist()


def test_only_a_visible_sheet_is_read_unasked():
    old, new = [HEAD, STAY], [["state", "action", "a", "reward"], ["a", "stay", 1, 2]]
    save(hidden=["old"], old=old, new=new)
    assert (rewards(), rewards(sheet="old")) == ([2], [1])
    save(hidden=["old"], old=old, new=[["stat", *HEAD[1:]], STAY])
    with pytest.raises(InputError, match=r"No visible sheet .* env.sheet=old"):
        rewards()


def test_two_visible_tables_need_a_choice():
    save(old=[HEAD, STAY], new=[HEAD, [*STAY[:4], 2]])
    with pytest.raises(InputError, match="sheets old and new: choose one"):
        rewards()
    with pytest.raises(InputError, match="did you mean new"):
        rewards(sheet="neww")
    assert rewards(sheet="new") == [2]


@pytest.mark.parametrize("error", ["#REF!", "#N/A", "#DIV/0!", "#NAME?", "#NV", "#¡VALOR!", "Err:502"])
def test_an_error_value_is_refused_in_any_column(error):
    go = ["a", "go", "a", 1, 5]
    for row in [[error] * 5, *([*go[:at], error, *go[at + 1 :]] for at in range(5))]:
        save(table=[HEAD, STAY, row])
        with Path("m.csv").open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows([HEAD, STAY, row])
        for name in ("m.xlsx", "m.csv"):
            with pytest.raises(InputError, match=r"row 3 .* is the spreadsheet error"):
                TableModel(name)


def test_an_error_value_is_no_title_and_is_harmless_in_a_note():
    save(table=[["state", "action", "a", "#REF!", "reward"], ["a", "go", 0.5, 0.5, 1]])
    with pytest.raises(InputError, match="title of column 4 is the spreadsheet error"):
        rewards()
    save(table=[["note", *HEAD], ["#REF!", *STAY], ["#N/A", "a", "go", "a", 1, 5]])
    assert rewards() == [1, 5]


@pytest.mark.parametrize("row", [["=A2", "=B2", "=C2", "=D2", "=E2"], ["a", "go", "a", 1, 5, "=TRUE()"]])
def test_a_formula_with_no_stored_result_is_refused(row):
    save(table=[[*HEAD, "done"], STAY, row])
    with pytest.raises(InputError, match=r"row 3 .* formula with no stored result"):
        rewards()


def test_stored_results_are_read_and_placeholders_are_not():
    save(table=[HEAD, [*STAY[:4], "=3+4"], ['=""']])
    rewrite(b'<c r="A3">', b'<c r="A3" t="str">')
    rewrite(b"4</f><v></v>", b"4</f><v>0</v>")
    with pytest.raises(InputError, match="formula with no stored result"):
        rewards()
    rewrite(b"<v>0</v>", b"<v>7</v>")
    assert rewards() == [7]
