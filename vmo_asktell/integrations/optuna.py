"""The search as an Optuna sampler.

The study's trials are the only record. Each sampler keeps an optimiser of its own, and before it
asks, tells it the trials that have finished since, whoever ran them. When the trials show another
problem than the optimiser was made for, a new optimiser is told all of them.
"""

import math
import threading
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from vmo_asktell._checks import MAX_CALLS, brief, whole_number
from vmo_asktell._extras import require
from vmo_asktell.candidate import Candidate
from vmo_asktell.optimizer import Direction, MeshOptimizer
from vmo_asktell.space import Categorical, Integer, Real
from vmo_asktell.space.dimensions import MAX_INTEGER

require("optuna", "optuna")  # says what to do if it is missing or too old

from optuna import Study
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)
from optuna.samplers import BaseSampler
from optuna.samplers._base import _process_constraints_after_trial
from optuna.trial import FrozenTrial, TrialState

__all__ = ["MeshSampler"]

Ranges: TypeAlias = dict[str, BaseDistribution]

FIRST_PLAN = 100  # trials, where `n_calls` is not given
FIRST_SPREAD = 0.1  # the middle part of each range, in which the first trial lies
# A range that changes twice within so many trials depends on other parameters. One that changes
# less often was edited by the user.
STEADY_TRIALS = 10
SHARE = FloatDistribution(0.0, 1.0)  # is searched in place of such a range


class MeshSampler(BaseSampler):  # type: ignore[misc]
    """Samples all of a trial's parameters together, with the default strategy.

    It takes several objectives, constraints set with `trial.set_constraint`, and conditional
    parameters. Failed and pruned trials rank behind complete ones. Threads may share a sampler,
    and processes that share a storage learn from each other's trials.

    Args:
        n_calls: how many trials the study will have in the end, over all runs and processes.
            The search plans by it, and doubles the plan whenever the study outgrows it.
        seed: makes a study repeatable while its trials run one at a time. Processes may use
            the same one.
        constraints_func: gives a finished trial's constraint values, which are met when at most
            zero, as for Optuna's own samplers. Optuna 4 needs it, as it has no `set_constraint`.
    """

    def __init__(
        self,
        n_calls: int | None = None,
        seed: int | None = None,
        constraints_func: Callable[[FrozenTrial], Sequence[float]] | None = None,
    ) -> None:
        if constraints_func is not None and not callable(constraints_func):
            raise TypeError(f"constraints_func must be a function, got {brief(constraints_func)}")
        self._constraints_func = constraints_func
        self._n_calls = None if n_calls is None else whole_number("n_calls", n_calls, 1, MAX_CALLS)
        self._seed = None if seed is None else whole_number("seed", seed, 0, 2**128)
        self._lock = threading.Lock()
        self._trials = _Trials(None)
        self._search: _Search | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        # The rest is read from the study again.
        return type(self), (self._n_calls, self._seed, self._constraints_func)

    def infer_relative_search_space(self, study: Study, trial: FrozenTrial) -> Ranges:
        """Every parameter that a finished trial has had, with its latest range."""
        with self._lock:
            self._read(study)
            ranges, moving = self._trials.ranges, self._trials.moving
            return {name: d for name, d in ranges.items() if name in moving or not d.single()}

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: Ranges
    ) -> dict[str, Any]:
        """The next point, but for the parameters whose range is not known until they are used."""
        if not search_space:
            return {}
        with self._lock:
            self._read(study)
            trials = self._trials
            problem = _Problem(
                {name: None if name in trials.moving else d for name, d in search_space.items()},
                sorted(trials.constraints),
                [direction.name.lower() for direction in study.directions],
            )
            if self._search is None or self._search.problem != problem:
                plan = self._n_calls or FIRST_PLAN
                self._search = _Search(problem, plan, trials.finished, self._stream(trial))
            self._search.catch_up(trials)
            point = self._search.ask(trial.number, trials.running)
        return {
            name: each.to_external_repr(point[name])
            for name, each in problem.ranges.items()
            if each is not None
        }

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        """The search's choice for a parameter whose range moves, and otherwise a random value."""
        with self._lock:
            share = self._search.share(trial.number, param_name) if self._search else None
        if share is None:
            share = self._stream(trial, param_name).random()
            if trial.number == 0 and not isinstance(param_distribution, CategoricalDistribution):
                share = 0.5 + (share - 0.5) * FIRST_SPREAD  # the search starts from this trial
        return param_distribution.to_external_repr(_value_at(share, param_distribution))

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        """Store what `constraints_func` gives where Optuna looks for a trial's constraints."""
        if self._constraints_func is not None:
            _process_constraints_after_trial(self._constraints_func, study, trial, state)

    def _stream(self, trial: FrozenTrial, name: str = "") -> np.random.Generator:
        """Random numbers of the trial's own, so that workers with one seed do not run in step."""
        key = trial.number, *map(ord, name)
        return np.random.default_rng(np.random.SeedSequence(self._seed, spawn_key=key))

    def _read(self, study: Study) -> None:
        # Under Hyperband, the study's own method would show the trials of one bracket only.
        trials = Study.get_trials(study, deepcopy=False)
        identity = study.study_name, trials[0].datetime_start  # names repeat across storages
        if identity != self._trials.identity:
            self._trials, self._search = _Trials(identity), None
        self._trials.update(trials)


class _Trials:
    """What the trials of one study have shown so far."""

    def __init__(self, identity: object) -> None:
        self.identity = identity
        self.count = 0
        self.finished: list[FrozenTrial] = []  # in the order seen
        self.running: list[FrozenTrial] = []
        self.ranges: Ranges = {}
        self.moving: set[str] = set()
        self.constraints: set[str] = set()
        self._numbers: set[int] = set()  # of those finished
        self._changed_at: dict[str, int] = {}

    def update(self, trials: list[FrozenTrial]) -> None:
        """Take in what is new among all of the study's trials."""
        unread = [trial for trial in trials if trial.number not in self._numbers]
        self.count = len(trials)
        self.running = [trial for trial in unread if trial.state == TrialState.RUNNING]
        for trial in unread:
            if trial.state.is_finished():
                self._add(trial)

    def _add(self, trial: FrozenTrial) -> None:
        self.finished.append(trial)
        self._numbers.add(trial.number)
        self.constraints.update(_constraints(trial))
        for name, distribution in trial.distributions.items():
            if _is_too_fine(distribution):
                self.moving.add(name)  # no dimension can hold it, but a share of it will do
            if self.ranges.setdefault(name, distribution) != distribution:
                if trial.number - self._changed_at.get(name, -math.inf) < STEADY_TRIALS:
                    self.moving.add(name)
                self.ranges[name], self._changed_at[name] = distribution, trial.number


class _Problem(NamedTuple):
    """What an optimiser is made for. A range that moves is None: a share of it is searched."""

    ranges: Mapping[str, BaseDistribution | None]
    constraints: list[str]
    directions: list[Direction]


class _Search:
    """An optimiser, and which of its candidates went to which trial."""

    def __init__(
        self, problem: _Problem, n_calls: int, finished: list[FrozenTrial], rng: np.random.Generator
    ) -> None:
        self.problem, self._plan, self._rng = problem, n_calls, rng
        # A point that the user has enqueued is a start, from which the search takes its scale.
        names = problem.ranges.keys()
        enqueued = [t for t in finished if t.system_attrs.get("fixed_params", {}).keys() >= names]
        starts = [x for x in map(self._coordinates, enqueued) if x.keys() == names]
        self._optimizer = MeshOptimizer(
            {name: _dimension(each or SHARE) for name, each in problem.ranges.items()},
            n_calls=n_calls,
            batch_size=1,
            direction=problem.directions,
            x0=starts or None,
            n_constraints=len(problem.constraints),
            random_state=rng,
        )
        self._asked: dict[int, Candidate] = {}
        self._n_read = 0

    def catch_up(self, trials: _Trials) -> None:
        """Tell the trials that have finished since the last call, and make room for more."""
        while self._plan < trials.count:
            self._optimizer.extend(self._plan)
            self._plan *= 2
        new = trials.finished[self._n_read :]
        asked = [self._asked.pop(trial.number, None) for trial in new]
        if results := list(filter(None, map(self._result, new, asked))):
            # By point, not by id: a trial may have had enqueued values, or another worker may
            # have run it too.
            points, values, limits = zip(*results, strict=True)
            self._optimizer.tell(points, values, limits if self.problem.constraints else None)
        self._optimizer.abandon(list(filter(None, asked)))  # those that their trial did not run
        self._n_read += len(new)

    def ask(self, number: int, running: list[FrozenTrial]) -> dict[str, Any]:
        """A point for this trial. Once a finite space has no new one, a random one."""
        # Workers that know the same results may draw the same conclusion from them.
        others = [t for t in running if t.number != number and t.number not in self._asked]
        while candidates := self._optimizer.ask_candidates(1):
            point = candidates[0].params
            twin = next((t for t in others if self._coordinates(t) == point), None)
            self._asked[number if twin is None else twin.number] = candidates[0]
            if twin is None:
                return point
        return self._anywhere()

    def share(self, number: int, name: str) -> float | None:
        """Where in its range this trial is to have the parameter, if that range moves."""
        if number in self._asked and self.problem.ranges.get(name, ...) is None:
            return float(self._asked[number].params[name])
        return None

    def _result(self, trial: FrozenTrial, asked: Candidate | None) -> tuple[Any, ...]:
        """A trial's point, values and constraints, or nothing if it is no part of the problem."""
        if not (used := self._coordinates(trial, asked)):
            return ()
        # What a trial did not use had no effect, so any value will do.
        point = (asked.params if asked else self._anywhere()) | used
        values = trial.values if trial.state == TrialState.COMPLETE else None
        given = _constraints(trial)  # to Optuna, one that is not set is met
        return point, values, [given.get(name, 0.0) for name in self.problem.constraints]

    def _anywhere(self) -> dict[str, float]:
        ranges = self.problem.ranges.items()
        return {name: _value_at(self._rng.random(), each or SHARE) for name, each in ranges}

    def _coordinates(self, trial: FrozenTrial, asked: Candidate | None = None) -> dict[str, float]:
        """The parameters that a trial has used, or none if one lies outside the problem."""
        point = {}
        for name in trial.params.keys() & self.problem.ranges.keys():
            own, searched = trial.distributions[name], self.problem.ranges[name]
            try:
                value = (searched or own).to_internal_repr(trial.params[name])
            except ValueError:
                return {}
            if asked and not searched and float(_value_at(asked.params[name], own)) == value:
                point[name] = asked.params[name]  # many shares round to one step: this was meant
            elif (searched or own)._contains(value):
                point[name] = _on_step(value, searched) if searched else _share_of(value, own)
            else:
                return {}
        return point


def _constraints(trial: FrozenTrial) -> dict[str, float]:
    """A trial's constraint values by name. Optuna 4 has only a list among its system attributes."""
    if hasattr(trial, "constraints"):
        return dict(trial.constraints)
    return {str(i): value for i, value in enumerate(trial.system_attrs.get("constraints") or ())}


def _dimension(distribution: BaseDistribution) -> Any:
    """A dimension of the values that Optuna stores, which for a category is its position."""
    if isinstance(distribution, CategoricalDistribution):
        return Categorical(range(len(distribution.choices)))
    kind: Any = Integer if isinstance(distribution, IntDistribution) else Real
    prior = "log-uniform" if distribution.log else "uniform"
    return kind(distribution.low, distribution.high, prior, step=distribution.step)


def _is_too_fine(distribution: BaseDistribution) -> bool:
    """Whether floats cannot tell all of its steps apart, as with a 64-bit seed."""
    numbers = _as_numbers(distribution)
    return bool(
        numbers.step and max(-numbers.low, numbers.high) > MAX_INTEGER * min(numbers.step, 1)
    )


def _value_at(share: float, distribution: BaseDistribution) -> float:
    """The stored value that lies this far along a range."""
    numbers = _as_numbers(distribution)
    low, high = _edges(numbers)
    value = (1 - share) * low + share * high
    return _on_step(math.exp(value) if numbers.log else value, numbers)


def _on_step(value: float, distribution: BaseDistribution) -> float:
    """The nearest stored value. Optuna lets an enqueued one lie a little off its step."""
    numbers = _as_numbers(distribution)
    if numbers.step:
        value = numbers.low + round((value - numbers.low) / numbers.step) * numbers.step
    inside: float = min(max(value, numbers.low), numbers.high)
    return inside


def _share_of(value: float, distribution: BaseDistribution) -> float:
    """How far along a range a stored value lies."""
    numbers = _as_numbers(distribution)
    low, high = _edges(numbers)
    value = math.log(value) if numbers.log else value
    return (value - low) / (high - low) if high > low else 0.5


def _as_numbers(distribution: BaseDistribution) -> BaseDistribution:
    if isinstance(distribution, CategoricalDistribution):
        return IntDistribution(0, len(distribution.choices) - 1)
    return distribution


def _edges(numbers: BaseDistribution) -> tuple[float, float]:
    """The ends of a range on its own scale, with room for a whole step at each."""
    half = (numbers.step or 0) / 2
    low, high = numbers.low - half, numbers.high + half
    return (math.log(low), math.log(high)) if numbers.log else (low, high)
