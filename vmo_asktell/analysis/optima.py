"""The distinct optima, read from the history alone, so that they last as long as it does.

Where no hill parts two finished nodes, they share a basin, and the better one stands for it.
"""

from collections.abc import Set

import numpy as np

from vmo_asktell.analysis import lattice, links
from vmo_asktell.analysis.links import Evidence, Link, Node
from vmo_asktell.core.geometry import most_alike, touching
from vmo_asktell.core.records import Indices, Mask, Matrix
from vmo_asktell.core.state import Operator
from vmo_asktell.ledger.estimates import Choice, mean_of
from vmo_asktell.ledger.rows import Rows, feasible, inside, within
from vmo_asktell.space.coordinates import Coordinates

_SLIGHT = 1e-4  # of a usual hill: nodes that differ by more do not lie in one flat valley
_BEYOND = 1e-6  # of the unit cube: more than arithmetic can put a point past a bound


def on_lattice(
    space: Coordinates, rows: Rows, order: Indices, sign: float, excluded: Set[int], best: int
) -> list[Choice]:
    """In a space without reals, the optima other than the `best` result, in order of merit."""
    ids = np.sort(within(order, excluded))
    fitness = np.where(feasible(rows, ids, excluded), sign * rows["value"][ids], np.inf)
    found = ids[lattice.local_optima(space, rows["x"][ids], fitness)]
    return [_told(rows, id_) for id_ in found.tolist() if id_ != best]


def by_checks(
    space: Coordinates, rows: Rows, order: Indices, sign: float, excluded: Set[int], best: int
) -> list[Choice]:
    """The optima of other basins than that of the `best` result, in order of merit."""
    checks = np.sort(order[rows["operator"][order] == Operator.CHECK.value])
    if not len(checks):
        return []
    # Values may be of any size, and a changed space may have no place for an old point.
    with np.errstate(all="ignore"):
        points = np.nan_to_num(space.to_unit(rows["x"])).clip(-1e100, 1e100)
        outputs = np.column_stack([np.full(len(rows), np.inf), rows["constraints"]])
        outputs[order, 0] = np.fmin(sign * rows["value"][order], np.inf)
        evidence = Evidence(space, points, outputs)
        nodes = _distinct(evidence, *links.read(evidence, checks, rows["traits"][checks]), excluded)
    if nodes:  # the best result may be no node, and stands for the one whose basin it may share
        del nodes[most_alike(points[[node.id for node in nodes]] - points[best])]
    found = [_measured(rows, node) for node in nodes]
    found = [choice for choice in found if not (choice.constraints > 0).any()]
    return sorted(found, key=lambda choice: sign * choice.value)


def _distinct(
    evidence: Evidence, nodes: list[Node], linked: list[Link], excluded: Set[int]
) -> list[Node]:
    """The best node of each basin that a hill parts from another."""
    space, heads, reaches = evidence.space, _heads(nodes, linked), np.full(len(nodes), np.inf)
    for link in linked:
        if link.has_hill:
            ends = [heads[link.better], heads[link.worse]]
            reaches[ends] = np.minimum(reaches[ends], link.reach)
    ids = np.array([node.id for node in nodes], np.intp)
    ranks = np.flatnonzero(
        (reaches < np.inf) & inside(ids, excluded) & ~_are_freed(evidence, nodes)
    )
    points, reaches = evidence.points[ids[ranks]], reaches[ranks]

    def is_known(row: int) -> bool:
        """A search that was rebuilt from its history finds its old optima again, unlinked."""
        reach = np.minimum(reaches[:row], reaches[row])[:, None]
        return bool(
            touching(space.levels, space.unordered, points[:row] - points[row], reach).any()
        )

    return [nodes[rank] for row, rank in enumerate(ranks) if not is_known(row)]


def _heads(nodes: list[Node], linked: list[Link]) -> list[int]:
    """For each node, the rank of the best that it shares a basin with."""
    parents = list(range(len(nodes)))

    def head(rank: int) -> int:
        while parents[rank] != rank:
            parents[rank] = parents[parents[rank]]
            rank = parents[rank]
        return rank

    heights = sorted(link.height for link in linked if link.has_hill)
    slight, joined = _SLIGHT * heights[len(heights) // 2] if heights else 0, set[int]()
    for better, worse, has_hill, *_ in sorted(linked, key=lambda link: link.reach):
        gap = nodes[worse].fitness - nodes[better].fitness
        # From a ridge the ground falls towards two basins, which must not become one by that.
        may_join = worse not in joined or gap <= slight
        if may_join and not has_hill:
            joined.add(worse)
            first, second = sorted([head(better), head(worse)])
            parents[second] = first
    return [head(rank) for rank in range(len(nodes))]


def _are_freed(evidence: Evidence, nodes: list[Node]) -> Mask:
    """Whether each node lay at the edge of all results, and later ones have gone past it.

    It was then held by a bound that has since been moved.
    """
    ids, times = [node.id for node in nodes], [node.checks[0] for node in nodes]

    def has_passed(points: Matrix) -> Matrix:
        highs = np.maximum.accumulate(points)
        return np.asarray((points[ids] >= highs[times]) & (highs[-1] > points[ids] + _BEYOND))

    ordered = evidence.points[:, ~evidence.space.unordered]
    return np.asarray(np.logical_or(has_passed(ordered), has_passed(-ordered)).any(axis=1))


def _measured(rows: Rows, node: Node) -> Choice:
    """The node's own result, or under noise the mean of its repeats."""
    if len(node.repeats) > 1:
        return mean_of(rows, node.repeats)._replace(id=node.id)
    return _told(rows, node.id)


def _told(rows: Rows, id_: int) -> Choice:
    return Choice(id_, float(rows["value"][id_]), rows["constraints"][id_])
