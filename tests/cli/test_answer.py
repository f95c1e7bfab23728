"""What the command says the answer is worth: `predict`, `status` and `report --watch`."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

from vmo_asktell import MeshOptimizer
from vmo_asktell.cli import reporting


def plate(x):
    size, metal = x
    return {"mass": size * {"tin": 2, "zinc": 3}[metal], "strength": 3 * size, "cost": size + 1}


@pytest.fixture
def designed(cli):
    space = {"size": (0.0, 4.0), "metal": ["tin", "zinc"]}
    goals = {"objectives": "mass", "constraints": ["strength >= 1"]}
    optimizer = MeshOptimizer(space, storage="s.db", **goals)
    sizes = [*np.linspace(0, 4, 9), *(1 / 3 + np.geomspace(1e-9, 1e-4, 8))]
    x = [[size, metal] for size in sizes for metal in space["metal"]]
    optimizer.tell(x, list(map(plate, x)))
    return cli


def test_predict_reads_a_table_and_gives_all_that_the_goals_need(designed):
    out = designed.ok("predict", designed.file("metal;size\nzinc;1,25\ntin;3,75\n")).out
    rows = list(csv.DictReader(out.splitlines()))
    assert list(rows[0]) == [
        "size",
        "metal",
        "mass_mean",
        "mass_sd",
        "strength_mean",
        "strength_sd",
    ]
    assert [float(row["mass_mean"]) for row in rows] == pytest.approx([3.75, 7.5], abs=0.05)
    assert float(rows[1]["mass_sd"]) == pytest.approx(
        designed.result.predict([3.75, "tin"])[1][0], 0.01
    )


def test_predict_changes_the_best_point(designed):
    reply = designed.ok("predict", "--at", "size=2", "--output", "cost", "--format", "jsonl")
    expected = {"size": 2, "metal": "tin", "cost_mean": 3, "cost_sd": 0}
    assert json.loads(reply.out) == pytest.approx(expected, abs=0.01)
    assert "beyond all the results in size" in designed.ok("predict", "--at", "size=5").err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--at", "width=1"], "one of ['size', 'metal']"),
        (["--at", "size=large"], "expected a number"),
        (["--at", "size=nan"], "size"),
        (["--at", "metal=gold"], "one of ['tin', 'zinc']"),
        (["--output", "area"], "one of ['mass', 'strength', 'cost']"),
        (["points.csv", "--at", "size=1"], "either"),
    ],
)
def test_bad_questions_are_refused(designed, words, message):
    assert message in designed.refused("predict", *words)


def test_status_rounds_and_says_what_holds_the_point_back(designed):
    lines = designed.ok("status").out.splitlines()
    assert "  size = 0.3333" in lines
    assert "  strength >= 1: mass falls by 0.667 for each unit that this limit is lowered" in lines
    assert f"  size = {designed.result.x[0]}" in designed.ok("status", "--all-digits").out
    status = json.loads(designed.ok("status", "--json").out)
    assert status["shadow_prices"] == pytest.approx({"strength": 2 / 3})
    assert (status["converged"], status["stderr"], status["warnings"]) == (True, None, [])


def test_status_shows_on_which_side_of_a_limit_a_value_lies(cli):
    optimizer = MeshOptimizer([(0.0, 1.0)], constraints=["gain >= 75"], storage="s.db")
    optimizer.tell([0.5], {"value": 1.0, "gain": 74.9999987654})
    assert "gain = 74.999999 (violated)" in cli.ok("status").out


def test_status_gives_the_error_bars_of_a_fit(cli):
    optimizer = MeshOptimizer({"level": (0.0, 9.0)}, n_residuals=4, storage="s.db", random_state=0)
    optimizer.run(lambda x: x[0] - np.array([1, 2, 3, 4]), 15)
    assert "  level = 2.50 +/- 0.65" in cli.ok("status").out
    status = json.loads(cli.ok("status", "--json").out)
    assert status["stderr"] == pytest.approx({"level": np.std([1, 2, 3, 4], ddof=1) / 2})
    cli.ok("plot", "--kind", "residuals", "-o", "misfits.png")


def test_another_output_can_be_drawn(designed):
    designed.ok("plot", "--kind", "history", "--of", "cost", "-o", "cost.svg")
    assert "<!-- cost -->" in Path("cost.svg").read_text()
    assert "--of needs" in designed.refused("plot", "--of", "cost", "-o", "cost.svg")


def test_min_delta(cli):
    cli.init("--patience", 3, "--min-delta", 0.5)
    assert cli.study.snapshot().settings.min_delta == 0.5


def test_watch_follows_a_study_to_its_end(cli, monkeypatch):
    optimizer, pages = MeshOptimizer([(0.0, 1.0)], n_calls=2, storage="s.db"), []
    events = iter(
        [
            lambda: optimizer.tell([0.5], 591.0),
            lambda: Path("r.html").write_text("untouched"),
            lambda: optimizer.correct(0, 59.1),
            lambda: optimizer.tell([0.25], 7.0),
        ]
    )

    def meanwhile(_):
        pages.append(Path("r.html").read_text(encoding="utf-8"))
        next(events)()

    monkeypatch.setattr(reporting.time, "sleep", meanwhile)
    cli.ok("report", "-o", "r.html", "--watch")
    assert "No results yet" in pages[0]
    assert ("<b>591</b>" in pages[1], pages[2], "<b>59.1</b>" in pages[3]) == (
        True,
        "untouched",
        True,
    )
    assert "data-reload" in pages[3]
    last = Path("r.html").read_text(encoding="utf-8")
    assert "<b>7</b>" in last
    assert "reload" not in last
    assert not list(Path().glob(".r.html*"))


def test_an_interrupted_watch_leaves_a_page_that_does_not_reload(cli, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    cli.init()
    monkeypatch.setattr(reporting.time, "sleep", interrupt)
    assert cli("report", "-o", "r.html", "--watch").status == 130
    assert "reload" not in Path("r.html").read_text(encoding="utf-8")
