"""Expansion: each operator makes its share of the next candidates."""

import attrs
import numpy as np

from vmo_asktell.core.adaptive import places, sharing
from vmo_asktell.core.adaptive.operators import descent
from vmo_asktell.core.adaptive.scene import Memory, Scene
from vmo_asktell.core.settings import Adaptive
from vmo_asktell.core.state import Batch, Expansion, MeshState, Operator, Task

MAX_FIRST = 50


def expand(settings: Adaptive, state: MeshState, rng: np.random.Generator) -> Expansion:
    """The next candidates."""
    memory: Memory | None = state.memory
    if memory is None:
        return Expansion(_first_batch(settings, state, rng))
    scene, parts, batches = Scene(settings, state, memory), list(memory.parts), []
    counts = sharing.counts(scene, rng)
    spare = 0  # what one operator has no use for, the next takes on, so that a batch is full
    for index in reversed(range(len(parts))):
        n = counts[index] + (spare if spare and parts[index].turn(scene) else 0)
        if n:
            parts[index], batch, bottom = parts[index].propose(scene, n, rng)
            if bottom is not None:
                memory = memory.with_end(scene, bottom)[0]
            spare = (n - len(batch.points)) * bool(state.task.batch_size)
            batches.append(batch)
    batch = Batch.join(batches)
    memory = attrs.evolve(memory, parts=tuple(parts))
    if not len(batch.points):
        return expand(settings, attrs.evolve(state, memory=memory), rng)
    return Expansion(batch, memory)


def _is_blind(task: Task) -> bool:
    """Whether categories have to be chosen with no start to go by."""
    return bool(task.unordered.any() and not len(task.region.starts))


def _first_batch(settings: Adaptive, state: MeshState, rng: np.random.Generator) -> Batch:
    """What the first descent needs to know, or random points. Also all that follows failures."""
    task, batches = state.task, []
    n = min(state.n_dims + 3, MAX_FIRST)
    if state.n_expansions == 0 and descent.applies(settings, task) and not _is_blind(task):
        batches.append(descent.first_probes(task, rng))
        n = len(batches[0].points)
    n_starts = len(task.region.starts) * (state.n_expansions == 0)
    n += -(n + n_starts) % (task.batch_size or 1) - sum(len(b.points) for b in batches)
    return Batch.join(
        [*batches, Batch.of(Operator.RANDOM, places.random_points(task.region, n, rng))]
    )
