"""The strategies' settings. They never change during a run."""

from collections.abc import Callable
from numbers import Real
from typing import Any, Literal, TypeAlias

import attrs
import numpy as np

from vmo_asktell._checks import brief, flag, whole_number

MAX_MESH_SIZE = 10_000


def _size(least: int) -> Callable[[object, "attrs.Attribute[Any]", object], None]:
    def check(_: object, field: "attrs.Attribute[Any]", value: object) -> None:
        if value is None and field.default is None:
            return
        if not isinstance(value, int):
            raise TypeError(f"{field.name} must be an int, got {brief(value)}")
        whole_number(field.name, value, least, MAX_MESH_SIZE)

    return check


def _switch(_: object, field: "attrs.Attribute[Any]", value: object) -> None:
    flag(field.name, value)


def _plain(value: Any) -> Any:
    """NumPy scalars as Python's own, so that settings can be stored."""
    return value.item() if isinstance(value, np.generic) else value


def _share(value: object) -> float:
    if isinstance(value, Real) and 0 <= float(value) <= 1:
        return float(value)
    raise ValueError(f"local_share must be a number from 0 to 1, got {brief(value)}")


def _clearing(value: object) -> Literal["adaptive"] | float | None:
    if value is None:
        return None
    if isinstance(value, str) and value == "adaptive":
        return "adaptive"
    if isinstance(value, Real) and 0 < float(value) < 1:
        return float(value)
    raise ValueError(
        f"clearing must be 'adaptive', None or a share of the range between 0 and 1, "
        f"got {brief(value)}"
    )


@attrs.frozen(kw_only=True)
class Paper:
    """The settings of Variable Mesh Optimisation as published by Puris, Bello, Molina and Herrera.

    Pass a record as ``strategy``. The name ``"paper"`` stands for these defaults.

    Parameters
    ----------
    mesh_size : int, optional
        The number of nodes, P. By default it is 50 below 20 dimensions, and 12 from there on.
    expansion_size : int, optional
        The number of candidates, T, that the frontier step fills a generation up to. By default
        it is 1.5 P.
    n_neighbors : int, default 3
        The number of nearest nodes, k, among which a node looks for a better one.
    clearing : "adaptive", float or None, default "adaptive"
        The distance within which a node gives way to a better one. "adaptive" shrinks it by the
        paper's Eq. 4, a number fixes it as a share of the range, and None turns clearing off.
    clearing_rule : {"all", "any"}, default "all"
        Whether a node is cleared when all its coordinates are near those of a better node, or,
        as the paper's words have it, when any one is.
    frontier : bool, default True
        Whether the frontier step, Step 4 of the paper, runs.
    """

    mesh_size: int | None = attrs.field(default=None, converter=_plain, validator=_size(2))
    expansion_size: int | None = attrs.field(default=None, converter=_plain, validator=_size(1))
    n_neighbors: int = attrs.field(default=3, converter=_plain, validator=_size(1))
    clearing: Literal["adaptive"] | float | None = attrs.field(
        default="adaptive", converter=_clearing
    )
    clearing_rule: Literal["all", "any"] = attrs.field(default="all")
    frontier: bool = attrs.field(default=True, converter=_plain, validator=_switch)

    @clearing_rule.validator
    def _check_rule(self, _: object, value: object) -> None:
        if value not in ("all", "any"):
            raise ValueError(f"clearing_rule must be 'all' or 'any', got {brief(value)}")


@attrs.frozen(kw_only=True)
class Adaptive:
    """The settings of the default strategy.

    The defaults suit all budgets. Apart from `thrifty`, the settings are there to study what each
    part of the strategy contributes.

    Parameters
    ----------
    mesh_size : int, optional
        The number of moving nodes at the start. By default it follows from the budget.
    mesh_moves : bool, default True
        Whether nodes move towards their best neighbours and towards the best of the mesh.
    local_share : float, default 0.25
        The share of those moves that go towards a neighbour.
    frontier : bool, default True
        Whether the best node is moved out of its basin, along an axis or to other categories.
    refinement : bool, default True
        Whether trust regions and CMA-ES refine promising nodes.
    model : bool, default True
        Whether the search uses models: Gaussian processes, trust regions, and the quadratic
        surrogate of CMA-ES.
    clearing : bool, default True
        Whether the search keeps out of the basins that it has finished.
    thrifty : bool, optional
        Whether to save computing time at some cost in evaluations. By default it does so only with
        a budget above 10 000 and no ``batch_size``, and the sooner, the larger the budget is.
    """

    mesh_size: int | None = attrs.field(default=None, converter=_plain, validator=_size(5))
    mesh_moves: bool = attrs.field(default=True, converter=_plain, validator=_switch)
    local_share: float = attrs.field(default=0.25, converter=_share)
    frontier: bool = attrs.field(default=True, converter=_plain, validator=_switch)
    refinement: bool = attrs.field(default=True, converter=_plain, validator=_switch)
    model: bool = attrs.field(default=True, converter=_plain, validator=_switch)
    clearing: bool = attrs.field(default=True, converter=_plain, validator=_switch)
    thrifty: bool | None = attrs.field(
        default=None, converter=_plain, validator=attrs.validators.optional(_switch)
    )

    def __attrs_post_init__(self) -> None:
        if not (self.mesh_moves or self.refinement):
            raise ValueError("mesh_moves and refinement cannot both be False")


Strategy: TypeAlias = Adaptive | Paper


def as_strategy(strategy: object) -> Strategy:
    """The settings record for a strategy given by name or as a record."""
    if isinstance(strategy, Strategy):
        return strategy
    if isinstance(strategy, str) and strategy in ("adaptive", "paper"):
        return Adaptive() if strategy == "adaptive" else Paper()
    error = ValueError if isinstance(strategy, str) else TypeError
    raise error(
        f"strategy must be 'adaptive', 'paper', Adaptive(...) or Paper(...), got {brief(strategy)}"
    )
