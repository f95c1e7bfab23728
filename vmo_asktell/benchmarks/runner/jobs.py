"""Running a study's jobs on several cores, and keeping each result as soon as it exists."""

import json
import os
from collections.abc import Callable, Generator, Mapping, Sequence
from concurrent.futures import as_completed
from contextlib import closing
from pathlib import Path
from typing import Any

import attrs

from vmo_asktell._extras import require

ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), "1"
)


@attrs.frozen
class Job:
    """The call `function(**arguments)` of a module-level function.

    The arguments and the result are JSON data. A stored result is reused only for the same
    function name, arguments and `version`, so give our own strategies a `fingerprint` as version.
    """

    function: Callable[..., Any]
    arguments: Mapping[str, Any]
    version: str = ""

    @property
    def key(self) -> str:
        """What identifies this job in a results file."""
        return json.dumps([self.function.__name__, self.arguments, self.version], sort_keys=True)


def load_results(path: Path) -> dict[str, Any]:
    """The results stored in a JSON Lines file, by `Job.key`. The newest of a key counts."""
    results: dict[str, Any] = {}
    if path.exists():
        for line in path.read_bytes().splitlines():
            try:
                record = json.loads(line)
            except ValueError:
                continue  # Torn by a kill; its job simply runs again.
            results[json.dumps(record["job"], sort_keys=True)] = record["result"]
    return results


def run_jobs(
    jobs: Sequence[Job], path: Path, n_jobs: int | None = None, *, reuse: bool = True
) -> list[Any]:
    """The result of each job, in order, running only those that the file `path` lacks.

    `n_jobs` processes work with one BLAS thread each: by default one a core, and for 1 this
    process itself. With `reuse=False` all jobs run, as timings must that are to be compared.
    """
    results = load_results(path) if reuse else {}
    wanted = {job.key: job for job in jobs}
    missing = [job for key, job in wanted.items() if key not in results]
    if missing:
        path.parent.mkdir(parents=True, exist_ok=True)
        progress = require("tqdm", "bench").tqdm(
            desc=path.stem, total=len(wanted), initial=len(wanted) - len(missing), mininterval=1
        )
        finished = _run_here(missing) if n_jobs == 1 else _run_in_workers(missing, n_jobs)
        with progress, closing(finished):
            for job, result in finished:
                line = json.dumps({"job": json.loads(job.key), "result": result})
                _append(path, line)
                # Read back, so that a fresh result has the very types of a resumed one.
                results[job.key] = json.loads(line)["result"]
                progress.update()
    return [results[job.key] for job in jobs]


def _append(path: Path, line: str) -> None:
    """Add a line in one write, so that two commands can share a file."""
    with path.open("a+b", buffering=0) as file:
        if file.seek(0, os.SEEK_END):
            file.seek(-1, os.SEEK_END)
            if file.read(1) != b"\n":
                line = "\n" + line
        file.write(f"{line}\n".encode())


def _call(job: Job) -> Any:
    try:
        return job.function(**job.arguments)
    except Exception as error:
        error.add_note(f"in the job {job.key}")
        raise


def _run_here(jobs: Sequence[Job]) -> Generator[tuple[Job, Any], None, None]:
    require("scipy.linalg", "bench")  # It brings a BLAS of its own, limited only once loaded.
    with require("threadpoolctl", "bench").threadpool_limits(1):
        for job in jobs:
            yield job, _call(job)


def _run_in_workers(
    jobs: Sequence[Job], n_jobs: int | None
) -> Generator[tuple[Job, Any], None, None]:
    loky = require("loky", "bench")
    n_workers = min(n_jobs or loky.cpu_count(), len(jobs))
    # The idle time-out ends the workers of a parent that was killed.
    pool = loky.ProcessPoolExecutor(n_workers, timeout=30, env=ONE_THREAD)
    try:
        futures = {pool.submit(_call, job): job for job in jobs}
        for future in as_completed(futures):
            yield futures[future], future.result()
    except BaseException:
        pool.shutdown(kill_workers=True)
        raise
    pool.shutdown()
