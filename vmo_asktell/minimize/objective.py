"""Calling the user's objective, here or in a worker, and reading what comes back."""

import math
import os
import pickle
import re
import signal
import sys
import time
import traceback
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from subprocess import CalledProcessError
from typing import Any, NamedTuple, TypeAlias

import attrs
import numpy as np

from vmo_asktell._checks import brief
from vmo_asktell.analysis.history import Settings
from vmo_asktell.candidate import Candidate
from vmo_asktell.inputs.residuals import names_misfits
from vmo_asktell.inputs.results import (
    SEVERAL_VALUES,
    Evaluations,
    explain_use_by_name,
    read_evaluations,
    split_outcome,
)
from vmo_asktell.inputs.sequences import is_many

Objective: TypeAlias = Callable[[Any], Any]

MAX_INTERRUPTIONS = 3  # of one point in one run

_TERMINATED = (-signal.SIGTERM, 128 + signal.SIGTERM)  # a program's exit status, or its shell's
_SIGNAL_SPREAD = 2.0  # seconds for which a signal to a whole batch job may still be on its way
_SHARE_TO_WAIT = 0.05  # of an evaluation's own time, at most
_SHORTEST_PAUSE = 0.005  # seconds
_IN_BATCH_JOB = ("SLURM_JOB_ID", "PBS_JOBID", "LSB_JOBID", "SGE_O_HOST")


class Outcome(NamedTuple):
    """The results of some candidates.

    Attributes:
        values, constraints, outputs: the results, in the form that `tell` takes.
        error: what was raised instead of a return, or what is wrong with some of the misfits.
        evaluations: the same results as arrays, if they have been read already.
    """

    values: Any
    constraints: Any
    n_failed: int
    error: BaseException | None = None
    outputs: Any = None
    evaluations: Evaluations | None = None

    def arguments(self) -> dict[str, Any]:
        """The arguments of a tell beside the points, such that nothing is read a second time."""
        if self.evaluations is not None:
            return {"y": self.evaluations}
        return {"y": self.values, "constraints": self.constraints, "outputs": self.outputs}


class MissingMisfits(ValueError):
    """Some misfits of an evaluation are not finite, as where a measurement is missing."""


class WorkerTraceback(Exception):
    """The traceback of an exception in another process, shown as that exception's cause."""


@attrs.frozen
class Raised:
    """An exception from the objective. It survives pickling even if the exception does not."""

    error: BaseException

    def __reduce__(self) -> tuple[Any, ...]:
        error, pickled = self.error, b""
        # Where cloudpickle brought the objective, only it can send back a notebook's own class.
        with suppress(Exception):
            pickled = sys.modules.get("cloudpickle", pickle).dumps(error)
        text = "".join(traceback.format_exception(error))
        return _revive, (pickled, type(error).__name__, str(error), text)


def _revive(pickled: bytes, name: str, message: str, text: str) -> Raised:
    error = type(name, (Exception,), {})(message)
    with suppress(Exception):
        original = pickle.loads(pickled)
        if str(original) == message:  # a class with its own __init__ may come back garbled
            error = original
    error.__cause__ = WorkerTraceback(f"\n{text.rstrip()}")
    return Raised(error)


def evaluate(func: Objective, x: Any) -> Any:
    """What `func` returns, or `Raised`.

    A scheduler may end a job's programs just before this process. What `func` made of that is
    held back for a moment, so that its point stays pending. If only the program was ended, as
    when a pre-empted job is given time to finish, `func` is called again.
    """
    for _ in range(MAX_INTERRUPTIONS):
        started, was_ended = time.monotonic(), False
        try:
            returned = func(x.copy())  # it may change its argument
        except Exception as error:
            returned = Raised(error)
            was_ended = isinstance(error, CalledProcessError) and error.returncode in _TERMINATED
        pause = math.inf if was_ended else (time.monotonic() - started) * _SHARE_TO_WAIT
        if pause < _SHORTEST_PAUSE or not any(name in os.environ for name in _IN_BATCH_JOB):
            break
        time.sleep(min(pause, _SIGNAL_SPREAD))
        if not was_ended:
            break
    return returned


def evaluate_in_worker(func: Objective, x: Any) -> Any:
    """`evaluate`, where `sys.exit` or a signal ends the evaluation and not the worker."""
    try:
        return evaluate(func, x)
    except BaseException as error:
        return Raised(error)


def read_outcome(
    returned: Any, batch: Sequence[Candidate], settings: Settings, vectorized: bool
) -> Outcome:
    """What one call of the objective gave, or an error that says what it should have given."""
    n = len(batch)
    if isinstance(returned, Raised):
        explain_use_by_name(returned.error, list(batch[0].params))
        return Outcome([returned.error] * n, None, n, returned.error)
    try:
        values, constraints = split_outcome(returned, settings.goals)
        if not vectorized:
            values, constraints = [values], None if constraints is None else [constraints]
        evaluations = read_for(settings, values, constraints, n)
    except (TypeError, ValueError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        if isinstance(returned, Mapping):
            cause = re.sub(r"^\w+(, row \d+)?: ", "", str(error))
            where = "" if vectorized else f" at {brief(batch[0].params)}"
            raise kind(f"cannot use the dict that func returned{where}: {cause}") from None
        raise kind(_complaint(returned, batch, settings, vectorized)) from None
    n_failed = int(np.isnan(evaluations.values).sum())
    # The same misfits failing everywhere point to the data, so they count as an error.
    reasons = set(evaluations.reasons.values()) if len(evaluations.reasons) == n else set()
    is_gap = len(reasons) == 1 and names_misfits(min(reasons))
    gap = MissingMisfits(min(reasons)) if is_gap else None
    return Outcome(values, constraints, n_failed, gap, evaluations=evaluations)


def read_for(settings: Settings, values: Any, constraints: Any, n: int) -> Evaluations:
    """The results of `n` points, as an optimiser with these settings reads them."""
    return read_evaluations(values, constraints, None, n, settings.goals, settings.n_residuals)


def describe_outcome(settings: Settings) -> str:
    """What one evaluation is to give."""
    name, what = "value", "one number"
    if settings.n_residuals:
        name, what = "residuals", f"n_residuals={settings.n_residuals} residuals"
    elif settings.n_objectives > 1:
        name, what = "values", f"{settings.n_objectives} values, as direction has"
    goals = settings.goals
    if goals.names_constraints and goals.constrained:
        what = (
            f"({name}, constraints) with {what} and the values of {brief(list(goals.constrained))}"
        )
    if (goals.names_objectives or goals.names_constraints) and not settings.n_residuals:
        return f"a dict with {brief(list(goals.needed))}, or {what}"
    if goals.names_constraints or not settings.n_constraints:
        return what
    return (
        f"({name}, constraints) with {what} and n_constraints={settings.n_constraints} constraint "
        "values"
    )


def _complaint(
    returned: Any, batch: Sequence[Candidate], settings: Settings, vectorized: bool
) -> str:
    n, got = len(batch), brief(returned)
    if hasattr(returned, "shape") and returned.shape:
        got = f"an array of shape {tuple(returned.shape)}"
    elif isinstance(returned, list) and len(returned) > 2:
        got = f"{len(returned)} values, {got}"
    is_plain = not settings.n_residuals and settings.n_objectives == 1
    if vectorized:
        shape = (n,) if is_plain else (n, settings.n_residuals or settings.n_objectives)
        wanted = f"{n} numbers, one for each row" if is_plain else f"an array of shape {shape}"
        if width := len(settings.goals.constrained):
            wanted = f"(values, constraints) with shapes {shape} and {n, width}"
        return f"with vectorized=True, func must return {wanted}, got {got}"
    hint = f". {SEVERAL_VALUES}" if is_plain and is_many(returned) else ""
    return (
        f"func must return {describe_outcome(settings)}, or None for a failure, got {got} at "
        f"{brief(batch[0].params)}{hint}"
    )
