import json

import numpy as np
import pytest

from vmo_asktell.benchmarks.__main__ import main
from vmo_asktell.benchmarks.runner import versions
from vmo_asktell.benchmarks.solvers.names import BOX_PEERS, spend
from vmo_asktell.benchmarks.studies import bbob, warm_starts

BBOB = "bbob-short --functions 1 --dims 2 --budget 30"


def stored(folder, key):
    lines = [line for path in folder.glob("*.jsonl") for line in path.read_text().splitlines()]
    return [json.loads(line)["job"][1][key] for line in lines]


def test_the_bare_command_lists_the_studies(capsys):
    assert main([]) == 0
    assert {"bbob-long", "cluster", "timing"} <= set(capsys.readouterr().out.split())


@pytest.mark.parametrize(
    ("solver", "message"),
    [("tpe", "expected one of"), ("paper:typo=1", "typo"), ("paper:mesh_size=-1", "mesh_size")],
)
def test_a_wrong_solver_is_refused_before_anything_runs(run, solver, message, capsys, tmp_path):
    with pytest.raises(SystemExit):
        run(f"{BBOB} --solvers pycma {solver}")
    assert message in capsys.readouterr().err.splitlines()[-1]
    assert not list(tmp_path.iterdir())


def test_bbob_gives_ratios_breakdowns_and_a_plot(run, tmp_path):
    plot = tmp_path / "plot.png"
    command = f"{BBOB} --instances 1 --solvers paper pycma --by dim --plot"
    (ours, peer), (by_dim,) = run(command, str(plot))
    expected = float(ours["area"]) / float(peer["area"])
    assert float(ours["area / pycma"]) == pytest.approx(expected, rel=0.02)
    assert by_dim["pycma"] == f"{peer['solved']} / {peer['area']}"
    assert plot.read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("command", "key"),
    [(BBOB, "instance"), ("applied --problems decays --budgets 5 --seeds 5", "seed")],
)
def test_tuning_and_reporting_share_no_case(run, command, key, tmp_path):
    run(f"{command} --solvers arrde")
    run(f"{command} --solvers arrde --tuning")
    assert len(set(stored(tmp_path, key))) == 10


def test_a_changed_library_reruns_ours_and_not_the_peers(run, tmp_path, monkeypatch):
    command = f"{BBOB} --instances 1 --solvers paper arrde"
    assert run(command) == run(command)
    monkeypatch.setattr(versions, "fingerprint", lambda *patterns: "changed")
    run(command)
    assert stored(tmp_path, "solver") == ["paper", "arrde", "paper"]


@pytest.mark.parametrize(
    ("command", "peer"),
    [
        ("cec --functions 7 9 --budget 100", "arrde"),
        ("applied --problems peaks coating --budgets 10", "arrde"),
        ("mixed --problems gears layers --budgets 15", "tpe"),
    ],
)
def test_ranks_agree_with_the_medians(run, command, peer):
    medians, (ours, _) = run(f"{command} --seeds 3 --solvers paper {peer}")
    wins = sum(row["paper"].startswith("**") for row in medians)
    assert ours[f"better / equal / worse than {peer}"] == f"{wins} / 0 / {2 - wins}"
    assert float(ours["mean rank"]) == 2 - wins / 2


def test_engineering_tunes_on_other_problems_than_it_reports(run):
    command = "engineering --budget 60 --seeds 1 --solvers paper arrde"
    reported, tuned = (
        {row["problem"] for row in run(command + flag)[0]} for flag in ("", " --tuning")
    )
    assert (len(reported), len(tuned), reported & tuned) == (8, 4, set())


def test_category_order_runs_both_orders_on_each_problem(run, tmp_path):
    (rows,) = run("category-order --solvers paper --budgets 20 --seeds 3")
    assert [row["problem"] for row in rows] == ["switch", "chain", "training", "layers"]
    assert stored(tmp_path, "shuffle") == [False, True] * 12


def test_noisy_judges_by_the_true_error(run):
    command = "noisy --functions 1 --dims 2 --budget 150 --seeds 3"
    (errors,), _, (honesty,) = run(f"{command} --solvers paper pycma-noise pycma-noise-30")
    assert all(0 < float(errors[name].strip("*")) < 5 for name in ("paper", "pycma-noise-30"))
    assert float(honesty["bias of fun"]) < -1  # The least of many noisy values flatters.


def test_asynchronous_workers_are_busier(run):
    command = "cluster --workers 8 --functions 1 --budget 200 --rounds 1 --seeds 1"
    used, _ = run(f"{command} --solvers paper pycma")
    shares = {row["solver"]: float(row["8 workers"].rstrip("%")) for row in used}
    assert shares["paper, asynchronous"] > 95 > 60 > max(shares["paper"], shares["pycma"])


def test_timings_are_taken_afresh(run, tmp_path):
    command = "timing --dims 3 --budget 200 --seeds 1 --solvers paper cmaes"
    run(command)
    ((ours, peer),) = run(command)
    expected = float(ours["µs an evaluation"]) / float(peer["µs an evaluation"])
    assert float(ours["time / cmaes"]) == pytest.approx(expected, rel=0.02)
    assert stored(tmp_path, "solver") == ["paper", "cmaes"] * 4


def test_scale_reports_megabytes(run):
    (rows,) = run("scale --wide-dim 20 --wide-budget 50 --budgets 100 --solvers paper")
    assert [(row["D"], row["evaluations"]) for row in rows] == [("20", "50"), ("10", "100")]
    assert all(10 < int(row["peak MB"]) < 20_000 for row in rows)


def test_storage_measures_each_size_and_leaves_no_study_behind(run, tmp_path):
    (rows,) = run("storage --sizes 200 20 --tells 5 --solvers paper")
    assert [row["results"] for row in rows] == ["20", "200"]
    assert float(rows[0]["MB"]) < float(rows[1]["MB"])
    assert [path.name for path in tmp_path.iterdir()] == ["storage.jsonl"]


def test_constrained_scores_feasible_points_only(run):
    (rows, _) = run("constrained --problems pressure-vessel --budgets 150 --seeds 1")
    for solver in ("adaptive", "scipy-de"):
        median, feasible_runs = rows[0][solver].split()
        assert float(median) > float(rows[0]["best known"])
        assert feasible_runs == "(1)"


def test_only_a_noisy_run_states_a_standard_error(run):
    command = "noisy --functions 1 --dims 2 --budget 100 --seeds 2"
    (errors,), _, (ratio,), (noisy, plain) = run(
        f"{command} --solvers adaptive:noisy=True adaptive"
    )
    own, other = (float(errors[name].strip("*")) for name in ("adaptive:noisy=True", "adaptive"))
    assert float(ratio["adaptive:noisy=True / adaptive"]) == pytest.approx(own / other, rel=0.02)
    assert float(noisy["median fun_stderr"]) > 0
    assert plain["median fun_stderr"] == ""


def test_few_evaluations_run_the_gaussian_process_only_when_named(run, tmp_path):
    command = "bbob-few --functions 1 --dims 2 --instances 1 --budget 1"
    (rows,) = run(command)
    assert rows[-2]["solver"] == "bobyqa"
    assert float(rows[-2]["solved"]) > 0.1
    assert set(stored(tmp_path, "budget")) == {12}
    assert "gp" not in stored(tmp_path, "solver")
    ((row,),) = run(f"{command} --solvers gp")
    assert float(row["solved"]) > 0


def test_a_solver_keeps_its_colour_in_any_company():
    few, many = ["pycma", "adaptive"], ["adaptive", "adaptive:batch_size=1", "paper", "pycma"]
    assert all(bbob.line_style(name, few) == bbob.line_style(name, many) for name in few)
    assert len({str(bbob.line_style(name, many)) for name in many}) == 4
    assert len({bbob.line_style(name, [])["color"] for name in BOX_PEERS}) == len(BOX_PEERS)


def test_cec_2006_counts_solved_and_feasible_runs(run):
    by_problem, (total,) = run("cec2006 --functions 11 22 --budget 300 --seeds 2 --solvers slsqp")
    assert [row["slsqp"] for row in by_problem] == ["2 / 2", "0 / 0"]
    assert total["solved"] == total["feasible"] == "0.500"


def test_a_warm_start_is_told_the_earlier_run_and_gets_no_more_evaluations(run, monkeypatch):
    runs = []

    def watched(optimizer, objective):
        told = np.array(optimizer.Xi)
        spend(optimizer, objective)
        runs.append((len(told), objective.count, bool(len(told) and told.max() <= -3)))

    monkeypatch.setattr(warm_starts, "spend", watched)
    (rows,) = run("warm-starts --functions 1 --dims 2 --instances 1 --budget 10")
    cold = (0, 20, False)
    assert runs == [cold, (20, 20, True), cold, cold, (20, 20, False), cold]
    assert [row["earlier results from"] for row in rows] == ["a corner", "a whole run"]
