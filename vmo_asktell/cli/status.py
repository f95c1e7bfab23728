"""The subcommand `status`: progress for people, or for programs."""

import math
from argparse import Namespace
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from vmo_asktell._wording import counted
from vmo_asktell.analysis.history import Solution
from vmo_asktell.cli.console import Exit, emit, printable
from vmo_asktell.cli.formats.cells import json_line, plain
from vmo_asktell.cli.study_access import Snapshot, Study, failures
from vmo_asktell.result import Result
from vmo_asktell.views import bound_notice

MAX_LISTED = 20  # pending ids
MAX_FAILURES = 3


def status(arguments: Namespace) -> int:
    """Print the progress of a study."""
    study = Study(arguments.study)
    now = study.snapshot()
    if arguments.json:
        emit([json_line(_record(study, now))])
    else:
        emit(map(printable, _lines(study, now)))
    return Exit.OK


def span(seconds: float) -> str:
    """A time such as 45s or 2h05m, in a form that the options take."""
    minutes, seconds = divmod(int(seconds), 60)
    hours, minutes = divmod(minutes, 60)
    days, hours = divmod(hours, 24)
    if days:
        return f"{days}d{hours:02}h"
    if hours:
        return f"{hours}h{minutes:02}m"
    return f"{minutes}m{seconds:02}s" if minutes else f"{seconds}s"


def _record(study: Study, now: Snapshot) -> dict[str, Any]:
    result, best = now.result, now.result.history.best
    several = len(study.directions) > 1
    return {
        "nfev": result.nfev,
        "nfail": result.nfail,
        "n_calls": study.settings.n_calls,
        "direction": study.settings.direction,
        "done": now.done,
        "success": result.success,
        "message": result.message,
        "fun": best and np.asarray(best.fun).tolist(),
        "fun_stderr": best and _stderr(best),
        "params": result.params,
        "objectives": best and _by_name(study.columns.objectives, best.fun),
        "constraints": best and _by_name(study.columns.constraints, best.constraints),
        "bound_notice": bound_notice(result.history) or None,
        "front": [member.id for member in result.front] if several else None,
        "pending": list(now.ages),
        "pending_seconds": [round(age, 3) for age in now.ages.values()],
    }


def _lines(study: Study, now: Snapshot) -> Iterator[str]:
    result = now.result
    yield result.message
    yield f"results: {result.nfev} of {study.settings.n_calls}, {result.nfail} failed"
    yield from _best_lines(study, result)
    yield f"pending: {len(now.ages)}"
    yield from (f"  id {id_} for {span(age)}" for id_, age in islice(now.ages.items(), MAX_LISTED))
    if len(now.ages) > MAX_LISTED:
        yield f"  and {len(now.ages) - MAX_LISTED} newer"
    if reasons := [(id_, why) for id_, why in failures(result.history).items() if why]:
        yield "latest failures:"
        yield from (f"  id {id_}: {why}" for id_, why in reasons[-MAX_FAILURES:])


def _best_lines(study: Study, result: Result) -> Iterator[str]:
    if (best := result.history.best) is None:
        yield "best: none yet"
        return
    if len(study.directions) == 1:
        error = _stderr(best)
        spread = "" if error is None else f" with a standard error of {error:.2g}"
        kind = "best" if best.feasible else "least violating"
        yield f"{kind}: {best.fun}{spread} (id {best.id}, {study.directions[0]})"
    else:
        yield f"front: {counted(len(result.front), 'result')}, which export --front prints"
        yield f"{'a balanced one' if best.feasible else 'least violating'}: id {best.id}"
        objectives = _by_name(study.columns.objectives, best.fun).items()
        for (name, value), direction in zip(objectives, study.directions, strict=True):
            yield f"  objective {name} = {value} ({direction})"
    yield from (f"  {name} = {plain(value)}" for name, value in best.params.items())
    for name, value in _by_name(study.columns.constraints, best.constraints).items():
        yield f"  constraint {name} = {value} ({'violated' if value > 0 else 'met'})"
    if notice := bound_notice(result.history):
        yield notice


def _by_name(names: list[str], numbers: Any) -> dict[str, float]:
    return dict(zip(names, np.atleast_1d(numbers).tolist(), strict=True))


def _stderr(best: Solution) -> float | None:
    return None if best.fun_stderr is None or math.isnan(best.fun_stderr) else best.fun_stderr
