"""Solvers on a region of linear constraints. Only their points within it can be the best."""

from contextlib import suppress

import numpy as np

from vmo_asktell._extras import require
from vmo_asktell.benchmarks.problems.objective import Array, Finished, Objective
from vmo_asktell.benchmarks.problems.spaces import Region
from vmo_asktell.benchmarks.solvers.names import is_ours, make_optimizer

SOLVED = 1e-6  # a smaller error counts as none, and ends the run
TOLERANCE = 1e-9  # of the constraints
_TRIALS = 200  # of differential evolution for each evaluation, as those outside cost it none


def least_error(solver: str, region: Region, budget: int, seed: int) -> float:
    """The best value of one run, or 0 if it is solved."""

    def scores(points: Array) -> Array:
        return np.where(region.violation(points) <= 2 * TOLERANCE, region(points), np.inf)

    tally = Objective(scores, [(0, 1)] * region.n, budget, SOLVED)

    def function(points: Array) -> Array:
        tally(points)
        return region(points)

    scipy, rng = require("scipy.optimize", "bench"), np.random.default_rng(seed)
    rule = scipy.LinearConstraint(region.rows, region.low, region.high)
    with suppress(Finished):
        if is_ours(solver):
            optimizer = make_optimizer(
                solver, tally.bounds, n_calls=budget, random_state=seed, linear_constraints=rule
            )
            while not optimizer.done:
                points = optimizer.ask()
                optimizer.tell(points, function(points))
        elif solver == "cobyqa":  # from the centre, and then from random points
            start, radius = region.centre, 0.5 / region.n ** (1 if region.is_mixture else 0.5)
            while True:
                scipy.minimize(
                    lambda x: function(x[None])[0],
                    start,
                    method="COBYQA",
                    bounds=tally.bounds,
                    constraints=rule,
                    options={"initial_tr_radius": radius, "maxfev": budget + 1},
                )
                start = region.random(1, rng)[0]
        else:
            # It takes an equality to the last bit, and a crossover of two mixtures is none.
            size = max(region.n + 5, round(np.sqrt(2 * budget)))
            scipy.differential_evolution(
                lambda x: function(x.T) if x.size else np.empty(0),
                tally.bounds,
                constraints=scipy.LinearConstraint(
                    rule.A, rule.lb - TOLERANCE, rule.ub + TOLERANCE
                ),
                init=region.random(size, rng),
                recombination=1.0 if region.is_mixture else 0.7,
                maxiter=_TRIALS * budget // size,
                tol=0,
                polish=False,
                vectorized=True,
                updating="deferred",
                seed=rng,
            )
    return tally.best if tally.best > SOLVED else 0.0
