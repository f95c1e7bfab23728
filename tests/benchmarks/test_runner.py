import json
import os

import pytest

from vmo_asktell.benchmarks.runner import versions
from vmo_asktell.benchmarks.runner.jobs import Job, load_results, run_jobs
from vmo_asktell.benchmarks.runner.tables import markdown_table


@pytest.fixture
def path(tmp_path):
    return tmp_path / "new folder" / "results.jsonl"


@pytest.fixture
def calls():
    return []


@pytest.fixture
def jobs(calls):
    def square(x):
        calls.append(x)
        return (x, x * x)

    return lambda *xs, version="": [Job(square, {"x": x}, version) for x in xs]


def test_only_missing_jobs_run_and_results_keep_their_order(jobs, calls, path):
    assert run_jobs(jobs(2, 1), path, 1) == [[2, 4], [1, 1]]
    assert run_jobs(jobs(1, 3, 3, 2), path, 1) == [[1, 1], [3, 9], [3, 9], [2, 4]]
    assert calls == [2, 1, 3]


def test_a_torn_last_line_costs_one_job(jobs, calls, path):
    run_jobs(jobs(1, 2), path, 1)
    path.write_bytes(path.read_bytes()[:-5])
    for _ in range(2):
        assert run_jobs(jobs(1, 2), path, 1) == [[1, 1], [2, 4]]
    assert calls == [1, 2, 2]


def test_another_version_or_no_reuse_runs_again(jobs, calls, path):
    run_jobs(jobs(1, version="a"), path, 1)
    run_jobs(jobs(1, version="b"), path, 1)
    run_jobs(jobs(1, version="b"), path, 1, reuse=False)
    assert calls == [1, 1, 1]


def test_a_failing_job_is_named_and_earlier_results_stay(jobs, path):
    with pytest.raises(TypeError) as caught:
        run_jobs(jobs(2, "text"), path, 1)
    assert '"x": "text"' in caught.value.__notes__[0]
    assert list(load_results(path).values()) == [[2, 4]]


def test_workers_are_other_processes_with_one_blas_thread(path, monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "7")

    def report(x):
        return [x, os.getpid(), os.environ["OPENBLAS_NUM_THREADS"]]

    xs, pids, threads = zip(
        *run_jobs([Job(report, {"x": x}) for x in range(4)], path, 2), strict=True
    )
    assert xs == (0, 1, 2, 3)
    assert os.getpid() not in pids
    assert set(threads) == {"1"}
    assert len([json.loads(line) for line in path.read_text().splitlines()]) == 4


def test_the_fingerprint_follows_code_and_not_prose(tmp_path, monkeypatch):
    monkeypatch.setattr(versions, "PACKAGE", tmp_path)

    def digest(source):
        (tmp_path / "a.py").write_text(source)
        return versions.fingerprint.__wrapped__("*.py")

    assert digest('"""One."""\nx = 1') == digest('"""Two."""\n\nx=1  # Why.') != digest("x = 2")
    assert digest("x = 1") != digest("x = 2")
    with pytest.raises(ValueError, match="no file"):
        versions.fingerprint.__wrapped__("missing.py")


def test_source_patterns_reach_what_the_optimiser_imports_and_no_further():
    patterns = versions.source_patterns("optimizer")
    assert {"optimizer.py", "core/**/*.py", "space/**/*.py"} <= set(patterns)
    assert "benchmarks/**/*.py" not in patterns
    assert "core/**/*.py" not in versions.source_patterns("optimizer", without=("core",))


def test_markdown_table():
    table = markdown_table(["a|b", "c", "d"], [[1.23456, None, 12345]])
    assert table == "| a\\|b | c | d |\n|---|---|---|\n| 1.23 |  | 12345 |"
    with pytest.raises(ValueError, match="expected 2 cells"):
        markdown_table(["a", "b"], [[1]])
