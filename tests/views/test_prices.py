"""Shadow prices, on problems whose multipliers are known."""

import numpy as np
import pytest
from viewed_runs import RUNS

from vmo_asktell import Integer, MeshOptimizer, Real
from vmo_asktell.views.findings import Findings

BOX = {"a": (-5.0, 5.0), "b": (-5.0, 5.0)}


def searched(func, space=BOX, n_calls=120, **arguments):
    return MeshOptimizer(space, n_calls=n_calls, random_state=0, **arguments).run(func, n_calls)


def bowl(x):
    """Where a + b is held at t, its least value is t² / 2, so the price is t."""
    return x[0] ** 2 + x[1] ** 2


def outputs(x):
    return {"cost": bowl(x), "profit": -bowl(x), "sum": x[0] + x[1], "gap": x[0] - x[1]}


@pytest.mark.parametrize(
    ("objective", "sign"), [({"cost": "minimize"}, 1), ({"profit": "maximize"}, -1)]
)
@pytest.mark.parametrize(
    ("rule", "price"), [("sum >= 3", 3), ("sum <= -2", -2), ("1 <= sum <= 4", 1), ("sum == 1", 1)]
)
def test_a_price_is_the_change_for_a_rise_of_the_limit(objective, sign, rule, price):
    result = searched(outputs, objectives=objective, constraints=[rule, "gap <= 1"])
    assert result.shadow_prices() == pytest.approx({"sum": sign * price}, rel=0.01)


def test_a_bare_constraint_and_a_bound_share_the_load():
    space = {"a": (-5.0, 1.0), "b": Real(0.1, 10, "log-uniform")}
    result = searched(lambda x: (bowl(x), [3 - x[0] - x[1]]), space, n_constraints=1)
    assert result.shadow_prices() == pytest.approx({"constraint_0": -4, "a": -2}, rel=0.01)


@pytest.mark.parametrize("rule", ["a + b >= 3", "3 <= a + b", "3 <= a + b <= 4", "a >= 3 - b"])
def test_a_linear_constraint_goes_by_its_text(rule):
    prices = searched(bowl, linear_constraints=[rule]).shadow_prices()
    assert prices == pytest.approx({rule: 3}, rel=0.01)


def test_the_bound_of_a_parameter_that_an_equality_works_out():
    space = dict.fromkeys("abc", (0.0, 1.0))
    rules = ["a + b + c == 1"]
    result = searched(lambda x: x @ [1, 2, 4], space, linear_constraints=rules)
    with pytest.warns(UserWarning, match="one direction only"):
        prices = result.shadow_prices()
    assert prices["c"] - prices.get("b", 0) == pytest.approx(2, rel=0.01)


def test_the_bound_of_an_integer():
    space = {"a": (-5.0, 5.0), "n": Integer(2, 9)}
    result = searched(lambda x: (x[0] - 1) ** 2 + 3 * x[1], space)
    assert result.shadow_prices() == pytest.approx({"n": 3}, rel=0.1)


def test_a_limit_on_the_objective_or_none_at_all_holds_nothing_back():
    assert searched(bowl).shadow_prices() == {}
    result = searched(outputs, objectives="cost", constraints=["cost <= 9", "sum <= 0.05"])
    assert result.shadow_prices() == {}


def test_parameters_on_steps_give_an_average():
    space = dict.fromkeys("ab", Real(-5, 5, step=0.1))
    result = searched(outputs, space, objectives="cost", constraints=["sum >= 2.99"])
    with pytest.warns(UserWarning, match="moves in steps"):
        assert result.shadow_prices() == pytest.approx({"sum": 3}, rel=0.1)


def test_a_search_that_has_not_settled_gets_a_warning():
    x = np.array([2.5, 0.6]) + np.random.default_rng(0).uniform(0, 0.01, (10, 2))
    optimizer = MeshOptimizer(BOX, objectives="cost", constraints=["sum >= 3"])
    with pytest.warns(UserWarning, match="has not yet settled"):
        optimizer.tell(x, list(map(outputs, x))).shadow_prices()


def test_noise_gets_a_warning():
    rng = np.random.default_rng(0)
    x = np.vstack([[0.0, 0.0], rng.uniform(0, 1, (30, 2))])
    y = np.append(-0.5, x[1:].sum(axis=1) + rng.normal(0, 0.3, 30))
    with pytest.warns(UserWarning, match="may be off by more than 10%"):
        MeshOptimizer([(0.0, 1.0)] * 2).tell(x, y).shadow_prices()


def test_what_has_no_prices_is_refused():
    with pytest.raises(ValueError, match="until a feasible point"):
        searched(lambda x: (0.0, [1.0]), n_calls=5, n_constraints=1).shadow_prices()
    with pytest.raises(ValueError, match="a single objective"):
        searched(outputs, n_calls=5, objectives=["cost", "sum"]).shadow_prices()


@pytest.mark.parametrize("name", RUNS)
def test_awkward_runs_get_finite_prices_or_none(name):
    prices = Findings.of(RUNS[name]().get_result().history).prices
    assert prices is None or all(np.isfinite(price.value) for price in prices.prices)
