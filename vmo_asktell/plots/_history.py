"""Every result, in the order told."""

from typing import TYPE_CHECKING, Any

import numpy as np

from vmo_asktell._wording import counted
from vmo_asktell.analysis.names import read_output
from vmo_asktell.analysis.progress import convergence
from vmo_asktell.core.records import Indices, Vector
from vmo_asktell.plots._axes import (
    AS_TEXT,
    BLUE,
    FAILED_COLOR,
    GREY,
    MAX_SHAPES,
    STAR,
    add_legend,
    add_note,
    as_result,
    axes_or_new,
    drawable,
    few_ticks,
    mark_failures,
    matplotlib,
    needs_log,
    output_label,
    padded,
    why_no_best,
)
from vmo_asktell.views.columns import statuses
from vmo_asktell.views.labels import best_title

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LOG_SPAN = 1000  # Positive values that differ by this factor get a log axis.
FAR = 20  # times the range of most values: one that lies farther out is left off the axes
CELLS = 400, 250  # Of results that fall into one such cell of the picture, one is drawn.
KINDS: dict[str, tuple[str, dict[str, Any]]] = {
    "outside": ("outside the space", {"marker": "+", "color": GREY}),
    "incomplete": ("incomplete", {"marker": "1", "color": GREY}),
    "infeasible": ("infeasible", {"marker": "o", "color": GREY, "markerfacecolor": "none"}),
    "ok": ("results", {"marker": "o", "color": BLUE, "markeredgewidth": 0}),
}


def plot_history(
    result: Any, *, output: str | int | None = None, ax: "Axes | None" = None
) -> "Axes":
    """Draw every result in the order told, with the best so far and the failures.

    A few values that would squeeze all others together are left off the axes, and counted.

    Parameters
    ----------
    result : Result or MeshOptimizer
    output : str or int, optional
        Any numeric output, or an objective's position. By default, the first objective. The limits
        on an output are drawn as dashed lines.
    ax : matplotlib Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    Axes
    """
    run = as_result(result, "result")
    history = run.history
    shown = read_output(history, 0 if output is None else output)
    ax, status = axes_or_new(ax), statuses(history)
    is_drawn = np.isfinite(shown.values) & ~history.failed
    values = drawable(shown.values)
    limits = [limit.bound for limit in history.goals.limits if limit.output == shown.name]
    if is_drawn.any():
        is_log, low, high = _reach(values[is_drawn], shown.sign, limits)
        ax.set(yscale="log" if is_log else "linear", ylim=padded(low, high, is_log, 0.07))
        few_ticks(ax.yaxis, ax.get_yscale(), low, high)
        is_beyond = is_drawn & ((values < low) | (values > high))
        if is_beyond.any():
            ax.set_title(
                f"{counted(int(is_beyond.sum()), 'result')} off the axes", fontsize="small"
            )
        size = float(np.clip(25 / history.nfev**0.3, 1.5, 5))
        for kind, (label, style) in KINDS.items():
            if len(rows := np.flatnonzero(is_drawn & ~is_beyond & (status == kind))):
                heights = np.log(values[rows]) if is_log else values[rows]
                rows = rows[_distinct_places(rows, heights)]
                dots: dict[str, Any] = style | {
                    "ls": "",
                    "markersize": size,
                    "rasterized": len(rows) > MAX_SHAPES,
                }
                ax.plot(rows + 1, values[rows], label=label, **dots)
    else:
        add_note(ax, why_no_best([run]))
        ax.set_yticks([])

    if shown.name in history.goals.objectives and history.feasible.any():
        n_evals, bests, _ = convergence(history, history.goals.objectives.index(shown.name))
        label = "estimate so far" if history.noisy else "best so far"
        ax.step(n_evals, drawable(bests), where="post", color="black", linewidth=1, label=label)
    for number, bound in enumerate(limits):
        ax.axhline(bound, color=FAILED_COLOR, lw=1, ls="--", label=None if number else "limit")
    if history.nfail:
        mark_failures(ax, run)
    marks: list[Any] = [
        line for line in ax.get_lines() if not str(line.get_label()).startswith("_")
    ]
    if history.best is not None:
        (rows,) = np.nonzero(history.order == history.best.id)
        marks.append(
            ax.scatter(rows + 1, values[rows], label=best_title(history), zorder=4, **STAR)
        )
    ax.set(xlabel="evaluation", xlim=padded(0, max(history.nfev, 1), log=False))
    ax.set_ylabel(output_label(history, shown), **AS_TEXT)
    ax.xaxis.set_major_locator(
        matplotlib("ticker").MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True)
    )
    ax.grid(alpha=0.25)
    if marks:
        below = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.16), "frameon": False}
        add_legend(ax, marks, ncols=min(len(marks), 3 if len(marks) > 4 else 4), **below)
    return ax


def _reach(values: Vector, sign: float, limits: list[float]) -> tuple[bool, float, float]:
    """Whether the axis is logarithmic, and its ends. The good end is never cut off."""
    fitness = np.unique(sign * values)
    if len(fitness) > 10:
        first, last = np.quantile(fitness, [0.05, 0.9])
        fitness = fitness[fitness <= last + FAR * (last - first)]
    shown = np.append(sign * fitness, limits)
    if needs_log(shown) or (shown.min() > 0 and shown.max() / LOG_SPAN > shown.min()):
        # A logarithmic axis has room for all but the vast.
        shown = np.append(shown, values[(values > 0) & (values / LOG_SPAN < shown.max())])
        return True, float(shown.min()), float(shown.max())
    low, high = float(shown.min()), float(shown.max())
    room = 0.0 if low < high else abs(low) / 10 or 1.0
    return False, low - room, high + room


def _distinct_places(rows: Indices, heights: Vector) -> Indices:
    """One of the results from each place in the picture. The others would only slow it down."""
    if len(rows) <= MAX_SHAPES:
        return np.arange(len(rows))
    across = rows * CELLS[0] // (rows[-1] + 1)
    up = ((heights - heights.min()) / (np.ptp(heights) or 1) * (CELLS[1] - 1)).astype(np.intp)
    return np.unique(across * CELLS[1] + up, return_index=True)[1]
