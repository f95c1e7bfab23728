"""Contraction: each result goes back to the operator that asked for it."""

import numpy as np

from vmo_asktell.core.adaptive import fronts, niches, sharing, trust
from vmo_asktell.core.adaptive.bottoms import Bottoms
from vmo_asktell.core.adaptive.earlier import Earlier, are_earlier
from vmo_asktell.core.adaptive.measuring import Measured
from vmo_asktell.core.adaptive.operators import checks, descent
from vmo_asktell.core.adaptive.operators.averaging import Averaging
from vmo_asktell.core.adaptive.operators.clouds import LocalClouds, WideClouds
from vmo_asktell.core.adaptive.operators.frontier import Frontier
from vmo_asktell.core.adaptive.operators.moves import Mesh
from vmo_asktell.core.adaptive.operators.swaps import Swaps
from vmo_asktell.core.adaptive.scene import Memory, Part, Scene
from vmo_asktell.core.adaptive.scores import Scored, as_score, best_first, excess_units, score
from vmo_asktell.core.adaptive.settled import Basins
from vmo_asktell.core.geometry import nearest_first
from vmo_asktell.core.records import Matrix
from vmo_asktell.core.settings import Adaptive
from vmo_asktell.core.state import TOLD, Contraction, MeshState, Operator, Results, Task

NO_SHAPE = np.empty(0)
UNGUIDED = (Operator.RANDOM, *TOLD)  # these come without neighbours of their own


def contract(settings: Adaptive, state: MeshState, results: Results) -> Contraction:
    """Let each operator learn, settle the accounts, and clear."""
    memory: Memory | None = state.memory
    earlier = None
    if memory is None:
        earlier = Earlier.none(state.task) if are_earlier(results) else None
        results = _as_news(state, results)
    if memory is None and results.fitness.min() == np.inf:  # nothing to go on yet
        return Contraction(state.nodes, state.fitness, state.cleared)
    units = np.zeros(state.task.n_constraints) if memory is None else memory.units
    units = excess_units(results.constraints, units)
    scores = score(results.fitness, results.constraints, units)
    top = int(best_first(scores)[0])
    if memory is None:
        best = _around(state.task, results, scores, top, Scored.none(state.task))
        memory = _first_memory(settings, state.task, best, earlier)
    scene, paid = Scene(settings, state, memory), as_score(scores[top]) < memory.record

    parts = [part.overhear(scene, results, scores) for part in memory.parts]
    spent, gains = [0.0] * len(parts), [0.0] * len(parts)
    shape, cleared = NO_SHAPE if paid else memory.shape, state.cleared[:0]
    present = set(results.operators.tolist())
    for index, part in enumerate(parts):
        if present.isdisjoint(part.makes) or not (own := part.owns(results)).any():
            continue
        given = (results, scores) if own.all() else (results.take(own), scores[own])
        lesson, found = part.learn(scene, *given), paid and bool(own[top])
        parts[index], gains[index] = lesson.part, float(found or lesson.gained)
        spent[index] = len(given[1]) / state.n_dims * (state.memory is not None)
        if found and lesson.shape is not None:
            shape = lesson.shape
        if lesson.settled is not None:
            memory, cleared = memory.with_end(scene, lesson.settled)
    best = _around(state.task, results, scores, top, memory.best) if paid else memory.best
    record = as_score(best.scores[0])
    if state.task.n_objectives > 1:  # no record measures what a result adds to a front
        gains = fronts.gains_of(parts)
    credits = tuple(map(sharing.credit_after, parts, memory.credits, spent, gains))
    n_told = memory.n_told + int(np.count_nonzero(results.operators == Operator.OUTSIDE.value))
    learnt = tuple(parts), credits, memory.basins, memory.bottoms, best, record, shape, units
    return _mesh(Memory(*learnt, n_told), cleared)


def _as_news(state: MeshState, results: Results) -> Results:
    """The results as outside ones, whoever asked for them; and nodes that outlived a memory."""
    if (n := len(state.nodes)) and state.task.n_objectives == 1:  # a node keeps only one value
        blank = Results._make(np.zeros((n, *c.shape[1:]), c.dtype) for c in results)
        known = blank._replace(points=state.nodes, fitness=state.fitness)
        results = Results._make(map(np.concatenate, zip(results, known, strict=True)))
    return results._replace(operators=np.full(len(results.fitness), Operator.OUTSIDE.value))


def _first_memory(settings: Adaptive, task: Task, best: Scored, earlier: Earlier | None) -> Memory:
    d = len(task.levels)
    is_front = task.n_objectives > 1
    parts = (
        fronts.first_parts(settings, task) if is_front else _first_parts(settings, task, earlier)
    )
    basins = Basins(np.empty((0, d)), np.empty((0, 2)))
    bottoms, record = Bottoms.none(d), as_score(best.scores[0])
    credits, units = (1.0,) * len(parts), np.zeros(task.n_constraints)
    return Memory(tuple(parts), credits, basins, bottoms, best, record, NO_SHAPE, units)


def _first_parts(settings: Adaptive, task: Task, earlier: Earlier | None) -> list[Part]:
    d = len(task.levels)
    parts: list[Part] = [Mesh.empty(d)]
    if settings.frontier:
        parts.append(Swaps(seen=Scored.none(task)) if task.unordered.any() else Frontier())
    if settings.refinement:
        parts += [LocalClouds(), WideClouds()]
    if descent.applies(settings, task):
        parts.append(descent.Descents(earlier=earlier))
    if task.all_optima:
        parts += niches.parts(d)
    if checks.applies(task):
        parts.append(checks.Checks())
    if task.noisy:
        parts.append(Averaging(measured=Measured.none(d)))
    return parts


def _around(task: Task, results: Results, scores: Matrix, top: int, before: Scored) -> Scored:
    """The best of the results, and the nearest others that a descent may use.

    Those about the best node `before` count too, if no search was under way where it lies.
    """
    known, operator = Scored.of(results, scores), results.operators[top]
    if operator in UNGUIDED and before.residuals.shape[1] == known.residuals.shape[1]:
        known = known.joined(before)
    changes = (known.points - known.points[top]) / task.region.scale
    rows, n = nearest_first(changes, top), trust.capacity(task)
    if operator not in UNGUIDED:
        return known.take(rows[:n])
    # An earlier run leaves heaps of points. From afar they say the same, and so they do of a
    # dimension in which they agree, as on a bound that has since moved.
    cells = np.round(changes[rows])
    apart = np.sort(np.unique(cells + 0.0, axis=0, return_index=True)[1])[:n]
    n_near = np.count_nonzero(np.abs(cells[:n]).max(axis=1) <= 1)
    is_solid = changes[rows[: len(task.ordered) + 2]].any(axis=0)[task.ordered].all()
    return known.take(rows[np.union1d(apart, np.arange(n_near * is_solid))])


def _mesh(memory: Memory, cleared: Matrix) -> Contraction:
    """The operators' nodes, the settled ones, and the best if it is none of those."""
    groups = [group for part in memory.parts if (group := part.nodes()) is not None]
    groups.append(memory.basins)
    nodes = np.concatenate([*(group.points for group in groups), memory.best.points[:1]])
    fitness = np.concatenate([*(group.scores for group in groups), memory.best.scores[:1]])[:, 1]
    if memory.record[1] in fitness[:-1]:
        nodes, fitness = nodes[:-1], fitness[:-1]
    return Contraction(nodes, fitness, cleared, memory)
