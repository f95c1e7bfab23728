import datetime
import re
import sys
import zipfile
from pathlib import Path

import openpyxl
import pytest

from vmo_asktell import MeshOptimizer


@pytest.fixture(autouse=True)
def study(cli):
    space = {"x": (0.0, 9.0), "cooled": [True, False], "code": ["007", "=1+1"]}
    MeshOptimizer(space, random_state=0, storage="s.db").ask(3)


def workbook(*sheets, edit=lambda xml: xml):
    """Save sheets of rows, and let `edit` make of the first what another program would write."""
    book = openpyxl.Workbook()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    del book["Sheet"]
    book.active = len(sheets) - 1
    book.save("plain.xlsx")
    with (
        zipfile.ZipFile("plain.xlsx") as plain,
        zipfile.ZipFile("results.xlsx", "w", zipfile.ZIP_DEFLATED) as edited,
    ):
        for name in plain.namelist():
            content = plain.read(name)
            edited.writestr(name, edit(content.decode()) if "sheet1" in name else content)
    return "results.xlsx"


def test_the_first_sheet_is_read_with_its_types(cli):
    rows = [
        ["Monday"],
        [],
        [None, "X", "cooled", "code", "Value", "when"],
        [None, 1.234, True, 7, 12.5, datetime.date(2024, 1, 2)],
        [None, "0,5", False, "'=1+1", 987],
        ["Average", 0.867, None, None, 499.75],
    ]
    message = cli.ok("tell", workbook(rows, [["id", "value"], [0, 1]])).err
    assert (cli.study.Xi, cli.study.yi) == (
        [[1.234, True, "007"], [0.5, False, "=1+1"]],
        [12.5, 987],
    )
    assert "Only the first sheet" in message
    assert "average (line 6)" in message


def test_a_formula_counts_by_its_saved_result(cli):
    rows = [["id", "value"], [0, "=1+2"], [1, '=""']]
    assert "line 2: value: expected a number, got '=1+2'" in cli.refused("tell", workbook(rows))

    def worked_out(xml, result=3):
        xml = re.sub(r"(<f>1\+2</f>)<v ?/?>(</v>)?", rf"\1<v>{result}</v>", xml)
        return xml.replace('<c r="B3"', '<c r="B3" t="str"')

    placeholder = workbook(rows, edit=lambda xml: worked_out(xml, 0))  # as XlsxWriter saves it
    assert "got '=1+2'" in cli.refused("tell", placeholder)
    assert "blank value (line 3)" in cli.ok("tell", workbook(rows, edit=worked_out)).err
    assert cli.study.yi == [3]


def test_results_on_a_later_sheet_are_not_looked_for(cli):
    assert "Only the first sheet" in cli.refused("tell", workbook([], [["id", "value"], [0, 1]]))


def test_rows_beyond_the_stated_size_are_read(cli):
    rows = [["id", "value"], [0, 1], [1, 2]]
    cli.ok("tell", workbook(rows, edit=lambda xml: xml.replace('ref="A1:B3"', 'ref="A1:B2"')))
    assert cli.study.yi == [1, 2]


@pytest.mark.parametrize("cell", ["#DIV/0!", datetime.date(2024, 5, 1), True])
def test_a_cell_that_is_no_number_is_refused(cli, cell):
    path = workbook([["value", "id"], [1, 0], [cell, 1]])
    assert "line 3: value: expected a number" in cli.refused("tell", path)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda xml: xml[:-40], "damaged"),
        (lambda xml: xml.replace("</row>", "<c/>" * 2**21 + "</row>"), "row is longer than"),
        (lambda xml: xml.replace("</row>", "</row>" + "<row/>" * 2**19), "1,000,000 lines"),
        (lambda xml: xml + " " * 2**26, "limit of 64 MB"),
        (lambda xml: xml.replace('<row r="2"', '<row r="2000000000"'), "1,000,000 lines"),
    ],
)
def test_a_broken_or_huge_workbook_is_refused(cli, edit, message):
    assert message in cli.refused("tell", workbook([["id", "value"], [0, 1]], edit=edit))


def test_other_archives_and_a_missing_extra_are_named(cli, monkeypatch):
    with zipfile.ZipFile("results.ods", "w") as archive:
        archive.writestr("content.xml", "")
    assert "not .xlsx" in cli.refused("tell", "results.ods")
    path = Path(workbook([["id", "value"], [0, 1]]))
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    assert "xlsx]" in cli.refused("tell", path)
