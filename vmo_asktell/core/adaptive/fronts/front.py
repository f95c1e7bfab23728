"""What a search with several objectives remembers: its nodes, and the latest other results."""

from functools import cached_property
from typing import Self

import attrs
import numpy as np

from vmo_asktell.core.adaptive.fronts import clearing
from vmo_asktell.core.dominance import n_dominating
from vmo_asktell.core.records import Indices, Mask, Matrix, Record, Vector, read_only
from vmo_asktell.core.state import Task

MAX_SPARE = 300  # results that are kept beside the nodes
MAX_FAILURES = 100  # failed points that are kept
FARTHEST = 1e30  # in extents of the front, so that a normalised objective can be squared


@attrs.frozen(eq=False)
class Designs(Record):
    """Points with their results. Objectives are halved, so that no difference overflows."""

    points: Matrix = attrs.field(converter=read_only)
    objectives: Matrix = attrs.field(converter=read_only)
    constraints: Matrix = attrs.field(converter=read_only)
    violations: Vector = attrs.field(converter=read_only)

    def __len__(self) -> int:
        return len(self.points)

    def take(self, rows: Indices | Mask | slice) -> "Designs":
        """The table with only these rows."""
        return Designs(*(column[rows] for column in self._values()))

    def joined(self, later: "Designs") -> "Designs":
        """These points, and then the later ones."""
        return Designs(*map(np.concatenate, zip(self._values(), later._values(), strict=True)))


@attrs.frozen(eq=False)
class Normalisation(Record):
    """The shift and scale of the objectives under which a front fills the unit cube."""

    low: Vector = attrs.field(converter=read_only)
    extent: Vector = attrs.field(converter=read_only)

    @classmethod
    def about(cls, best: Matrix, every: Matrix) -> Self:
        """The one that fits the `best` objectives. Where they agree, `every` result sets it."""
        low = best.min(axis=0)
        extent = best.max(axis=0) - low
        if not extent.all():
            gaps = np.sort(np.abs(every - low), axis=0)
            for fallback in (gaps[len(gaps) // 2], gaps[-1], 1.0):
                extent = np.where(extent > 0, extent, fallback)
        return cls(low, extent)

    def apply(self, objectives: Matrix) -> Matrix:
        """The normalised objectives, given the halved ones."""
        return np.asarray(((objectives - self.low) / self.extent).clip(-FARTHEST, FARTHEST))


@attrs.frozen(eq=False)
class Front(Record):
    """The nodes, and what else the operators may learn from.

    Attributes:
        nodes: in order of merit. First come the feasible ones that no other dominates, by their
            lead. Any room that is left goes to the least dominated, then to the least violating.
        spare: the results that were last cleared or turned away.
        failures: the last points whose evaluation failed.
    """

    nodes: Designs
    spare: Designs
    failures: Matrix = attrs.field(converter=read_only)
    normalisation: Normalisation

    @classmethod
    def empty(cls, task: Task) -> Self:
        """The front of a search that has no result yet."""
        widths = len(task.levels), (m := task.n_objectives), task.n_constraints
        points, objectives, constraints = (np.empty((0, n)) for n in widths)
        none = Designs(points, objectives, constraints, np.empty(0))
        return cls(none, none, points, Normalisation(np.zeros(m), np.ones(m)))

    @cached_property
    def known(self) -> Designs:
        """The nodes, and then the spare results."""
        return self.nodes.joined(self.spare)

    @cached_property
    def rivals(self) -> Matrix:
        """The normalised objectives of the known results that are feasible."""
        return self.normalisation.apply(self.known.objectives[self.known.violations == 0])

    def gains(self, new: Designs) -> Vector:
        """What each new result adds to the front, from 0 to 1.

        That is its least lead over the known results or, until one of those is feasible, the share
        by which it cuts the least violation.
        """
        if not len(self.nodes):
            return np.zeros(len(new))
        if least := self.nodes.violations[0]:
            return np.asarray(np.maximum(0, 1 - new.violations / least))
        leads = clearing.leads(self.normalisation.apply(new.objectives), self.rivals)
        return np.where(new.violations == 0, leads.min(axis=1, initial=1), 0.0)

    def with_results(self, new: Designs, size: int, clears: bool) -> "Front":
        """The front after new results, with `size` nodes.

        Where more results than that are undominated, those that add the least are cleared, or the
        oldest are dropped if `clears` is false.
        """
        failed = new.violations == np.inf
        failures = np.concatenate([self.failures, new.points[failed]])[-MAX_FAILURES:]
        if failed.all():
            return attrs.evolve(self, failures=failures)
        designs = self.nodes.joined(new.take(~failed))
        objectives, feasible = designs.objectives, designs.violations == 0
        depths = np.ones(len(designs), np.intp)
        depths[feasible] = n_dominating(objectives[feasible])
        rows = np.lexsort((-np.arange(len(designs)), depths, designs.violations))
        best = rows[: np.count_nonzero(depths == 0)]
        if clears and len(best):
            scaled = Normalisation.about(objectives[best], objectives).apply(objectives[best])
            best, rest = best[clearing.spread(scaled, size)], rows[len(best) :]
            rows = np.concatenate([best, rest])
        normalisation = Normalisation.about(
            objectives[best[:size] if len(best) else rows], objectives
        )
        spare = self.spare.joined(designs.take(np.delete(np.arange(len(designs)), rows[:size])))
        return Front(
            designs.take(rows[:size]), spare.take(slice(-MAX_SPARE, None)), failures, normalisation
        )
