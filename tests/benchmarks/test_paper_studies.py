"""The paper's protocol, and the commands that run its studies."""

import argparse
from pathlib import Path

import numpy as np
import pytest

from vmo_asktell.benchmarks import paper
from vmo_asktell.benchmarks.paper import entrants, protocol, report, studies
from vmo_asktell.benchmarks.problems.cec import Problem

SMALL = ("--dims", 10, "--functions", 7, 9, 17, "--budget", 30, "--jobs", 1)
DOCS = Path(__file__).parents[2] / "docs"


def parse(*argv):
    parser = argparse.ArgumentParser()
    paper.add_commands(parser.add_subparsers())
    return parser.parse_args([str(word) for word in argv])


@pytest.fixture
def command(tmp_path, capsys):
    def run(study, *flags):
        args = parse(f"paper-{study}", *SMALL, "--runs", 1, "--out", tmp_path, *flags)
        args.run(args)
        return capsys.readouterr().out

    return run


@pytest.fixture
def evaluated(monkeypatch):
    """Every batch of points that a problem is given, with their errors."""
    batches, evaluate = [], Problem.__call__

    def spy(problem, points):
        values = evaluate(problem, points)
        batches.append((points, values - problem.bias))
        return values

    monkeypatch.setattr(Problem, "__call__", spy)
    return batches


def test_defaults_are_the_papers_protocol():
    args = parse("paper-rivals")
    assert (args.runs, args.budget, args.dims) == (25, 10_000, [10, 30, 50])
    assert list(args.functions) == list(range(6, 26))


def test_vmo_spends_its_budget_and_reports_its_least_error(evaluated):
    (outcome,) = protocol.run_vmo({}, 17, 10, 777, run=0)
    errors = np.concatenate([errors for _, errors in evaluated])
    assert (len(errors), outcome["error"]) == (777, errors.min())


@pytest.mark.parametrize("name", ["SSGA", "ODE", "LDWPSO"])
def test_a_rivals_runs_count_exactly_their_budget(name, evaluated):
    outcomes = protocol.run_rival(name, 9, 10, 410, first_run=0, runs=20)
    errors = np.hstack([errors.reshape(20, -1) for _, errors in evaluated])
    assert 410 <= errors.shape[1] < 510
    assert [outcome["error"] for outcome in outcomes] == errors[:, :410].min(axis=1).tolist()


@pytest.mark.parametrize(
    "run",
    [
        lambda f: protocol.run_vmo({}, f, 10, 2000, 0),
        lambda f: protocol.run_rival("ODE", f, 10, 2000, 0, 2),
    ],
)
@pytest.mark.parametrize(("function", "low", "leaves"), [(7, 0, True), (20, -5, False)])
def test_searches_leave_the_box_only_on_unbounded_functions(run, function, low, leaves, evaluated):
    run(function)
    assert evaluated[0][0].min() >= low
    assert (min(points.min() for points, _ in evaluated) < low) == leaves


def test_runs_stop_once_all_are_solved_and_count_as_zero(monkeypatch, evaluated):
    monkeypatch.setattr(protocol, "SOLVED", 60.0)
    outcomes = protocol.run_rival("ODE", 9, 10, 100_000, 0, 3) + protocol.run_vmo(
        {}, 9, 10, 100_000, 0
    )
    assert [outcome["error"] for outcome in outcomes] == [0] * 4
    assert sum(len(points) for points, _ in evaluated) < 30_000


def test_a_run_repeats_and_differs_from_the_next():
    first, again, second = (protocol.run_vmo({}, 24, 10, 300, run) for run in (0, 0, 1))
    assert first == again != second


def test_frontier_steps_are_counted_and_t_matters_only_to_them():
    def run(**settings):
        return protocol.run_vmo(settings, 9, 10, 2000, 0)[0]

    wide, without = run(expansion_size=150), run(frontier=False)
    assert wide["frontier_expansions"] == wide["expansions"] > 0
    assert without["frontier_expansions"] == 0
    assert run(frontier=False, expansion_size=150) == without


@pytest.mark.parametrize("study", studies.STUDIES, ids=lambda study: study.name)
def test_each_command_prints_its_tests_and_saves_its_means(study, command, tmp_path):
    printed = command(study.name)
    errors = report.read_errors(
        tmp_path / f"paper-{study.name}-D10.csv", study.name, 10, [7, 9, 17]
    )
    assert list(errors) == list(study.entrants(50))
    assert report.errors_table(errors, [7, 9, 17]) in printed
    assert ("Iman-Davenport" in printed) == bool(study.ranked)
    assert all(f"| {first} against {second} |" in printed for first, second in study.pairs)


def test_studies_resume_share_runs_and_grow(command, evaluated):
    printed = command("rivals", "--runs", 5)
    evaluated.clear()
    assert command("rivals", "--runs", 5) == printed
    assert not evaluated

    def evaluations(*argv):
        evaluated.clear()
        command(*argv)
        return sum(len(points) for points, _ in evaluated)

    assert evaluations("mesh-size") == 4 * 3 * 300  # VMO(50) is there already.
    assert evaluations("mesh-size", "--runs", 2) == 4 * 3 * 300


def test_means_are_over_all_runs(tmp_path):
    plan = entrants.Plan(dim=10, functions=[9, 10], runs=7, n_calls=200)
    records = entrants.compete({"ODE": "ODE"}, plan, tmp_path / "runs.jsonl", 1)
    runs = protocol.run_rival("ODE", 10, 10, 200, 0, 5) + protocol.run_rival(
        "ODE", 10, 10, 200, 5, 2
    )
    errors = {run["error"] for run in runs}
    assert len(errors) == 7
    assert records["ODE"].mean_errors[1] == pytest.approx(sum(errors) / 7, rel=1e-5)


def test_stored_runs_are_dropped_when_the_method_changes(command, evaluated, monkeypatch):
    command("frontier")
    evaluated.clear()
    monkeypatch.setattr("vmo_asktell.core.paper.near_factor", lambda fitness, _: 0 * fitness)
    monkeypatch.setattr(entrants, "_behaviour", entrants._behaviour.__wrapped__)
    command("frontier")
    assert sum(len(points) for points, _ in evaluated) == 3 * 3 * 300


def test_wilcoxon_table_names_the_significant_winner():
    low = np.arange(1.0, 21)
    table = report.wilcoxon_table({"a": low, "b": 2 * low}, [("a", "b"), ("b", "a"), ("a", "a")])
    assert table.splitlines()[2:] == [
        "| a against b | 20-0-0 | 210 | 0 | 8.9e-05 | a |",
        "| b against a | 0-0-20 | 0 | 210 | 8.9e-05 | a |",
        "| a against a | 0-20-0 | 105 | 105 | 1 | neither |",
    ]


@pytest.mark.parametrize(
    ("flags", "published", "message"),
    [
        (["--functions", 9, 9], None, "at least two functions"),
        (["--functions", 5, 6], None, "invalid choice: 5"),
        (["--mesh-size", 1], None, "mesh_size"),
        ([], "study,dim,algorithm,F7\npublished,10,DE,1", "has no column 'F9'"),
        ([], "study,dim,algorithm,F7,F9,F17\npublished,10,DE,1", "not a table of mean errors"),
        ([], "study,dim,algorithm,F7,F9,F17\npublished,30,DE,1,2,3", "no row with"),
    ],
)
def test_mistakes_are_refused_before_any_run(flags, published, message, command, tmp_path, capsys):
    if published:
        (tmp_path / "published.csv").write_text(published)
        flags = ["--published", tmp_path / "published.csv"]
    with pytest.raises(SystemExit):
        command("default", *flags)
    assert message in capsys.readouterr().err
    assert not (tmp_path / "paper.jsonl").exists()


def test_published_errors_join_the_default_strategys_study(command):
    printed = command("default", "--published", DOCS / "replication.csv")
    assert "| mean error | G-CMA-ES | DE | adaptive | VMO |" in printed
    assert "| adaptive against G-CMA-ES |" in printed
    assert "| F7 | 0 | 0.146 |" in printed  # The file has 3.31e-09, which is solved.
