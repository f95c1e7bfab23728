"""The misfits of a fit."""

from typing import TYPE_CHECKING, Any

import numpy as np

from vmo_asktell._checks import brief
from vmo_asktell.inputs.residuals import is_masked
from vmo_asktell.plots._axes import (
    BLUE,
    GREY,
    MAX_SHAPES,
    add_legend,
    add_note,
    as_result,
    axes_or_new,
    drawable,
    matplotlib,
    why_no_best,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_STEMS = 100


def plot_residuals(result: Any, *, x: Any = None, ax: "Axes | None" = None) -> "Axes":
    """Draw the misfits at the best point, within a band of their root mean square.

    A good model leaves them scattered about zero. A wave or a trend shows what it cannot follow.
    Masked measurements are left out.

    Parameters
    ----------
    result : Result or MeshOptimizer
        Of a search with `n_residuals`.
    x : array-like, optional
        A number for each misfit to draw it against, such as its time. By default, its position.
    ax : matplotlib Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    Axes
    """
    run = as_result(result, "result")
    if not (n := run.history.n_residuals):
        raise ValueError("plot_residuals needs a fit: a search with n_residuals")
    places = np.arange(n) if x is None else np.ravel(x)
    if len(places) != n:
        raise ValueError(f"x must hold {n} numbers, one for each misfit, got {brief(x)}")
    ax, residuals = axes_or_new(ax), run.residuals
    ax.set(xlabel="measurement" if x is None else "", ylabel="misfit")
    if residuals is None:
        add_note(
            ax, why_no_best([run]) if run.x is None else "The best point's misfits are not known"
        )
        ax.set(xticks=[], yticks=[])
        return ax
    is_measured = ~is_masked(residuals) | is_masked(residuals).all()
    places, misfits = places[is_measured], drawable(residuals[is_measured])
    spread = float(np.sqrt(np.mean(misfits**2)))
    label = f"± root mean square, {spread:.3g}"
    band = ax.axhspan(-spread, spread, color=GREY, alpha=0.18, linewidth=0, label=label)
    ax.axhline(0, color=GREY, linewidth=1)
    if len(misfits) <= MAX_STEMS:
        ax.vlines(places, 0, misfits, color=BLUE, linewidth=0.8, alpha=0.5)
    size = float(np.clip(15 / len(misfits) ** 0.3, 1, 5))
    dots: dict[str, Any] = {"color": BLUE, "markersize": size, "markeredgewidth": 0}
    ax.plot(places, misfits, "o", rasterized=len(misfits) > MAX_SHAPES, **dots)
    if x is None:
        ax.xaxis.set_major_locator(matplotlib("ticker").MaxNLocator("auto", integer=True))
    add_legend(ax, [band], loc="lower right", bbox_to_anchor=(1, 1), frameon=False)
    return ax
