"""The files through which `run --sbatch` and a job talk, and the job's side of that.

Neither takes a lock, and the job never opens the study. As a script, this module is the job.
"""

import json
import os
import pickle
import shlex
import sys
import tempfile
import zlib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from vmo_asktell.cli.formats.outcomes import Outcome
from vmo_asktell.cli.programs.orders import Order
from vmo_asktell.cli.programs.pool import carry_out
from vmo_asktell.minimize.pools.protocol import Halted, Interrupted

_MODULE = "vmo_asktell.cli.programs.job_files"
_LOG_TAIL = 300  # bytes


class JobFiles(NamedTuple):
    """The files of one job. While its script exists, its point is not submitted again."""

    script: Path

    @property
    def id(self) -> int:
        """Its point's."""
        return int(self.script.name.partition("-")[0])

    @property
    def order(self) -> Path:
        """What the job is to do."""
        return self.script.with_suffix(".order")

    @property
    def result(self) -> Path:
        """It appears whole, and only if the evaluation came to its own end."""
        return self.script.with_suffix(".result")

    @property
    def log(self) -> Path:
        """Why there is no result, if the job itself knows."""
        return self.script.with_suffix(".log")

    def write(self, order: Order) -> None:
        """Write all that the job needs."""
        self.order.write_bytes(pickle.dumps(order))
        lines = [
            "#!/bin/sh",
            f"exec > {shlex.quote(str(self.log))} 2>&1",
            f"cd {shlex.quote(os.getcwd())} || exit",
            f"exec {shlex.join([sys.executable, '-P', '-m', _MODULE, str(self.script)])}",
        ]
        self.script.write_bytes(os.fsencode("\n".join([*lines, ""])))

    def evaluate(self) -> None:
        """Be the job. If Slurm starts it again after it has finished, that result stands."""
        if self.result.exists():
            return
        outcome = carry_out(self.id, pickle.loads(self.order.read_bytes()))
        draft = self.script.with_suffix(".draft")
        with draft.open("w") as file:
            json.dump(outcome._asdict(), file)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(self.result)

    def read(self) -> Outcome:
        """The job's result."""
        return Outcome(**json.loads(self.result.read_bytes()))

    def last_words(self) -> str | None:
        """The last line of the log, or None if there is no log."""
        try:
            tail = self.log.read_bytes().rstrip()[-_LOG_TAIL:]
        except OSError:
            return None
        return tail.decode(errors="replace").rpartition("\n")[2]

    def remove(self, keep_log: bool = False) -> None:
        """Withdraw the job: without its order, it evaluates nothing if it should still start."""
        for path in [self.order, self.result, self.script, *([] if keep_log else [self.log])]:
            with suppress(OSError):
                path.unlink()


class JobFolder:
    """`STUDY-jobs`, which the nodes must see.

    A study outside the present folder may be on a local disk. It gets a link instead, to a folder
    here, so that a run which is started elsewhere still finds the jobs.
    """

    def __init__(self, study: str) -> None:
        self._entry = Path(f"{os.path.realpath(study)}-jobs")
        if not self._entry.exists():
            self._entry.unlink(missing_ok=True)  # a link whose folder is gone
            if self._entry.is_relative_to(os.getcwd()):
                self._entry.mkdir(exist_ok=True)
            else:
                prefix = f"{self._entry.name}-"
                self._entry.symlink_to(tempfile.mkdtemp(prefix=prefix, dir=os.getcwd()))
        self.path = self._entry.resolve()

    def new(self, id_: int, asked_at: float) -> JobFiles:
        """Names that no other job has had."""
        return JobFiles(self.path / f"{_label(id_, asked_at)}-{os.urandom(4).hex()}.sh")

    def find(self, pending: Mapping[int, float]) -> dict[int, JobFiles]:
        """The jobs of these points, which are given with the times when they were asked for."""
        scripts = {path.stem.rpartition("-")[0]: path for path in self.path.glob("*.sh")}
        labels = {id_: _label(id_, asked_at) for id_, asked_at in pending.items()}
        return {id_: JobFiles(scripts[label]) for id_, label in labels.items() if label in scripts}

    def remove_if_empty(self) -> None:
        """Leave nothing behind that is of no use."""
        with suppress(OSError):
            self.path.rmdir()
            self._entry.unlink()


def _label(id_: int, asked_at: float) -> str:
    """The time tells this point from one with its id in an earlier study, or before `retry`."""
    return f"{id_}-{zlib.crc32(float(asked_at).hex().encode()):08x}"


if __name__ == "__main__":
    try:
        JobFiles(Path(sys.argv[1])).evaluate()
    except (Halted, Interrupted, OSError) as error:
        sys.exit(str(error))
