"""What `run --sbatch` promises about restarts and `scancel`."""

import signal

import pytest
from slurm_helpers import N_CALLS, N_JOBS

pytestmark = [pytest.mark.slurm, pytest.mark.timeout(900)]


def close_the_queue(cluster):
    """Fill the node, and return the job that does so."""
    job = cluster.sh("sbatch --parsable --cpus-per-task=4 --wrap='sleep 900'").strip()
    cluster.wait_until(lambda: cluster.jobs("RUNNING"))
    return job


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGHUP, signal.SIGKILL])
def test_a_restart_takes_over_the_jobs_that_are_running(cluster, number):
    cluster.prepare("sbatch")
    first, jobs = cluster.start_held(), cluster.jobs()
    first.send_signal(number)
    first.wait(60)
    second = cluster.start()
    cluster.wait_until(lambda: "Taking over 2 jobs" in cluster.output())
    assert cluster.jobs() == jobs
    cluster.release()
    assert cluster.finish(second) == 0, cluster.output()
    cluster.check_complete()
    assert len(cluster.starts()) == N_CALLS
    assert not (cluster.folder / "study.db-jobs").exists()


def test_a_restart_records_what_finished_meanwhile(cluster):
    cluster.prepare("sbatch")
    first = cluster.start_held()
    first.kill()
    cluster.release()
    cluster.finish(first)
    assert cluster.finish(cluster.start()) == 0, cluster.output()
    cluster.check_complete()
    assert len(cluster.starts()) == N_CALLS


def test_a_second_run_beside_the_first_is_refused(cluster):
    cluster.prepare("sbatch")
    cluster.start_held()
    assert cluster.start().wait(60) == 1
    assert "another run" in cluster.output()
    assert len(cluster.jobs()) == N_JOBS


@pytest.mark.parametrize("is_watching", [True, False])
def test_queued_jobs_that_are_cancelled_are_not_submitted_again(cluster, is_watching):
    cluster.prepare("sbatch")
    blocker, run = close_the_queue(cluster), cluster.start()
    cluster.wait_until(lambda: "No job is running" in cluster.output())
    queued = cluster.jobs("PENDING")
    if not is_watching:
        run.kill()
    cluster.sh(f"scancel {' '.join(queued)}")
    assert (run if is_watching else cluster.start()).wait(60) == 1
    assert (len(queued), cluster.jobs()) == (N_JOBS, [blocker])
    assert "is CANCELLED" in cluster.output()
    cluster.sh(f"scancel {blocker}")
    cluster.release()
    assert cluster.finish(cluster.start()) == 0, cluster.output()
    cluster.check_complete()


def test_one_cancelled_job_costs_no_result_of_another(cluster):
    cluster.prepare("sbatch")
    run = cluster.start_held()
    cluster.sh(f"scancel {cluster.jobs()[0]}")
    cluster.wait_until(lambda: len(cluster.jobs()) == 1)
    cluster.release()
    assert cluster.finish(run) == 1
    assert (cluster.result().nfev, cluster.result().nfail, len(cluster.starts())) == (1, 0, N_JOBS)


def test_options_that_slurm_refuses_cost_nothing(cluster):
    cluster.prepare("sbatch")
    cluster.sh("sed -i s/--time=3:00:00/--partition=none/ run.sh")
    assert cluster.finish(cluster.start()) == 1
    assert "nvalid partition" in cluster.output()
    assert cluster.result().nfev == 0


def test_a_quiet_sbatch_loses_no_job(cluster):
    cluster.prepare("sbatch")
    cluster.sh("sed -i s/--time=3:00:00/--quiet/ run.sh")
    cluster.release()
    assert cluster.finish(cluster.start()) == 0, cluster.output()
    cluster.check_complete()
    assert len(cluster.starts()) == N_CALLS
