import numpy as np
import pytest

from vmo_asktell import MeshOptimizer
from vmo_asktell.benchmarks.problems import nist
from vmo_asktell.benchmarks.problems.objective import Finished, Objective
from vmo_asktell.benchmarks.solvers.local import LOCAL_PEERS, descend

# Made-up data in NIST's layout, for y = b1 * x**b2. At x = 0 no fit can remove the misfit of 0.5.
FILE = """Data:          1 Response  (y)
  b1 =   1         -4      3.0000000000E+00  1E-02
  b2 =   5          4      2.0000000000E+00  1E-02
Residual Sum of Squares:      2.5000000000E-01

Data:  y     x
   0.5E0   0E0
     3E0   1E0
    12E0   2E0
    27E0   3E0
"""


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "DanWood.dat").write_text(FILE, newline="\r\n")
    return tmp_path


def test_bounds_and_targets_follow_from_the_file(folder):
    regression = nist.read_regression(folder, "DanWood")
    assert regression.starts.tolist() == [[1, 5], [-4, 4]]
    assert regression.bounds.tolist() == [[-400, 400], [0, 500]]
    decrease = 2**2 + 20**2 + 216**2
    assert regression.targets(regression.starts[0]) == pytest.approx(
        [0.25 + decrease / 10**k for k in range(1, 8)]
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (FILE.replace("12E0", "13E0"), "certifies a sum of squares of 0.25, but .* 1.25"),
        (FILE.replace("12E0", "print()"), "not NIST's file"),
        (FILE.replace("b2", "c2"), "not NIST's file"),
        ("", "not NIST's file"),
    ],
)
def test_a_damaged_file_is_refused(run, folder, text, message):
    (folder / "DanWood.dat").write_text(text)
    with pytest.raises(SystemExit, match=message):
        run("nist", str(folder), "--problems", "DanWood")


@pytest.mark.parametrize("peer", LOCAL_PEERS)
def test_a_peer_starts_at_the_start_survives_failures_and_spends_its_budget(peer):
    seen = []

    def misfits(points):
        return np.where(points[:, :1] < 1.5e6, points / [1e6, 1e-6] - [1.4, 2], np.nan)

    def squares(points):
        seen.extend(points)
        return (misfits(points) ** 2).sum(axis=1)

    objective = Objective(squares, [(0, 1e8), (0, 1e-4)], budget=500)
    with pytest.raises(Finished):
        descend(peer, objective, np.array([1e6, 1e-6]), np.random.default_rng(0), misfits)
    assert seen[0].tolist() == [1e6, 1e-6]
    assert len(seen) == 500
    assert objective.best_point == pytest.approx([1.4e6, 2e-6], rel=1e-3)


@pytest.mark.parametrize(
    ("study", "peer", "told"), [("nist", "bobyqa", ()), ("nist-residuals", "dfols", (4,))]
)
def test_ours_gets_the_start_and_sees_what_the_peers_see(
    run, folder, study, peer, told, monkeypatch
):
    calls = []
    tell = MeshOptimizer.tell
    monkeypatch.setattr(
        MeshOptimizer, "tell", lambda self, x, y: calls.append((x, y)) or tell(self, x, y)
    )
    flags = f"--problems DanWood --seeds 1 --budget 40 --solvers adaptive:batch_size=8 {peer}"
    ((_, theirs),) = run(study, str(folder), *flags.split())
    assert calls[0][0][0].tolist() == [1, 5]
    assert {y.shape[1:] for _, y in calls} == {told}
    assert max(len(x) for x, _ in calls) <= 8
    assert float(theirs["solved"]) > float(theirs["area"]) > 0.2


@pytest.mark.parametrize("command", ["nist .", "nist-residuals .", "cec2006"])
def test_a_study_without_other_cases_refuses_tuning(run, command, capsys):
    with pytest.raises(SystemExit):
        run(command, "--tuning")
    assert "tune on others" in capsys.readouterr().err
