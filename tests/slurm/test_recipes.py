"""Each recipe of docs/cluster.md, under each thing that Slurm does to a job."""

import time

import pytest
from slurm_helpers import N_CALLS, N_JOBS

pytestmark = [pytest.mark.slurm, pytest.mark.timeout(900)]

RECIPES = ["sbatch", "array", "srun", "dask", "submitit"]
TIMED = [name for name in RECIPES if name != "dask"]
TIMEOUT = 15  # seconds


@pytest.mark.parametrize("recipe", RECIPES)
def test_an_undisturbed_run(cluster, recipe):
    cluster.prepare(recipe)
    cluster.release()
    assert cluster.finish(cluster.start()) == 0, cluster.output()
    cluster.check_complete()
    assert len(cluster.starts()) == N_CALLS


def cancel(cluster):
    cluster.sh("scancel --me")


def reach_the_time_limit(cluster):
    cluster.control("update JobId={} EndTime=now+1")  # Slurm looks every half minute


@pytest.mark.parametrize(
    ("stop", "state"), [(cancel, "CANCELLED"), (reach_the_time_limit, "TIMEOUT")]
)
@pytest.mark.parametrize("recipe", TIMED)
def test_stopped_jobs_leave_their_points_for_the_next_run(cluster, recipe, stop, state):
    cluster.prepare(recipe)
    run = cluster.start_held()
    stop(cluster)
    status = cluster.finish(run)
    if recipe in ("sbatch", "submitit"):
        assert (status, f"is {state}" in cluster.output()) == (1, True), cluster.output()
    assert (cluster.result().nfev, len(cluster.starts())) == (0, N_JOBS)
    cluster.release()
    assert cluster.finish(cluster.start()) == 0, cluster.output()
    cluster.check_complete()
    assert set(cluster.starts()) == set(cluster.result().func_vals)


@pytest.mark.parametrize("stop", [cancel, reach_the_time_limit])
def test_dask_warns_without_workers_and_replaces_their_jobs(cluster, stop):
    cluster.prepare("dask")
    run = cluster.start_held()
    stop(cluster)
    cluster.wait_for_starts(2 * N_JOBS)
    assert "has no workers" in cluster.output()
    cluster.release()
    assert cluster.finish(run) == 0, cluster.output()
    cluster.check_complete()


def test_an_evaluation_that_outlasts_dasks_jobs_is_no_failure(cluster):
    cluster.prepare("dask", n_jobs=1)
    script = cluster.folder / "search.py"
    sooner = "{'distributed.scheduler.allowed-failures': 0, "
    sooner += "'distributed.deploy.lost-worker-timeout': '1s'}"
    script.write_text(f"import dask\ndask.config.set({sooner})\n{script.read_text()}")
    run = cluster.start()
    for n_starts in (1, 2):  # as many crashes would fail the point
        cluster.wait_for_starts(n_starts)
        cancel(cluster)
    cluster.wait_for_starts(3)
    cluster.release()
    assert cluster.finish(run) == 0, cluster.output()
    cluster.check_complete()
    assert "as at its wall time" in cluster.output()


def requeue(cluster):
    cluster.control("requeue {}")


def preempt(cluster):
    cluster.sh("sbatch --wait --partition=urgent --cpus-per-task=4 --wrap=true")


@pytest.mark.parametrize("push_back", [requeue, preempt])
@pytest.mark.parametrize("recipe", RECIPES)
def test_jobs_that_go_back_into_the_queue_start_afresh(cluster, recipe, push_back):
    cluster.prepare(recipe)
    run = cluster.start_held()
    push_back(cluster)
    cluster.wait_for_starts(2 * N_JOBS)
    cluster.release()
    assert cluster.finish(run) == 0, cluster.output()
    cluster.check_complete()
    assert len(cluster.starts()) == N_CALLS + N_JOBS


@pytest.mark.parametrize("recipe", RECIPES)
def test_suspended_time_does_not_count(cluster, recipe):
    cluster.prepare(recipe, timeout=TIMEOUT)
    run = cluster.start_held()
    cluster.control("suspend {}")
    time.sleep(TIMEOUT + 3)
    cluster.control("resume {}")
    time.sleep(2)
    cluster.release()
    assert cluster.finish(run) == 0, cluster.output()
    cluster.check_complete()
    assert len(cluster.starts()) == N_CALLS


@pytest.mark.parametrize("recipe", ["sbatch", "submitit"])
def test_the_time_before_a_requeue_does_not_count(cluster, recipe):
    cluster.prepare(recipe, timeout=2 * TIMEOUT)
    run = cluster.start_held()
    time.sleep(TIMEOUT + 2)
    requeue(cluster)
    cluster.wait_for_starts(2 * N_JOBS)
    time.sleep(TIMEOUT + 2)
    cluster.release()
    assert cluster.finish(run) == 0, cluster.output()
    cluster.check_complete()


@pytest.mark.parametrize("recipe", TIMED)
def test_a_solver_that_hangs_is_ended_and_fails(cluster, recipe):
    cluster.prepare(recipe, n_calls=1, timeout=4)
    cluster.finish(cluster.start())
    assert "timed out after 4 s" in cluster.result().failures[0]


@pytest.mark.parametrize(
    ("recipe", "how"), [("srun", "--signal=TERM"), ("srun", ""), ("dask", "--signal=TERM")]
)
def test_a_step_that_is_ended_before_its_job_is_no_failure(cluster, recipe, how):
    cluster.prepare(recipe)
    if recipe == "dask":
        cluster.sh("""sed -i 's|"./solver"|"srun", &|' search.py""")
    run = cluster.start_held()
    for step in cluster.sh("squeue --steps -h -o %i").split():
        if step.endswith(".0"):
            cluster.sh(f"scancel {how} {step}")
    cluster.wait_for_starts(2 * N_JOBS)
    cluster.release()
    cluster.finish(run)
    cluster.check_complete()


def test_a_step_whose_task_crashes_is_a_failure(cluster):
    cluster.prepare("srun", n_calls=1, n_jobs=1)
    cluster.sh("sed -i 's/-- srun/& --overcommit --ntasks=2 --kill-on-bad-exit/' worker.sh")
    (cluster.folder / "solver").write_text("#!/bin/sh\n[ $SLURM_PROCID = 0 ] && exit 3\nsleep 99\n")
    cluster.finish(cluster.start())
    assert cluster.result().nfail == 1, cluster.output()


def test_srun_from_a_login_node_times_out_only_once_it_has_started(cluster):
    cluster.prepare("srun", n_calls=1)
    line = "vmo-asktell run study.db --timeout {} -- srun {} ./solver {{width}} 2>&1 || true"
    assert "stays pending" in cluster.sh(line.format(2, "--begin=now+1hour"))
    assert "timed out after 5 s" in cluster.sh(line.format(5, ""))


@pytest.mark.parametrize("recipe", ["array", "srun"])
def test_a_whole_array_with_a_broken_solver_spends_little_and_gets_it_back(cluster, recipe):
    cluster.prepare(recipe, n_calls=640, n_jobs=64)
    (cluster.folder / "solver").write_text("#!/bin/sh\nexec no-such-solver\n")
    cluster.finish(cluster.start())
    assert 10 <= cluster.result().nfail <= 10 + 64 + 4
    cluster.sh("vmo-asktell retry study.db")
    assert cluster.result().nfev == 0


@pytest.mark.parametrize("recipe", ["sbatch", "submitit"])
@pytest.mark.parametrize("setting", ["SCANCEL_INTERACTIVE=true", "SCANCEL_STATE=PENDING"])
def test_a_time_out_ends_its_job_whatever_the_defaults_of_scancel(cluster, recipe, setting):
    cluster.prepare(recipe, n_calls=1, timeout=2)
    cluster.finish(cluster.start(setting))
    assert "timed out after 2 s" in cluster.result().failures[0]


@pytest.mark.parametrize("recipe", ["sbatch", "submitit"])
@pytest.mark.parametrize("setting", ["SBATCH_WAIT=1", "SBATCH_ARRAY_INX=1-3"])
def test_a_variable_that_changes_what_sbatch_does_is_refused_first(cluster, recipe, setting):
    cluster.prepare(recipe)
    assert cluster.finish(cluster.start(setting)) == 1
    assert "is set in the environment" in cluster.output()
    assert cluster.starts() == []
