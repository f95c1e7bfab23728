"""`run --sbatch`: a Slurm job for each evaluation.

Jobs outlive the run, and the next run takes them over. A job that ends without a result halts the
run that learns of it, so only a person's decision to run again submits a point anew.
"""

import os
import re
import shlex
import shutil
import time

from vmo_asktell._wording import counted
from vmo_asktell.cli.console import UsageError, say
from vmo_asktell.cli.formats.outcomes import Outcome
from vmo_asktell.cli.programs.claims import Claims
from vmo_asktell.cli.programs.job_files import JobFiles, JobFolder
from vmo_asktell.cli.programs.orders import Order
from vmo_asktell.cli.study_access import Study
from vmo_asktell.minimize.pools.protocol import Halted, Pool, WorkerLost
from vmo_asktell.minimize.pools.slurm import Jobs, call, cancel, check_environment

# With these, one call of sbatch would not make one job that squeue shows. It takes a long
# option by any unique beginning, and short ones joined together.
_UNFIT_OPTION = re.compile(
    r"--(ar\w*|wait|wr\w*|te[-\w]*|clusters?|he\w*|usa\w*|vers\w*)(=.*)?|-[HOQsv]*[aWMhV].*|:",
    re.DOTALL,
)
_AFTER_A_STOP = "No more jobs were submitted; the same command goes on"


def _read_options(text: str) -> list[str]:
    """The words of `--sbatch`, if they and this machine are fit for it."""
    try:
        words = shlex.split(text)
    except ValueError as error:
        raise UsageError(f"--sbatch: {str(error).lower()}") from None
    if words and not words[0].startswith("-"):
        raise UsageError(f"--sbatch takes sbatch's options, such as --time=60, got {words[0]!r}")
    if unfit := next(filter(_UNFIT_OPTION.fullmatch, words), None):
        raise UsageError(f"--sbatch cannot take {unfit}: each evaluation is one plain job")
    check_environment()
    if missing := next((c for c in ("sbatch", "squeue", "scancel") if not shutil.which(c)), None):
        raise ValueError(f"--sbatch needs Slurm, and {missing} was not found")
    return words


class SlurmPool(Pool[Order]):
    """Keeps `size` jobs in the queue, each submitted with the `options` of `--sbatch`."""

    can_end = True

    def __init__(self, study: Study, claims: Claims, options: str, size: int) -> None:
        # An option would override the user's variable, so each is given only where that is unset.
        defaults = {
            "SBATCH_JOB_NAME": f"--job-name={os.path.basename(study.path)}",
            "SBATCH_OUTPUT": "--output=/dev/null",
        }
        self._options = [option for name, option in defaults.items() if name not in os.environ]
        self._options += _read_options(options)
        if not claims.take_file("--sbatch"):
            raise ValueError(f"another run is submitting the jobs of {study.path}")
        self._optimizer, self._size = study.optimizer, size
        self._jobs = Jobs(lambda status: os.path.basename(status.script))
        self._folder = JobFolder(study.path)
        self._inherited = self._folder.find(self._optimizer.snapshot().pending)
        self._unannounced: list[JobFiles] = []
        self._ended: set[JobFiles] = set()
        self._has_halted = False
        for files in self._inherited.values():
            self._jobs.follow(files.script.name, files.result)
        self._jobs.ask()
        if self._jobs.trouble:  # and so there is no telling which jobs are still there
            self._folder.remove_if_empty()
            raise OSError(self._jobs.trouble)
        if self._inherited:
            say(f"Taking over {counted(len(self._inherited), 'job')} of an earlier run.")

    def size(self) -> int:
        return self._size

    def submit(self, id_: int, task: Order, retry: bool) -> JobFiles:
        files = self._inherited.pop(id_, None) or self._submit(id_, task)
        self._unannounced.append(files)
        return files

    def wait(self, seconds: float) -> list[JobFiles]:
        over = self._jobs.ended()
        done = [f for f in self._unannounced if f.script.name in over or f in self._ended]
        self._unannounced = [files for files in self._unannounced if files not in done]
        if not done:
            time.sleep(seconds)
        return done

    def is_running(self, handle: JobFiles) -> bool:
        return self._jobs.status(handle.script.name).state == "RUNNING"

    def elapsed(self, handle: JobFiles) -> float:
        return self._jobs.status(handle.script.name).elapsed

    def end(self, handle: JobFiles) -> None:
        self._ended.add(handle)
        cancel(self._jobs.status(handle.script.name).job_id)

    def collect(self, handle: JobFiles) -> Outcome:
        self._jobs.forget(handle.script.name)
        if handle.result.exists():
            try:
                return handle.read()
            except (OSError, ValueError, TypeError) as error:
                raise Halted(f"cannot read {handle.result}: {error}") from error
        if handle in self._ended:
            raise WorkerLost
        self._has_halted, why = True, self._why_no_result(handle)
        handle.remove(keep_log=bool(handle.last_words()))
        raise Halted(f"id {handle.id} stays pending, as {why}. {_AFTER_A_STOP}")

    def settled(self, handle: JobFiles) -> None:
        handle.remove()

    def close(self, unfinished: list[JobFiles]) -> None:
        left = []
        for files in [*unfinished, *self._inherited.values()]:
            status = self._jobs.status(files.script.name)
            if not status.is_over:
                left.append(status.job_id)
            elif self._has_halted and self._jobs.is_lost(files.script.name):
                files.remove(keep_log=True)  # one halt has spoken for all
        if left:
            say(
                f"Slurm still has {counted(len(left), 'job')}, which the same command takes over. "
                f"To end them: scancel {' '.join(left)}"
            )
        self._folder.remove_if_empty()

    def _submit(self, id_: int, order: Order) -> JobFiles:
        if status := self._jobs.stopped():
            self._has_halted = True
            raise Halted(f"{status}, and its point stays pending. {_AFTER_A_STOP}")
        files = self._folder.new(id_, self._optimizer.snapshot().pending.get(id_, 0.0))
        try:
            files.write(order)
            answer = call("sbatch", *self._options, "--parsable", str(files.script))
        except OSError as error:
            files.remove()
            raise Halted(f"id {id_} could not be submitted, and stays pending: {error}") from error
        ids = re.findall(r"^([0-9]+)(?:;.*)?$", answer, re.MULTILINE)
        self._jobs.follow(files.script.name, files.result, ids[-1] if ids else "?")
        if not ids:  # as with --quiet; squeue shows the job under the name of its script
            self._jobs.ask()
        return files

    def _why_no_result(self, files: JobFiles) -> str:
        status, last_words = self._jobs.status(files.script.name), files.last_words()
        if status.state == "TIMEOUT":
            return f"{status}. Ask for more time, or give a --timeout, which makes it a failure"
        if last_words is None and status.has_crashed:
            return f"{status}, and left no log. The nodes must be able to write {self._folder.path}"
        return f"{status}: {last_words}" if last_words else str(status)
