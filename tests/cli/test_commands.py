import csv
import io
import json
import math
import os
import subprocess
import sys
import time
from pathlib import Path

import pytest

from vmo_asktell import Categorical, MeshOptimizer, Paper, Real
from vmo_asktell.cli import main
from vmo_asktell.cli.argument_types import duration
from vmo_asktell.cli.formats.limits import MAX_RESULTS_BYTES


def rows(text):
    return list(csv.DictReader(io.StringIO(text, newline="")))


def sheet(records):
    text = io.StringIO()
    writer = csv.DictWriter(text, list(records[0]))
    writer.writeheader()
    writer.writerows(records)
    return text.getvalue()


def test_the_command_hands_out_what_python_would(cli):
    cli.init()
    twin = MeshOptimizer(cli.study.space, n_calls=20, random_state=1).ask_candidates(3)
    asked = rows(cli.ok("ask", "-n", 2).out)
    assert asked == [{"id": str(c.id)} | {k: str(v) for k, v in c.params.items()} for c in twin[:2]]
    assert json.loads(cli.ok("ask", "--format", "jsonl").out) == {"id": 2} | twin[2].params
    assert rows(cli.ok("ask", "--pending", "-n", 2).out) == asked


def test_settings_reach_the_study(cli):
    cli.init("--direction", "maximize", "--batch-size", 3, "--strategy", "paper", n_calls="1e3")
    assert (cli.study.state.n_calls, cli.study.state.strategy) == (1000, Paper())
    assert len(rows(cli.ok("ask").out)) == 3
    cli.ok("tell", cli.file("id,value\n0,1\n1,5\n"))
    assert cli.result.fun == 5


def test_a_noisy_study_reports_its_standard_error(cli):
    cli.init("--noisy", n_calls=120)
    twin = cli.study.copy()
    noise = iter(range(120))
    result = twin.run(lambda x: x[0] ** 2 + math.sin(next(noise)), 120)
    twin.save("s.db")
    assert json.loads(cli.ok("status", "--json").out)["fun_stderr"] == result.fun_stderr > 0
    assert "standard error" in cli.ok("status").out


def test_single_results_and_status(cli):
    cli.init()
    assert json.loads(cli.ok("status", "--json").out)["fun"] is None
    assert "none yet" in cli.ok("status").out
    cli.ok("ask", "-n", 4)
    for id_, value in [(0, "-1e-7"), ("1.0", "nan"), (2, "-inf")]:
        assert cli.ok("tell", "--id", id_, "--value", value).out == ""
    assert "already on record" in cli.ok("tell", "--value", "-1D-7", "--id", 0).err
    assert "already has the value" in cli.refused("tell", "--id", 0, "--value", 2)
    status = json.loads(cli.ok("status", "--json").out)
    expected = {"nfev": 3, "nfail": 2, "fun": -1e-7, "pending": [3], "done": False}
    assert status | expected | {"params": cli.result.params} == status
    assert "id 3 for " in cli.ok("status").out


def test_a_job_array_can_tell_why_there_is_no_point(cli):
    cli.init(n_calls=2)
    assert "2 of 5" in cli.ok("ask", "-n", 5).err
    assert cli("ask")[:2] == (4, "")
    cli.ok("tell", cli.file("id,value\n0,1\n1,2\n"))
    assert cli("ask")[:2] == (3, "")
    cli.ok("extend", 1)
    assert len(rows(cli.ok("ask", "-n", 5).out)) == 1


def test_a_partly_filled_sheet_from_standard_input(cli, monkeypatch):
    cli.init()
    asked = rows(cli.ok("ask", "-n", 4).out)
    for row, value in zip(asked, ["1", "", "3", ""], strict=True):
        row.update(x=f"{float(row['x']):.2f}", value=value)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(sheet(asked).encode("utf-16"))))
    assert "2 rows with a blank value" in cli.ok("tell", "-").err
    assert [candidate.id for candidate in cli.study.pending] == [1, 3]


def test_rows_by_id_and_by_point_are_recorded_together_or_not_at_all(cli):
    cli.init()
    first, second = rows(cli.ok("ask", "-n", 2).out)
    rounded = second | {"id": "", "x": f"{float(second['x']):g}", "value": 2}
    outside = {"id": "", "x": 99, "layers": 1, "solver": "cg", "value": 3}
    error = cli.refused("tell", cli.file(sheet([first | {"value": 1}, rounded, outside])))
    assert "results.csv: line 4: dimension 'x'" in error
    path = cli.file(sheet([first | {"value": 1}, rounded, outside | {"x": 0.5}]))
    assert "3 results; 1 at points that were not asked for" in cli.ok("tell", path).err
    assert "Recorded 0 results" in cli.ok("tell", path).err
    assert (cli.study.yi, cli.study.pending) == ([1, 2, 3], [])


def test_an_id_that_disagrees_with_its_point_is_refused(cli):
    cli.init()
    row = rows(cli.ok("ask").out)[0] | {"value": 1}
    changes = {
        "x": float(row["x"]) + 0.01,
        "layers": int(row["layers"]) + 1,
        "solver": "cg" if row["solver"] == "gmres" else "gmres",
    }
    for name, other in changes.items():
        error = cli.refused("tell", cli.file(sheet([row | {name: other}])))
        assert f"line 2: id 0 has {name} = {row[name]}" in error.replace("'", "")
    assert "line 3: unknown id 9" in cli.refused("tell", cli.file("id,value\n0,1\n9,1\n"))
    assert "line 3: id 0 already" in cli.refused("tell", cli.file("id,value\n0,1\n0,2\n"))


def test_an_export_goes_back_to_its_study_and_into_others(cli):
    cli.init()
    cli.ok("ask", "-n", 3)
    cli.ok("tell", cli.file("id,value,failure\n2,-1.5,\n0,nan,=crash\x1b[2J\n1,4,\n"))
    exported, points = cli.ok("export").out, cli.study.Xi
    assert [row["failure"] for row in rows(exported)] == ["", "'=crash\\x1b[2J", ""]
    assert "\x1b" not in cli.ok("status").out
    path = cli.file(exported)
    assert "Recorded 0 results" in cli.ok("tell", path).err

    os.remove("s.db")
    cli.init()
    cli.ok("tell", path)
    cli.ok("tell", path)
    assert [row | {"id": ""} for row in rows(cli.ok("export").out)] == [
        row | {"id": ""} for row in rows(exported)
    ]

    os.remove("s.db")
    cli.init("--seed", 2)
    cli.ok("ask", "-n", 3)
    assert "--ignore-ids" in cli.refused("tell", path)
    cli.ok("tell", path, "--ignore-ids")
    assert (cli.study.Xi, len(cli.study.pending)) == (points, 3)


CATEGORIES = [
    *("=1+1", "+a", "-O2", "@x", "\t=1", " =1", "'q", "'=1+1", "a;=1", 'say "a,b"', "a\r\nb"),
    *(-3, -0.5, 1, "1", 1.5, True, "true", "007", "7", "a", "A", "", None, "None", (1, 2), "#f00"),
]


@pytest.mark.parametrize("form", ["csv", "jsonl"])
@pytest.mark.parametrize("by_id", [True, False])
def test_awkward_categories_come_back(cli, form, by_id):
    MeshOptimizer([Categorical(CATEGORIES, "=name")], random_state=0, storage="s.db")
    text = cli.ok("ask", "-n", 99, "--format", form).out
    expected = [repr(candidate.x[0]) for candidate in cli.study.pending]
    assert len(expected) == len(CATEGORIES)
    asked = rows(text) if form == "csv" else [json.loads(line) for line in text.splitlines()]
    told = [row | {"value": i} | ({} if by_id else {"id": ""}) for i, row in enumerate(asked)]
    cli.ok("tell", cli.file(sheet(told) if form == "csv" else "\n".join(map(json.dumps, told))))
    assert [repr(x[0]) for x in cli.study.Xi] == expected

    exported = cli.ok("export").out
    cells = {cell for row in csv.reader(io.StringIO(exported, newline="")) for cell in row}
    assert {cell for cell in cells if cell.lstrip().startswith(tuple("=+-@"))} == {"-3", "-0.5"}
    assert "Recorded 0 results" in cli.ok("tell", cli.file(exported), "--ignore-ids").err


def test_categories_that_a_spreadsheet_has_rewritten(cli):
    cli.init(space='[dimensions.c]\ncategories = ["007", true, 0.5, "-O2", "ab", "AB"]')
    assert "line 2: c: it may be any of" in cli.refused("tell", cli.file("c,value\nAb,1\n"))
    cli.ok("tell", cli.file("c;value\n7;1\nTRUE;2\n0,50;3\n-O2;4\n"))
    assert cli.study.Xi == [["007"], [True], [0.5], ["-O2"]]


def test_names_that_clash(cli):
    names = ["id", "Value", "x.id", "T", "t"]
    reply = cli.init(space="".join(f'dimensions."{n}" = {{low = 0, high = 1}}\n' for n in names))
    assert "'x.Value'" in reply.err
    row = rows(cli.ok("ask").out)[0]
    assert list(row) == ["id", "x.x.id", "x.Value", "x.id", "T", "t"]
    point = cli.study.pending[0].x.tolist()
    assert "'T' is given twice" in cli.refused("tell", cli.file("id,T,T,value\n0,1,1,1\n"))
    cli.ok("tell", cli.file(sheet([dict(reversed(row.items())) | {"id": "", "VALUE": 3}])))
    assert (cli.study.Xi, cli.study.yi) == ([point], [3])


def test_named_constraints(cli):
    cli.init("--constraint", "stress", "--constraint", "heat")
    cli.ok("ask", "-n", 5)
    single = ("tell", "--id", 0, "--value", 1, "--constraint", "heat=-1e-3")
    assert "'stress' has no value" in cli.refused(*single)
    assert "['stress', 'heat']" in cli.refused(*single, "--constraint", "strain=1")
    cli.ok(*single, "--constraint", "stress=2")
    assert "stress = 2.0 (violated)" in cli.ok("status").out
    assert "line 2: the constraint 'stress'" in cli.refused("tell", cli.file("id,value\n1,2\n"))
    cli.ok("tell", cli.file("Heat,id,value,stress\n-inf,1,5,0\n,2,nan,\nnan,3,0,-1\n"))
    status = json.loads(cli.ok("status", "--json").out)
    assert (status["fun"], status["nfail"], status["success"]) == (5, 2, True)
    assert status["constraints"] == {"stress": 0, "heat": "-inf"}
    exported = cli.ok("export").out
    assert [row["heat"] for row in rows(exported)] == ["-0.001", "'-inf", "", ""]
    assert "Recorded 0 results" in cli.ok("tell", cli.file(exported)).err


def test_constraint_names_from_the_space_file_or_by_default(cli):
    space = 'constraints = ["g"]\ndimensions.x = {low = 0, high = 1}'
    path = cli.file(space, "space.toml")
    assert "differs" in cli.refused("init", "--space", path, "--constraint", "h")
    assert "clashes" in cli.refused("init", "--space", cli.file(space.replace('"g"', '"X"')))
    cli.init(space=space)
    assert cli.ok("export").out == "id,x,value,g,failure\n"
    MeshOptimizer([(0.0, 1.0)], n_constraints=2).save("s.db")
    assert cli.ok("export").out == "id,x0,value,constraint0,constraint1,failure\n"


def test_a_study_that_needs_python_still_takes_results(cli):
    MeshOptimizer([Real(0, 1)], space_constraint=lambda x: x[0] < 0.5, storage="s.db").ask(1)
    assert "space_constraint" in cli.refused("ask")
    assert "space_constraint" in cli.refused("run", "--", "echo", "{x0}")
    assert "space_constraint" in cli.refused("tell", cli.file("x0,value\n0.25,1\n"))
    cli.ok("tell", "--id", 0, "--value", 1)
    assert json.loads(cli.ok("status", "--json").out)["nfev"] == 1


def test_abandon_by_id_and_by_age(cli, monkeypatch):
    cli.init()
    three_hours_ago = time.time() - 3 * 3600
    with monkeypatch.context() as patch:
        patch.setattr(time, "time", lambda: three_hours_ago)
        cli.ok("ask", "-n", 2)
    cli.ok("ask", "-n", 2)
    assert "id 0 for 3h00m" in cli.ok("status").out
    assert "unknown id 9" in cli.refused("abandon", 0, 9)
    assert "Abandoned 1 point" in cli.ok("abandon", "--older-than", "2h", 0, 2).err
    cli.ok("abandon", "--older-than", "2h")
    assert "not pending: [1]" in cli.ok("abandon", 1, 2).err
    assert [candidate.id for candidate in cli.study.pending] == [3]


def test_durations():
    assert list(map(duration, ["90", "0.5", "1h30m", "2d", "5 min"])) == [
        90,
        0.5,
        5400,
        172800,
        300,
    ]


@pytest.mark.parametrize("kind", ["convergence", "evaluations"])
def test_plot(cli, kind):
    cli.init()
    assert "nothing to plot" in cli.refused("plot", "-o", "run.png")
    cli.ok("tell", cli.file("x,layers,solver,value\n1,1,cg,3\n2,2,gmres,1\n"))
    assert "overwrite" in cli.refused("plot", "-o", "s.db")
    cli.ok("plot", "-o", "run.png", "--kind", kind)
    assert Path("run.png").read_bytes().startswith(b"\x89PNG")


def test_mistakes_get_one_line(cli):
    assert "does not exist" in cli.refused("status")
    cli.init()
    with open("huge.csv", "wb") as file:
        file.truncate(MAX_RESULTS_BYTES + 1)
    mistakes = {
        ("init", "--space", "space.toml"): "already exists",
        ("ask", "-n", "0"): "must be from 1",
        ("ask", "-n", "1e9"): "must be from 1",
        ("ask", "--count\n\x1b"): "unrecognized arguments: --count\\n\\x1b",
        ("tell",): "takes a FILE",
        ("tell", "a.csv", "--id", 0): "takes a FILE",
        ("tell", "--id", 0, "--value", ""): "expected a number",
        ("tell", "--id", 0, "--value"): "expected one argument",
        ("tell", "missing.csv"): "missing.csv: No such file",
        ("tell", "s.db"): "perhaps a study",
        ("tell", "huge.csv"): "limit of 64 MB",
        ("abandon",): "takes ids",
        ("abandon", "--older-than", "soon"): "expected a time",
        ("run", "echo"): "expected -- and a program",
        ("run", "--timeout", 0, "--", "echo"): "above zero",
        ("stats",): "invalid choice",
    }
    for words, message in mistakes.items():
        assert message in cli.refused(*words)
    cli.file("id,value\n", "s.db")
    assert "not a study" in cli.refused("status")


@pytest.mark.parametrize("words", [["--help"], ["--version"], ["run", "-h"], ["tell", "-h"]])
def test_help(words, capsys):
    assert main(words) == 0
    assert "vmo-asktell" in capsys.readouterr().out


def test_a_terminal_gets_no_control_characters(cli, monkeypatch):
    cli.init(space='[dimensions.c]\ncategories = ["a\\u001b[2J"]')
    assert "a\x1b[2J" in cli.ok("ask").out
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    assert "a\\x1b[2J" in cli.ok("ask", "--pending").out


@pytest.mark.skipif(os.name != "posix", reason="pipes close in another way")
def test_points_for_a_closed_pipe_are_given_back(cli):
    cli.init()
    reader, writer = os.pipe()
    os.close(reader)
    words = [sys.executable, "-m", "vmo_asktell", "ask", "s.db", "-n", "3"]
    process = subprocess.run(words, stdout=writer, stderr=subprocess.PIPE, text=True)
    os.close(writer)
    assert process.returncode == 141
    assert process.stderr.count("\n") == 1
    assert "ids 0 to 2 are abandoned" in process.stderr
    assert cli.study.pending == []


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
def test_an_ask_that_memory_cannot_hold_is_refused(cli):
    MeshOptimizer([(0.0, 1.0)] * 1000, storage="s.db")
    script = 'ulimit -v 2097152; exec "$0" -m vmo_asktell ask s.db -n 100000'
    process = subprocess.run(["sh", "-c", script, sys.executable], capture_output=True, text=True)
    assert (process.returncode, process.stdout, process.stderr.count("\n")) == (1, "", 1)
    assert "ask for fewer" in process.stderr
    assert cli.study.pending == []


def test_start_up_imports_no_extra():
    code = "import sys, vmo_asktell.cli; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "vmo_asktell.cli" in modules
    assert not {"matplotlib", "pandas", "scipy", "loky", "distributed", "tqdm"} & set(modules)
