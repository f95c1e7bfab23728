"""What the tests of MeshOptimizer share: spaces, an objective, and ways to compare runs."""

import pickle
from contextlib import contextmanager

import numpy as np
import pytest

from vmo_asktell import Categorical, Integer, MeshOptimizer, Real

BOX = [(-5.0, 5.0)] * 3
MIXED = {
    "rate": Real(1e-5, 1.0, "log-uniform"),
    "layers": Integer(1, 40),
    "solver": Categorical(["cg", "gmres", None]),
    "gravity": (9.81, 9.81),
}
GRID = [Integer(0, 2), Integer(0, 2)]


def optimizer(strategy="adaptive", dimensions=BOX, **arguments):
    return MeshOptimizer(
        dimensions, **{"strategy": strategy, "n_calls": 1000, "random_state": 0} | arguments
    )


def bowl(point):
    """An objective for any of the spaces above."""
    return float(sum((v - 0.3) ** 2 if isinstance(v, float | int) else len(str(v)) for v in point))


def bowls(points):
    return [bowl(point) for point in points]


def advance(opt, n_generations):
    for _ in range(n_generations):
        points = opt.ask()
        opt.tell(points, bowls(points))
    return opt


def finish(opt):
    while not opt.done:
        advance(opt, 1)
    return opt


def as_set(points):
    return {tuple(point) for point in points}


def ids_of(candidates):
    return [candidate.id for candidate in candidates]


def through_float32(points):
    return np.asarray(points, dtype=np.float32)


def through_text(points, style="%g"):
    return np.array([[float(style % value) for value in point] for point in points])


def snapshot(opt):
    """All that a user can see of an optimiser, its next points included."""
    result = opt.get_result()
    future = pickle.loads(pickle.dumps(opt)).ask_candidates(70)
    history = result.x_iters, result.func_vals.tobytes(), result.constraint_vals.tobytes()
    outputs = [result.history.outputs(id_) for id_ in result.history.order.tolist()]
    history += repr(outputs), result.history.goals, len(result.corrections)
    return history, result.x, result.nfail, result.message, opt.pending, opt.state, future


@contextmanager
def refused(opt, error, match):
    """Rule 1: the block raises, and leaves the optimiser as it was."""
    before = snapshot(opt)
    with pytest.raises(error, match=match):
        yield
    assert snapshot(opt) == before
