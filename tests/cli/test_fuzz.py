"""Any input gives a result or an error of one line. FUZZ_EXAMPLES=50000 searches for longer."""

import csv
import io
import math
import os
import zipfile
from contextlib import suppress

import pandas as pd
from hypothesis import HealthCheck, given, seed, settings
from hypothesis import strategies as st

from vmo_asktell import Categorical, Integer, Real, Space
from vmo_asktell.cli.formats.columns import Columns
from vmo_asktell.cli.formats.numerals import UNSTATED, read_number, stated_notation
from vmo_asktell.cli.formats.outcomes import read_printed
from vmo_asktell.cli.formats.results import Results
from vmo_asktell.cli.formats.rounding import differences
from vmo_asktell.cli.formats.space_file import read_space
from vmo_asktell.cli.formats.tables import read_table
from vmo_asktell.cli.formats.text import InputError, decode


def fuzzed(*strategies):
    search = settings(
        max_examples=int(os.environ.get("FUZZ_EXAMPLES", 150)),
        deadline=None,
        database=None,
        suppress_health_check=list(HealthCheck),
    )
    return lambda test: seed(0)(search(given(*strategies)(test)))


def pieces(words, most):
    piece = st.sampled_from(words)
    return st.lists(st.one_of(piece, piece, piece, st.text(max_size=2)), max_size=most).map("".join)


@st.composite
def damaged(draw, samples, words):
    """A sample with a few stretches replaced, in some encoding."""
    text = draw(st.sampled_from(samples))
    for _ in range(draw(st.integers(0, 4))):
        start = draw(st.integers(0, len(text)))
        text = text[:start] + draw(pieces(words, 3)) + text[start + draw(st.integers(0, 6)) :]
    return text.encode(draw(st.sampled_from(["utf-8", "utf-8", "utf-16", "cp1252"])), "replace")


NUMERALS = [*"0123456789.,+-eEdD' \u2212\xa0\uff11#", "000", "nan", "inf", "NA", "e999", "9" * 400]
CELLS = [
    *NUMERALS,
    *',;\t|"\n\r{}[]:%!\0\ufeff',
    *("id", "value", "x", "c", "g", "state", "FAIL", "null", "true", "residual0", "mean", "---"),
]
TABLES = [
    "Title\nid,x,n,c,value,g,failure\n0,1.5,2,a,3,-1,\n1,2,3,true,nan,,oops\n# end\n",
    ",id,x,n,c,value,g\n0,0,1.5,2,a,3,-1\n1,1,2.5,2,a,5,-1\n,,2,2,a,4,0\nmean,,2,2,,4,0\n",
    '"id" "value" "g"\n"1" 0 1.5 0\n"2" 1 2.5 0\n',
    "   x  n  c  value  g note\n0  1  2  a    1.5  0     \n1  2  3  a    2.5  1  a b\n",
    "% id;residual0;residual1;g\n0;1,5;2;0\nid;residuals;g\n1;[1, 2];0\n",
    "number,value_0,value_1,params_x,params_n,params_c,g,state\n0,1,2,3,4,a,0,COMPLETE\n",
    '{"id": 0, "value": 1, "g": 0, "c": null}\n[{"x": 1, "n": 2, "c": "a", "residuals": [1, 2]}]',
]
SPACE = Space([Real(0, 9, name="x"), Integer(0, 9, name="n"), Categorical(["a", True, None], "c")])
COLUMNS = st.sampled_from(
    [
        Columns(SPACE, ["g"]),
        Columns(SPACE, ["g"], n_residuals=2),
        Columns(SPACE, [], ["mass", "cost"]),
        Columns(SPACE, [], []),
    ]
)
SPACE_FILES = [
    'constraints = ["g"]\nobjectives = {a = "max"}\nlinear_constraints = ["x + 2 * n <= 9"]\n'
    '[dimensions.x]\nlow = 0.5\nhigh = 9\nstep = 0.5\nstart = 1\n[dimensions.n]\ntype = "integer"\n'
    "low = 1\nhigh = 5\n",
    'Title\n[dimensions]\nc = {categories = ["a", True, 1], start = "a"}\no.values = [1, 2.5]\n'
    'r = {low = 1e-3, scale = 0,5, prior = "log-uniform"}\n',
]
TOML = [
    *NUMERALS,
    *"[]{}=\"'\n\r\\\u201c\u201d",
    *("low", "high", "start", "step", "values", "true", "1979-05-27"),
    *('"""', "[[", "0x", "[]", "{}"),
]
XML = [*'<>/"=&019AZ', "<v>", "</c>", ' t="b"', ' t="s"', ' t="d"', ' s="9"', "<f>1</f>", "e999"]


def workbook_parts():
    table = pd.DataFrame({"id": [0, 1], "c": ["a", True], "value": [1.5, 7]})
    table.to_excel(data := io.BytesIO(), engine="openpyxl")
    with zipfile.ZipFile(data) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


WORKBOOK = workbook_parts()


@fuzzed(damaged(TABLES, CELLS) | pieces(CELLS, 30).map(str.encode) | st.binary(), COLUMNS)
def test_tables(data, columns):
    with suppress(InputError):
        table = read_table(data, columns)
        results = Results(table, columns)
        entries = results.entries() if columns.objectives else []
        if columns.objectives and table.delimiter:
            named = {line for lines in results.notices.lines.values() for line in lines}
            assert {row.line for row in table.rows} <= named | {e.row.line for e in entries}
        assert all("\n" not in notice for notice in results.notices)
        for row in results.rows:
            list(differences(results.point(row), [1.0, 2.0, 0.0], columns))
            assert len(results.values(row)) == len(SPACE)


@fuzzed(st.lists(st.tuples(st.integers(0, 2**16), st.integers(0, 9), pieces(XML, 3)), max_size=2))
def test_workbooks(edits):
    parts = dict(WORKBOOK)
    for place, length, text in edits:
        name = list(parts)[place % len(parts)] if place % 3 == 0 else "xl/worksheets/sheet1.xml"
        start = place % len(parts[name])
        parts[name] = parts[name][:start] + text.encode() + parts[name][start + length :]
    with zipfile.ZipFile(data := io.BytesIO(), "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    columns = Columns(SPACE, [])
    with suppress(*[InputError] if edits else []):
        entries = Results(read_table(data.getvalue(), columns), columns).entries()
        assert edits or [entry.outcome.value for entry in entries] == [1.5, 7]


@st.composite
def written_tables(draw):
    """Results, and their table as a script, R or pandas writes it."""
    number = st.integers(0, 200) | st.floats(0, 900).map(lambda x: round(x, 2))
    results = draw(st.dictionaries(st.integers(0, 30), number, min_size=1, max_size=3))
    frame = pd.DataFrame({"id": list(results), "value": pd.array(list(results.values()), object)})
    frame = frame.assign(note="ok", time=draw(number)).iloc[:, : draw(st.integers(2, 4))]
    frame, d = frame[draw(st.permutations(list(frame)))], draw(st.sampled_from(",;\t "))
    as_r_does = frame.set_axis([str(row + 1) for row in frame.index])
    forms = [
        frame.to_csv(sep=d, index=False),
        "% " + frame.to_csv(sep=d, index=False),
        frame.to_string(),
        frame.to_string(index=False),
        as_r_does.to_csv(sep=d, index_label=False, quoting=csv.QUOTE_NONNUMERIC),
    ]
    return results, draw(st.sampled_from(forms))


@fuzzed(written_tables())
def test_a_sound_table_gives_what_was_written(table):
    (results, text), columns = table, Columns(SPACE, [])
    entries = Results(read_table(text.encode(), columns), columns).entries()
    assert [(entry.id, entry.outcome.value) for entry in entries] == list(results.items())


@fuzzed(pieces(CELLS, 12), COLUMNS.filter(lambda columns: columns.objectives))
def test_printed_results(text, columns):
    with suppress(ValueError):
        outcome = read_printed(text, columns)
        assert outcome.failed or len(outcome.constraints or ()) == len(columns.constraints)


@fuzzed(pieces(NUMERALS, 10), st.sampled_from([UNSTATED, *map(stated_notation, ".,")]))
def test_numbers(text, notation):
    with suppress(ValueError):
        value = read_number(text, notation).value
        # Whatever Python reads too, it agrees on.
        if notation == UNSTATED and not math.isnan(value):
            assert value == float(text)


@fuzzed(st.floats(allow_nan=False), st.sampled_from(["{!r}", "{:.17g}", "{:.16E}", "{:,}"]))
def test_a_number_comes_back_with_either_mark(number, form):
    text = form.format(number)
    assert read_number(text, stated_notation(".")).value == number
    assert read_number(text.translate({44: ".", 46: ","}), stated_notation(",")).value == number


@fuzzed(damaged(SPACE_FILES, TOML) | pieces(TOML, 30).map(str.encode))
def test_space_files(data):
    with suppress(InputError):
        declared = read_space(decode(data))
        assert declared.start is None or len(declared.start) == len(declared.space)
