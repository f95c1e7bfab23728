"""Other libraries' optimisers, each run until the `Objective` stops it."""

import warnings
from typing import Any

import numpy as np

from vmo_asktell._extras import require
from vmo_asktell.benchmarks.problems.objective import Array, Finished, Objective

# pycma's tolerances are absolute, and chosen for boxes like BBOB's. It sees every box as that one.
CMA_RADIUS = 5.0
CMA_STEP = 0.2 * 2 * CMA_RADIUS
CMA_RESTARTS = 20  # Doublings of the population: more than any budget here can pay for.


def draw_seed(rng: np.random.Generator) -> int:
    """A seed that every peer accepts. pycma takes zero to mean the clock."""
    return int(rng.integers(1, 2**30))


def cma_start(dim: int, rng: np.random.Generator) -> Array:
    """A starting point in the inner 80% of the box, as is customary on BBOB."""
    return rng.uniform(-0.8 * CMA_RADIUS, 0.8 * CMA_RADIUS, dim)


def cma_options(rng: np.random.Generator) -> dict[str, Any]:
    """pycma's defaults, but bounded, seeded and silent."""
    return {
        "bounds": [-CMA_RADIUS, CMA_RADIUS],
        "seed": draw_seed(rng),
        "verbose": -9,
        "verb_log": 0,
        "verb_disp": 0,
        "signals_filename": "",
    }


def from_cma_box(points: Any, bounds: Array) -> Array:
    """Map pycma's points into `bounds`."""
    low, high = bounds.T
    mapped: Array = (low + high) / 2 + np.asarray(points) * ((high - low) / (2 * CMA_RADIUS))
    return mapped.clip(low, high)


def pycma_ipop(objective: Objective, rng: np.random.Generator) -> None:
    """CMA-ES that doubles its population at each restart."""
    require("cma", "bench").fmin2(
        None,
        lambda: cma_start(len(objective.bounds), rng),
        CMA_STEP,
        cma_options(rng),
        parallel_objective=lambda x: objective(from_cma_box(x, objective.bounds)).tolist(),
        restarts=CMA_RESTARTS,
    )


def pycma_lq(objective: Objective, rng: np.random.Generator) -> None:
    """The same with a linear-quadratic surrogate, evaluating one point at a time."""
    require("cma", "bench").fmin_lq_surr2(
        lambda x: objective.single(from_cma_box(x, objective.bounds)),
        lambda: cma_start(len(objective.bounds), rng),
        CMA_STEP,
        cma_options(rng),
        restarts=CMA_RESTARTS,
    )


def scipy_de(objective: Objective, rng: np.random.Generator) -> None:
    """SciPy's differential evolution, kept from stopping at its default tolerance of 1%."""
    require("scipy.optimize", "bench").differential_evolution(
        objective.single,
        objective.bounds,
        maxiter=objective.budget,
        tol=0,
        polish=False,
        seed=draw_seed(rng),
    )


def arrde(objective: Objective, rng: np.random.Generator) -> None:
    """Adaptive restart-refine differential evolution, which plans for the budget."""
    search = require("minionpy", "bench").ARRDE(
        lambda points: objective(points).tolist(),
        [(low, high) for low, high in objective.bounds.tolist()],
        maxevals=objective.budget - objective.count,
        seed=draw_seed(rng),
    )
    try:
        search.optimize()
    except RuntimeError as error:
        # Its C++ layer keeps only the text of an exception from the objective.
        if str(error).startswith(Finished.__name__):
            raise Finished from error
        raise


def gaussian_process(objective: Objective, rng: np.random.Generator) -> None:
    """scikit-optimize's `gp_minimize`, with its defaults."""
    with warnings.catch_warnings(action="ignore"):  # It warns of each point that it repeats.
        require("skopt", "bench").gp_minimize(
            lambda x: objective.single(np.array(x)),
            [(low, high) for low, high in objective.bounds.tolist()],
            n_calls=objective.budget,
            n_initial_points=min(10, objective.budget),
            random_state=draw_seed(rng),
        )
