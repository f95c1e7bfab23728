"""A laboratory keeps one sheet for a campaign, which ends the same however that is saved."""

import csv
import datetime
import io
import json
from pathlib import Path

import openpyxl
import pytest

SPACE = """
objectives = {yield = "maximize"}
constraints = ["purity >= 95"]

[dimensions]
temperature = {low = 20, high = 90, step = 5}
equiv = {low = 1, high = 3, step = 0.1}
solvent = {categories = ["THF", "DCM, dry", "-none-"]}
"""
STARTS = "temperature,equiv,solvent\n" + "25,1.6,THF\n60,2.5,-none-\n90,1,THF\n45,2,-none-\n"
HEADER = ["id", "Temperature (°C)", "equiv", "solvent", "Yield (%)", "Purity (%)", "Date", "Notes"]
DAY = datetime.date(2025, 3, 4)
NOTES = ['cloudy; "oiled out", then\nre-dissolved', "=A1+1", "007", "crème at 20 °C"]


def delimited(delimiter, mark=".", encoding="utf-8", end="\r\n", **options):
    def cell(value):
        # A spreadsheet writes 2.0 as 2.
        return f"{value:g}".replace(".", mark) if isinstance(value, float) else value

    def save(rows):
        text = io.StringIO()
        writer = csv.writer(text, delimiter=delimiter, lineterminator=end, **options)
        writer.writerows([map(cell, row) for row in rows])
        Path("sheet").write_bytes(text.getvalue().encode(encoding))

    return save


def workbook(rows, percent=False):
    book = openpyxl.Workbook()
    for row in [["Campaign 7"], [], *rows]:
        book.active.append(row)
    for row in book.active.iter_rows():
        for cell in row:
            cell.data_type = "s" if cell.data_type == "f" else cell.data_type
        if percent and isinstance(row[4].value, float):
            row[4].value, row[4].number_format = round(row[4].value / 100, 12), "0.0%"
            row[5].number_format = '0.0" %"'
    book.save("sheet")


def with_percent_signs(rows):
    FORMS["CSV"]([rows[0], *([*row[:4], f"{row[4]}%", *row[5:]] for row in rows[1:])])


def json_lines(rows):
    records = (dict(zip(rows[0], row, strict=True)) for row in rows[1:])
    Path("sheet").write_text("\n".join(json.dumps(each, default=str) for each in records))


FORMS = {
    "xlsx": workbook,
    "xlsx with percentages": lambda rows: workbook(rows, percent=True),
    "CSV with percentages": with_percent_signs,
    "CSV": delimited(",", end="\n"),
    "CSV, all in quotes": delimited(",", quoting=csv.QUOTE_ALL),
    "Excel's CSV UTF-8": delimited(",", encoding="utf-8-sig"),
    "Excel's CSV on Windows": delimited(",", encoding="cp1252"),
    "German Excel's CSV": delimited(";", ",", "cp1252"),
    "CSV with decimal commas in quotes": delimited(",", ","),
    "Excel's Unicode text": delimited("\t", encoding="utf-16"),
    "French Unicode text": delimited("\t", ",", "utf-16"),
    "JSON Lines": json_lines,
}


@pytest.mark.parametrize("form", FORMS)
def test_a_campaign_in_one_sheet(cli, form):
    def tell(*options, command=cli.ok):
        FORMS[form]([HEADER, *sheet])
        return command("tell", "sheet", *options)

    cli.init("--x0", cli.file(STARTS), space=SPACE)
    asked = [
        json.loads(line) for line in cli.ok("ask", "-n", 4, "--format", "jsonl").out.splitlines()
    ]
    results = [(55.0, 96.5), (591.0, 97.0), (80.5, 91.25), (12.0, 99.0)]
    sheet = [
        [*point.values(), *result, DAY, note]
        for point, result, note in zip(asked, results, NOTES, strict=True)
    ]

    # Id 0 was run with 2.0 equivalents in place of 1.6, and the yield of id 1 is mistyped.
    sheet[0][2] = 2.0
    assert "id 0 has equiv = 1.6, not 2" in tell(command=cli.refused)
    assert "Warning" not in tell("--correct").err
    assert cli.result.fun == 591

    sheet[1][4] = 59.1
    assert "already has the value 591.0, got 59.1" in tell(command=cli.refused)
    assert "Recorded 0 results; 1 corrected; 3 more already on record." in tell("--correct").err

    # A run of the chemist's own, at the foot of the same sheet.
    sheet.append([None, 30.0, 1.2, "THF", 58.0, 98.5, DAY, None])
    assert tell().err.startswith("Recorded 1 result; 1 at points that were not asked for; 4 more")

    exported = cli.ok("export").out
    assert exported == (
        "id,temperature,equiv,solvent,yield,purity,failure,Date,Notes\n"
        '0,25.0,2.0,THF,55.0,96.5,,2025-03-04,"cloudy; ""oiled out"", then\nre-dissolved"\n'
        "1,60.0,2.5,'-none-,59.1,97.0,,2025-03-04,'=A1+1\n"
        "2,90.0,1.0,THF,80.5,91.25,,2025-03-04,'007\n"
        "3,45.0,2.0,'-none-,12.0,99.0,,2025-03-04,crème at 20 °C\n"
        "4,30.0,1.2,THF,58.0,98.5,,2025-03-04,\n"
    )
    status = json.loads(cli.ok("status", "--json").out)
    assert (status["fun"], status["pending"]) == (59.1, [])
    replaced = [
        (c["params"]["equiv"], (c["outputs"] or {}).get("yield")) for c in status["corrections"]
    ]
    assert replaced == [(1.6, None), (2.5, 591)]
    assert (
        cli.ok("tell", cli.file(exported)).err == "Recorded 0 results; 5 more already on record.\n"
    )
