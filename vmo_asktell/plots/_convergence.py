"""The best value against the number of evaluations."""

from typing import TYPE_CHECKING, Any

import numpy as np

from vmo_asktell._checks import brief
from vmo_asktell._wording import one_line
from vmo_asktell.analysis.names import objective_names, read_objective
from vmo_asktell.analysis.progress import Curve, convergence
from vmo_asktell.plots._axes import (
    AS_TEXT,
    GREY,
    add_legend,
    add_note,
    as_result,
    axes_or_new,
    drawable,
    mark_failures,
    matplotlib,
    why_no_best,
)
from vmo_asktell.result import Result
from vmo_asktell.space.dimensions import is_number

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LOG_SPAN = 1000  # values that differ by this factor get a log axis


def plot_convergence(
    *results: Any,
    ax: "Axes | None" = None,
    true_minimum: float | None = None,
    yscale: str | None = None,
    objective: int | str = 0,
) -> "Axes":
    """Draw the best feasible value so far of each run, and return the axes.

    A noisy run shows its estimate so far within a band of one standard error, and is dotted
    while it has only single values. A lone run has its failures marked along the bottom.

    Parameters
    ----------
    *results : Result, MeshOptimizer, list or (str, any of these)
        The runs to draw. A list of runs is drawn as faint lines about their median. A pair gives
        a run, or a list, its name in the legend.
    ax : matplotlib Axes, optional
        Where to draw. By default, a new figure.
    true_minimum : float, optional
        The known optimum, which is drawn as a dashed line.
    yscale : str, optional
        A matplotlib scale. By default it is "log" where the values are not negative and span three
        powers of ten, and else "linear".
    objective : int or str, default 0
        Which of several objectives to follow, by position or name.

    Returns
    -------
    Axes
    """
    if not results:
        raise TypeError("plot_convergence needs at least one result")
    if true_minimum is not None and not is_number(true_minimum):
        raise TypeError(f"true_minimum must be a number, got {brief(true_minimum)}")
    if yscale not in (None, *matplotlib("scale").get_scale_names()):
        raise ValueError(f"yscale must be a scale such as 'linear' or 'log', got {brief(yscale)}")
    groups = [_read_group(entry, index, objective) for index, entry in enumerate(results)]
    runs = [run for _, group in groups for run in group]

    ax = axes_or_new(ax)
    for number, (name, group) in enumerate(groups, 1):
        label = f"run {number}" if name is None and len(groups) > 1 else name
        if label is not None and not any(run.success for run in group):
            label += f" ({why_no_best(group).lower()})"
        if len(group) == 1:
            _draw_run(ax, _curve(group[0], objective), group[0].history.noisy, label)
        else:
            _draw_group(ax, group, objective, label)
    values = _drawn_values(ax)
    if true_minimum is not None:
        ax.axhline(true_minimum, color=GREY, linestyle="--", linewidth=1, label="true optimum")
    if len(runs) == 1 and runs[0].nfail:
        mark_failures(ax, runs[0])
    if len(values) == 0:
        add_note(ax, why_no_best(runs))
        ax.tick_params(left=False, labelleft=False)
    ax.set_yscale(yscale or _fitting_scale(values, true_minimum))
    _label(ax, runs, objective)
    return ax


def _read_group(entry: Any, index: int, objective: int | str) -> tuple[str | None, list[Result]]:
    name = None
    if isinstance(entry, tuple) and len(entry) == 2 and not hasattr(entry[0], "space"):
        name, entry = one_line(str(entry[0])), entry[1]
    members = entry if isinstance(entry, list | tuple) and entry else [entry]
    group = [as_result(member, f"results[{index}]") for member in members]
    if len({_sign(run, objective) for run in group}) > 1:
        raise ValueError(f"results[{index}] mixes minimizing and maximizing runs in one list")
    return name, group


def _sign(run: Result, objective: int | str) -> float:
    return float(run.history.signs[read_objective(run.history, objective)])


def _curve(run: Result, objective: int | str) -> Curve:
    n_evals, values, stderr = convergence(run.history, read_objective(run.history, objective))
    return Curve(n_evals, drawable(values), drawable(stderr))


def _draw_run(ax: "Axes", curve: Curve, noisy: bool, label: str | None) -> None:
    n_evals, values, stderr = curve
    estimated = ~np.isnan(stderr)
    solid = np.where(estimated, values, np.nan) if noisy else values
    # The dot makes a run of one evaluation visible.
    end: dict[str, Any] = {"marker": "o", "markersize": 4, "markevery": [-1]}
    (line,) = ax.step(n_evals, solid, where="post", label=label, **(end if len(values) else {}))
    if noisy:
        color = line.get_color()
        joined = ~estimated | np.append(False, ~estimated)[:-1]
        single = np.where(joined, values, np.nan)
        dot = end if len(values) and not estimated[-1] else {}
        (dotted,) = ax.step(n_evals, single, where="post", color=color, linestyle=":", **dot)
        if label is None and not estimated.all():
            dotted.set_label("single value, not yet repeated")
        low, high = values - stderr, values + stderr
        ax.fill_between(n_evals, low, high, step="post", color=color, alpha=0.25, linewidth=0)


def _draw_group(ax: "Axes", group: list[Result], objective: int | str, label: str | None) -> None:
    curves, sign = [_curve(run, objective) for run in group], _sign(group[0], objective)
    n_evals = np.unique(np.concatenate([curve.n_evals for curve in curves]))
    # A run ranks last until it has a value, and keeps its final one after it has ended.
    fitness = [
        np.append(np.inf, sign * curve.values)[curve.n_evals.searchsorted(n_evals, side="right")]
        for curve in curves
    ]
    median = np.median(fitness, axis=0)
    median = np.where(np.isfinite(median), sign * median, np.nan)
    (line,) = ax.step(n_evals, median, where="post", linewidth=2, label=label, zorder=3)
    for curve in curves:
        ax.step(*curve[:2], where="post", color=line.get_color(), alpha=0.25, linewidth=1)


def _drawn_values(ax: "Axes") -> Any:
    """Those of earlier calls too, as they share the scale."""
    lines = [line for line in ax.get_lines() if line.get_drawstyle() == "steps-post"]
    values = np.concatenate([np.asarray(line.get_ydata(), dtype=float) for line in lines])
    return values[np.isfinite(values)]


def _fitting_scale(values: Any, true_minimum: float | None) -> str:
    positive = values[values > 0]
    if len(positive) == 0 or values.min() < 0 or (true_minimum is not None and true_minimum <= 0):
        return "linear"
    return "log" if positive.max() / LOG_SPAN >= positive.min() else "linear"


def _label(ax: "Axes", runs: list[Result], objective: int | str) -> None:
    signs = {_sign(run, objective) for run in runs}
    noisy = any(run.history.noisy for run in runs)
    best = "best" if noisy or len(signs) > 1 else "lowest" if signs == {1} else "highest"
    feasible = " feasible" if any(run.constraint_vals.shape[1] for run in runs) else ""
    first = runs[0].history
    name = one_line(objective_names(first)[read_objective(first, objective)])
    value = "estimate" if noisy else "sum of squares" if first.n_residuals else name
    band = " ± standard error" if noisy and ax.collections else ""
    ax.set_xlabel("evaluations")
    ax.set_ylabel(f"{best}{feasible} {value} so far{band}", **AS_TEXT)
    ax.update_datalim([(0, 0), (max(1, *(run.nfev for run in runs)), 0)], updatey=False)
    ax.autoscale_view()
    ticker = matplotlib("ticker")
    if ax.get_xscale() == "linear":
        ax.xaxis.set_major_locator(ticker.MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))
    ax.grid(alpha=0.25)
    named = [line for line in ax.get_lines() if not str(line.get_label()).startswith("_child")]
    if named:
        add_legend(ax, named, loc="best")
