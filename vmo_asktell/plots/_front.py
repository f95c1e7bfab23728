"""The trade-off between objectives."""

from typing import TYPE_CHECKING, Any

import numpy as np

from vmo_asktell._checks import brief
from vmo_asktell._wording import one_line
from vmo_asktell.analysis.history import History
from vmo_asktell.analysis.names import objective_names
from vmo_asktell.analysis.progress import on_front
from vmo_asktell.core.records import Matrix, Vector
from vmo_asktell.plots._axes import (
    AS_TEXT,
    BLUE,
    GREY,
    MAX_SHAPES,
    STAR,
    add_legend,
    add_note,
    as_result,
    axes_or_new,
    drawable,
    matplotlib,
    needs_log,
    padded,
    read_positions,
    why_no_best,
)
from vmo_asktell.views.columns import statuses

if TYPE_CHECKING:
    from matplotlib.axes import Axes

AROUND = 0.15  # of the front's range: how far the axes go beyond it


def plot_front(result: Any, *, objectives: Any = None, ax: "Axes | None" = None) -> "Axes":
    """Draw the front of a search with several objectives, and return the axes.

    Two objectives are drawn against each other, with the other results near the front in grey.
    A third is the colour. With more, each has an upright axis with its best value at the top,
    and each member of the front is a line across them. The balanced member is marked.

    Parameters
    ----------
    result : Result or MeshOptimizer
    objectives : list of str or int, optional
        Which objectives to draw and in what order, by name or position. By default, all.
    ax : matplotlib Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    Axes
    """
    run = as_result(result, "result")
    history, names = run.history, objective_names(run.history)
    if len(names) == 1:
        raise ValueError(
            "plot_front needs a search with several objectives, and this has one. "
            "See plot_convergence, or give a list as direction"
        )
    chosen = names if objectives is None else objectives
    columns = read_positions(chosen, names, "objectives", len(names))
    if len(columns) == 1:
        raise ValueError(f"objectives must hold at least two, got {brief(objectives)}")
    ax = axes_or_new(ax, front_size(len(columns)))
    if history.best is None or not history.front:
        add_note(ax, why_no_best([run]))
        ax.set(xticks=[], yticks=[])
        return ax
    front = drawable(history.objectives[on_front(history)][:, columns])
    balanced = drawable(history.best.fun[columns])
    (_scatter if len(columns) <= 3 else _lines)(ax, history, columns, front, balanced)
    return ax


def front_size(n_objectives: int) -> tuple[float, float]:
    """The inches that suit a front."""
    return max(6.4, 1.1 * n_objectives), 4.6


def _scatter(
    ax: "Axes", history: History, columns: list[int], front: Matrix, balanced: Vector
) -> None:
    titles = [_title(history, column, " ({})") for column in columns]
    marks = []
    if len(columns) == 2:
        status, values = statuses(history), drawable(history.objectives[:, columns])
        for label, rows, style in (
            ("infeasible", status == "infeasible", {"facecolors": "none", "edgecolors": GREY}),
            ("dominated", (status == "ok") & ~on_front(history), {"color": GREY, "lw": 0}),
        ):
            if rows.any():
                marks.append(_dots(ax, values[rows], label, 12, alpha=0.45, **style))
        marks.append(_dots(ax, front, "front", 24, color=BLUE, lw=0))
    else:
        norm = "log" if needs_log(front[:, 2]) else "linear"
        marks.append(_dots(ax, front, "front", 30, c=front[:, 2], norm=norm, lw=0))
        ax.figure.colorbar(marks[0], ax=ax).set_label(titles[2], **AS_TEXT)
    marks.append(ax.scatter(balanced[0], balanced[1], label="balanced", **STAR))
    for letter, axis, along, title in zip(
        "xy", (ax.xaxis, ax.yaxis), front.T, titles, strict=False
    ):
        log = needs_log(along)
        ax.set(**{f"{letter}scale": "log" if log else "linear"})
        if np.ptp(along) > 1e-12 * np.abs(along).max():  # else the other results set the view
            ax.set(**{f"{letter}lim": padded(along.min(), along.max(), log, AROUND)})
        axis.set_label_text(title, **AS_TEXT)
    ax.grid(alpha=0.25)
    _legend_above(ax, marks)


def _dots(ax: "Axes", points: Matrix, label: str, size: float, **style: Any) -> Any:
    many = len(points) > MAX_SHAPES
    x, y = points.T[:2]
    return ax.scatter(x, y, size / 3 if many else size, label=label, rasterized=many, **style)


def _lines(
    ax: "Axes", history: History, columns: list[int], front: Matrix, balanced: Vector
) -> None:
    signs, places = history.signs[columns], np.arange(len(columns))
    values, logs = np.vstack([front, balanced]), [needs_log(along) for along in front.T]
    gain = -signs * np.log(values, out=values.copy(), where=logs)
    spans = np.ptp(gain, axis=0)
    heights = np.where(spans > 0, (gain - gain.min(axis=0)) / np.where(spans > 0, spans, 1), 0.5)
    lines = matplotlib("collections").LineCollection(
        np.stack(np.broadcast_arrays(places, heights[:-1]), axis=-1),
        array=heights[:-1, 0],  # the colour lets the eye follow a line from the first axis
        cmap="plasma",
        clim=(0, 1.3),  # short of the yellows, which vanish on white
        linewidths=0.9,
        alpha=float(np.clip(6 / np.sqrt(len(front)), 0.05, 0.9)),
        rasterized=front.size > MAX_SHAPES,
    )
    ax.add_collection(lines)
    (chosen,) = ax.plot(places, heights[-1], "o-", color="black", mfc="white", label="balanced")
    for place in range(len(columns)):
        ax.plot([place, place], [0, 1], color=GREY, linewidth=1, zorder=1)
        for height, row in ((1.05, gain[:, place].argmax()), (-0.05, gain[:, place].argmin())):
            label = f"{values[row, place]:.4g}"
            ax.text(place, height, label, ha="center", va="center", fontsize="small")
    titles = [
        _title(history, column, "\n({}, log)" if log else "\n({})", 12)
        for column, log in zip(columns, logs, strict=True)
    ]
    ax.set_xticks(places, titles, fontsize="small", **AS_TEXT)
    ax.set_yticks([0, 1], ["worst", "best"])
    ax.set(xlim=(-0.4, len(columns) - 0.6), ylim=(-0.1, 1.1), frame_on=False)
    ax.tick_params(length=0)
    _legend_above(ax, [chosen])


def _legend_above(ax: "Axes", marks: list[Any]) -> None:
    add_legend(ax, marks, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, frameon=False)


def _title(history: History, column: int, suffix: str, width: int = 40) -> str:
    direction = "minimize" if history.signs[column] > 0 else "maximize"
    return one_line(objective_names(history)[column], width) + suffix.format(direction)
