"""What the optimiser can do beyond one value in a box, through the command and the space file."""

import json
import math
from pathlib import Path

import pytest

from vmo_asktell import Integer, Ordinal, Real, Space

LINE = "dimensions.x = {low = 0, high = 9}\n"
PLATE = """
[dimensions]
plate = {low = 0.1, high = 3, step = 0.1, start = "0,3"}
ribs = {type = "integer", low = 0, step = 2, start = 4}
pipe = {values = [15, 20, 25], start = 20}
offset = {scale = 0.01, start = -2}
"""


def status(cli):
    return json.loads(cli.ok("status", "--json").out)


def asked(cli, n):
    return [
        json.loads(line) for line in cli.ok("ask", "-n", n, "--format", "jsonl").out.splitlines()
    ]


def test_steps_ordered_values_open_ends_and_a_start(cli):
    cli.init(space=PLATE)
    assert cli.study.space == Space(
        {
            "plate": Real(0.1, 3, step=0.1),
            "ribs": Integer(0, math.inf, step=2),
            "pipe": Ordinal([15, 20, 25]),
            "offset": Real(-math.inf, math.inf, scale=0.01),
        }
    )
    assert cli.ok("ask").out == "id,plate,ribs,pipe,offset\n0,0.3,4,20,-2.0\n"


def test_a_dimension_without_a_start_takes_its_middle(cli):
    more = 'rate = {low = 1e-4, high = 1, prior = "log-uniform"}\nfixed = {low = 2, high = 2}'
    assert "the middle: {'rate': 0.01}" in cli.init(space=PLATE + more).err
    assert asked(cli, 1)[0].items() >= {"plate": 0.3, "rate": 0.01, "fixed": 2}.items()


def test_linear_constraints(cli):
    parts = "[dimensions]\na = {low = 0, high = 1}\nb = {low = 0, high = 1}\n"
    for rule in ("a * b <= 1", "a + c <= 1", "a + b >= 3"):
        path = cli.file(f'# a mixture\nlinear_constraints = ["{rule}"]\n{parts}')
        assert "linear_constraints" in cli.refused("init", "--space", path)
    cli.init(space=f'linear_constraints = ["a + b == 1"]\n{parts}')
    assert [point["a"] + point["b"] for point in asked(cli, 5)] == pytest.approx([1] * 5)
    assert "line 2" in cli.refused("tell", cli.file("a,b,value\n0.1,0.1,1\n"))


def test_starting_points_from_a_table(cli):
    space = cli.file('dimensions.x = {low = 0}\ndimensions.c.categories = ["a", "b"]', "space.toml")
    assert "'high' is missing" in cli.refused("init", "--space", space)
    for text, message in [
        ("x,c\n1,a\n-1,b\n", "line 3"),
        ("x\n1\n", "lacks ['c']"),
        ("x,c", "no point"),
    ]:
        assert message in cli.refused("init", "--space", space, "--x0", cli.file(text))
    cli.ok("init", "--space", space, "--x0", cli.file("id;c;x;value\n7;b;1,5;3\n9;a;20;\n"))
    assert asked(cli, 2) == [{"id": 0, "x": 1.5, "c": "b"}, {"id": 1, "x": 20, "c": "a"}]


@pytest.mark.parametrize(
    ("option", "reason"), [(("--target", "-1e-3"), "target"), (("--patience", 2), "2 results")]
)
def test_a_study_stops_and_says_why(cli, option, reason):
    cli.init(*option, space=LINE)
    cli.ok("tell", cli.file("x,value\n1,-1\n2,5\n3,5\n"))
    assert reason in cli.ok("status").out.splitlines()[0]
    assert (cli("ask").status, status(cli)["done"]) == (3, True)
    cli.ok("extend", 1)
    assert len(asked(cli, 1)) == 1


def test_settings_that_do_not_go_together_are_refused(cli):
    space = cli.file(LINE, "space.toml")
    mistakes = {
        ("--all-optima", "--strategy", "paper"): "paper",
        ("--objective", "mass:maximze"): "NAME:maximize",
        ("--objective", "mass=maximize"): "NAME:maximize",
        ("--objective", "X"): "clashes with the dimension",
        ("--objective", "a", "--objective", "a:max"): "twice",
        ("--objective", "a", "--constraint", "A"): "clashes with the objective",
        ("--target", "nan"): "finite",
    }
    for words, message in mistakes.items():
        assert message in cli.refused("init", "--space", space, *words)


@pytest.mark.parametrize(
    ("words", "top"),
    [
        (("--objective", "mass", "--objective", "stiffness:maximize"), ""),
        ((), 'objectives = {mass = "minimize", stiffness = "Maximise"}\n'),
    ],
)
def test_named_objectives_and_their_front(cli, words, top):
    cli.init(*words, space=top + LINE)
    asked(cli, 6)
    assert "stiffness: expected a number" in cli.refused("tell", "--id", 0, "--value", 1)
    assert "lacks a column 'stiffness'" in cli.refused("tell", cli.file("id,mass\n0,1\n"))
    cli.ok("tell", "--id", 0, "--value", "stiffness=-1e3", "--value", "Mass=1")
    cli.ok("tell", "--id", 1, "--value", 3, "--value", 9)
    cli.ok("tell", "--id", 2, "--value", "nan")
    cli.ok("tell", cli.file("Stiffness,id,mass\n8,3,2\n7,4,2\n,5,nan\n"))
    front = [line.split(",") for line in cli.ok("export", "--front").out.splitlines()]
    assert [[row[0], *row[2:4]] for row in front] == [
        ["id", "mass", "stiffness"],
        ["0", "1.0", "-1000.0"],
        ["3", "2.0", "8.0"],
        ["1", "3.0", "9.0"],
    ]
    expected = {"front": [0, 3, 1], "objectives": {"mass": 2, "stiffness": 8}, "nfail": 2}
    assert status(cli).items() >= expected.items()
    assert "objective stiffness = 8.0 (maximize)" in cli.ok("status").out


def test_status_names_a_bound_that_the_best_point_lies_on(cli):
    cli.init(space=LINE)
    cli.ok("tell", cli.file("x,value\n4,2\n"))
    assert status(cli)["bound_notice"] is None
    cli.ok("tell", cli.file("x,value\n9,1\n"))
    assert "x at its upper bound" in status(cli)["bound_notice"]
    assert "x at its upper bound" in cli.ok("status").out


def test_a_report_and_a_plot_of_the_front(cli):
    cli.init("--objective", "<b>mass", "--objective", "cost", space=LINE)
    cli.ok("tell", cli.file("x,<b>mass,cost\n1,1,2\n2,2,1\n"))
    assert "overwrite" in cli.refused("report", "-o", "s.db")
    cli.ok("report", "-o", "page.html")
    page = Path("page.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;mass" in page
    assert "<b>mass" not in page
    cli.ok("plot", "--kind", "front", "-o", "front.svg")
    assert "cost" in Path("front.svg").read_text(encoding="utf-8")


def test_one_objective_may_have_a_name(cli):
    cli.init("--objective", "yield", "--direction", "maximize", space=LINE)
    cli.ok("tell", cli.file("x,yield\n1,5\nx,value\n2,7\n"))
    assert cli.ok("export").out == "id,x,yield,failure\n0,1.0,5.0,\n1,2.0,7.0,\n"
    assert cli.result.fun == 7


@pytest.mark.parametrize(
    "text",
    [
        "id,residual0,residual1\n0,3,-4\n",
        "residuals_2;residuals_1;id\n-4,0;3;0\n",
        'id,residuals\n0,"[3, -4]"\n',
        "id,residuals,value\n0,3 -4,25\n",
        '{"id": 0, "residuals": [3, "-4"]}',
    ],
)
def test_residuals_in_a_table(cli, text):
    cli.init("--n-residuals", 2, space=LINE)
    asked(cli, 1)
    cli.ok("tell", cli.file(text))
    assert (cli.result.fun, cli.result.residuals.tolist()) == (25, [3, -4])


def test_residuals_must_be_whole(cli):
    cli.init("--n-residuals", 2, space=LINE)
    asked(cli, 3)
    for text in ("id,residual0\n0,1", "id,residual0,residual1\n0,1,", "id,residuals\n0,1 2 3"):
        assert "line " in cli.refused("tell", cli.file(text))
    assert "line 2" in cli.refused("tell", cli.file("id,value\n0,-1\n"))
    assert "expected 2 residuals" in cli.refused("tell", "--id", 0, "--value", 1)
    text = "id,value,residual0,residual1\n0,,nan,\n1,4,,\n2,,,\n"
    assert (
        "sum of squares, from which the search learns less (line 3)"
        in cli.ok("tell", cli.file(text)).err
    )
    assert (cli.result.nfail, cli.result.fun, status(cli)["pending"]) == (1, 4, [2])


def test_the_most_residuals_go_in_and_out(cli):
    m = 100_000
    cli.init("--n-residuals", m, space=LINE)
    asked(cli, 1)
    residuals = [math.sin(i) for i in range(m)]
    cli.ok(
        "tell", "--id", 0, "--residuals", cli.file("# misfits\n" + "\n".join(map(repr, residuals)))
    )
    assert cli.result.residuals.tolist() == residuals
    assert "1 more already on record" in cli.ok("tell", cli.file(cli.ok("export").out)).err


def test_retry_gives_the_budget_back(cli):
    cli.init(space=LINE, n_calls=3)
    asked(cli, 3)
    cli.ok("tell", cli.file("id,value\n0,nan\n1,5\n2,nan\n"))
    assert "unknown id 9" in cli.refused("retry", 9)
    assert "Pending again: id 2." in cli.ok("retry", 2).err
    assert "Pending again: id 0." in cli.ok("retry").err
    assert "Nothing has changed" in cli.ok("retry").err
    cli.ok("tell", "--id", 0, "--value", 1)
    assert status(cli).items() >= {"nfail": 0, "fun": 1, "pending": [2], "done": False}.items()


def test_a_changed_space_keeps_every_result(cli):
    cli.init(space=LINE + 'dimensions.c.categories = ["old", "kept"]')
    cli.ok("tell", cli.file("x,c,value\n1,old,1\n8,kept,2\n2,kept,3\n"))
    pending, before = cli.ok("ask", "-n", 4).out, cli.ok("export").out
    new = 'dimensions.c.categories = ["kept", "new"]\ndimensions.x = {low = -5, high = 5}\n'
    mistakes = {LINE: "same names", f'constraints = ["g"]\n{new}': "constraints differ"}
    mistakes[f'objectives.value = "max"\n{new}'] = "objectives differ"
    for text, message in mistakes.items():
        assert message in cli.refused("change-space", "--space", cli.file(text))
    assert "3 results, 2 of them outside" in cli.ok("change-space", "--space", cli.file(new)).err
    assert (cli.ok("export").out, cli.ok("ask", "--pending").out) == (before, pending)
    assert "3 more already on record" in cli.ok("tell", cli.file(before)).err
    cli.ok("tell", cli.file(pending.replace("\n", ",9\n").replace("c,9", "c,value")))
    assert status(cli).items() >= {"nfev": 7, "fun": 3}.items()
    assert all(abs(point["x"]) <= 5 and point["c"] != "old" for point in asked(cli, 8))
