import itertools
import math

import numpy as np
import pytest

from vmo_asktell.benchmarks.problems import experiments, synthetic
from vmo_asktell.benchmarks.runner import kept, rounds, versions
from vmo_asktell.benchmarks.runner.comparison import Estimate, Runs
from vmo_asktell.benchmarks.runner.rounds import Case, Plan
from vmo_asktell.benchmarks.solvers.rounds import Answer, RandomSearch, make_solver

SMALL = "rounds --problems branin camel --plans 2x4"


def mean(cell):
    return float(cell.split()[0])


@pytest.fixture
def tables(tmp_path):
    """A made-up arylation of 32 rows. Its yields are 69 to 100, and its cost rises with them."""
    folder = tmp_path / "tables"
    folder.mkdir()
    designs = itertools.product("ab", "cd", "ef", (0.1, 0.2), (90, 120))
    lines = ["base,ligand,solvent,concentration,temperature,yield,cost"]
    lines += [",".join(map(str, [*design, 69 + i, i])) for i, design in enumerate(designs)]
    (folder / "arylation.csv").write_text("\n".join(lines))
    return folder


@pytest.fixture
def stand_in_peer(tmp_path, monkeypatch):
    """An empty file of kept runs, and random search in the place of the peers that need PyTorch."""
    path = tmp_path / "kept.csv"
    path.write_text("")
    monkeypatch.setattr(kept, "PATH", path)
    monkeypatch.setattr(rounds, "make_solver", lambda name, *rest: make_solver("random", *rest))


def test_the_standard_error_counts_only_the_spread_within_problems():
    estimate = Estimate.of(np.array([[0.0, 10.0], [2.0, 10.0]]))
    assert (estimate.mean, estimate.stderr) == (5.5, 0.5)
    assert Estimate.of(np.array([[1.0, 2.0]])).text() == "1.50"
    assert Estimate(6.0, 0.6).ratio_to(Estimate(2.0, 0.8 / 3)).text() == "3.00 ± 0.50"


def test_a_peer_is_credited_with_its_best_rule_overall_and_not_run_by_run():
    runs = Runs([[{"scores": [3.0, 2.0]}], [{"scores": [0.0, 2.0]}]])
    assert runs.scores.tolist() == [[2.0], [2.0]]


def test_a_run_without_an_error_bar_counts_as_a_miss():
    assert Runs([[{"covered": True}], [{}]]).coverage.mean == 0.5
    assert Runs([[{}], [{}]]).coverage is None


@pytest.mark.parametrize(("miss", "covered"), [(1.9, True), (-2.0, False)])
def test_a_noisy_run_is_judged_by_the_true_value_of_its_answer(monkeypatch, miss, covered):
    case = Case("branin", Plan(3, 4, noisy=True), seed=0)
    problem, solvers = case.make_problem(), []
    point = np.array([3.0, 3.0])
    truth = problem.function(point[None])

    class Fixed(RandomSearch):
        def answers(self):
            solvers.append(self)
            return [Answer(point, truth.item() + miss, 1.0)]

    monkeypatch.setattr(rounds, "make_solver", lambda _, task, __, n, seed: Fixed(task, n, seed))
    run = rounds.run_rounds("random", "branin", "3x4-noisy", 0, None)
    assert (run["scores"], run["covered"]) == ([problem.score(truth)], covered)
    assert solvers[-1].points.shape == (12, 2)
    assert (solvers[-1].outputs != problem.function(solvers[-1].points)).all()


def test_optuna_is_told_the_constraints_and_has_one_random_round():
    problem = Case("gramacy", Plan(2, 4), seed=0).make_problem()
    solver = make_solver("tpe", problem, 2, 4, seed=0)
    points = solver.ask()
    solver.tell(points, outputs := problem.function(points))
    told = [[trial.value, *trial.constraints.values()] for trial in solver.study.trials]
    assert told == outputs.tolist()
    assert solver.study.sampler._n_startup_trials == 4


def test_the_noisy_variant_runs_only_under_noise(run):
    command = "rounds --problems branin --plans 3x4 3x4-noisy --seeds 2 --solvers"
    exact, noisy = run(f"{command} adaptive adaptive:noisy=True tpe")
    assert [row["solver"] for row in exact] == ["adaptive", "tpe"]
    assert [row["solver"] for row in noisy] == ["adaptive", "adaptive:noisy=True", "tpe"]


@pytest.mark.parametrize(
    ("command", "measure"),
    [
        ("rounds-constrained --problems gramacy pressure-vessel", "digits"),
        ("rounds-fronts --problems truss vehicle", "hypervolume"),
    ],
)
def test_the_mean_agrees_with_the_figures_by_problem(run, command, measure):
    totals, by_problem = run(f"{command} --plans 2x8 --seeds 2 --solvers adaptive tpe random")
    for row in totals:
        expected = np.mean([mean(problem[row["solver"]]) for problem in by_problem])
        assert 0 < mean(row[measure]) == pytest.approx(expected, abs=0.011)


@pytest.mark.parametrize(
    "command", ["rounds --plans 6", "rounds --plans 0x8", "rounds-fronts --plans 6x8-noisy"]
)
def test_a_wrong_plan_is_refused(run, command, capsys):
    with pytest.raises(SystemExit):
        run(command)
    assert "--plans" in capsys.readouterr().err.splitlines()[-1]


@pytest.mark.usefixtures("stand_in_peer")
def test_kept_runs_are_used_without_the_peer(run, monkeypatch):
    (made,), _ = run(f"{SMALL} --seeds 3 --solvers gpsampler --keep-peers")
    version = versions.solver_version("gpsampler")
    monkeypatch.delitem(versions.PEER_PACKAGES, "gpsampler")
    (ours, read), _ = run(f"{SMALL} --seeds 5 --solvers adaptive gpsampler")
    assert (read["seeds"], read["digits"], ours["seeds"]) == ("3", made["digits"], "5")
    assert read["kept from version"] == version
    ratio = mean(ours["digits"]) / mean(read["digits"])
    assert mean(ours["/ gpsampler"]) == pytest.approx(ratio, abs=0.03)


@pytest.mark.usefixtures("stand_in_peer")
def test_only_keeping_changes_the_kept_runs_and_it_replaces_them(run):
    run(f"{SMALL} --seeds 3 --solvers gpsampler --keep-peers")
    (fresh,), _ = run(f"{SMALL} --seeds 4 --solvers gpsampler --rerun-peers")
    assert (fresh["seeds"], len(kept.load())) == ("4", 6)
    run(f"{SMALL} --problems camel --seeds 2 --solvers gpsampler --keep-peers")
    (read,), _ = run(f"{SMALL} --solvers gpsampler")
    assert (read["seeds"], len(kept.load())) == ("2", 5)


@pytest.mark.usefixtures("stand_in_peer")
def test_kept_runs_on_other_data_are_left_out(run, tables):
    command = f"reactions {tables} --problems arylation --seeds 2 --solvers random gpsampler"
    assert len(run(f"{command} --keep-peers")[0]) == len(run(command)[0]) == 2
    path = tables / "arylation.csv"
    path.write_text(path.read_text().replace(",100,", ",101,"))
    experiments.read_problem.cache_clear()
    assert [row["solver"] for row in run(command)[0]] == ["random"]


def test_a_table_is_looked_up_and_scored(run, tables):
    problem = experiments.read_problem(tables, "arylation")
    assert problem.function(np.array([[0.0, 0, 0, 0, 1], [1, 1, 1, 1, 1]])).tolist() == [
        [-70],
        [-100],
    ]
    assert problem.score(np.array([[-99.0]])) == pytest.approx(math.log10(15.5))
    command = f"reactions {tables} --problems arylation --seeds 20 --solvers random --plans"
    (_,), (everything,) = run(f"{command} 10x50")
    (_,), (little,) = run(f"{command} 1x2")
    assert mean(everything["share"]) == 1 > 0.4 > mean(little["share"])


def test_the_front_of_a_table_is_scaled_by_its_own_extent(run, tables):
    ((row,),) = run(f"reaction-front {tables} --seeds 1 --solvers random --plans 10x50")
    # The front is a staircase of 32 points along the diagonal of the unit square.
    assert mean(row["hypervolume"]) == pytest.approx(1 - 16 / 31 / 1.21, abs=1e-3)


def test_replicates_are_drawn_and_a_missing_design_fails(tmp_path):
    rows = ["n,theta,r,t,toughness", "6,0,1,1,2", "6,0,1,1,4", "10,25,1,1,1"]
    (tmp_path / "crossed_barrel.csv").write_text("\n".join(rows))
    problem = experiments.read_problem(tmp_path, "crossed-barrel")
    told = problem.measure(np.zeros((30, 4)), np.random.default_rng(0))
    assert set(told.ravel()) == {-2, -4}
    truths = problem.function(np.array([[0.0, 0, 0, 0], [1, 1, 0, 0], [0, 1, 0, 0]]))
    np.testing.assert_equal(truths.ravel(), [-3, -1, np.nan])


@pytest.mark.parametrize(
    ("old", "new", "message"), [("ligand", "other", "no column 'ligand'"), (",100,", ",?,", "'?'")]
)
def test_a_damaged_table_is_named(run, tables, old, new, message):
    path = tables / "arylation.csv"
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(SystemExit, match=r"arylation\.csv") as refusal:
        run(f"reaction-front {tables}")
    assert message in str(refusal.value)


@pytest.mark.usefixtures("stand_in_peer")
def test_timings_in_rounds_are_taken_afresh(run, tmp_path):
    command = "rounds-timing --problems branin --rounds 2"
    run(command)
    ((ours, peer),) = run(command)
    assert float(ours["time / gpsampler"]) > 0
    assert peer["time / gpsampler"] == "1"
    assert len((tmp_path / "rounds-timing.jsonl").read_text().splitlines()) == 4


def test_a_large_ask_is_timed(run):
    ((row,),) = run("large-ask --dim 3 --results 20 --batch 4 --rounds 2")
    assert 0 < float(row["median"]) <= float(row["slowest"])


@pytest.mark.parametrize(("gain", "n_feasible"), [(-1, "1"), (1, "0")])
def test_the_amplifier_counts_only_designs_that_meet_the_limits(run, tmp_path, gain, n_feasible):
    folder = tmp_path / "circuit"
    folder.mkdir()
    files = {
        "space.toml": 'constraints = ["gain"]\nobjectives = {pwr = "minimize"}\n'
        "[dimensions.width]\nlow = 1.0\nhigh = 2.0\n",
        "ota.tpl": "{width}",
        "models.lib": str(gain),
        "corners.py": "print(open('ota.cir').read(), open('models.lib').read())",
    }
    for name, text in files.items():
        (folder / name).write_text(text)
    ((row,),) = run(f"amplifier {folder} --budget 3 --seeds 1")
    assert row["runs that met every limit"] == n_feasible
    assert (1 <= float(row["median mW"]) <= 2) == (gain < 0)
    assert {path.name for path in folder.iterdir()} == set(files)


def test_the_kept_runs_were_made_on_the_test_problems_as_they_are_now():
    runs = [run for run in kept.load().values() if run.problem not in experiments.TABLES]
    assert runs
    stale = [
        run.key
        for run in runs
        if run.fingerprint != Case(run.problem, Plan.parse(run.plan), run.seed).fingerprint()
    ]
    assert not stale


def test_the_kept_runs_hold_whole_seeds_of_whole_studies():
    studies = [synthetic.FUNCTIONS, synthetic.CONSTRAINED, synthetic.FRONTS]
    studies += [experiments.REPORTED, ["arylation-cost"]]
    keys = kept.load().keys()
    for solver, plan, problem, seed in keys:
        (study,) = (names for names in studies if problem in names)
        assert all((solver, plan, name, seed) in keys for name in study)
        assert seed == 0 or (solver, plan, problem, seed - 1) in keys
