"""What the search's checks have shown: the nodes at which it finished, and the hills between."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from vmo_asktell.core.records import Indices, Matrix, Vector
from vmo_asktell.core.traits import POINTS_PER_LINK, CheckTraits
from vmo_asktell.space.coordinates import Coordinates

_ROUNDING = 1e-13
_MARGIN = 3  # a hill is so many times as high as the results next to a node differ from it
_N_NEXT = 6  # those results number so many, and one more a dimension
_WINDOW = 1000  # they are sought among so many ids either side of the node's
_DEVIATIONS = 6  # under noise, a hill is also so many standard deviations of its few repeats


class Evidence(NamedTuple):
    """Every row of a history, as the core sees it."""

    space: Coordinates
    points: Matrix
    outputs: Matrix  # the fitness, infinite for a failure and before a result; then the constraints


class Node(NamedTuple):
    """A point at which a search has finished."""

    id: int
    fitness: float
    margins: Vector  # by how much each of its outputs may differ by chance
    checks: Indices  # the ids of those that start from it
    repeats: Indices  # those among them that stay there, and have not failed


class Link(NamedTuple):
    """Two nodes by their rank, and the ground between them."""

    better: int
    worse: int
    has_hill: bool  # or a failure, or a broken constraint
    height: float  # above the worse node
    reach: float  # from that node to the nearest check


def read(evidence: Evidence, checks: Indices, traits: Matrix) -> tuple[list[Node], list[Link]]:
    """The nodes, the best first, and their complete links, given the checks that have a result."""
    starts, ends, start_fitness = CheckTraits.read(traits)
    named = {}
    for name in np.unique(starts).tolist():
        own = starts == name
        node = _node(
            evidence, start_fitness[own.argmax()], checks[own], checks[own & (ends == name)]
        )
        if node is not None:
            named[name] = node
    names = sorted(named, key=lambda name: (named[name].fitness, named[name].id))
    nodes, ranks = [named[name] for name in names], {name: n for n, name in enumerate(names)}
    pairs = defaultdict(list)
    for id_, start, end in zip(checks.tolist(), starts.tolist(), ends.tolist(), strict=True):
        if start != end and start in ranks and end in ranks:
            pairs[tuple(sorted([ranks[start], ranks[end]]))].append(id_)
    links = [
        Link(better, worse, *_ground(evidence, nodes[worse], ids))
        for (better, worse), ids in pairs.items()
        if len(ids) >= POINTS_PER_LINK
    ]
    return nodes, links


def _node(evidence: Evidence, fitness: float, checks: Indices, repeats: Indices) -> Node | None:
    """The core knows no ids. Of the results with a node's fitness, it is the one by its checks."""
    points, outputs = evidence.points, evidence.outputs
    ids = np.flatnonzero(outputs[: checks[0], 0] == fitness)[-_WINDOW:]
    if not len(ids):
        return None
    gaps = np.abs(points[ids, None] - points[checks[: 4 * POINTS_PER_LINK]]).max(axis=2)
    id_ = int(ids[gaps.min(axis=1).argmin()])
    repeats = repeats[outputs[repeats, 0] < np.inf]
    return Node(id_, float(fitness), _margins(evidence, id_, repeats), checks, repeats)


def _margins(evidence: Evidence, id_: int, repeats: Indices) -> Vector:
    """From the results next to a node, which show how noisy or unfinished it is."""
    space, points, outputs = evidence
    ids = np.arange(max(0, id_ - _WINDOW), min(id_ + _WINDOW, len(points)))
    changes = np.abs(points[ids] - points[id_])
    alike = ~changes[:, space.levels > 0].any(axis=1) & (outputs[ids, 0] < np.inf)
    gaps = np.abs(outputs[ids[alike][changes[alike].max(axis=1).argsort()]] - outputs[id_])
    chance = _MARGIN * np.median(gaps[: _N_NEXT + points.shape[1]], axis=0)
    if len(repeats) > 1:
        luck = np.abs(outputs[repeats].mean(axis=0) - outputs[id_])
        chance = np.fmax(chance, luck + _DEVIATIONS * outputs[repeats].std(axis=0, ddof=1))
    # A value near zero is rounded like the larger numbers that it was worked out from.
    size = np.abs(outputs[id_]) + np.sort(gaps, axis=0)[len(gaps) * 3 // 4]
    return np.asarray(chance + _ROUNDING * np.nan_to_num(size, posinf=0))


def _ground(evidence: Evidence, node: Node, checks: list[int]) -> tuple[bool, float, float]:
    space, points, outputs = evidence
    rises = outputs[checks]
    rises[:, 0] -= node.fitness
    reaches = np.abs(points[checks] - points[node.id])[:, ~space.unordered].max(axis=1)
    return bool((rises > node.margins).any()), float(rises[:, 0].max()), float(reaches.min())
