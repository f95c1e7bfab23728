"""Conditional dimensions in the space file, in tables, in templates and in pictures."""

import json
import sys

import pytest

from vmo_asktell import MeshOptimizer, plots

SPACE = """
[dimensions.solver]
categories = ["direct", "cg", "sor"]

[dimensions.tol]
low = 0.0
high = 1.0
when = { solver = ["cg", "sor"] }

[dimensions.sweep]
categories = ["up", "down"]
when.solver = "sor"
"""
OLD = "solver,tol,sweep,value\ndirect,,,3\ncg,0.5,,1\nsor,0.25,up,2\n"


def test_cells_are_blank_in_both_directions(cli):
    cli.init(space=SPACE)
    cli.ok("tell", cli.file(OLD, "old.csv"))
    assert cli.ok("export").out.splitlines()[1:3] == ["0,direct,,,3.0,", "1,cg,0.5,,1.0,"]
    assert json.loads(cli.ok("status", "--json").out)["params"] == {"solver": "cg", "tol": 0.5}
    assert "sweep =" not in cli.ok("status").out
    header, *rows = cli.ok("ask", "-n", 6).out.splitlines()
    assert all(row.endswith(",") == (",cg," in row) for row in rows)
    told = "\n".join([f"{header},value", *(f"{row},5" for row in rows)])
    cli.ok("tell", cli.file(told, "new.csv"))
    for line in cli.ok("ask", "-n", 6, "--format", "jsonl").out.splitlines():
        assert ("sweep" in json.loads(line)) == ("sor" in line)
    assert cli.ok("predict", "--at", "solver=direct").out.splitlines()[1].startswith("direct,,,")
    direct = cli.ok("predict", "--at", "solver=direct", "--format", "jsonl")
    assert list(json.loads(direct.out)) == ["solver", "value_mean", "value_sd"]
    assert "has no tol" in cli("predict", "--at", "solver=direct", "--at", "tol=0.5").err


def test_a_missing_value_names_its_line(cli):
    cli.init(space=SPACE)
    error = cli.refused("tell", cli.file(OLD + "cg,,,4\n", "old.csv"))
    assert "line 5" in error
    assert "expected a value" in error


def test_a_correction_may_lead_into_another_branch(cli):
    cli.init(space=SPACE)
    cli.ok("ask")
    cli.ok("tell", cli.file(OLD, "old.csv"))
    right = cli.file("id,solver,tol,sweep,value\n2,sor,0.5,up,1\n", "right.csv")
    cli.ok("tell", right, "--correct")
    assert MeshOptimizer.load("s.db").Xi[1] == ["sor", 0.5, "up"]
    cli.ok("status")


def test_a_faulty_condition_names_its_line(cli):
    path = cli.file(SPACE.replace('"cg", "sor"] }', '"cgs"] }'), "space.toml")
    error = cli.refused("init", "--space", path)
    assert "line 8" in error
    assert "solver = 'cgs'" in error


def test_a_placeholder_is_empty(cli):
    cli.init(space=SPACE, n_calls=6)
    program = "import sys; print(sum(word != '' for word in sys.argv[1:]))"
    cli.ok("run", "--", sys.executable, "-c", program, "{solver}", "{tol:.6f}", "{sweep}")
    result = MeshOptimizer.load("s.db").get_result()
    expected = {"direct": 1, "cg": 2, "sor": 3}
    assert result.func_vals.tolist() == [expected[x[0]] for x in result.x_iters]


@pytest.mark.parametrize(
    "changed",
    [SPACE.replace('["direct", "cg", "sor"]', '["direct", "cg"]'), SPACE.replace("when.", "# ")],
)
def test_the_views_of_a_changed_space(cli, changed):
    cli.init(space=SPACE, n_calls=40)
    opt = MeshOptimizer.load("s.db")
    opt.run(lambda x: 1.0 if x[1] is None else (x[1] - 0.3) ** 2 + (x[2] is not None), 25)
    cli.ok("change-space", "--space", cli.file(changed, "changed.toml"))
    opt.run(lambda x: 1.0 if x[1] is None else (x[1] - 0.3) ** 2, 15)
    assert len(cli.ok("export").out.splitlines()) == 41
    cli.ok("status")
    cli.ok("report", "-o", "report.html")
    plots.plot_evaluations(opt).flat[0].figure.canvas.draw()


def test_ask_with_fixed_values(cli):
    cli.init(space=SPACE)
    rows = cli.ok("ask", "-n", 2, "--fix", "tol=0.7", "--fix", "solver=sor").out.splitlines()[1:]
    assert sorted(row[2:] for row in rows) == ["sor,0.7,down", "sor,0.7,up"]
    assert "is pending" in cli.refused("ask", "--fix", "tol=0.7", "--fix", "sweep=up")
    assert "within the bounds" in cli.refused("ask", "--fix", "tol=7")
    assert "NAME=VALUE" in cli.refused("ask", "--fix", "tolerance=0.7")
    assert "--pending" in cli.refused("ask", "--fix", "tol=0.7", "--pending")
