"""Expansion: each operator makes its share of the next candidates."""

import attrs
import numpy as np

from vmo_asktell.core import traits
from vmo_asktell.core.adaptive import sampling, sharing
from vmo_asktell.core.adaptive.context import Context, Memory
from vmo_asktell.core.adaptive.runs import trust_region
from vmo_asktell.core.settings import Adaptive
from vmo_asktell.core.state import Batch, Expansion, MeshState, Operator
from vmo_asktell.core.trials import Request, Trials

LEAST_SPREAD_BATCH = 4  # from this batch size on, a search without a start begins spread out
MAX_RANDOM_DESIGN = 50  # the most points of a random first batch, before it is filled up


def expand(settings: Adaptive, state: MeshState, rng: np.random.Generator) -> Expansion:
    """The next candidates, which are entered in the table of trials as pending."""
    trials = (state.trials or Trials.none(state.task)).with_bounded_pending(state.task)
    first_id = traits.first_id(state.n_expansions)
    memory: Memory | None = state.memory
    if memory is None:
        batches = [_initial_design(settings, state, rng)]
        trials = trials.with_candidates(first_id, batches[0].points, None)
    else:
        batches = []
        while not batches:  # those who were asked may have found that their runs are over
            context = Context(settings, state, memory, trials)
            batches, memory, trials = _ask_operators(context, first_id, rng)
    return Expansion(traits.with_ids(Batch.join(batches), first_id), memory, trials)


def _ask_operators(
    context: Context, first_id: int, rng: np.random.Generator
) -> tuple[list[Batch], Memory, Trials]:
    """The operators' candidates, and the memory and the table as they wait for the results."""
    settings, state, memory, trials, _ = context
    operators, counts = list(memory.operators), sharing.allot(context, rng)
    batches: list[Batch] = []
    next_id = first_id
    n_unused = 0  # what one operator has no use for, the next takes on, so that a batch is full
    for index in reversed(range(len(operators))):
        n = counts[index]
        if n_unused and operators[index].n_wanted(context):
            n += n_unused
        if n == 0:
            continue
        operators[index], groups, end = operators[index].propose(context, n, rng)
        if end is not None:
            memory, _ = memory.with_end(context, end)
        for batch, record, is_routed in groups:
            size = len(batch.points)
            if size == 0:
                continue
            if batch.operators[0] != Operator.CHECK.value:  # checks carry no trial id
                request = Request(operators[index].name, next_id, size, record)
                trials = trials.with_candidates(
                    next_id, batch.points, request if is_routed else None
                )
            batches.append(batch)
            next_id, n = next_id + size, n - size
        n_unused = n if state.task.batch_size else 0
        context = Context(settings, state, context.memory, trials)
    return batches, attrs.evolve(memory, operators=tuple(operators)), trials


def _initial_design(settings: Adaptive, state: MeshState, rng: np.random.Generator) -> Batch:
    """The candidates of a search that has no result yet, or only failures.

    A whole batch with no start to go by is a Latin hypercube, from which the Gaussian process
    learns the most. Otherwise the first points are what the first trust region needs to know,
    unless categories have to be chosen blindly. Random points fill up the last batch.
    """
    task, is_first = state.task, state.n_expansions == 0
    n_starts = len(task.region.starts) if is_first else 0
    has_center = n_starts > 0 or not task.unordered.any()
    size = task.batch_size or 0
    if task.conditions:  # Only a design that is spread out shows the different branches.
        n = min(state.n_dims + 3, MAX_RANDOM_DESIGN)
        n += -(n_starts + n) % (size or 1)
        if len(task.region.starts):
            return Batch.of(Operator.RANDOM, sampling.random_points(task.region, n, rng))
        return Batch.of(Operator.RANDOM, sampling.latin_hypercube(task, n, rng))
    if size >= LEAST_SPREAD_BATCH and not len(task.region.starts) and not task.n_residuals:
        return Batch.of(Operator.RANDOM, sampling.latin_hypercube(task, size, rng))
    if is_first and has_center and trust_region.applies(settings, task):
        batches = [trust_region.initial_design(task, rng)]
        n_made, n_random = len(batches[0].points), 0
    else:
        batches, n_made, n_random = [], 0, min(state.n_dims + 3, MAX_RANDOM_DESIGN)
    n_random += -(n_starts + n_made + n_random) % (task.batch_size or 1)
    random_points = sampling.random_points(task.region, n_random, rng)
    return Batch.join([*batches, Batch.of(Operator.RANDOM, random_points)])
