"""The moving nodes, whose local and global moves are free of any scale.

A move adds an edge of the mesh to a step towards a better node, and its length and the share of
coordinates that it changes follow recent successes, as in Tanabe and Fukunaga's L-SHADE.
"""

from typing import ClassVar, Self

import attrs
import numpy as np

from vmo_asktell.core.adaptive import places, settled
from vmo_asktell.core.adaptive.bottoms import End
from vmo_asktell.core.adaptive.scene import THRIFTY_TURN, Lesson, Part, Proposal, Scene, Terms
from vmo_asktell.core.adaptive.scores import as_score, beats, best_first
from vmo_asktell.core.geometry import clear, local_extremes
from vmo_asktell.core.records import Indices, Matrix, read_only
from vmo_asktell.core.state import TOLD, Batch, Operator, Results, Task

N_NEIGHBORS = 3
ELITE = 1 / 6  # the share of the mesh that global moves aim at
FIRST_HABIT = (0.5, 0.7)
CALLS_PER_NODE = 600
LEAST_NODES, MAX_NODES = 4, 400


@attrs.frozen(eq=False)
class Mesh(Part):
    """The nodes that move.

    Attributes:
        retired: nodes that a child has replaced. They lend the mesh longer edges.
        habits: the mean (length, share of coordinates) of the last few successful generations.
    """

    terms: ClassVar = Terms(floor=0.45, reward=0.8, patience=60, onset=300)
    makes: ClassVar = frozenset({Operator.RANDOM, Operator.LOCAL, Operator.GLOBAL, *TOLD})

    points: Matrix = attrs.field(converter=read_only)
    scores: Matrix = attrs.field(converter=read_only)
    retired: Matrix = attrs.field(converter=read_only)
    habits: Matrix = attrs.field(converter=read_only)

    @classmethod
    def empty(cls, n_dims: int) -> Self:
        """A mesh with no nodes and no experience."""
        nowhere = np.empty((0, n_dims))
        return cls(nowhere, np.empty((0, 2)), nowhere, np.tile(FIRST_HABIT, (5, 1)))

    def turn(self, scene: Scene) -> int:
        """A move for every node."""
        return max(size(scene), THRIFTY_TURN * scene.thrifty) * scene.settings.mesh_moves

    def propose(self, scene: Scene, n: int, rng: np.random.Generator) -> Proposal:
        """Random nodes where the mesh is short of some, as in the paper's refill; else moves."""
        have, batches = len(self.points), []
        refill_is_out = len(scene.state.candidates) > 0
        n_random = n if have < LEAST_NODES else 0 if refill_is_out else min(n, size(scene) - have)
        if n_random > 0:
            points = places.random_points(scene.task.region, n_random, rng)
            batches.append(Batch.of(Operator.RANDOM, points))
            n -= n_random
        if n:
            rows = np.arange(have) if n == have else np.resize(rng.permutation(have), n)
            batches.append(toward_extremes(scene.task, self, rows, scene.settings.local_share, rng))
        return Proposal(self, Batch.join(batches))

    def learn(self, scene: Scene, results: Results, scores: Matrix) -> Lesson:
        """Select, and start afresh once one node stands for them all."""
        limit, told = size(scene), results.operators >= min(TOLD)
        if told.any():  # earlier results may all lie in one corner: leave room for other places
            order = np.flatnonzero(told)[best_first(scores[told])[: 20 * limit]]
            apart = order[clear(results.points[order], 10 * settled.RADIUS, limit // 3)[0]]
            rows = np.concatenate([np.flatnonzero(~told), apart])
            results, scores = results.take(rows), scores[rows]
        mesh = select(self, results, scores, limit)
        if scene.settings.clearing and _has_collapsed(mesh):
            best = best_first(mesh.scores)[0]
            bottom = End(mesh.points[best], as_score(mesh.scores[best]))
            return Lesson(Mesh.empty(scene.state.n_dims), bottom)
        return Lesson(mesh)

    def nodes(self) -> Self:
        """The moving nodes."""
        return self


def size(scene: Scene) -> int:
    """The number of moving nodes, which falls to five as the budget is spent."""
    settings, state = scene.settings, scene.state
    least = min(20, max(10, scene.budget / 50))
    by_budget = min(18 * state.n_dims, MAX_NODES, max(least, scene.budget / CALLS_PER_NODE))
    first = settings.mesh_size or by_budget
    return max(5, round(first + (5 - first) * state.n_evals / scene.budget))


def toward_extremes(
    task: Task, mesh: Mesh, rows: Indices, local_share: float, rng: np.random.Generator
) -> Batch:
    """Move each of `rows` towards its best near neighbour, or towards one of the best nodes."""
    (n_nodes, d), n = mesh.points.shape, len(rows)
    pool = np.concatenate([mesh.points, mesh.retired])
    order = best_first(mesh.scores)
    u = rng.random((2, n))
    counts = [max(2, n_nodes * ELITE), len(mesh.habits), n_nodes - 1, len(pool) - 1, d]
    elite, habit, first, second, axis = (rng.random((n, 5)) * counts).astype(np.intp).T
    targets, local = order[elite], u[0] < local_share
    if local.any():
        where = mesh.points[:, task.ordered]
        targets[local] = local_extremes(where, order.argsort(), rows[local], N_NEIGHBORS)
    first = (rows + 1 + first) % n_nodes
    second = (first + 1 + second) % len(pool)

    usual_length, usual_share = mesh.habits[habit].T
    length = usual_length + 0.1 * np.tan(np.pi * (u[1] - 0.5))
    length = np.where(length > 0, np.minimum(length, 1), usual_length)
    share = (usual_share + 0.1 * rng.standard_normal(n)).clip(0, 1)

    x, target, start, end = pool[rows], pool[targets], pool[first], pool[second]
    moved = x + length[:, None] * (target - x + start - end)
    # Halfway to a bound, so that the mesh does not flatten against it.
    bounded = np.minimum(np.maximum(moved, task.region.low), task.region.high)
    moved = np.where(bounded == moved, moved, (x + bounded) / 2)
    if task.unordered.any():  # nothing lies between categories: take over one, or try any
        draw = rng.random((n, d))
        taken = np.where(draw < 0.5, target, np.where(draw < 0.85, start, rng.random((n, d))))
        moved = np.where(task.unordered, taken, moved)
    changed = rng.random((n, d)) < share[:, None]
    changed[np.arange(n), axis] = True
    operators = np.where(local, Operator.LOCAL.value, Operator.GLOBAL.value)
    return Batch(np.where(changed, moved, x), operators, rows, np.column_stack([length, share]))


def select(mesh: Mesh, results: Results, scores: Matrix, limit: int) -> Mesh:
    """A child takes its parent's place unless it is worse. Other points compete with all."""
    nodes, kept, retired, habits = mesh.points.copy(), mesh.scores.copy(), mesh.retired, mesh.habits
    is_move = (results.operators == Operator.LOCAL.value) | (
        results.operators == Operator.GLOBAL.value
    )
    is_child = is_move & (results.parents >= 0) & (results.parents < len(nodes))
    children = np.flatnonzero(is_child)
    children = children[~beats(kept[results.parents[children]], scores[children])]
    if len(children):
        children = children[best_first(scores[children])[::-1]]  # the best sibling writes last
        parents = results.parents[children]
        habits = _habits(habits, results.traits[children], kept[parents], scores[children])
        retired = np.concatenate([retired, nodes[parents]])[-limit:]
        nodes[parents], kept[parents] = results.points[children], scores[children]
    if not is_child.all():
        nodes = np.concatenate([nodes, results.points[~is_child]])
        kept = np.concatenate([kept, scores[~is_child]])
    if len(nodes) > limit:
        # Survivors keep their rows where they can, so that late children find their parents.
        order, rows = best_first(kept), np.arange(limit)
        rows[order[limit:][order[limit:] < limit]] = order[:limit][order[:limit] >= limit]
        nodes, kept = nodes[rows], kept[rows]
    return Mesh(nodes, kept, retired, habits)


def _has_collapsed(mesh: Mesh) -> bool:
    """Whether the nodes, or their scores, differ by no more than rounding."""
    if len(mesh.points) < LEAST_NODES:
        return False
    (_, low), (violation, high) = mesh.scores.min(axis=0).tolist(), mesh.scores.max(axis=0).tolist()
    flat = violation == 0 and high - low <= 1e-14 * abs(low)
    return flat or bool(np.abs(mesh.points - mesh.points[0]).max() < 1e-9)


def _habits(habits: Matrix, traits: Matrix, before: Matrix, after: Matrix) -> Matrix:
    """Add the Lehmer mean of the successful traits, weighted by how much each gained."""
    column = int(before[:, 0].max() == 0)  # by value, or by violation while any is infeasible
    known = before[:, column] < np.inf
    with np.errstate(under="ignore"):
        gains = before[known, column] / 2 - after[known, column] / 2
        if not gains.max(initial=0) > 0:
            return habits
        weights, traits = gains / gains.max(), traits[known]
        mean = weights @ (traits * traits) / (weights @ traits + 1e-100)
    return np.concatenate([habits[1:], mean[None]])
