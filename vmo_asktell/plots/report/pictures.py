"""The report's pictures. Each is an SVG inside an `img`, where it can neither run nor load."""

import base64
import io
import warnings
from typing import Any

from vmo_asktell._markup import Markup, opening
from vmo_asktell.analysis.history import History
from vmo_asktell.analysis.importances import Influence
from vmo_asktell.plots._axes import grid_of_pairs, grid_size, matplotlib
from vmo_asktell.plots._convergence import plot_convergence
from vmo_asktell.plots._front import front_size, plot_front
from vmo_asktell.plots._influence import (
    N_POINTS,
    bars_size,
    draw_dependence,
    draw_importances,
)
from vmo_asktell.result import Result

N_DIMENSIONS = 4
# Text stays text, so that the browser's fonts draw any script. The salt makes a page repeatable.
AS_SVG = {"svg.fonttype": "none", "svg.hashsalt": "report"}
NO_METADATA = dict.fromkeys(["Creator", "Date", "Format", "Type"])


def progress(run: Result) -> Markup:
    """The best value so far, in each objective."""
    n = len(run.history.signs)
    n_rows, n_columns = -(-n // 2), min(n, 2)
    figure = _figure((8.4, 0.6 + 2.8 * n_rows))
    for objective in range(n):
        ax = figure.add_subplot(n_rows, n_columns, objective + 1)
        plot_convergence(run, objective=objective, ax=ax)
    return _image(figure, "The best value so far against the number of evaluations")


def front(run: Result) -> Markup:
    """The front."""
    figure = _figure(front_size(len(run.history.signs)))
    plot_front(run, ax=figure.add_subplot())
    return _image(figure, "The trade-off between the objectives")


def importances(history: History, found: list[Influence]) -> Markup:
    """Each parameter's share of the influence."""
    figure = _figure(bars_size(history, len(found)))
    ax = figure.add_subplot()
    draw_importances(ax, history, found)
    names = ", ".join(label.get_text() for label in ax.get_yticklabels())
    return _image(figure, f"The parameters, from most to least important: {names}")


def dependence(history: History, influence: Influence) -> Markup:
    """The value against the parameters that matter most."""
    columns = influence.foremost(N_DIMENSIONS)
    figure = _figure(grid_size(len(columns)))
    axes = grid_of_pairs(figure.add_subplot(), len(columns))
    draw_dependence(axes, history, influence, columns, N_POINTS)
    return _image(figure, "The typical value against each parameter and each pair")


def _figure(size: tuple[float, float]) -> Any:
    return matplotlib("figure").Figure(size, layout="constrained")


def _image(figure: Any, description: str) -> Markup:
    svg = io.BytesIO()
    with matplotlib("style").context(AS_SVG), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(svg, format="svg", dpi=150, metadata=NO_METADATA)
    source = f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}"
    return opening("img", src=source, alt=description)
