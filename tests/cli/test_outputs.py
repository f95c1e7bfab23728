"""Outputs that no goal needs are kept from every door, and their text stays text."""

import csv
import io
import json
import os
from pathlib import Path

import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st

from vmo_asktell import MeshOptimizer
from vmo_asktell.cli.formats.outputs import output_cell, read_output

LINE = "dimensions.x = {low = 0, high = 9}\n"
RULE = f'objectives = {{yield = "maximize"}}\nconstraints = ["purity >= 95"]\n{LINE}'

needs_posix = pytest.mark.skipif(os.name != "posix", reason="run needs POSIX")


def outputs(cli):
    history = cli.result.history
    return [history.outputs(id_) for id_ in history.order.tolist()]


def exported(cli):
    return list(csv.DictReader(io.StringIO(cli.ok("export").out, newline="")))


@pytest.mark.parametrize(
    ("cell", "output"),
    [
        *[("12", 12), (" 1.5 ", 1.5), ("0,5", 0.5), ("1.0D-03", 0.001), ("TRUE", True)],
        *[("", None), ("NA", None), ("NaN", None), ("'12", "12"), ("'=1+1", "=1+1")],
        *((text, text) for text in ["007", "none", "1-3", "1.2.3", "'tis", "1e999", "<0.1", "5%"]),
        ("123456789012345678901", 123456789012345678901),
    ],
)
def test_a_cell_is_a_number_only_if_nothing_is_lost(cell, output):
    assert repr(read_output(cell)) == repr(output)


@seed(0)
@settings(max_examples=300, deadline=None, database=None)
@given(
    st.lists(st.sampled_from([*"'=+-@\t\r\n 01.,e", "inf", "true", "NA", "a"]), min_size=1)
    .map("".join)
    .filter(lambda text: text != "-inf")
    | st.floats(allow_nan=False)
    | st.integers()
    | st.booleans()
)
def test_an_output_comes_back_from_its_cell_and_is_no_formula(output):
    cell = output_cell(output)
    assert repr(read_output(cell)) == repr(output)
    assert not (isinstance(output, str) and cell[0] in "=+-@\t\r")


@pytest.mark.parametrize(
    "text",
    [
        "x,Yield (%),Purity [%],lot,notes\n1,59.1,97,007,=SUM(A1)\n",
        "x (mm);yield;purity;lot;notes\n1;59,1;97;007;=SUM(A1)\n",
        '{"x": 1, "Yield (%)": 59.1, "purity": 97, "lot": "007", "notes": "=SUM(A1)"}',
    ],
)
def test_other_columns_are_kept_and_shown(cli, text):
    cli.init(space=RULE)
    assert (
        cli.ok("tell", cli.file(text)).err
        == "Recorded 1 result; 1 at points that were not asked for.\n"
    )
    told = {"yield": 59.1, "purity": 97, "lot": "007", "notes": "=SUM(A1)"}
    assert json.loads(cli.ok("status", "--json").out)["outputs"] == told
    shown = cli.ok("status").out
    assert "constraint purity >= 95: purity = 97.0 (met)" in shown
    assert "output lot = 007\n  output notes = =SUM(A1)" in shown
    assert cli.ok("export").out == (
        "id,x,yield,purity,failure,lot,notes\n0,1.0,59.1,97.0,,'007,'=SUM(A1)\n"
    )


def test_a_heading_with_a_unit_yields_to_the_name_itself(cli):
    cli.init(space=RULE)
    cli.ok("tell", cli.file("x,yield (g),yield,purity\n1,0.2,59,97\n"))
    assert outputs(cli) == [{"yield": 59, "purity": 97, "yield (g)": 0.2}]
    two = "x,yield (g),yield (mg),purity\n2,0.2,200,97\n"
    assert "lacks a column 'yield'" in cli.refused("tell", cli.file(two))


def test_another_spelling_of_a_heading_is_the_same_output(cli):
    cli.init(space=LINE)
    cli.ok("tell", cli.file("x,value,run time\n1,1,5\n"))
    cli.ok("tell", cli.file("x,value,Run_Time\n2,1,6\n"))
    assert outputs(cli) == [{"run time": 5}, {"run time": 6}]


@pytest.mark.parametrize(
    ("header", "cells", "kept", "warning"),
    [
        ("note,note", "a,b", {"note": "a", "note.2": "b"}, ""),
        ("note,", "a,b", {"note": "a"}, "has no heading"),
        ("n" * 201, "a", {}, "over 200 characters"),
        ("note", "a" * 20_000, {"note": "a" * 9994 + " [...]"}, "cut to 10,000"),
        ("cost", '"1,234"', {"cost": "1,234"}, "kept as text"),
        ("cost", "#DIV/0!", {"cost": "#DIV/0!"}, ""),
        (
            ",".join(f"c{i}" for i in range(1001)),
            "1," * 1000 + "1",
            {f"c{i}": 1 for i in range(999)},
            "limit of 1,000",
        ),
    ],
    ids=lambda each: str(each)[:12],
)
def test_no_other_column_costs_a_result(cli, header, cells, kept, warning):
    cli.init(space=LINE)
    said = cli.ok("tell", cli.file(f"x,value,{header}\n1,2,{cells}\n")).err
    assert (cli.result.fun, outputs(cli)) == (2, [kept])
    assert warning in said
    assert ("Warning" in said) == bool(warning)


def test_a_note_has_no_say_in_how_a_value_is_read(cli):
    cli.init(space=LINE)
    cli.ok("tell", cli.file('x,value,note\n1,1.234,"1.000,5"\n'))
    assert (cli.result.fun, outputs(cli)) == (1.234, [{"note": 1000.5}])


@pytest.mark.parametrize("form", ["export", "frame"])
def test_outputs_with_awkward_names_and_texts_reach_another_study(cli, form):
    names = ["id", "x", "status", "=cmd", "output.id", "a,b", "generation"]
    names += ["failure"] * (form == "export")
    texts = ["RUNNING", "failed", "two\nlines", '"', "@x", "größe"]
    goals = {"objectives": {"yield": "maximize"}, "constraints": ["purity >= 95"]}
    first = MeshOptimizer({"x": (0.0, 9.0)}, **goals, storage="s.db")
    for x, text in enumerate(texts):
        first.tell([x], {"yield": x + 0.5, "purity": 90.0 + x, **dict.fromkeys(names, text)})
    first.tell([8], RuntimeError("broke"), outputs={"id": 7})
    before = outputs(cli)
    table = cli.ok("export").out if form == "export" else first.get_result().to_dataframe().to_csv()
    if form == "export":
        assert not [c for row in csv.reader(io.StringIO(table)) for c in row if c[:1] in ("=", "@")]
    Path("s.db").unlink()
    MeshOptimizer({"x": (0.0, 9.0)}, **goals, storage="s.db")
    assert "Warning" not in cli.ok("tell", cli.file(table)).err
    assert outputs(cli) == before


def test_a_frame_from_other_goals_is_read_by_name(cli):
    first = MeshOptimizer({"x": (0.0, 9.0)}, objectives=["cost"], constraints=["purity >= 50"])
    first.tell([1], {"cost": 3, "yield": 59, "purity": 97})
    cli.init(space=RULE)
    cli.ok("tell", cli.file(first.get_result().to_dataframe().to_csv()))
    assert outputs(cli) == [{"yield": 59, "purity": 97, "cost": 3}]


def test_a_single_result_takes_other_outputs(cli):
    cli.init(space=RULE)
    cli.ok("ask")
    assert "--output records" in cli.refused("tell", "--id", 0, "--value", "yeild=5")
    assert "NAME=V" in cli.refused(
        "tell", "--id", 0, "--value", 5, "--constraint", "purity=1", "--output", "a"
    )
    cli.ok("tell", "--id", 0, "--value", 5, "--output", "Purity=96", "--output", "note=pH=7")
    assert outputs(cli) == [{"yield": 5, "purity": 96, "note": "pH=7"}]


def test_the_reports_table_has_each_output_as_text(cli):
    cli.init(space=RULE)
    cli.ok("tell", cli.file("x,yield,purity,<i>notes\n1,59,97.25,<script>go()</script>\n2,3,4,\n"))
    cli.ok("report", "-o", "page.html")
    table = Path("page.html").read_text("utf-8").partition('id="results"')[2]
    assert "<button>&lt;i&gt;notes</button>" in table
    assert "<td>97.25</td><td>&lt;script&gt;go()&lt;/script&gt;</td>" in table


@needs_posix
@pytest.mark.parametrize(
    ("printed", "options"),
    [
        ('{"yield": 5, "purity": 96, "mesh": "007", "n": 3, "absent": null}', []),
        ("Yield(%),purity,mesh,n\n1,1,a,1\n5,96,007,3", ["--result-file", "out"]),
        (
            "n 1\nmesh 007\nY 5 P 96\nn 3",
            [
                *("--result-pattern", r"Y (\S+) P (?P<purity>\S+)"),
                *("--result-pattern", r"^mesh (?P<mesh>.*)|^n (?P<n>.*)|^never (?P<absent>.*)"),
            ],
        ),
    ],
)
def test_a_solvers_other_outputs_are_kept(cli, printed, options):
    cli.init(space=RULE, n_calls=1)
    cli.ok(
        "run",
        *options,
        "--",
        "sh",
        "-c",
        "cat printed | tee out",
        "{x}",
        cli.file(printed, "printed"),
    )
    assert outputs(cli) == [{"yield": 5, "purity": 96, "mesh": "007", "n": 3}]


@needs_posix
def test_a_solvers_odd_outputs_are_no_failure_and_no_false_number(cli):
    cli.init(space=LINE, n_calls=1)
    cli.file('{"value": 1, "steps": [1, 2], "mesh": {"cells": 5}}', "printed")
    cli.ok("run", "--", "sh", "-c", "cat printed", "{x}")
    cli.ok("extend", 1)
    cli.ok("run", "--result-pattern", r"^(\d) (?P<t>\d)", "--", "echo", "1 2.5e3", "{x}")
    assert outputs(cli) == [
        {"steps": "[1, 2]", "mesh": '{"cells": 5}'},
        {"t": "unreadable: the pattern takes only '2' of '2.5'"},
    ]
    assert cli.result.nfail == 0
