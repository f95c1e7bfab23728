import sys

import pytest

from vmo_asktell import MeshOptimizer
from vmo_asktell.benchmarks.studies.kills import SPACE, TYPO, audit, half_done, result_of

LOSSES = ["results lost", "points lost", "wrong values", "ids given twice", "faults in the file"]
LOSSES += ["corrections lost", "changes lost"]


@pytest.mark.skipif(sys.platform != "linux", reason="asks Linux who holds the lock")
@pytest.mark.filterwarnings("ignore:This process .* is multi-threaded:DeprecationWarning")
def test_a_short_run_loses_nothing(run):
    [[row]] = run("kills --writers 3 --kills 30")
    assert (row["kills"], row["writers that failed"]) == ("30", "0")
    assert int(row["results told"]) > 0
    assert int(row["holding the lock"]) > 0
    assert {row[name] for name in [*LOSSES, "half done"]} == {"0"}


def test_the_audit_finds_each_kind_of_loss(tmp_path):
    optimizer = MeshOptimizer(SPACE, storage=tmp_path / "study")
    x = [candidate.x.tolist() for candidate in optimizer.ask_candidates(3)]
    optimizer.tell_ids([0, 1], [result_of(x[0]), result_of(x[1], -1.0)])
    calls = [["ask", 0, x[0]], ["tell", 0, x[0]], ["ask", 0, x[0]]]
    calls += [["tell", 2, x[2]], ["ask", 3, x[2]], ["correct", 0, x[0]], ["change_goals", 0, x[0]]]
    found = audit(tmp_path / "study", calls)
    assert [found[name] for name in [*LOSSES, "left pending"]] == [1, 1, 1, 1, 0, 1, 1, 1]


def test_a_right_value_without_the_record_of_its_correction_is_half_done():
    optimizer = MeshOptimizer(SPACE, constraints=["first <= 1"])
    x = optimizer.ask(4).tolist()[3]
    assert half_done(optimizer.copy().tell_ids(3, result_of(x))) == 1
    assert half_done(optimizer.tell_ids(3, result_of(x, TYPO))) == 0
    assert half_done(optimizer.correct(3, result_of(x))) == 0
