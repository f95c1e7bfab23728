"""One generation of the mesh in two dimensions, and a run of them as an animation."""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any, TypeAlias

import attrs
import numpy as np
from numpy.typing import ArrayLike, NDArray

from vmo_asktell._checks import brief, flag, whole_number
from vmo_asktell._wording import counted
from vmo_asktell.analysis.window import Window
from vmo_asktell.core.records import Matrix
from vmo_asktell.core.state import NO_PARENT, MeshState
from vmo_asktell.optimizer import MeshOptimizer
from vmo_asktell.plots._axes import (
    GREY,
    Extent,
    add_legend,
    axes_or_new,
    drawable,
    matplotlib,
    read_positions,
    show_dimension,
    worth_showing,
)
from vmo_asktell.space import Real, Space
from vmo_asktell.space.coordinates import Coordinates
from vmo_asktell.views.labels import operator_color, operator_name

if TYPE_CHECKING:
    from matplotlib.animation import FuncAnimation
    from matplotlib.axes import Axes

Landscape: TypeAlias = Callable[[NDArray[Any]], ArrayLike]

GRID = 80
N_CONTOURS = 9
MARKERS = "s^DvpX><hdP*H8"  # so that operators differ in more than colour
SIZE = (6.0, 4.6)
CROWD = 4  # a zoom leaves out points this many times farther apart than most are
MOST_CENTRES = 200


def plot_mesh(
    state: MeshState | MeshOptimizer,
    *,
    plot_dims: Any = None,
    space: Any = None,
    contours: Landscape | None = None,
    zoom: bool = False,
    legend: bool = True,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw the nodes, the candidates with arrows from their parents, and the cleared points.

    In one dimension, each kind of point gets a row.

    Parameters
    ----------
    state : MeshState or MeshOptimizer
        An optimiser gives both its state and its space.
    plot_dims : list of str or int, optional
        One or two names or positions. By default, the first two dimensions that are not constant.
    space : Space, dict or list, optional
        The dimensions that a bare state searches. Without them the axes are the unit cube's.
    contours : callable, optional
        A cheap function from rows of points to their values, in the units of the axes. It gets up
        to 6400 points, with the other dimensions held at the best node.
    zoom : bool, default False
        Whether to close in on most of the candidates and their parents, or on most of the nodes if
        there are no candidates. The title counts the candidates that are left out.
    legend : bool, default True
        Whether to draw a legend.
    ax : matplotlib Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    Axes
    """
    if isinstance(state, MeshOptimizer):
        space = state.space if space is None else space
        state = state.state
    view = _View([state], "state", plot_dims, space, contours, zoom)
    with_legend = flag("legend", legend)
    ax = axes_or_new(ax, SIZE)
    view.draw(ax, state, with_legend)
    return ax


def animate_mesh(
    states: Iterable[MeshState],
    *,
    plot_dims: Any = None,
    space: Any = None,
    contours: Landscape | None = None,
    zoom: bool = False,
    interval: int = 400,
    ax: "Axes | None" = None,
) -> "FuncAnimation":
    """Make an animation that shows `plot_mesh` for one state after another.

    Parameters
    ----------
    states : iterable of MeshState
        The frames. Collect ``optimizer.state`` after each generation.
    plot_dims, space, contours, zoom, ax
        As for `plot_mesh`.
    interval : int, default 400
        The milliseconds between two frames.

    Returns
    -------
    matplotlib.animation.FuncAnimation
        Show it in a notebook with ``HTML(animation.to_jshtml())``, or write it to a file with
        ``animation.save("run.gif")``.
    """
    if not np.iterable(states):
        raise TypeError(f"states must be a list of MeshStates, got {brief(states)}")
    frames = list(states)
    if not frames:
        raise ValueError("states must hold at least one MeshState, got none")
    view = _View(frames, "each of states", plot_dims, space, contours, zoom)
    interval = whole_number("interval", interval, 1)
    axes = axes_or_new(ax, SIZE)
    if ax is None:  # fixed margins, as a fitted layout would shift from frame to frame
        axes.figure.set_layout_engine("none")  # type: ignore[union-attr]
        axes.set_position((0.16, 0.14, 0.62, 0.77))

    def draw(state: MeshState) -> None:
        axes.clear()
        view.draw(axes, state, legend=True)

    draw(frames[0])
    animation = matplotlib("animation").FuncAnimation
    return animation(axes.figure, draw, frames, interval=interval)  # type: ignore[no-any-return]


class _View:
    """The checked choices of how to draw some states, which all get the same legend."""

    def __init__(
        self,
        states: list[MeshState],
        argument: str,
        plot_dims: Any,
        space: Any,
        contours: Landscape | None,
        zoom: bool,
    ) -> None:
        for state in states:
            if not isinstance(state, MeshState):
                raise TypeError(f"{argument} must be a MeshState, got {brief(state)}")
        if contours is not None and not callable(contours):
            raise TypeError(f"contours must be a function of rows of points, got {brief(contours)}")
        self.contours, self.zoom, self.in_unit_cube = contours, flag("zoom", zoom), space is None
        self.coordinates = _coordinates(space, states[0])
        n_dims = len(self.coordinates.free)
        for state in states:
            if state.n_dims != n_dims:
                raise ValueError(
                    f"{argument} must have {n_dims} dimensions, one for each of the space that "
                    f"is neither constant nor set by an equality, got {state.n_dims}"
                )
        chosen = worth_showing(self.coordinates)[:2] if plot_dims is None else plot_dims
        self.columns = read_positions(chosen, self.coordinates.names, "plot_dims", 2)
        self.window = self._window(states)
        self.operators = np.unique(np.concatenate([s.operators for s in states])).tolist()
        self.has_nodes = any(len(state.nodes) for state in states)
        self.has_cleared = any(len(state.cleared) for state in states)

    def draw(self, ax: "Axes", state: MeshState, legend: bool) -> None:
        nodes = self._places(state.nodes, 0)
        marks = []

        def mark(points: Matrix, label: str, **style: Any) -> None:
            marks.append(ax.scatter(points[:, 0], points[:, 1], label=label, **style))

        if self.has_nodes:
            mark(nodes, "nodes", s=22, color=_ink(ax), zorder=4)
        for row, operator in enumerate(self.operators, 1):
            own, color = state.operators == operator, operator_color(operator)
            points, parents = self._places(state.candidates[own], row), state.parents[own]
            marker = MARKERS[operator % len(MARKERS)]
            mark(points, operator_name(operator), s=30, marker=marker, color=color, lw=0, zorder=5)
            has_parent = parents != NO_PARENT
            _arrows(ax, nodes[parents[has_parent]], points[has_parent], color)
        if self.has_cleared:
            points = self._places(state.cleared, len(self.operators) + 1)
            mark(points, "cleared", s=20, marker="x", color=GREY, lw=0.9, zorder=2)

        extents = self._frame(ax, state)
        if self.contours is not None:
            self._landscape(ax, state, extents, self.contours)
        title = f"generation {state.generation}, {counted(state.n_evals, 'evaluation')}"
        low, high = np.transpose([ax.get_xlim(), ax.get_ylim()])
        x = self._places(state.candidates, 0)
        if n_beyond := ((x < low) | (x > high)).any(axis=1).sum():
            title += f"\n{counted(n_beyond, 'candidate')} out of view"
        ax.set_title(title, fontsize="medium")
        if legend and marks and len(self.columns) == 2:  # one dimension has its rows named
            add_legend(ax, marks, loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False)

    def _convert(self, unit: Matrix) -> Matrix:
        # Without a space nothing is clipped: a mesh may leave the cube.
        return unit if self.in_unit_cube else self.coordinates.from_unit(unit)

    def _places(self, unit: Matrix, row: int) -> Matrix:
        """Where points go on the axes. `row` is their height if there is only one dimension."""
        x = drawable(self._convert(unit)[:, self.columns])
        return x if len(self.columns) == 2 else np.column_stack([x, np.full(len(x), row)])

    def _window(self, states: list[MeshState]) -> Window:
        """What is shown without a zoom. It is the same for every state."""
        if not self.in_unit_cube:
            fittest = np.concatenate([_fittest(state) for state in states])
            return Window.about(self.coordinates, self._convert(fittest))
        cube = Window.about(self.coordinates, self.coordinates.starts)
        points = np.vstack([part for s in states for part in (s.nodes, s.candidates, s.cleared)])
        return attrs.evolve(cube, low=points.min(0, initial=0), high=points.max(0, initial=1))

    def _zoomed(self, state: MeshState) -> Window:
        """A view of the same shape as the whole, about the thick of the action."""
        parents = state.nodes[state.parents[state.parents != NO_PARENT]]
        active = np.vstack([state.candidates, parents]) if len(state.candidates) else state.nodes
        shares, nodes = (
            np.unique(self.window.shares(self._convert(unit))[:, self.columns], axis=0)
            for unit in (active, state.nodes)
        )
        if len(shares) == 1:  # a lone step is seen beside the nearest node
            gaps = np.abs(nodes - shares).max(axis=1)
            shares = np.vstack([shares, nodes[gaps > 0][gaps[gaps > 0].argsort()[:1]]])
        if len(shares) < 2:
            return self.window
        # A few long moves beside many short ones would squeeze those into a dot.
        gaps = np.abs(shares[:: 1 + len(shares) // MOST_CENTRES, None] - shares).max(axis=2)
        usual = np.sort(gaps, axis=1)[:, max((len(shares) - 1) // 2, 1)]
        crowd = shares[gaps[usual.argmin()] <= CROWD * usual.min()]
        middle = (crowd.min(axis=0) + crowd.max(axis=0)) / 2
        half = 0.55 * np.ptp(crowd, axis=0).max()
        ends = np.full((2, len(self.window.low)), 0.5)
        ends[:, self.columns] = middle - half, middle + half
        near = self.window.at(ends)
        low, high = drawable(near if self.in_unit_cube else self.coordinates.nearest(near))
        step, size = self.coordinates.step, np.maximum(np.abs(low), np.abs(high))
        whole = self.coordinates.categorical | (high - low + step <= 1e-12 * size)
        low, high = np.where(whole, [self.window.low, self.window.high], [low, high])
        return Window(low, high, self.window.log & (high / 30 > low))

    def _frame(self, ax: "Axes", state: MeshState) -> list[Extent]:
        window = self._zoomed(state) if self.zoom else self.window
        extents = [Extent.of(self.coordinates, window, column) for column in self.columns]
        for axis, extent in zip((ax.xaxis, ax.yaxis), extents, strict=False):
            show_dimension(axis, extent)
        if len(self.columns) == 1:
            rows = ["nodes", *map(operator_name, self.operators), *["cleared"] * self.has_cleared]
            ax.set_yticks(range(len(rows)), rows)
            ax.set_ylim(-0.5, len(rows) - 0.5)
        return extents

    def _landscape(
        self, ax: "Axes", state: MeshState, extents: list[Extent], function: Landscape
    ) -> None:
        lines = [extent.line(GRID) for extent in extents]
        grid = np.meshgrid(*lines)
        points = np.tile(self._convert(_fittest(state)), (grid[0].size, 1))
        points[:, self.columns] = np.column_stack([axis.ravel() for axis in grid])
        if self.in_unit_cube:
            valid = (state.task.region.inside(points) == points).all(axis=1)
        else:
            points = self.coordinates.nearest(points)
            valid = self.coordinates.contains(points)
        if not valid.any():
            return
        given = np.asarray(function(self.coordinates.to_values(points[valid])), dtype=float)
        if given.shape != (valid.sum(),):
            raise ValueError(
                f"contours must return one value for each of {valid.sum()} rows, "
                f"got shape {given.shape}"
            )
        values = np.full(len(points), np.nan)
        values[valid] = given
        known = np.isfinite(values)
        if not known.any() or np.ptp(values[known]) == 0:
            return
        height = np.where(known, values, np.nan).reshape(grid[0].shape)
        style: dict[str, Any] = {"alpha": 0.5, "zorder": 1}
        if len(lines) == 1:
            height = 0.05 + 0.9 * (height - values[known].min()) / np.ptp(values[known])
            ax.plot(lines[0], height, color=GREY, transform=ax.get_xaxis_transform(), **style)
        elif min(height.shape) > 1:
            # Levels by rank show the shape on any scale. They are closer towards both ends,
            # since the optimum may be either.
            ranks = (1 - np.cos(np.linspace(0, np.pi, N_CONTOURS + 2)[1:-1])) / 2
            levels = np.unique(np.quantile(values[known], ranks))
            ax.contour(*grid, height, levels, colors=GREY, linewidths=0.6, linestyles="-", **style)


def _coordinates(space: Any, state: MeshState) -> Coordinates:
    """The units of a state, which follow its starts."""
    if space is None:
        return Coordinates(Space([Real(0, 1)] * state.n_dims))
    space, starts = Space(space), state.task.region.x0
    fitting = starts.shape[1] == len(space)
    return Coordinates(space, starts if fitting else None)


def _fittest(state: MeshState) -> Matrix:
    """The fittest node as one row, or before there is one, the middle of the cube."""
    if len(state.nodes) == 0:
        return np.full((1, state.n_dims), 0.5)
    return state.nodes[[state.fitness.argmin()]]


def _ink(ax: "Axes") -> str:
    """A colour that stands out from the background, in a light style or a dark one."""
    return "#222222" if sum(matplotlib("colors").to_rgb(ax.get_facecolor())) > 1.5 else "#eeeeee"


def _arrows(ax: "Axes", starts: Matrix, ends: Matrix, color: str) -> None:
    # Patches, unlike a quiver, stay true on log axes.
    arrow = matplotlib("patches").FancyArrowPatch
    style = {"arrowstyle": "-|>", "mutation_scale": 7, "shrinkA": 0, "shrinkB": 2}
    for start, end in zip(starts, ends, strict=True):
        if (start != end).any():
            ax.add_artist(arrow(start, end, color=color, alpha=0.55, lw=0.7, zorder=3, **style))
