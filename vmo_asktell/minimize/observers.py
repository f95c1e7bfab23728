"""What watches a run: the user's callbacks and the progress bar."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias

import attrs

from vmo_asktell._checks import brief
from vmo_asktell._extras import require
from vmo_asktell.result import Result
from vmo_asktell.views.skopt import to_skopt

Callback: TypeAlias = Callable[[Result], object]


@attrs.frozen
class EachGeneration:
    """Marks a callback that is due after each generation, not after each result."""

    callback: Callback

    def __call__(self, result: Result) -> object:
        return self.callback(result)


def read_callbacks(callback: Any) -> list[Callback]:
    """None, one callback or a list of them, as a list."""
    if callback is None:
        return []
    callbacks = list(callback) if isinstance(callback, list | tuple) else [callback]
    if not all(map(callable, callbacks)):
        raise TypeError(f"callback must be a function or a list of them, got {brief(callback)}")
    return [adapt_callback(callback) for callback in callbacks]


def adapt_callback(callback: Callable[[Any], Any]) -> Callable[[Result], Any]:
    """`callback` for one run, fed with `to_skopt()` if it is scikit-optimize's and needs that.

    Its stoppers take lower for better, know no constraints, and may never stop after one NaN.
    The deadline is the exception: it reads no values, and must also end a run of failures.
    """
    kinds = {c.__name__ for c in type(callback).__mro__ if c.__module__.startswith("skopt.")}
    if "DeadlineStopper" in kinds or not kinds & {"EarlyStopper", "CheckpointSaver"}:
        return callback

    space = None

    def with_skopt_result(result: Result) -> Any:
        nonlocal space
        converted = to_skopt(result, space)
        space = converted.space
        return callback(converted) if converted.x_iters else None

    return with_skopt_result


def best_so_far(result: Result) -> str:
    """The best value in short, or the size of the front."""
    if result.x is None:
        return "none yet"
    if not isinstance(result.fun, float):
        return f"a front of {len(result.front)}" if result.success else "none feasible yet"
    return f"{result.fun:.6g}" + ("" if result.success else " (infeasible)")


def progress_bar_class() -> Any:
    """tqdm's bar for a terminal or a notebook, whichever this is."""
    return require("tqdm.auto", "progress").tqdm


@contextmanager
def progress_bar(bar_class: Any, total: int, latest: Callable[[], Result]) -> Iterator[Callback]:
    """A callback that shows the count and the best value."""

    def describe(result: Result) -> str:
        return f"best={best_so_far(result)}" + (f", failed={result.nfail}" if result.nfail else "")

    def show(result: Result) -> None:
        # Choosing the best can take a pass over the history, so it waits for a redraw.
        if bar.update(result.nfev - bar.n):
            bar.set_postfix_str(describe(result))

    first = latest()
    with bar_class(
        total=total, initial=first.nfev, unit="eval", miniters=1, postfix=describe(first)
    ) as bar:
        try:
            yield show
        finally:
            bar.n = latest().nfev
            bar.set_postfix_str(describe(latest()), refresh=False)
