"""The two numbers that travel with each candidate, and what they mean.

A study file stores the traits of every point, so they hold only what must outlast the search's
memory. This module alone knows their encoding, which is part of the file format.

================  ======================================  ===================================
operator          first trait                             second trait
================  ======================================  ===================================
`CHECK`           2**26 * its start node + its end node   the fitness of its start node
`REPEAT`          minus its trial id                      1 once the finalist is chosen, or 0
any other         minus its trial id                      0
================  ======================================  ===================================

The user's own points, and those of the strategy "paper", have zeros. Releases before 0.3.0 wrote
numbers of -1 or more in place of the trial ids, so none of those can be mistaken for an id.
"""

from typing import NamedTuple, Self

import numpy as np

from vmo_asktell.core.records import Indices, Mask, Matrix, Vector
from vmo_asktell.core.state import N_TRAITS, Batch, Operator

NO_TRIAL = 0  # the id of a point that has none
IDS_PER_EXPANSION = 2**21  # more than the largest batch
POINTS_PER_LINK = 3  # the checks between two nodes: one near each of them, and one midway
_NODE_NAMES = 2**26  # two names fit exactly in one float


def first_id(n_expansions: int) -> int:
    """The trial id of an expansion's first candidate. Those of the others follow it.

    A search that is rebuilt from its history goes on counting its expansions, so it never uses an
    id again.
    """
    return (n_expansions + 1) * IDS_PER_EXPANSION


def with_ids(batch: Batch, first: int) -> Batch:
    """The batch with consecutive trial ids. Checks have no room for one, and need none."""
    traits = batch.traits.copy()
    ids = np.arange(first, first + len(traits))
    traits[:, 0] = np.where(batch.operators == Operator.CHECK.value, traits[:, 0], -ids)
    return Batch(batch.points, batch.operators, batch.parents, traits)


def trial_ids(traits: Matrix) -> Indices:
    """The trial id of each point, or `NO_TRIAL`."""
    ids = -traits[:, 0]
    return np.where(ids >= IDS_PER_EXPANSION, ids, NO_TRIAL).astype(np.intp)


class CheckTraits(NamedTuple):
    """What the history needs to know of some checks, one entry each.

    Attributes:
        starts, ends: the names of the node that a check starts from and of the node that it heads
            for. They are the same for a check that repeats a node under noise.
        start_fitness: the fitness of the start node, by which the history finds that node.
    """

    starts: Indices
    ends: Indices
    start_fitness: Vector

    @classmethod
    def read(cls, traits: Matrix) -> Self:
        """What the traits of some `CHECK` points say."""
        starts, ends = np.divmod(traits[:, 0].astype(np.intp), _NODE_NAMES)
        return cls(starts, ends, traits[:, 1])

    def write(self) -> Matrix:
        """The traits of these checks."""
        return np.column_stack([self.starts * _NODE_NAMES + self.ends, self.start_fitness])


def repeat_traits(n: int, is_final: bool) -> Matrix:
    """The traits of `n` repeats, before they get their ids."""
    traits = np.zeros((n, N_TRAITS))
    traits[:, 1] = is_final
    return traits


def are_final_repeats(traits: Matrix) -> Mask:
    """Which of some `REPEAT` points were made once the finalist was chosen.

    Those played no part in choosing it, so their mean is free of luck.
    """
    return np.asarray(traits[:, 1] == 1)


def without_finalist(traits: Matrix, operators: Indices) -> Matrix:
    """The traits of some points, none of which counts as a repeat of a chosen finalist."""
    cleared = traits.copy()
    cleared[operators == Operator.REPEAT.value, 1] = 0
    return cleared
