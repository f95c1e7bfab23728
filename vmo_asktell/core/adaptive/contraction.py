"""Contraction: each result goes back to the operator that asked for it, and the mesh is renewed."""

import attrs
import numpy as np

from vmo_asktell.core import traits
from vmo_asktell.core.adaptive import registry, sharing
from vmo_asktell.core.adaptive.context import Context, Memory, is_cheap
from vmo_asktell.core.adaptive.fronts.mesh import relative_yields
from vmo_asktell.core.adaptive.minima import LocalMinima
from vmo_asktell.core.adaptive.operator import Feedback, SearchOperator
from vmo_asktell.core.adaptive.settled import SettledNodes
from vmo_asktell.core.geometry import nearest_first
from vmo_asktell.core.records import Indices, Matrix, Vector, read_only
from vmo_asktell.core.scores import Scored, as_score, best_first, score, violation_units
from vmo_asktell.core.settings import Adaptive
from vmo_asktell.core.solvers import trust_region
from vmo_asktell.core.state import TOLD, Contraction, MeshState, Operator, Results, Task
from vmo_asktell.core.trials import Answer, Trials

NO_SHAPE = read_only(np.empty(0))
NO_ROWS = read_only(np.empty(0, np.intp))
# Results with these labels come without a local run about them.
SCATTERED = (Operator.RANDOM, Operator.MODEL, *TOLD)
# Results with these labels mean the same if no operator has asked for them.
UNREQUESTED = (Operator.PROBE, Operator.CHECK, Operator.RANDOM, *TOLD)


def contract(settings: Adaptive, state: MeshState, results: Results) -> Contraction:
    """Enter the results in the table, let each operator learn from its own, and update credits."""
    task, memory, given = state.task, state.memory, results
    if memory is None:
        results = _as_first_results(state, results)
    trials, answers = (state.trials or Trials.none(task)).with_results(results)
    if memory is None and results.fitness.min() == np.inf:  # there is nothing to go on yet
        trials = _bounded(settings, state, trials, None, state.fitness)
        return Contraction(state.nodes, state.fitness, state.cleared, None, trials)

    units = np.zeros(task.n_constraints) if memory is None else memory.violation_units
    units = violation_units(results.constraints, units)
    scores = score(results.fitness, results.constraints, units)
    top = int(best_first(scores)[0])
    if memory is None:
        best = _best_with_neighbors(task, results, scores, top, Scored.none(task))
        memory = _first_memory(task, registry.create_operators(settings, task, given), best)
    results, unclaimed = _relabel_unclaimed(results, answers)
    everything = Feedback(results, scores, np.arange(len(scores)), answers)
    feedbacks = [route(operator, everything, unclaimed) for operator in memory.operators]
    routes = tuple(NO_ROWS if feedback is None else feedback.rows for feedback in feedbacks)
    context = Context(settings, state, memory, trials, routes)

    has_new_best = as_score(scores[top]) < memory.best_score
    operators = [operator.observe(context, results, scores) for operator in memory.operators]
    gains, cleared = [0.0] * len(operators), state.cleared[:0]
    step_shape = NO_SHAPE if has_new_best else memory.step_shape
    for index, feedback in enumerate(feedbacks):
        if feedback is None:
            continue
        update = operators[index].update(context, feedback)
        found_best = has_new_best and top in feedback.rows
        operators[index], gains[index] = update.operator, float(found_best or update.gained)
        if found_best and update.step_shape is not None:
            step_shape = update.step_shape
        if update.end is not None:
            memory, cleared = memory.with_end(context, update.end)
    if task.n_objectives > 1:  # no one best result measures what a result adds to a front
        gains = relative_yields(operators)

    best = memory.best
    if has_new_best:
        best = _best_with_neighbors(task, results, scores, top, best)
    n_outside = int(np.count_nonzero(results.operators == Operator.OUTSIDE.value))
    memory = Memory(
        tuple(operators),
        _credits(context, gains),
        memory.settled,
        memory.minima,
        best,
        as_score(best.scores[0]),
        step_shape,
        units,
        memory.n_outside + n_outside,
    )
    nodes, fitness = mesh_of(memory)
    trials = _bounded(settings, state, trials, memory, fitness)
    return Contraction(nodes, fitness, cleared, memory, trials)


def inform(settings: Adaptive, state: MeshState, results: Results) -> Trials:
    """The table with results whose points are not in the space, for models alone to learn from."""
    trials = state.trials or Trials.none(state.task)
    finished = trials.finished.joined(traits.trial_ids(results.traits), results, admissible=False)
    trials = attrs.evolve(trials, finished=finished)
    return _bounded(settings, state, trials, state.memory, state.fitness)


def route(operator: SearchOperator, everything: Feedback, unclaimed: Indices) -> Feedback | None:
    """The results that go to an operator: those that it asked for, and those that it adopts."""
    name = operator.name
    answers = [
        answer
        for answer in everything.answers
        if answer.request.asker == name and operator.awaits(answer.request.record)
    ]
    adopted = []
    if len(unclaimed) and operator.adopts:
        rows = unclaimed[everything.results.made_by(operator.adopts)[unclaimed]]
        adopted = [rows] if len(rows) else []
    return everything.select(answers, adopted) if answers or adopted else None


def mesh_of(memory: Memory) -> tuple[Matrix, Vector]:
    """The nodes and their fitness: the operators', the settled ones, and the best if it is none."""
    groups = [group for operator in memory.operators if (group := operator.nodes()) is not None]
    groups.append(memory.settled)
    nodes = np.concatenate([*(group.points for group in groups), memory.best.points[:1]])
    fitness = np.concatenate([*(group.scores for group in groups), memory.best.scores[:1]])[:, 1]
    if memory.best_score[1] in fitness[:-1]:
        return nodes[:-1], fitness[:-1]
    return nodes, fitness


def _relabel_unclaimed(results: Results, answers: list[Answer]) -> tuple[Results, Indices]:
    """The results, and the rows of those that answer no request.

    A result whose request is forgotten, because it was abandoned or the search was rebuilt, is
    labelled as one from outside.
    """
    if sum(len(answer.at) for answer in answers) == len(results.fitness):
        return results, NO_ROWS
    is_unclaimed = np.ones(len(results.fitness), bool)
    for answer in answers:
        is_unclaimed[answer.at] = False
    is_forgotten = is_unclaimed & ~results.made_by(UNREQUESTED)
    labels = np.where(is_forgotten, Operator.OUTSIDE.value, results.operators)
    return results._replace(operators=labels), np.flatnonzero(is_unclaimed)


def _credits(context: Context, gains: list[float]) -> tuple[float, ...]:
    """Each operator's credit after its results. The first results of a search cost none."""
    memory, state = context.memory, context.state
    if state.memory is None:
        return memory.credits
    return tuple(
        sharing.update_credit(operator.share_in(context), credit, len(rows) / state.n_dims, gain)
        for operator, credit, rows, gain in zip(
            memory.operators, memory.credits, context.routes, gains, strict=True
        )
    )


def _as_first_results(state: MeshState, results: Results) -> Results:
    """The results as ones from outside, whoever asked for them.

    The nodes of a state that has lost its memory are added, unless there are several objectives,
    of which a node keeps only one.
    """
    if (n := len(state.nodes)) and state.task.n_objectives == 1:
        blank = Results._make(np.zeros((n, *c.shape[1:]), c.dtype) for c in results)
        nodes = blank._replace(points=state.nodes, fitness=state.fitness)
        results = Results._make(map(np.concatenate, zip(results, nodes, strict=True)))
    return results._replace(operators=np.full(len(results.fitness), Operator.OUTSIDE.value))


def _first_memory(task: Task, operators: tuple[SearchOperator, ...], best: Scored) -> Memory:
    return Memory(
        operators,
        credits=(1.0,) * len(operators),
        settled=SettledNodes.none(len(task.levels)),
        minima=LocalMinima.none(len(task.levels)),
        best=best,
        best_score=as_score(best.scores[0]),
        step_shape=NO_SHAPE,
        violation_units=np.zeros(task.n_constraints),
    )


def _best_with_neighbors(
    task: Task, results: Results, scores: Matrix, top: int, before: Scored
) -> Scored:
    """The result in row `top`, followed by the nearest others that a trust region can use.

    Those about the best result `before` count too, if no local run has found the new one.
    """
    known, is_scattered = Scored.of(results, scores), results.operators[top] in SCATTERED
    if is_scattered and before.residuals.shape[1] == known.residuals.shape[1]:
        known = known.joined(before)
    changes = (known.points - known.points[top]) / task.region.scale
    rows, n = nearest_first(changes, top), trust_region.capacity(task)
    if not is_scattered:
        return known.take(rows[:n])
    # An earlier search leaves clusters of points, which all say the same from afar. So one point
    # is kept of each cell of a grid. The nearest are all kept, unless they agree in some
    # dimension, as they do on a bound that has since moved.
    cells = np.round(changes[rows])
    kept = np.sort(np.unique(cells + 0.0, axis=0, return_index=True)[1])[:n]
    if changes[rows[: len(task.ordered) + 2]].any(axis=0)[task.ordered].all():
        n_near = np.count_nonzero(np.abs(cells[:n]).max(axis=1) <= 1)
        kept = np.union1d(kept, np.arange(n_near))
    return known.take(rows[kept])


def _bounded(
    settings: Adaptive, state: MeshState, trials: Trials, memory: Memory | None, mesh: Vector
) -> Trials:
    """The table, thinned to the best and the latest finished trials if it has too many.

    With several objectives, the best are those whose fitness is among that of the `mesh`.
    """
    finished, cheap = trials.finished, is_cheap(settings, state)
    if len(finished) <= finished.limit(cheap):
        return trials
    if state.task.n_objectives > 1:
        best = np.flatnonzero(np.isin(finished.fitness, mesh))
    else:
        units = np.zeros(state.task.n_constraints) if memory is None else memory.violation_units
        best = best_first(score(finished.fitness, finished.constraints, units))
    best = best[finished.admissible[best]]
    return attrs.evolve(trials, finished=finished.thinned(cheap, best))
