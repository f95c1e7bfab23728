"""Revisits: a lesser node that stands alone may be one ripple in the side of a deeper basin."""

from typing import ClassVar, Self

import attrs
import numpy as np

from vmo_asktell.core.adaptive import gaussian
from vmo_asktell.core.adaptive.bottoms import Bottoms, embedded
from vmo_asktell.core.adaptive.niches.hunters import NUMBERS, Hunters, within
from vmo_asktell.core.adaptive.niches.hunts import CloudHunt, Hunt, Orders, Outcome
from vmo_asktell.core.adaptive.niches.scouts import Scouts
from vmo_asktell.core.adaptive.niches.standards import Standards
from vmo_asktell.core.adaptive.scene import Scene, Terms
from vmo_asktell.core.adaptive.scores import Score, best_first
from vmo_asktell.core.geometry import squared_distances
from vmo_asktell.core.records import Indices, Matrix, read_only
from vmo_asktell.core.state import MeshState

ALONE = (0.1, 0.6)  # the room that a node needs, as a share of the largest
MAX_RIVALS = 50  # for a visit
FAVOUR = 2.0  # how many more visits a node gets than one whose rank is e times as high
REACH, WIDEST = (0.08, 0.3), 0.5  # of a first visit, and of any, as shares of the node's room
SIZE = 3  # of a first visit's cloud, in smallest ones
GROWTH = 1.6  # of both, with each visit that gets stuck
MAX_SLIDES = 3  # a node lies on a slope if so many more visits have slid away than got stuck
_GOING, _STUCK, _SLID = range(3)


@attrs.frozen(eq=False)
class Revisits(Hunters):
    """They take such nodes in turn, the better ones more often.

    Attributes:
        visited, fates: where each of their hunts began, and what became of it.
        n_dismissed: how many bottoms there were when none was last worth a visit.
    """

    terms: ClassVar = Terms(floor=4, reward=4, patience=1000, onset=1000)
    series: ClassVar = 2

    visited: Matrix = attrs.field(converter=read_only, kw_only=True)
    fates: Indices = attrs.field(converter=read_only, default=np.empty(0, np.intp))
    n_dismissed: int = 0

    def standards(self, scene: Scene) -> Standards:
        """The scouts'."""
        scouts = next(part for part in scene.memory.parts if isinstance(part, Scouts))
        return scouts.standards(scene)

    def opening_turn(self, scene: Scene) -> int:
        """A first visit's, unless no node is worth one."""
        return _size(scene.state, 0) * (len(scene.memory.bottoms.points) > self.n_dismissed)

    def begin(self, scene: Scene, rng: np.random.Generator) -> tuple[Self, Hunt | None]:
        """A cloud that is wider and larger where others got stuck, and narrower where they slid."""
        task, bottoms, standards = scene.task, scene.memory.bottoms, self.standards(scene)
        dismissed = attrs.evolve(self, n_dismissed=len(bottoms.points)), None
        rows = _lonely(bottoms, standards.level, within(ALONE, rng))
        if not len(rows):
            return dismissed
        starts, rooms = bottoms.points[rows], bottoms.rooms[rows]
        apart = squared_distances(embedded(task, self.visited), embedded(task, starts))
        visits = apart < (rooms / 2) ** 2
        n_going, n_stuck, n_slid = (visits[self.fates == fate].sum(axis=0) for fate in range(3))
        hopeful = np.flatnonzero((n_going == 0) & (n_slid - n_stuck < MAX_SLIDES))
        if not len(hopeful):
            return dismissed
        handicaps = FAVOUR * np.log1p(np.arange(len(hopeful)))
        row = hopeful[((n_stuck + n_slid)[hopeful] + handicaps).argmin()]
        share = min(WIDEST, within(REACH, rng) * GROWTH ** (n_stuck - n_slid)[row])
        orders = Orders(
            self.next_number, starts[row], share * rooms[row], standards.good, standards.depth
        )
        hunt = CloudHunt.begin(task, orders, _size(scene.state, n_stuck[row]))
        visited, fates = np.vstack([self.visited, starts[row]]), np.append(self.fates, _GOING)
        return attrs.evolve(self, visited=visited, fates=fates), hunt

    def judged(self, outcome: Outcome, fruitful: bool) -> Self:
        """With the visit's fate."""
        fates = self.fates.copy()
        fates[outcome.hunt.number % NUMBERS] = _SLID if outcome.end is None else _STUCK
        return attrs.evolve(self, fates=fates, n_dismissed=0)


def _lonely(bottoms: Bottoms, level: Score, share: float) -> Indices:
    """The best of those behind the level that have this share of the largest room, in order."""
    rooms = np.where(bottoms.rooms < np.inf, bottoms.rooms, 0)
    rows = np.flatnonzero(~bottoms.better_than(level) & (rooms > share * rooms.max(initial=0)))
    return rows[best_first(bottoms.scores[rows])][:MAX_RIVALS]


def _size(state: MeshState, n_stuck: int) -> int:
    least = gaussian.base_size(state.n_dims)
    affordable = (state.n_calls - state.n_evals) // (200 + 30 * state.n_dims)  # generations
    return max(least, int(min(SIZE * least * GROWTH**n_stuck, affordable, gaussian.MAX_SIZE)))
