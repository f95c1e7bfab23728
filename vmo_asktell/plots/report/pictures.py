"""The report's pictures. Each is an SVG inside an `img`, where it can neither run nor load."""

import base64
import io
import warnings
from typing import Any

from vmo_asktell._markup import Markup, opening
from vmo_asktell._wording import one_line
from vmo_asktell.plots._axes import matplotlib
from vmo_asktell.plots._front import front_size, plot_front
from vmo_asktell.plots._history import plot_history
from vmo_asktell.plots._residuals import plot_residuals
from vmo_asktell.plots._slices import Slices
from vmo_asktell.result import Result

# Pictures are small and stand side by side, so that their text can still be read on a phone.
WIDE, SMALL = (4.8, 3.5), (3.2, 2.4)  # inches
# Text stays text, so that the browser's fonts draw any script. The salt makes a page repeatable.
AS_SVG = {"svg.fonttype": "none", "svg.hashsalt": "report"}
NO_METADATA = dict.fromkeys(["Creator", "Date", "Format", "Type"])


def history(run: Result) -> list[Markup]:
    """Every result in order, with the best so far, in each objective."""
    images = []
    for objective, name in enumerate(run.history.goals.objectives):
        figure = _figure(WIDE if len(run.history.signs) > 1 else (5.6, WIDE[1]))
        plot_history(run, output=objective, ax=figure.add_subplot())
        images.append(_image(figure, f"{one_line(name)} in each result, and the best so far"))
    return images


def front(run: Result) -> Markup:
    """The front."""
    figure = _figure(front_size(len(run.history.signs)))
    plot_front(run, ax=figure.add_subplot())
    return _image(figure, "The trade-off between the objectives")


def residuals(run: Result) -> Markup:
    """The misfits at the best point."""
    figure = _figure((5.6, 3.0))
    plot_residuals(run, ax=figure.add_subplot())
    return _image(figure, "The misfit at each measurement")


def slices(shown: Slices) -> list[Markup]:
    """A picture for each parameter."""
    images = []
    for place, extent in enumerate(shown.extents):
        # Fitting a layout takes as long as the drawing, and only the names of choices need it.
        figure = _figure(SMALL, layout="constrained" if extent.choices else None)
        if not extent.choices:
            figure.subplots_adjust(left=0.25, right=0.96, bottom=0.2, top=0.93)
        shown.draw(figure.add_subplot(), place, is_leftmost=True)
        description = f"{one_line(shown.output.name)} against {one_line(extent.name)}"
        images.append(_image(figure, description))
    return images


def _figure(size: tuple[float, float], layout: str | None = "constrained") -> Any:
    return matplotlib("figure").Figure(size, layout=layout)


def _image(figure: Any, description: str) -> Markup:
    svg = io.BytesIO()
    with matplotlib("style").context(AS_SVG), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(svg, format="svg", dpi=150, metadata=NO_METADATA)
    source = f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}"
    return opening("img", src=source, alt=description)
