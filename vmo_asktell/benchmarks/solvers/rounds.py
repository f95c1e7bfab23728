"""Solvers that propose a whole round of points before they see any of its results."""

import warnings
from abc import ABC, abstractmethod
from typing import Any

import attrs
import numpy as np

from vmo_asktell import Real
from vmo_asktell._extras import require
from vmo_asktell.benchmarks.problems.objective import Array
from vmo_asktell.benchmarks.problems.rounds import (
    Dimension,
    Problem,
    ends,
    feasible_values,
    is_unordered,
    random_points,
)
from vmo_asktell.benchmarks.solvers.names import TORCH_EXTRA, is_ours, make_optimizer

OPTUNA_STARTUP_TRIALS = 10  # Optuna's default, which is used where points come one at a time.
BOTORCH_RESTARTS = 10
BOTORCH_RAW_SAMPLES = 512


@attrs.frozen
class Answer:
    """The point that a solver recommends, with its estimate of the value there if it has one."""

    point: Array
    estimate: float | None = None
    stderr: float | None = None


class Solver(ABC):
    """One run of a solver. It keeps all the points that it was told, with their outputs."""

    def __init__(self, problem: Problem, batch: int) -> None:
        self.problem = problem
        self.batch = batch
        self.points: Array = np.empty((0, len(problem.dimensions)))
        self.outputs: Array = np.empty((0, problem.n_objectives + problem.n_constraints))

    @abstractmethod
    def ask(self) -> Array:
        """Propose the points of the next round."""

    def tell(self, points: Array, outputs: Array) -> None:
        """Take the results of the round that was last proposed."""
        self.points = np.vstack([self.points, points])
        self.outputs = np.vstack([self.outputs, outputs])

    def answers(self) -> list[Answer]:
        """The answer to a problem with one objective, by each rule that the solver's user has.

        The rule that is open to everyone is to take the best measurement.
        """
        return [Answer(self.points[feasible_values(self.outputs).argmin()])]


class Ours(Solver):
    """One of this library's strategies, which is told the budget and the size of a round."""

    def __init__(self, name: str, problem: Problem, rounds: int, batch: int, seed: int) -> None:
        super().__init__(problem, batch)
        several = problem.n_objectives > 1
        self.optimizer = make_optimizer(
            name,
            problem.dimensions,
            n_calls=rounds * batch,
            batch_size=batch,
            direction=["minimize"] * problem.n_objectives if several else "minimize",
            n_constraints=problem.n_constraints,
            random_state=seed,
        )
        self.asked: Any = []

    def ask(self) -> Array:
        self.asked = [] if self.optimizer.done else self.optimizer.ask(self.batch)
        return np.array(self.asked, dtype=float)

    def tell(self, points: Array, outputs: Array) -> None:
        super().tell(points, outputs)
        objectives, constraints = np.hsplit(outputs, [self.problem.n_objectives])
        self.optimizer.tell(
            self.asked,
            objectives if self.problem.n_objectives > 1 else objectives[:, 0],
            constraints=constraints if self.problem.n_constraints else None,
        )

    def answers(self) -> list[Answer]:
        result = self.optimizer.get_result()
        return [Answer(np.array(result.x, dtype=float), result.fun, result.fun_stderr)]


class RandomSearch(Solver):
    """Uniform and independent points."""

    def __init__(self, problem: Problem, batch: int, seed: int) -> None:
        super().__init__(problem, batch)
        self.rng = np.random.default_rng(seed)

    def ask(self) -> Array:
        return random_points(self.problem.dimensions, self.batch, self.rng)


class OptunaSampler(Solver):
    """A sampler of Optuna. The trials of a round are running while the next ones are chosen."""

    def __init__(self, problem: Problem, batch: int, kind: str, **settings: Any) -> None:
        super().__init__(problem, batch)
        self.optuna = require("optuna", "bench")
        self.optuna.logging.set_verbosity(self.optuna.logging.WARNING)
        # The default of ten completed trials would spend a second round of eight at random.
        startup = batch if batch > 1 else OPTUNA_STARTUP_TRIALS
        experimental = self.optuna.exceptions.ExperimentalWarning
        with warnings.catch_warnings(action="ignore", category=experimental):
            sampler = getattr(self.optuna.samplers, kind)(n_startup_trials=startup, **settings)
        self.study = self.optuna.create_study(
            directions=["minimize"] * problem.n_objectives, sampler=sampler
        )
        self.distributions = {
            f"x{axis:02}": self._distribution(dimension)
            for axis, dimension in enumerate(problem.dimensions)
        }
        self.running: list[Any] = []

    def _distribution(self, dimension: Dimension) -> Any:
        distributions = self.optuna.distributions
        low, high = ends(dimension)
        if isinstance(dimension, Real):
            return distributions.FloatDistribution(low, high)
        if is_unordered(dimension):
            return distributions.CategoricalDistribution(range(int(high) + 1))
        return distributions.IntDistribution(low, high)

    def ask(self) -> Array:
        self.running = [self.study.ask(self.distributions) for _ in range(self.batch)]
        rows = [[trial.params[name] for name in self.distributions] for trial in self.running]
        return np.array(rows, dtype=float)

    def tell(self, points: Array, outputs: Array) -> None:
        super().tell(points, outputs)
        for trial, row in zip(self.running, outputs, strict=True):
            if np.isnan(row).any():
                self.study.tell(trial, state=self.optuna.trial.TrialState.FAIL)
                continue
            objectives, constraints = np.split(row, [self.problem.n_objectives])
            for index, constraint in enumerate(constraints):
                trial.set_constraint(f"c{index}", constraint)
            self.study.tell(trial, objectives.tolist())


class GPSampler(OptunaSampler):
    """Optuna's Gaussian process, which integrates over the outcomes of the running trials."""

    def __init__(self, problem: Problem, batch: int, seed: int, deterministic: bool) -> None:
        self.torch = require("torch", TORCH_EXTRA)
        require("greenlet", TORCH_EXTRA)  # Without it the sampler takes a slower path.
        super().__init__(
            problem, batch, "GPSampler", seed=seed, deterministic_objective=deterministic
        )

    def answers(self) -> list[Answer]:
        """Under noise, add the measured point that the sampler's own model predicts to be best.

        Optuna has no public way to ask for that point, so this fits the model as the sampler does.
        """
        if self.problem.noisy_function is None:
            return super().answers()
        gp, prior, search_space = (
            require(f"optuna._gp.{name}", TORCH_EXTRA) for name in ("gp", "prior", "search_space")
        )
        trials = self.study.get_trials(states=[self.optuna.trial.TrialState.COMPLETE])
        space = search_space.SearchSpace(self.distributions)
        inputs = space.get_normalized_params(trials)
        values = np.array([trial.value for trial in trials])
        model = gp.fit_kernel_params(
            X=inputs,
            Y=(values - values.mean()) / values.std(),
            is_categorical=space.is_categorical,
            log_prior=prior.default_log_prior,
            minimum_noise=prior.DEFAULT_MINIMUM_NOISE_VAR,
            deterministic_objective=False,
        )
        means, _ = model.posterior(self.torch.from_numpy(inputs))
        return [*super().answers(), Answer(self.points[trials[int(means.argmin())].number])]


class BoTorch(Solver):
    """A Sobol round, then `SingleTaskGP` with sequential `qLogNoisyExpectedImprovement`.

    It takes real parameters and one objective, without constraints or failures.
    """

    def __init__(self, problem: Problem, batch: int, seed: int) -> None:
        super().__init__(problem, batch)
        self.torch = require("torch", TORCH_EXTRA)
        self.botorch = require("botorch", TORCH_EXTRA)
        self.torch.manual_seed(seed)
        self.low, self.high = np.array([ends(dimension) for dimension in problem.dimensions]).T
        self.sobol = self.torch.quasirandom.SobolEngine(len(self.low), scramble=True, seed=seed)

    def _fit(self) -> tuple[Any, Any]:
        """The points in the unit cube, and a model of minus their values, as BoTorch maximises."""
        inputs = self.torch.from_numpy((self.points - self.low) / (self.high - self.low))
        model = self.botorch.models.SingleTaskGP(inputs, self.torch.from_numpy(-self.outputs))
        likelihood = require("gpytorch.mlls", TORCH_EXTRA).ExactMarginalLogLikelihood
        self.botorch.fit.fit_gpytorch_mll(likelihood(model.likelihood, model))
        return inputs, model

    def ask(self) -> Array:
        if len(self.points) < (self.batch if self.batch > 1 else OPTUNA_STARTUP_TRIALS):
            unit = self.sobol.draw(self.batch, dtype=self.torch.float64)
        else:
            # It warns whenever it adds jitter to a matrix, or starts an optimiser again.
            with warnings.catch_warnings(action="ignore"):
                inputs, model = self._fit()
                unit, _ = self.botorch.optim.optimize_acqf(
                    self.botorch.acquisition.qLogNoisyExpectedImprovement(model, inputs),
                    bounds=self.torch.from_numpy(np.outer([0.0, 1.0], np.ones(len(self.low)))),
                    q=self.batch,
                    num_restarts=BOTORCH_RESTARTS,
                    raw_samples=BOTORCH_RAW_SAMPLES,
                    sequential=True,
                )
        return np.asarray(self.low + unit.detach().numpy() * (self.high - self.low))

    def answers(self) -> list[Answer]:
        """Under noise, add the measured point that the model predicts to be best."""
        if self.problem.noisy_function is None:
            return super().answers()
        with warnings.catch_warnings(action="ignore"):
            inputs, model = self._fit()
            best = int(model.posterior(inputs).mean.argmax())
        return [*super().answers(), Answer(self.points[best])]


def make_solver(name: str, problem: Problem, rounds: int, batch: int, seed: int) -> Solver:
    """Begin a run of the named solver."""
    if is_ours(name):
        return Ours(name, problem, rounds, batch, seed)
    match name:
        case "random":
            return RandomSearch(problem, batch, seed)
        case "tpe":
            return OptunaSampler(problem, batch, "TPESampler", seed=seed, constant_liar=True)
        case "gpsampler":
            return GPSampler(problem, batch, seed, deterministic=False)
        case "gpsampler-exact":
            return GPSampler(problem, batch, seed, deterministic=True)
        case "botorch":
            return BoTorch(problem, batch, seed)
    raise ValueError(f"no solver for rounds is named {name!r}")
