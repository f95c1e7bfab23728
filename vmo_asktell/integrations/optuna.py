"""The search as an Optuna sampler.

The study's trials are the only record. Each sampler keeps an optimiser of its own, and before it
asks, tells it the trials that have finished since, whoever ran them. When the trials show another
problem than the optimiser was made for, a new optimiser is told all of them.
"""

import math
import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from vmo_asktell._checks import MAX_CALLS, brief, whole_number
from vmo_asktell._extras import require
from vmo_asktell.candidate import Candidate
from vmo_asktell.integrations.optuna_conditions import Branching, Condition
from vmo_asktell.optimizer import Direction, MeshOptimizer
from vmo_asktell.space import Space

require("optuna", "optuna")  # says what to do if it is missing or too old

from optuna import Study
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
)
from optuna.samplers import BaseSampler
from optuna.samplers._base import _process_constraints_after_trial
from optuna.trial import FrozenTrial, TrialState

from vmo_asktell.integrations.optuna_ranges import (
    MAX_BRANCHES,
    dimension_of,
    is_constant,
    is_too_fine,
    may_branch,
    narrowed_to,
    on_step,
    share_of,
    stored_value,
    value_at,
)

__all__ = ["MeshSampler"]

Ranges: TypeAlias = dict[str, BaseDistribution]

FIRST_PLAN = 100  # trials, where `n_calls` is not given
FIRST_SPREAD = 0.1  # the middle part of each range, in which the first trial lies
# A range that changes twice within so many trials depends on other parameters. One that changes
# less often was edited by the user.
STEADY_TRIALS = 10
SHARE = FloatDistribution(0.0, 1.0)  # is searched in place of such a range
# After so many trials with the same fixed values, the search goes on with those as constants.
LASTING_TRIALS = 30
MAX_REPEATS = 20  # So many points that would repeat a trial are passed over for one new trial.


class MeshSampler(BaseSampler):  # type: ignore[misc]
    """Samples all of a trial's parameters together, with the default strategy.

    It takes several objectives, and constraints set with `trial.set_constraint`. It learns from the
    trials which choices decide whether a parameter is asked for. Where a trial is enqueued with
    some values, or a `PartialFixedSampler` fixes them, it chooses the others to suit them.

    Failed and pruned trials rank behind complete ones. Threads may share a sampler, and processes
    that share a storage learn from each other's trials.

    Parameters
    ----------
    n_calls : int, optional
        How many trials the study will have in the end, over all runs and processes. The search
        plans by it, and doubles the plan whenever the study outgrows it.
    seed : int, optional
        Makes a study repeatable while its trials run one at a time. Processes may use the same one.
    constraints_func : callable, optional
        Gives a finished trial's constraint values, which are met when they are at most zero, as for
        Optuna's own samplers. Optuna 4 needs it, since it has no ``set_constraint``.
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
            held = _partially_fixed(study.sampler)
            ranges = trials.with_fixed(search_space, held)
            problem = _Problem(
                {name: None if name in trials.moving else d for name, d in ranges.items()},
                trials.conditions(ranges),
                sorted(trials.constraints),
                [direction.name.lower() for direction in study.directions],
            )
            if self._search is None or self._search.problem != problem:
                plan = self._n_calls or FIRST_PLAN
                self._search = _Search(problem, plan, trials.finished, self._stream(trial))
            self._search.catch_up(trials)
            fixed = held | trial.system_attrs.get("fixed_params", {})
            point = self._search.ask(trial.number, trials.running, fixed)
        return {
            name: each.to_external_repr(point[name])
            for name, each in problem.ranges.items()
            if each is not None and name in point and name in search_space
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
        return param_distribution.to_external_repr(value_at(share, param_distribution))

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
        self._branching = Branching()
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
            if is_too_fine(distribution):
                self.moving.add(name)  # no dimension can hold it, but a share of it will do
            if self.ranges.setdefault(name, distribution) != distribution:
                if trial.number - self._changed_at.get(name, -math.inf) < STEADY_TRIALS:
                    self.moving.add(name)
                self.ranges[name], self._changed_at[name] = distribution, trial.number
        choices = [name for name, each in self.ranges.items() if may_branch(each)]
        choices.sort(key=lambda name: not isinstance(self.ranges[name], CategoricalDistribution))
        self._branching.add(trial.params, trial.state == TrialState.COMPLETE, choices)

    def conditions(self, ranges: Ranges) -> dict[str, dict[str, list[float]]]:
        """The `when` of each parameter, in stored values, where these ranges can meet it."""

        def stored(condition: Condition) -> dict[str, list[float]]:
            when = {}
            for parent, allowed in condition.items():
                known = ranges.get(parent) if parent not in self.moving else None
                found = [stored_value(x, known) for x in allowed.values if may_branch(known)]
                when[parent] = sorted(value for value in found if value is not None)
            return when

        found = {name: stored(each) for name, each in self._branching.conditions.items()}
        return {name: when for name, when in found.items() if name in ranges and all(when.values())}

    def with_fixed(self, search_space: Ranges, fixed: Mapping[str, Any]) -> Ranges:
        """The ranges of a search space, and of those parameters left out of it that are `fixed`.

        Trials with other values for those can teach the search. Once there are enough with these
        very values, it does better to go by them alone, so the ranges shrink to those values.
        """
        names = [
            name
            for name, value in fixed.items()
            if name in self.ranges.keys() - search_space.keys() - self.moving
            and stored_value(value, self.ranges[name]) is not None
        ]
        if not names:
            return search_space
        n_alike = sum(
            all(trial.params.get(name, fixed[name]) == fixed[name] for name in names)
            for trial in self.finished
        )
        ranges = search_space | {name: self.ranges[name] for name in names}
        parents = {name for each in self._branching.conditions.values() for name in each}
        for name in names if n_alike >= LASTING_TRIALS else ():
            if name not in parents:
                ranges[name] = narrowed_to(fixed[name], ranges[name])
        return ranges


class _Problem(NamedTuple):
    """What an optimiser is made for. A range that moves is None: a share of it is searched."""

    ranges: Mapping[str, BaseDistribution | None]
    conditions: Mapping[str, Mapping[str, list[float]]]
    constraints: list[str]
    directions: list[Direction]


class _Search:
    """An optimiser, and which of its candidates went to which trial."""

    def __init__(
        self, problem: _Problem, n_calls: int, finished: list[FrozenTrial], rng: np.random.Generator
    ) -> None:
        self.problem, self._plan, self._rng = problem, n_calls, rng
        self._space = space = _space(problem)
        # A point that the user has enqueued is a start, from which the search takes its scale.
        enqueued = [(t.system_attrs.get("fixed_params", {}), t) for t in finished]
        points = [(given, self._coordinates(trial)) for given, trial in enqueued if given]
        starts = [x for given, x in points if given.keys() >= x.keys() and x in space]
        self._optimizer = MeshOptimizer(
            space,
            n_calls=n_calls,
            batch_size=1,
            direction=problem.directions,
            x0=starts or None,
            n_constraints=len(problem.constraints),
            random_state=rng,
        )
        self._asked: dict[int, Candidate] = {}
        self._n_read = 0
        # The results of the trials that lacked some parameter, by their names and their values.
        self._partial: dict[tuple[str, ...], dict[tuple[float, ...], tuple[Any, ...]]] = {}
        self._names: set[str] = set()
        self._untried = [
            (parent, float(position))
            for parent in dict.fromkeys(p for when in problem.conditions.values() for p in when)
            if isinstance(each := problem.ranges[parent], CategoricalDistribution)
            for position in rng.permutation(len(each.choices))[:MAX_BRANCHES]
        ]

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
        for trial in new:
            self._remember(trial)

    def ask(
        self, number: int, running: list[FrozenTrial], fixed: Mapping[str, Any]
    ) -> dict[str, Any]:
        """A point for this trial, with its `fixed` values. If there is no new one, a random one."""
        stored = {name: stored_value(x, self.problem.ranges.get(name)) for name, x in fixed.items()}
        values = {
            name: value
            for name, value in stored.items()
            if value is not None and not is_constant(self.problem.ranges[name])
        }
        # Workers that know the same results may draw the same conclusion from them.
        others = [t for t in running if t.number != number and t.number not in self._asked]
        n_repeats = 0
        while n_repeats < MAX_REPEATS and (candidates := self._candidates(values)):
            point = candidates[0].params
            if (known := self._known_result(point)) is not None:
                self._optimizer.extend(1)
                self._optimizer.tell(candidates[0], *known)
                n_repeats += 1
                continue
            twin = next((t for t in others if self._coordinates(t) == point), None)
            self._asked[number if twin is None else twin.number] = candidates[0]
            if twin is None:
                return point
        return self._anywhere()

    def share(self, number: int, name: str) -> float | None:
        """Where in its range this trial is to have the parameter, if that range moves."""
        params = self._asked[number].params if number in self._asked else {}
        return float(params[name]) if name in params and not self.problem.ranges[name] else None

    def _candidates(self, values: dict[str, float]) -> list[Candidate]:
        """A new candidate, or none, with those of the values whose parameters exist for it."""
        fixed = {name: x for name, x in values.items() if not self._space[name][1].when}
        # Nothing shows which parameters a choice brings with it until a trial has made it.
        while self._untried and not values:
            with suppress(ValueError):  # Edited ranges may have put the choice out of reach.
                if found := self._optimizer.ask_candidates(1, fixed=dict([self._untried.pop(0)])):
                    return found
        # A value for a conditional parameter is no reason to take its branch. So the branch is
        # chosen first, and the value is fixed if its parameter exists there, parents first.
        while candidates := self._optimizer.ask_candidates(1, fixed=fixed):
            params = candidates[0].params
            waiting = values.keys() & params.keys() - fixed.keys()
            ready = [name for name in waiting if waiting.isdisjoint(self._ancestors(name))]
            if not ready:
                break
            self._optimizer.abandon(candidates)
            for name in ready:
                fixed |= {parent: params[parent] for parent in self._ancestors(name)}
                fixed[name] = values[name]
        return candidates

    def _ancestors(self, name: str) -> set[str]:
        """The parameters that decide whether this one exists."""
        parents = self._space[name][1].when or {}
        return set(parents).union(*map(self._ancestors, parents))

    def _remember(self, trial: FrozenTrial) -> None:
        """Note which choices a finished trial has made, and its result if it lacked a parameter."""
        point = self._coordinates(trial)
        self._untried = [(name, x) for name, x in self._untried if point.get(name) != x]
        if not self._names.issuperset(point):  # The objective may have been given a new parameter.
            self._names.update(point)
            self._partial.clear()
        if trial.state == TrialState.COMPLETE and point and point not in self._space:
            names = tuple(sorted(point))
            limits = self._limits(trial) if self.problem.constraints else None
            values = trial.values if len(trial.values) > 1 else trial.value
            self._partial.setdefault(names, {})[tuple(map(point.__getitem__, names))] = (
                values,
                limits,
            )

    def _known_result(self, point: dict[str, Any]) -> tuple[Any, ...] | None:
        """The result of a trial that this point would repeat, by a condition that was not found."""
        for names, results in self._partial.items():
            if (
                point.keys() >= set(names)
                and (key := tuple(map(point.__getitem__, names))) in results
            ):
                return results[key]
        return None

    def _limits(self, trial: FrozenTrial) -> list[float]:
        given = _constraints(trial)  # to Optuna, one that is not set is met
        return [given.get(name, 0.0) for name in self.problem.constraints]

    def _result(self, trial: FrozenTrial, asked: Candidate | None) -> tuple[Any, ...]:
        """A trial's point, values and constraints, or nothing if it is no part of the problem."""
        if not (used := self._coordinates(trial, asked)):
            return ()
        # What a trial did not use had no effect, so any value will do.
        point = asked.params if asked else {}
        point = (point if len(point) == len(self._space) else self._anywhere() | point) | used
        values = trial.values if trial.state == TrialState.COMPLETE else None
        return point, values, self._limits(trial)

    def _anywhere(self) -> dict[str, float]:
        ranges = self.problem.ranges.items()
        return {name: value_at(self._rng.random(), each or SHARE) for name, each in ranges}

    def _coordinates(self, trial: FrozenTrial, asked: Candidate | None = None) -> dict[str, float]:
        """The parameters that a trial has used, or none if one lies outside the problem."""
        point = {}
        for name in trial.params.keys() & self.problem.ranges.keys():
            own, searched = trial.distributions[name], self.problem.ranges[name]
            try:
                value = (searched or own).to_internal_repr(trial.params[name])
            except ValueError:
                return {}
            is_share = asked is not None and not searched and name in asked.params
            if asked and is_share and float(value_at(asked.params[name], own)) == value:
                point[name] = asked.params[name]  # many shares round to one step: this was meant
            elif (searched or own)._contains(value):
                point[name] = on_step(value, searched) if searched else share_of(value, own)
            else:
                return {}
        return point


def _constraints(trial: FrozenTrial) -> dict[str, float]:
    """A trial's constraint values by name. Optuna 4 has only a list among its system attributes."""
    if hasattr(trial, "constraints"):
        return dict(trial.constraints)
    return {str(i): value for i, value in enumerate(trial.system_attrs.get("constraints") or ())}


def _partially_fixed(sampler: BaseSampler) -> dict[str, Any]:
    """The values that a `PartialFixedSampler` fixes, which Optuna does not make public."""
    inner = getattr(sampler, "_base_sampler", None)
    return {} if inner is None else _partially_fixed(inner) | getattr(sampler, "_fixed_params", {})


def _space(problem: _Problem) -> Space:
    """The space of a problem. If edited ranges leave its conditions in conflict, it has none."""
    ranges = {name: each or SHARE for name, each in problem.ranges.items()}
    with suppress(ValueError):
        return Space(
            {n: dimension_of(each, problem.conditions.get(n)) for n, each in ranges.items()}
        )
    return Space({name: dimension_of(each, None) for name, each in ranges.items()})
