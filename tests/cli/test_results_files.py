"""Results files as people save them give what a clean file gives, or an error with the line."""

import math
import re

import pytest

from vmo_asktell import Categorical, Real, Space
from vmo_asktell.cli.formats.columns import Columns
from vmo_asktell.cli.formats.limits import MAX_LINES
from vmo_asktell.cli.formats.numerals import read_number
from vmo_asktell.cli.formats.results import Results
from vmo_asktell.cli.formats.tables import read_table
from vmo_asktell.cli.formats.text import InputError

COLUMNS = Columns(Space([Real(0, 9, name="größe"), Categorical(["cg", "café"], "solver")]), [])
CLEAN = "id,solver,value\n7,café,0.001\n8,cg,-2.5\n"


def results_of(data, decimal=None):
    table = read_table(data if isinstance(data, bytes) else data.encode(), COLUMNS)
    return Results(table, COLUMNS, decimal)


def read(data, decimal=None):
    results = results_of(data, decimal)
    for row in results.rows:
        results.point(row)
    return results.entries()


def values(data, decimal=None):
    return [entry.outcome.value for entry in read(data, decimal)]


SAME = {
    **{
        encoding: CLEAN.encode(encoding)
        for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
    },
    "windows-1252": CLEAN.encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "doubled cr": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.strip(),
    "ctrl-z": CLEAN + "\x1a",
    "decomposed accent": CLEAN.replace("é", "e\u0301"),
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
    "quoted commas": 'id,solver,value\n7,café,"0,001"\n8,cg,"-2,5"\n',
    "case and order": " VALUE , Solver,ID\n0.001, CAFÉ ,7\n-2.5,cg,8\n",
    "extra columns": ",id,note,solver,value,\n0,7,a,café,0.001,\n1,8,,cg,-2.5,rerun\n",
    "padded quotes": '"id" , "solver" , "value" \n7 , "café" , "0.001" \n8,cg,-2.5\n',
    "blank rows": "\n" + CLEAN.replace("\n", "\n,,\n \n"),
    "title": 'The id and value of each run\n"Monday, 3rd,,\n\n' + CLEAN,
    "comments": "# " + CLEAN.replace("8,", "# rerun, twice, at 9, sharp\n8,") + "The end\n",
    "fortran": "id,solver,value\n7.0,café,1.0D-03\n0.8E+01,cg,-.25d1\n",
    "list-directed": "  id  solver   value\n   7  café   1.0D-03\n   8  cg \t -2.5  \n",
    "joined": "\ufeffid,solver,value\n7,café,0.001\n\ufeffvalue,id,solver\n-2.5,8,cg\n",
    "fenced": f"```csv\n{CLEAN}```\n",
    "json lines": '{"id": 7, "solver": "café", "value": 1e-3, "more": {"id": 1}}\r\n\r\n'
    '{"Value": "-2,5", "ID": 8.0, "solver": "cg"}',
    "json array": '[\n {"id": 7, "solver": "café",\n "value": 1e-3},\n'
    ' {"id": 8, "solver": "cg", "value": -2.5}\n]',
    "json with title": 'Monday\n{"id": 7, "solver": "café", "value": 1e-3}\n// then\n'
    '{"id": 8, "solver": "cg", "value": -2.5}\n',
}


@pytest.mark.parametrize("form", SAME)
def test_every_form_gives_the_same_results(form):
    results = results_of(SAME[form])
    assert [(e.id, results.point(e.row), e.outcome.value) for e in results.entries()] == [
        (7, {"solver": [1]}, 0.001),
        (8, {"solver": [0]}, -2.5),
    ]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ('id,value\n1,2\n2,"1,234"\n', "line 3: value: '1,234' is ambiguous"),
        ("id;value\n1;0,5\n2;1.234\n", "line 3: value: '1.234' is ambiguous"),
        ("id;value\n1;0.5\n2;1,234\n", "line 3: value: '1,234' is ambiguous"),
        ("id,value\n1,2,5\n", "line 2: 3 cells"),
        ("id,value,,\n1,2,5,\n", "line 2: 4 cells"),
        ("id,value,note\n1,2,5,fine\n", "line 2: 4 cells"),
        ("id,value\n1,2\n2;3\n", "line 3: id: expected a number"),
        ("id größe value note\n1 2.5 3 ok\n2 4 ok\n", "line 3: 3 cells"),
        ("Title\n\nid,value,Value\n1,2,3\n", "line 3: 'value' is given twice"),
        ("id,value\n1.5,2\n", "line 2: id: expected a whole number"),
        ("id,value\r1,2\r2,#DIV/0!\r", "line 3: value: expected a number, got '#DIV/0!'"),
        ("value,id\n#N/A,1\n", "line 2: value: expected a number"),
        ("id,value\n1,*****\n", "line 2: value: expected a number"),
        ('id,value,note\n1,2,"a\n2,3,b\n', "line 2: a quote is left open"),
        ('id,note,value\n1,"a\nb",2\n2,c,x\n', "line 4: value"),
        ("Runs\nid,loss\n1,2\n", "line 2: the header lacks a column 'value'"),
        ("solver,value\ncg,2\n", "line 1: the header lacks a column 'id', or else ['größe']"),
        ("1,2\n", "line 1: found no header"),
        (" \n", "it is empty"),
        ('{"id": 1, "value": 2}\n{"id": 2, "val', "line 2: not valid JSON"),
        ('{"id": 1, "value": 2, "value": 3}', "line 1: 'value' is given twice"),
        ('{"id": 1, "value": true}', "line 1: value: expected a number"),
        ('{"id": 1, "loss": 2}', "line 1: no object has the key 'value'"),
        ('got {"id": 1, "value": 2}\n{"id": 2, "value": 2}', "line 1: expected a JSON object"),
        pytest.param('{"id": ' + "[" * 100_000, "nested too deeply", id="deep"),
        pytest.param("a," * 3_000_000, "limit of 200,000 cells", id="wide"),
        (b"PK\x03\x04...", "a workbook"),
        (CLEAN.encode("utf-16")[:-1], "line 3: broken UTF-16"),
        pytest.param("id,value\n1," + "2" * 2**23, "line 2: the row is longer than", id="long row"),
        pytest.param('{"id": "' + "1" * 2**24, "limit of 8,388,608 characters", id="long object"),
        pytest.param("{}" * (MAX_LINES + 1), "1,000,000 JSON objects", id="many objects"),
        pytest.param("id,value\n" + ("," * 999 + "\n") * 10**4, "10,000,000 cells", id="cells"),
        pytest.param("id,value" + ",a" * 999 + "\n0,1" * 10**4, "10,000,000 cells", id="ragged"),
        pytest.param("\n" * (MAX_LINES + 1), "limit of 1,000,000 lines", id="long"),
    ],
)
def test_a_doubtful_file_is_refused_with_its_line(data, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(data)


@pytest.mark.parametrize(
    ("data", "decimal", "expected"),
    [
        ("id,value\n1,1.234\n", None, [1.234]),
        ("id;value\n1;1,234\n", None, [1.234]),
        ("id\tvalue\n1\t1,234\n2\t0,5\n", None, [1.234, 0.5]),
        ("id\tgröße\tvalue\n1\t0,5\t1,234\n", None, [1.234]),
        ("id;größe;value\n1;0,5;1.234\n2;0,5;0.5\n", None, [1.234, 0.5]),
        ("id\tvalue\n1\t1,234\n2\t2,000.5\n", None, [1234, 2000.5]),
        ("id;value\n1;1.234\n2;2.000,5\n", None, [1234, 2000.5]),
        ("id\tvalue\n1\t1,234\n", ",", [1.234]),
        ("id\tvalue\n1\t1,234\n", ".", [1234]),
    ],
)
def test_other_numbers_or_the_option_settle_a_mark(data, decimal, expected):
    assert values(data, decimal) == expected


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0.1234-100", 0.1234e-100),
        ("1.5Q+2", 150),
        ("5.", 5),
        ("\u22121,5e-3", -0.0015),
        ("1\u202f234,5", 1234.5),
        ("\uff11\uff0e\uff15", 1.5),
        ("-Infinity", -math.inf),
        ("1.#INF", math.inf),
        ("0.30000000000000004", 0.1 + 0.2),
    ],
)
def test_numbers(text, expected):
    assert read_number(text).value == expected


@pytest.mark.parametrize("text", ["", ".", "-", "1_0", "1-2", "1 2", "1,2,3", "12%", "e5", "0x1"])
def test_what_is_no_number(text):
    with pytest.raises(ValueError, match="expected a number"):
        read_number(text)


def test_blank_values_are_left_out_and_failures_are_not():
    entries = read("id,value\n1,\n2\n3, \n4,NaN\n5,-nan(ind)\n6,-inf\n")
    entries += read('{"id": 7, "value": null}\n{"id": 8}\n{"id": 9, "value": ""}')
    assert [entry.id for entry in entries] == [4, 5, 6, 7]
    assert all(math.isnan(entry.outcome.value) for entry in entries)
