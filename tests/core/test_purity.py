"""The core is a pure function on frozen records, with either strategy."""

import ast
import copy
import pickle
import random
from pathlib import Path

import attrs
import numpy as np
import pytest

from vmo_asktell import core


def sphere(points):
    return ((points - 0.3) ** 2).sum(axis=1)


def stepped(state, n):
    for _ in range(n):
        state = core.step(state, sphere(state.candidates))
    return state


def arrays_in(value):
    if isinstance(value, np.ndarray):
        yield value
    elif attrs.has(type(value)):
        yield from arrays_in(attrs.astuple(value, recurse=False))
    elif isinstance(value, tuple):
        for item in value:
            yield from arrays_in(item)
    else:
        assert not isinstance(value, list | dict | set | np.random.Generator)


@pytest.fixture
def state(strategy):
    return stepped(core.initial_state(4, 20_000, strategy, seed=3), 30)


@pytest.mark.parametrize(
    "duplicate",
    [
        lambda state: state,
        copy.deepcopy,
        lambda state: pickle.loads(pickle.dumps(state, protocol=4)),
        lambda state: pickle.loads(pickle.dumps(state, protocol=5)),
    ],
    ids=["itself", "deepcopy", "pickle 4", "pickle 5"],
)
def test_a_copy_is_equal_read_only_and_goes_on_alike(state, duplicate):
    twin = duplicate(state)
    assert twin == state
    assert {array.flags.writeable for array in arrays_in(twin)} == {False}
    with pytest.raises(attrs.exceptions.FrozenInstanceError):
        twin.n_evals = 0
    assert stepped(twin, 10) == stepped(state, 10)


def test_equal_arguments_give_equal_results(state, strategy):
    assert stepped(core.initial_state(4, 20_000, strategy, seed=3), 30) == state
    assert stepped(core.initial_state(4, 20_000, strategy, seed=4), 30) != state
    assert attrs.evolve(state, nodes=state.nodes / 2) != state
    assert state != "a state"


def test_an_old_state_branches(state):
    before, fitness = copy.deepcopy(state), sphere(state.candidates)
    first, other = core.step(state, fitness), core.step(state, -fitness)
    stepped(first, 10)
    assert state == before
    assert core.step(state, fitness) == first != other


def test_step_is_contract_then_expand(state):
    fitness = sphere(state.candidates)
    contracted = core.contract(state, fitness)
    assert len(contracted.candidates) == 0
    assert contracted.n_evals == state.n_evals + len(fitness)
    assert core.expand(contracted) == core.step(state, fitness)
    with pytest.raises(ValueError, match="call expand first"):
        core.contract(contracted, [])


def test_the_callers_fitness_is_neither_changed_nor_kept(state):
    fitness = sphere(state.candidates)
    fitness[0] = np.nan
    after = core.step(state, fitness)
    kept = copy.deepcopy(after)
    assert np.isnan(fitness[0])
    fitness[:] = 0
    assert after == kept


@pytest.mark.parametrize("failure", [np.nan, np.inf, -np.inf, None])
def test_a_failure_is_never_the_best(strategy, failure):
    state = core.initial_state(3, 5000, strategy)
    fitness = [failure, *sphere(state.candidates[1:])]
    assert core.step(state, fitness).fitness.min() == min(fitness[1:])


@pytest.mark.parametrize("n_calls", [1, 7, 333])
def test_exactly_the_budget_is_spent_inside_the_cube(strategy, n_calls):
    state, seen = core.initial_state(3, n_calls, strategy), []
    while not state.done:
        assert len(state.candidates) == len(state.operators) == len(state.parents)
        seen.extend(state.candidates)
        state = core.step(state, state.candidates.sum(axis=1))
    assert len(seen) == n_calls
    assert 0 <= np.min(seen) <= np.max(seen) <= 1
    with pytest.raises(ValueError, match="budget is spent"):
        core.step(state, [])


def test_bad_arguments_are_named(state):
    with pytest.raises(ValueError, match=r"fitness must have shape .* got \(999,\)"):
        core.step(state, np.zeros(999))
    with pytest.raises(ValueError, match="fitness must hold numbers"):
        core.step(state, ["low"] * len(state.candidates))
    for name, value in [("n_dims", 0), ("n_calls", 0), ("seed", -1), ("strategy", "best")]:
        with pytest.raises(ValueError, match=name):
            core.initial_state(**{"n_dims": 2, "n_calls": 10, name: value})


def test_global_random_state_is_untouched(strategy):
    before = pickle.dumps((np.random.get_state(), random.getstate()))  # noqa: NPY002
    stepped(core.initial_state(4, 20_000, strategy), 30)
    assert pickle.dumps((np.random.get_state(), random.getstate())) == before  # noqa: NPY002


def test_the_core_imports_numpy_attrs_and_nothing_with_effects():
    folder = Path(core.__file__).parent
    imported = set()
    for path in [*folder.rglob("*.py"), folder.parent / "_checks.py"]:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                imported.update(alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and node.level == 0:
                imported.add(node.module)
    own = ("vmo_asktell.core", "vmo_asktell._checks")
    others = {name.partition(".")[0] for name in imported if not name.startswith(own)}
    pure = {"collections", "contextlib", "enum", "functools", "itertools", "math", "numbers"}
    assert others - pure - {"bisect", "copy", "importlib", "typing", "__future__"} == {
        "numpy",
        "attrs",
    }
