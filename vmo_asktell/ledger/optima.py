"""The distinct optima, read from the history alone, so that they last as long as it does.

The search's checks link the nodes at which it has finished. Where no hill parts two of them,
they share a basin, and the better one stands for it.
"""

from collections import defaultdict
from collections.abc import Set
from functools import cached_property
from typing import NamedTuple

import numpy as np

from vmo_asktell.core.adaptive.bottoms import touching
from vmo_asktell.core.adaptive.operators.checks import PER_LINK, names_of
from vmo_asktell.core.records import Indices, Matrix, Vector
from vmo_asktell.core.state import Operator
from vmo_asktell.ledger.choice import Choice, estimate
from vmo_asktell.ledger.lattice import local_optima
from vmo_asktell.ledger.rows import Rows, feasible, within
from vmo_asktell.space.coordinates import Coordinates

_ROUNDING = 1e-13
_MARGIN = 3  # a hill is so many times as high as the results next to a node differ from it
_SLIGHT = 1e-3  # of a usual hill
_WINDOW = 1000  # those results are sought among so many ids either side of the node's
_BEYOND = 1e-6  # of the unit cube: more than arithmetic can put a point past a bound


class _Node(NamedTuple):
    """A point at which a search has finished."""

    id: int
    fitness: float
    margins: Vector  # by how much its value and each constraint may differ by chance
    checks: Indices  # the ids of those that start from it


class _Link(NamedTuple):
    """Two nodes by name, and whether a hill parts them."""

    worse: int
    better: int
    has_hill: bool
    reach: float  # how far from the two the ground was seen to rise
    height: float


class Landscape:
    """The results in `order`, as evidence of basins."""

    def __init__(
        self, space: Coordinates, rows: Rows, order: Indices, sign: float, excluded: Set[int]
    ) -> None:
        self._space, self._rows, self._excluded = space, rows, excluded
        # The rows go on filling, so only those in `order` may be read.
        self._fitness = np.full(len(rows), np.inf)
        self._fitness[order] = np.fmin(sign * rows["value"][order], np.inf)
        self._checks = np.sort(order[rows["operator"][order] == Operator.CHECK.value])
        self._names = np.column_stack(names_of(rows["traits"][self._checks]))
        self._order, self._sign = order, sign

    def optima(self, best: int, noisy: bool) -> list[Choice]:
        """Those of other basins than that of the `best` result, the best of them first."""
        if self._space.levels.all():
            return [] if noisy else [self._told(id_) for id_ in self._on_lattice() if id_ != best]
        names = self._bottoms()
        if not names:
            return []
        # The best result may be no node. It then stands for the nearest, whose basin it may share.
        del names[self._nearest([self._nodes[name].id for name in names], best)]
        found = [self._measured(name) for name in names]
        found = [choice for choice in found if not (choice.constraints > 0).any()]
        return sorted(found, key=lambda choice: self._sign * choice.value)

    def _on_lattice(self) -> list[int]:
        rows, ids = self._rows, np.sort(within(self._order, self._excluded))
        fitness = np.where(feasible(rows, ids, self._excluded), self._fitness[ids], np.inf)
        return list(ids[local_optima(self._space, rows["x"][ids], fitness)].tolist())

    def _bottoms(self) -> list[int]:
        """The best node of each basin that a hill parts from another, the best first."""
        nodes, heads = self._nodes, self._heads()
        reaches: dict[int, float] = defaultdict(lambda: np.inf)
        for link in self._links:
            for head in {heads[link.worse], heads[link.better]} if link.has_hill else ():
                reaches[head] = min(reaches[head], link.reach)
        names = [name for name in nodes if name in reaches and self._is_valid(nodes[name])]
        points = self._unit[[nodes[name].id for name in names]]
        reach = np.array([[reaches[name]] for name in names])
        # A search that was rebuilt from its history finds its old optima again, under new names.
        kinds = self._space.levels, self._space.unordered
        return [
            name
            for row, name in enumerate(names)
            if not touching(
                *kinds, points[:row] - points[row], np.minimum(reach[:row], reach[row])
            ).any()
        ]

    def _heads(self) -> dict[int, int]:
        """For each node, the best that it shares a basin with."""
        nodes = self._nodes
        ranks = {name: rank for rank, name in enumerate(nodes)}
        parents = {name: name for name in nodes}

        def head(name: int) -> int:
            while parents[name] != name:
                name = parents[name]
            return name

        heights = [link.height for link in self._links if link.has_hill]
        slight = _SLIGHT * sorted(heights)[len(heights) // 2] if heights else 0
        joined: set[int] = set()
        for worse, better, has_hill, *_ in sorted(self._links, key=lambda link: link.reach):
            is_level = nodes[worse].fitness - nodes[better].fitness <= min(
                nodes[worse].margins[0], slight
            )
            # From a ridge the ground falls towards two basins, which must not become one by that.
            if not has_hill and (is_level or worse not in joined):
                joined.add(worse)
                first, second = sorted([head(worse), head(better)], key=ranks.__getitem__)
                parents[second] = first
        return {name: head(name) for name in nodes}

    @cached_property
    def _links(self) -> list[_Link]:
        nodes, checks = self._nodes, defaultdict(list)
        ranks = {name: rank for rank, name in enumerate(nodes)}
        for id_, pair in zip(self._checks.tolist(), self._names.tolist(), strict=True):
            if pair[0] != pair[1] and pair[0] in nodes and pair[1] in nodes:
                checks[tuple(sorted(pair, key=ranks.__getitem__))].append(id_)
        links = []
        for (better, worse), ids in checks.items():
            if len(ids) >= PER_LINK:
                node = nodes[worse]
                rises = np.column_stack(
                    [self._fitness[ids] - node.fitness, self._rows["constraints"][ids]]
                )
                reach = (
                    np.abs(self._unit[ids] - self._unit[node.id])[:, ~self._space.unordered]
                    .max(axis=1)
                    .min()
                )
                links.append(
                    _Link(
                        worse,
                        better,
                        bool((rises > node.margins).any()),
                        float(reach),
                        float(rises[:, 0].max()),
                    )
                )
        return links

    @cached_property
    def _nodes(self) -> dict[int, _Node]:
        """By name, the best first."""
        nodes = {}
        for name in np.unique(self._names[:, 0]).tolist():
            checks = self._checks[self._names[:, 0] == name]
            fitness = float(self._rows["traits"][checks[0], 1])
            ids = np.flatnonzero(self._fitness[: checks[0]] == fitness)
            if len(ids):
                gaps = np.abs(self._unit[ids, None] - self._unit[checks[:12]]).max(axis=2)
                id_ = int(ids[gaps.min(axis=1).argmin()])
                nodes[name] = _Node(id_, fitness, self._margins(id_), checks)
        return dict(sorted(nodes.items(), key=lambda item: (item[1].fitness, item[1].id)))

    @cached_property
    def _unit(self) -> Matrix:
        with np.errstate(all="ignore"):  # a changed space may have no place for an old point
            unit: Matrix = np.nan_to_num(self._space.to_unit(self._rows["x"])).clip(-1e100, 1e100)
        return unit

    def _margins(self, id_: int) -> Vector:
        """From the results next to the node, which show how noisy or unfinished it is."""
        ids = np.arange(max(0, id_ - _WINDOW), min(id_ + _WINDOW, len(self._rows)))
        changes = np.abs(self._unit[ids] - self._unit[id_])
        alike = ~changes[:, self._space.levels > 0].any(axis=1) & (self._fitness[ids] < np.inf)
        ids = ids[alike][changes[alike].max(axis=1).argsort()[: changes.shape[1] + 6]]
        outputs = np.column_stack([self._fitness[ids], self._rows["constraints"][ids]])
        own = np.append(self._fitness[id_], self._rows["constraints"][id_])
        return _MARGIN * np.median(np.abs(outputs - own), axis=0) + _ROUNDING * np.abs(own)

    def _is_valid(self, node: _Node) -> bool:
        """Whether it lies in the space, and was not held by a bound that has since moved out."""
        if node.id in self._excluded:
            return False
        point, first = self._unit[node.id], node.checks[0]
        lows, highs = self._extents
        held_up = (point <= lows[first]) & (lows[-1] < point - _BEYOND)
        held_down = (point >= highs[first]) & (highs[-1] > point + _BEYOND)
        return not ((held_up | held_down) & ~self._space.unordered).any()

    @cached_property
    def _extents(self) -> tuple[Matrix, Matrix]:
        return np.minimum.accumulate(self._unit), np.maximum.accumulate(self._unit)

    def _nearest(self, ids: list[int], id_: int) -> int:
        changes = np.abs(self._unit[ids] - self._unit[id_])
        return int(
            np.square(np.where(self._space.unordered, (changes > 0) / 3, changes))
            .sum(axis=1)
            .argmin()
        )

    def _measured(self, name: int) -> Choice:
        """The node's own result, or under noise the mean of its repeats."""
        id_, rows = self._nodes[name].id, self._rows
        repeats = self._checks[(self._names == name).all(axis=1)]
        repeats = repeats[self._fitness[repeats] < np.inf]
        if len(repeats) > 1:
            return estimate(rows, repeats)._replace(id=id_)
        return self._told(id_)

    def _told(self, id_: int) -> Choice:
        return Choice(id_, float(self._rows["value"][id_]), self._rows["constraints"][id_])
