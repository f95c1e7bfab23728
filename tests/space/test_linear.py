"""Linear constraints: how they are read, and that every point handed out meets them."""

import itertools
import math
import pickle
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import csr_array
from searches import as_set, finish, optimizer, refused, through_float32, through_text

from vmo_asktell import Integer, MeshOptimizer, Ordinal, Real, Space
from vmo_asktell.space.linear import parse

UNIT, INF = (0.0, 1.0), math.inf
ABC = dict.fromkeys("abc", UNIT)
LOG = Real(1e-9, 1, "log-uniform")


def total(n):
    return " + ".join(f"x{i}" for i in range(n))


def ruled(dimensions, *rules, **arguments):
    return optimizer(dimensions=dimensions, linear_constraints=list(rules), **arguments)


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("a + b == 1", [({0: 1, 1: 1}, "==", 1)]),
        ("a <= b - 0.25", [({0: 1, 1: -1}, "<=", -0.25)]),
        ("2*(a - -b/4) >= a*3 - 1e1", [({0: 1, 1: -0.5}, "<=", 10)]),
        ("0 < a ≤ .5", [({0: -1}, "<", 0), ({0: 1}, "<=", 0.5)]),
        ("inner radius = 2 * `a-b`\n", [({2: 1, 3: -2}, "==", 0)]),
        ("a-b>0", [({0: -1, 1: 1}, "<", 0)]),
    ],
)
def test_text_is_read_as_written(text, rows):
    parsed = parse([text], ["a", "b", "inner radius", "a-b"], [True] * 4)
    assert [row[:3] for row in parsed] == rows


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a * b <= 1", "character 3.*product"),
        ("1 / (a + 1) <= 1", "character 3.*division"),
        ("a**2 <= 1", "character 2.*power"),
        ("a <= sqrt(b)", "character 6.*function"),
        ("__import__('os').getpid() <= a", "character 1.*function"),
        ("a + widht <= 1", "character 5.*'widht'.*did you mean 'width'"),
        ("1 <= 2", "names no dimension"),
        ("a + b", "at its end.*<="),
        ("", "at its end"),
        ("a != b", "character 3"),
        ("2a <= 1", "character 2"),
        ("a <= 0,5", "character 7"),
        ("(a <= 1", r"character 4.*\)"),
        ("a / 0 <= 1", "zero"),
        ("a <= 1e999", "too large"),
        ("a * 1e300 * 1e300 <= 1", "too large"),
        ("a" + "*1e300" * 99 + " <= 1", "too many digits"),
        ("(" * 999 + "a", "deep"),
        ("a + alloy <= 1", "character 5.*'alloy' is a choice"),
    ],
    ids=lambda text: text[:20],
)
def test_a_faulty_text_gets_an_error_that_shows_where(text, message):
    with pytest.raises(ValueError, match=f"^linear_constraints, row 1 .*{message}"):
        Space(ABC | {"width": UNIT, "alloy": [1, 2, 3]}, linear_constraints=["a <= 1", text])


@pytest.mark.parametrize(
    ("rules", "error", "message"),
    [
        ([lambda x: True], TypeError, "expected a text"),
        ({"type": "eq"}, TypeError, "expected a text"),
        (LinearConstraint([1, 1], 0, 1), ValueError, "3 columns"),
        (LinearConstraint([1, 1, math.nan], 0, 1), ValueError, "finite"),
        (itertools.repeat("a <= 1"), ValueError, "at most 1,000"),
    ],
)
def test_other_things_are_no_linear_constraints(rules, error, message):
    with pytest.raises(error, match=message):
        Space(ABC, linear_constraints=rules)


def test_scipys_constraints_become_text():
    rows = csr_array([[1, 1, 1], [0.1, 0, -1], [0, 2, 0], [1, 0, 0]])
    rule = LinearConstraint(rows, [1, -0.5, -INF, -INF], [1, 0, 1.5, INF])
    space = Space({"a": UNIT, "b`": UNIT, "c": UNIT}, linear_constraints=rule)
    texts = ("a + `b``` + c == 1.0", "-0.5 <= 0.1*a - c <= 0.0", "2.0*`b``` <= 1.5")
    assert space.linear_constraints == texts
    assert pickle.loads(pickle.dumps(space)) == Space(space) == space
    assert texts[0] in repr(space)


@pytest.mark.parametrize(
    ("dimensions", "rules", "named"),
    [
        (ABC, ["c <= 1", "a + b >= 2.001"], r"\['a \+ b >= 2.001'\]"),
        (ABC, ["a <= b - 0.1", "c <= 0.5", "b <= a"], r"\['a <= b - 0.1', 'b <= a'\]"),
        (ABC, ["a + b == 1", "2*a + 2*b == 2.000001"], ""),
        (ABC, ["a < b", "b < a"], ""),
        (ABC, ["a - a >= 1"], ""),
        ({"a": [5], "b": (2.0, 2.0)}, ["a < b + 3"], ""),
        ([Integer(0, 99)] * 30, [f"2*({total(30)}) == 101"], ""),
        ([Real(0, 1, step=0.3)] * 4, [f"{total(4)} == 1"], ""),
        ([Integer(0, 9)] * 2, ["3*x0 + 5*x1 == 7"], ""),
        ([Integer(0, 9), Real(0, 0.2)], ["x0 + x1 == 3.5"], ""),
    ],
)
def test_an_empty_region_is_refused_at_once(dimensions, rules, named):
    with pytest.raises(ValueError, match=f"empty region.*{named}"):
        ruled(dimensions, *rules)


def near(a, b):
    return abs(a - b) <= 1e-11 * max(abs(b), 1)


REGIONS = {
    "mixture": ([UNIT] * 12, [f"{total(12)} == 1"], lambda x: near(sum(x), 1), 11),
    "ordered": ([UNIT] * 4, ["x0 <= x1 <= x2 < x3"], lambda x: x[0] <= x[1] <= x[2] < x[3], 4),
    "thin": (ABC, ["0 <= a - b <= 1e-9"], lambda x: 0 <= x[0] - x[1] <= 1e-9, 3),
    "pinched": (ABC, ["a <= b", "b <= c", "c <= a"], lambda x: np.ptp(x) < 1e-12, 1),
    "pinched at bounds": (ABC, ["a + b >= 2"], lambda x: x[:2] == [1, 1], 1),
    "repeated": (ABC, ["a + b == 1", "0.3*a == 0.3 - 0.3*b"], lambda x: near(x[0] + x[1], 1), 2),
    "unbounded": ([(0, None)] * 3, [f"{total(3)} == 100"], lambda x: near(sum(x), 100), 2),
    "unequal sizes": (
        [(0.0, 1e-9), (0.0, 1e9), (5.0, 5.0)],
        ["1e9*x0 + 1e-9*x1 + x2 == 6.5"],
        lambda x: near(1e9 * x[0] + 1e-9 * x[1], 1.5),
        1,
    ),
    "log ratio": ([LOG] * 2, ["10*x0 <= x1"], lambda x: 10 * x[0] <= x[1], 2),
    "log mixture": ([LOG] * 4, [f"{total(4)} == 1"], lambda x: near(sum(x), 1), 3),
    "log floor": ([LOG] * 3, [f"{total(3)} >= 1.5"], lambda x: sum(x) >= 1.5, 3),
    "4 of 50": ([Integer(0, 1)] * 50, [f"{total(50)} == 4"], lambda x: sum(x) == 4, 49),
    "3 of 12 flags": ([[True, False]] * 12, [f"{total(12)} == 3"], lambda x: sum(x) == 3, 12),
    "steps": ([Real(0, 1, step=0.05)] * 9, [f"{total(9)} == 1"], lambda x: near(sum(x), 1), 8),
    "coins": (
        [Integer(0, 500)] * 4,
        ["7*x0 + 11*x1 + 13*x2 + 17*x3 == 3001"],
        lambda x: np.dot(x, [7, 11, 13, 17]) == 3001,
        3,
    ),
    "strict": ([Integer(0, 2), (-1.0, 1.0)], ["x0 + x1 < 0"], lambda x: x[0] + x[1] < 0, 2),
    "switch": (
        [Integer(0, 1), UNIT, UNIT, Integer(0, 9)],
        ["x1 <= x0", "x1 + x2 + x3 == 4.5"],
        lambda x: x[1] <= x[0] and near(sum(x[1:]), 4.5),
        3,
    ),
    "catalogue": (
        [Ordinal([15, 20, 32, 50, 80]), Ordinal([80, 50, 20]), UNIT],
        ["x0 < x1", "x0 + 100*x2 <= 70"],
        lambda x: x[0] < x[1] and x[0] + 100 * x[2] <= 70,
        3,
    ),
}


@pytest.mark.parametrize("name", REGIONS)
def test_every_point_is_new_and_meets_them(name):
    dimensions, rules, meets, n_searched = REGIONS[name]
    opt = finish(ruled(dimensions, *rules, n_calls=60, batch_size=4))
    assert len(as_set([[f"{value:.15g}" for value in x] for x in opt.Xi])) == 60
    assert all(meets(x) and x in opt.space for x in opt.Xi + opt.space.rvs(20, 0))
    assert opt.state.n_dims == n_searched


def test_a_log_scale_is_kept_under_a_constraint():
    points = np.array(Space([LOG] * 3, linear_constraints=f"{total(3)} <= 1").rvs(300, 0))
    assert np.median(np.log10(points)) == pytest.approx(-4.5, abs=0.5)


def test_whole_solutions_are_found_just_where_an_exact_solver_finds_one():
    rng, n_empty = np.random.default_rng(0), 0
    for _ in range(25):
        rows = rng.integers(-4, 5, (3, 6))
        low = rng.integers(-6, 6, 3)
        rule = LinearConstraint(rows, low, low + rng.choice([0, 0, 3], 3))
        whole = np.arange(6) < rng.integers(4, 7)
        dimensions = [Integer(0, 5) if is_whole else UNIT for is_whole in whole]
        box = Bounds(0, np.where(whole, 5, 1))
        if not milp(np.zeros(6), constraints=rule, integrality=whole, bounds=box).success:
            n_empty += 1
            with pytest.raises(ValueError, match="empty region"):
                Space(dimensions, linear_constraints=rule)
            continue
        for x in Space(dimensions, linear_constraints=rule).rvs(3, 0):
            assert np.min(rule.residual(np.array(x))) > -1e-10
    assert 2 < n_empty < 23


def test_a_mended_point_is_the_closest_one():
    space = ruled([Integer(0, 1)] * 50, f"{total(50)} == 4").get_result().history.coordinates
    wishes = np.random.default_rng(0).random((20, 50))
    assert (space.mended(wishes) == (wishes.argsort().argsort() >= 46)).all()


@pytest.mark.parametrize(
    ("dimensions", "rule", "size"),
    [
        ([Integer(0, 1)] * 20, f"{total(20)} == 1", 20),
        ([Real(0, 1, step=0.25)] * 3 + [["u", "v"]], f"{total(3)} == 1", 30),
        ([Integer(0, 9), UNIT], "x0 + 4*x1 == 5", 5),
        (ABC, "a + b + c == 3", 1),
    ],
)
def test_a_region_of_few_points_is_used_up(dimensions, rule, size):
    opt = finish(ruled(dimensions, rule))
    assert len(as_set(opt.Xi)) == len(opt.Xi) == size
    assert "used up" in opt.get_result().message


def test_an_optimum_on_a_face_is_found():
    aim = np.array([0.9, 0.5, -0.2, 0.1])
    opt = ruled([UNIT] * 4, f"{total(4)} == 1", "x0 <= x1", n_calls=100)
    result = opt.run(lambda x: ((x - aim) ** 2).sum(), 100)
    assert result.x == pytest.approx([0.5, 0.5, 0, 0], abs=1e-4)


def test_an_equality_of_steps_does_not_hold_up_the_other_dimensions():
    dimensions = [Real(0, 1, step=0.1)] * 2 + [(5.0, 30.0)]
    opt = ruled(dimensions, "x0 + x1 == 1", x0=[0.3, 0.7, 10.0], n_calls=25)
    result = opt.run(lambda x: (x[0] - 0.6) ** 2 - x[2], 25)
    assert result.x == pytest.approx([0.6, 0.4, 30])


@pytest.mark.parametrize("send", [through_text, through_float32])
def test_rounding_does_not_make_a_valid_point_invalid(send):
    rules = "a + b + c == 1", "a <= 2*b"
    old = finish(ruled(ABC, *rules, n_calls=60))
    assert ruled(ABC, *rules).tell(send(old.Xi), old.yi).fun == min(old.yi)
    (start,) = ruled(ABC, *rules, x0=send([[1 / 3] * 3])).ask(1)
    assert near(start.sum(), 1)


def test_a_point_that_breaks_one_is_refused_by_name():
    opt = ruled(ABC, "a <= 0.9", "a + b + c == 1")
    with refused(opt, ValueError, r"x, row 0: .*'a \+ b \+ c == 1' by 0.001"):
        opt.tell([0.333] * 3, 1.0)
    with pytest.raises(ValueError, match="'paper' cannot take linear_constraints"):
        ruled(ABC, "a <= b", strategy="paper")


def test_a_study_and_a_changed_space_keep_them(tmp_path):
    opt = ruled(ABC, "a + b + c == 1", x0=[0.2, 0.3, 0.5], storage=tmp_path / "s.db")
    opt.run(lambda x: -x[0], 5)
    with refused(opt, ValueError, "empty region"):
        opt.change_space(dict.fromkeys("abc", (0.5, 1.0)))
    opt.change_space(ABC | {"c": (0.6, 0.6)})
    points = MeshOptimizer.load(tmp_path / "s.db").ask(20)
    assert points[:, :2].sum(axis=1) == pytest.approx(0.4)


@pytest.mark.parametrize(
    ("dimensions", "rules"),
    [
        ([(0.0, 1e6), (2.0, 2.0)], ["0.39999996 <= 2*x0 + 0.2*x1 <= 0.4"]),
        ([(0.0, 1e6), Integer(0, 9), UNIT], ["0.1*x0 + 0.2*x1 == 100001", "x0 - x2 <= 999999.5"]),
    ],
)
def test_a_region_that_only_just_exists_is_not_taken_for_empty(dimensions, rules):
    space = Space(dimensions, linear_constraints=rules)
    assert all(x in space for x in space.rvs(3, 0))


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.lists(st.sampled_from([*"abc`()+-*/<>=.,1 0é", "<=", "==", "1e300", "1e-300"])))
def test_any_text_gives_a_space_or_an_error_of_one_line(tokens):
    try:
        space = Space(ABC | {"c": Integer(0, 9)}, linear_constraints=f"a{''.join(tokens)} <= 1")
        outcome = space.rvs(1, 0)[0] in space
    except ValueError as error:
        outcome = re.fullmatch("linear_constraints.*", str(error))
    assert outcome


def test_a_search_begins_well_inside_a_mixture_of_many_parts():
    whole = LinearConstraint(np.ones((1, 25)), 1, 1)
    first = np.array(MeshOptimizer([UNIT] * 25, linear_constraints=whole, random_state=0).ask(25))
    assert first[0] == pytest.approx(1 / 25, abs=0.02)
    assert first.min() > 0


@pytest.mark.parametrize("size", [1e-9, 1.0, 1e9])
@pytest.mark.parametrize("rule", ["a >= b >= c >= d >= e", "b + 2*a <= 3*a", "b - c <= a - c"])
def test_a_constant_in_a_rule_is_as_good_as_a_number(rule, size):
    space = {"a": (5 * size, 5 * size)} | dict.fromkeys("bcde", (0.0, 10 * size))
    opt = MeshOptimizer(space, linear_constraints=[rule], n_calls=60, random_state=0)
    while not opt.done:
        points = opt.ask()
        opt.tell(points, ((points[:, 1:] / size - [7, 3, 2, 1]) ** 2).sum(axis=1))
    assert opt.get_result().x[1] == pytest.approx(5 * size, rel=1e-10)
