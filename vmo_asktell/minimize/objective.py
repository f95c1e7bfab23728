"""Calling the user's objective, here or in a worker, and reading what comes back."""

import pickle
import re
import signal
import sys
import time
import traceback
from collections.abc import Callable, Sequence
from contextlib import suppress
from subprocess import CalledProcessError
from typing import Any, NamedTuple, TypeAlias

import attrs

from vmo_asktell._checks import brief
from vmo_asktell.candidate import Candidate
from vmo_asktell.ledger.history import Settings
from vmo_asktell.ledger.reports import read_report, split_outcome

Objective: TypeAlias = Callable[[Any], Any]

_TERMINATED = (-signal.SIGTERM, 128 + signal.SIGTERM)  # a program's exit status, or its shell's
_SIGNAL_SPREAD = 2.0  # seconds for which a signal to a whole batch job may still be on its way
# What Python and NumPy say when an array is taken for a dict, or for a function's arguments.
_BY_NAME = re.compile(
    r"only integers, slices|'numpy.ndarray' object has no attribute '(?P<name>\w+)'"
    r"|must be a mapping, not numpy.ndarray|missing \d+ required .*argument.*?'(?P<other>\w+)'"
)


class Outcome(NamedTuple):
    """The results of some candidates, in the form that `tell` takes."""

    values: Any
    constraints: Any
    n_failed: int
    error: BaseException | None = None  # what was raised instead of a return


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
    """What `func` returns, or `Raised`."""
    try:
        return func(x)
    except Exception as error:
        # A scheduler ends a job's programs first. If this process is next, the point stays pending.
        if isinstance(error, CalledProcessError) and error.returncode in _TERMINATED:
            time.sleep(_SIGNAL_SPREAD)
        return Raised(error)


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
    n, n_constraints = len(batch), settings.n_constraints
    if isinstance(returned, Raised):
        _explain_use_by_name(returned.error, list(batch[0].params))
        return Outcome([returned.error] * n, None, n, returned.error)
    try:
        values, constraints = split_outcome(returned, n_constraints)
        if not vectorized:
            values, constraints = [values], None if constraints is None else [constraints]
        report = read_report(values, constraints, n, n_constraints)
    except (TypeError, ValueError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(_complaint(returned, batch, n_constraints, vectorized)) from None
    n_failed = int((report.values != report.values).sum())
    return Outcome(values, constraints, n_failed)


def _explain_use_by_name(error: BaseException, names: list[str]) -> None:
    """Add the way to do it to the error of an objective that wants its point by name."""
    if len(error.args) != 1 or not (found := _BY_NAME.search(str(error.args[0]))):
        return
    if (found["name"] or found["other"]) in (None, "get", "items", "keys", "values", *names):
        error.args = (
            f"{error.args[0]}. func gets its point as an array, in the order {brief(names)}. To "
            "have it by name, put @use_named_args(dimensions) above a function that takes the "
            "names, or **params",
        )


def _complaint(
    returned: Any, batch: Sequence[Candidate], n_constraints: int, vectorized: bool
) -> str:
    n, got = len(batch), brief(returned)
    if hasattr(returned, "shape") and returned.shape:
        got = f"an array of shape {tuple(returned.shape)}"
    if vectorized:
        wanted = f"{n} numbers, one for each row"
        if n_constraints:
            wanted = f"(values, constraints) with shapes ({n},) and ({n}, {n_constraints})"
        return f"with vectorized=True, func must return {wanted}, got {got}"
    wanted, hint = "one number", ""
    if n_constraints:
        wanted = f"(value, constraints) with n_constraints={n_constraints} constraint values"
    elif isinstance(returned, tuple) and len(returned) == 2:
        hint = ". To return (value, constraints), give n_constraints"
    where = brief(batch[0].params)
    return f"func must return {wanted}, or None for a failure, got {got} at {where}{hint}"
