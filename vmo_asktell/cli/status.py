"""The subcommand `status`: progress for people, or for programs."""

import math
from argparse import Namespace
from collections.abc import Iterator
from itertools import islice
from typing import Any

from vmo_asktell.cli.console import Exit, emit, printable
from vmo_asktell.cli.formats.cells import json_line, plain
from vmo_asktell.cli.study_access import Snapshot, Study, failures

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
    result = now.result
    return {
        "nfev": result.nfev,
        "nfail": result.nfail,
        "n_calls": study.settings.n_calls,
        "direction": study.settings.direction,
        "done": now.done,
        "success": result.success,
        "message": result.message,
        "fun": _known(result.fun),
        "fun_stderr": _known(result.fun_stderr),
        "params": result.params,
        "constraints": _constraints(study, now),
        "pending": list(now.ages),
        "pending_seconds": [round(age, 3) for age in now.ages.values()],
    }


def _lines(study: Study, now: Snapshot) -> Iterator[str]:
    result = now.result
    yield result.message
    yield f"results: {result.nfev} of {study.settings.n_calls}, {result.nfail} failed"
    if (best := result.history.best) is None:
        yield "best: none yet"
    else:
        error = _known(result.fun_stderr)
        spread = "" if error is None else f" with a standard error of {error:.2g}"
        kind = "best" if result.success else "least violating"
        yield f"{kind}: {result.fun}{spread} (id {best.id}, {study.settings.direction})"
        yield from (f"  {name} = {plain(value)}" for name, value in best.params.items())
        for name, value in (_constraints(study, now) or {}).items():
            yield f"  constraint {name} = {value} ({'violated' if value > 0 else 'met'})"
    yield f"pending: {len(now.ages)}"
    yield from (f"  id {id_} for {span(age)}" for id_, age in islice(now.ages.items(), MAX_LISTED))
    if len(now.ages) > MAX_LISTED:
        yield f"  and {len(now.ages) - MAX_LISTED} newer"
    if reasons := [(id_, why) for id_, why in failures(result.history).items() if why][
        -MAX_FAILURES:
    ]:
        yield "latest failures:"
        yield from (f"  id {id_}: {why}" for id_, why in reasons)


def _constraints(study: Study, now: Snapshot) -> dict[str, float] | None:
    values = now.result.constraints
    if values is None:
        return None
    return dict(zip(study.columns.constraints, values.tolist(), strict=True))


def _known(number: float | None) -> float | None:
    return None if number is None or math.isnan(number) else number
