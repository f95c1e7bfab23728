"""Other libraries' solvers that work from a start. Each returns when it has converged."""

import warnings
from collections.abc import Callable
from contextlib import suppress

import attrs
import numpy as np

from vmo_asktell._extras import require
from vmo_asktell.benchmarks.problems.objective import Array, Finished, Objective
from vmo_asktell.benchmarks.solvers.peers import cma_options

FIRST_STEP = 0.1  # As a share of each starting value.
LAST_STEP = 1e-10  # As a share of the first.
# These solvers know no failures, so they see a residual of this size, or its square.
FAILED = 1e30


@attrs.frozen(eq=False)
class Frame:
    """A problem in the units of one run: the start is the origin, and a first step is 1."""

    objective: Objective
    start: Array
    step: Array
    misfits: Callable[[Array], Array] | None = None

    @property
    def origin(self) -> Array:
        return np.zeros(len(self.start))

    @property
    def bounds(self) -> Array:
        """The lower bounds and the upper ones."""
        return np.asarray((self.objective.bounds.T - self.start) / self.step)

    def point(self, z: Array) -> Array:
        return np.asarray((self.start + self.step * z).clip(*self.objective.bounds.T))

    def value(self, z: Array) -> float:
        return float(np.fmin(self.objective.single(self.point(z)), FAILED**2))

    def residuals(self, z: Array) -> Array:
        if self.misfits is None:
            raise TypeError("this solver needs a problem with residuals")
        self.value(z)
        misfits = self.misfits(self.point(z)[np.newaxis])[0]
        return np.asarray(np.nan_to_num(misfits, nan=FAILED).clip(-FAILED, FAILED))


def bobyqa(frame: Frame, rng: np.random.Generator) -> None:
    """Powell's trust-region method on quadratic models, as NLopt has it."""
    nlopt = require("nlopt", "bench")
    search = nlopt.opt(nlopt.LN_BOBYQA, len(frame.start))
    search.set_lower_bounds(frame.bounds[0])
    search.set_upper_bounds(frame.bounds[1])
    search.set_initial_step(1.0)
    search.set_xtol_abs(LAST_STEP)

    def value(z: Array, _gradient: Array) -> float:
        try:
            return frame.value(z)
        except Finished:  # NLopt may call again after an exception, and then garbles it.
            search.force_stop()
            return FAILED**2

    search.set_min_objective(value)
    with suppress(nlopt.RoundoffLimited, nlopt.ForcedStop):
        search.optimize(frame.origin)
    if search.get_force_stop():
        raise Finished


def nelder_mead(frame: Frame, rng: np.random.Generator) -> None:
    """SciPy's simplex method."""
    require("scipy.optimize", "bench").minimize(
        frame.value,
        frame.origin,
        method="Nelder-Mead",
        bounds=frame.bounds.T,
        options={
            "initial_simplex": np.vstack([frame.origin, np.eye(len(frame.start))]),
            "xatol": LAST_STEP,
            "fatol": np.inf,
            "maxfev": frame.objective.budget,
        },
    )


def pycma(frame: Frame, rng: np.random.Generator) -> None:
    """CMA-ES with its default population."""
    options = cma_options(rng) | {"bounds": frame.bounds.tolist(), "tolfun": 0, "tolfunhist": 0}
    require("cma", "bench").fmin2(frame.value, frame.origin, 1.0, options, eval_initial_x=True)


def least_squares(frame: Frame, rng: np.random.Generator) -> None:
    """SciPy's trust-region reflective method, with forward differences."""
    require("scipy.optimize", "bench").least_squares(
        frame.residuals, frame.origin, bounds=frame.bounds, ftol=1e-12, xtol=1e-12, gtol=None
    )


def dfols(frame: Frame, rng: np.random.Generator) -> None:
    """Cartis, Fiala, Marteau and Roberts's Gauss-Newton method on interpolated residuals."""
    require("dfols", "bench").solve(
        frame.residuals,
        frame.origin,
        bounds=tuple(frame.bounds),
        rhobeg=1.0,
        rhoend=LAST_STEP,
        maxfun=frame.objective.budget + 1,
        do_logging=False,
    )


LOCAL_PEERS: dict[str, Callable[[Frame, np.random.Generator], None]] = {
    "bobyqa": bobyqa,
    "nelder-mead": nelder_mead,
    "pycma": pycma,
    "least-squares": least_squares,
    "dfols": dfols,
}


def descend(
    peer: str,
    objective: Objective,
    start: Array,
    rng: np.random.Generator,
    misfits: Callable[[Array], Array] | None = None,
) -> None:
    """Run a peer from `start` until the objective stops it.

    One that converges begins again at its best point. If that gains nothing, it would only repeat
    itself, so it begins at a random point near the start.
    """
    low, high = objective.bounds.T
    point = start
    with warnings.catch_warnings(action="ignore"):  # Overflows, where the models break down.
        while True:
            before = objective.best
            size = np.where(point == 0, np.abs(start), np.abs(point))
            LOCAL_PEERS[peer](Frame(objective, point, FIRST_STEP * size, misfits), rng)
            if objective.best_point is not None and objective.best < before * (1 - LAST_STEP):
                point = objective.best_point
            else:
                point = (start * rng.lognormal(0, 0.5, len(start))).clip(low, high)


def bobyqa_in_box(objective: Objective, rng: np.random.Generator, centred: bool = True) -> None:
    """BOBYQA from a random point, or at first from the centre. It steps a quarter of the range."""
    low, high = objective.bounds.T
    start = (low + high) / 2 if centred and not objective.count else rng.uniform(low, high)
    bobyqa(Frame(objective, np.asarray(start), (high - low) / 4), rng)
