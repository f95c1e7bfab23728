import subprocess
import sys
from html.parser import HTMLParser

import numpy as np
import pytest
from viewed_runs import HOSTILE, RUNS, told

from vmo_asktell import Categorical, Integer, MeshOptimizer, Ordinal, Real, Space, core
from vmo_asktell.views import bound_notice
from vmo_asktell.views.digits import with_error
from vmo_asktell.views.labels import operator_color


class Page(HTMLParser):
    def __init__(self, shown):
        super().__init__()
        self.tags, self.open, self.texts, self.styles, self.rows = set(), [], [], [], []
        self.feed(shown._repr_html_())
        assert not self.open
        self.text = "".join(self.texts)

    def handle_starttag(self, tag, attributes):
        assert set(dict(attributes)) <= {"style", "class"}
        self.styles += dict(attributes).get("style", "").split(";")
        self.tags.add(tag)
        self.open.append(tag)
        if tag == "tr":
            self.rows.append([])

    def handle_endtag(self, tag):
        assert self.open.pop() == tag

    def handle_data(self, data):
        self.texts.append(data)
        if "tr" in self.open:
            self.rows[-1].append(data)


@pytest.mark.parametrize("name", RUNS)
def test_every_view_is_small_and_leaves_text_colour_to_the_theme(name):
    optimizer = RUNS[name]()
    for shown in (optimizer, optimizer.get_result(), optimizer.space):
        assert len(repr(shown)) < 600
        assert len(shown._repr_html_()) < 10_000
        page = Page(shown)
        assert page.tags <= {"div", "span", "b", "table", "thead", "tbody", "tr", "th", "td"}
        assert {style for style in page.styles if style.startswith("color")} <= {"color:inherit"}
    assert len(optimizer.get_result().to_dataframe()) == optimizer.get_result().nfev


def test_the_optimizer_shows_progress_and_the_best_point():
    optimizer = told([3.0, None, 1.5])
    optimizer.ask(2)
    for text in (repr(optimizer), Page(optimizer).text):
        assert "2 pending, 1 failed" in text
        assert "1.5" in text
    assert "3/100 evaluations" in repr(optimizer)
    assert "3 of 100 evaluations" in Page(optimizer).text
    assert ["x0", "0.03"] in Page(optimizer).rows


def test_the_text_gives_the_parameters_room():
    text = repr(MeshOptimizer([(0.0, 99.0)] * 22).tell(np.arange(22) + 0.125, 1.0))
    assert all(f" x{i}={i}.125," in text for i in range(20))
    assert "... 2 more" in text
    assert "outside" not in text  # the operator
    assert max(map(len, text.splitlines())) <= 101


def test_the_reason_for_stopping_is_shown():
    optimizer = told([3.0, 0.5], target=1.0)
    result = optimizer.get_result()
    assert "target" in result.message
    for text in (repr(optimizer), Page(optimizer).text, repr(result), Page(result).text):
        assert result.message in text


@pytest.mark.parametrize(
    ("dimension", "start", "best", "said"),
    [
        (Real(0, 2), None, 2.0, "upper bound (2)"),
        (Real(0, 2), None, 1e-9, "lower bound (1e-09)"),
        (Real(0, 2), None, 1.999, None),
        (Real(0, 1e20), 1.0, 0.01, None),
        (Real(0, np.inf), 1.0, 0.0, "lower bound (0)"),
        (Real(-np.inf, np.inf), 1.0, 1e30, None),
        (Real(1e-9, 1, "log-uniform"), None, 1e-8, None),
        (Real(1e-9, 1, "log-uniform"), None, 1e-9, "lower bound (1e-09)"),
        (Real(0, 1, step=0.3), None, 0.9, "upper bound (0.9)"),
        (Integer(1, 5), None, 1, "lower bound (1)"),
        (Integer(0, 10**9), None, 1, None),
        (Integer(0, 1), None, 1, None),
        (Ordinal(["S", "M", "L"]), None, "L", "upper bound (L)"),
        (Categorical(["S", "M", "L"]), None, "L", None),
        (Real(2, 2), None, 2.0, None),
    ],
)
def test_a_best_point_on_a_bound_is_pointed_out(dimension, start, best, said):
    optimizer = MeshOptimizer({"size": dimension}, x0=None if start is None else [start])
    notice = bound_notice(optimizer.tell([best], 1.0).history)
    assert f"size at its {said}." in notice if said else notice == ""
    assert notice in repr(optimizer)
    assert notice in Page(optimizer).text


def test_several_objectives_show_their_names_and_the_front():
    notes = {"objective_names": ["mass", "stiffness"], "constraint_names": ["stress"]}
    optimizer = told(
        [[1, 1], [2, 5], [3, 4], [6, 6], [0, 9]],
        [[0], [0], [0], [0], [1]],
        direction=["minimize", "maximize"],
        notes=notes,
    )
    assert "front: 3 points\n  balanced: mass=2, stiffness=5" in repr(optimizer)
    rows = Page(optimizer).rows
    assert ["stress", "0", "yes"] in rows
    assert rows[-4:] == [
        ["front", "mass", "stiffness", "x0", "stress"],
        ["id 0", "1", "1", "0.01", "0"],
        ["id 1", "2", "5", "0.02", "0"],
        ["id 3", "6", "6", "0.04", "0"],
    ]
    frame = optimizer.get_result().to_dataframe()
    assert frame["value_1"].tolist() == [1, 5, 4, 6, 9]
    assert frame["front"].tolist() == [True, True, False, True, False]


def test_several_optima_are_listed():
    result = RUNS["two optima"]().get_result()
    assert "optima: 2 found" in repr(result)
    header, *rows = Page(result).rows[-3:]
    assert header == ["optima", "value", "x0"]
    assert [float(row[2]) for row in rows] == pytest.approx([-0.71, 0.70], abs=0.02)
    assert "optima" not in repr(told([1.0]))


def test_a_fit_shows_the_size_of_its_residuals():
    text = repr(told([[3.0, -3.0, 3.0, 3.0]], n_residuals=4))
    assert "fitting 4 residuals" in text
    assert "36 (root mean square residual 3)" in text


def test_results_outside_a_changed_space_keep_their_values_and_say_so():
    optimizer = MeshOptimizer({"size": (0.0, 9.0), "metal": ["tin", "zinc"]})
    optimizer.tell([[2.5, "tin"], [3.0, "zinc"], [3.0, "tin"]], [1.0, 2.0, 3.0])
    optimizer.change_space({"size": Integer(0, 9), "metal": ["lead", "tin"]})
    frame = optimizer.get_result().to_dataframe()
    assert frame[["size", "metal", "status"]].to_numpy().tolist() == [
        [2.5, "tin", "outside"],
        [3, "zinc", "outside"],
        [3, "tin", "ok"],
    ]
    assert "0 failed, 2 outside the space" in repr(optimizer)


def test_looking_changes_nothing():
    seen, unseen = told([3.0, 1.0]), told([3.0, 1.0])
    repr(seen), Page(seen)
    assert np.array_equal(seen.ask(), unseen.ask())


@pytest.mark.parametrize(
    ("direction", "outside", "start"),
    [
        ("minimize", ["3", "1", "2", "3"], ["2", "0", "0", "4"]),
        ("maximize", ["3", "1", "1", "5"], ["2", "0", "1", "9"]),
    ],
)
def test_contributions(direction, outside, start):
    optimizer = told([5.0, None, 3.0], direction=direction, x0=[[0.5], [0.6]])
    optimizer.tell(optimizer.ask(2), [4.0, 9.0])
    rows = Page(optimizer.get_result()).rows
    assert ["outside", *outside] in rows
    assert ["start", *start] in rows


def test_an_infeasible_value_is_no_new_best():
    optimizer = told([5.0, 1.0, 4.0], constraints=[[-1], [2], [0]])
    assert ["outside", "3", "0", "2", "4"] in Page(optimizer).rows
    assert "1 infeasible" in Page(optimizer).text


def test_a_violated_constraint_is_shown_among_many():
    result = told([5.0], constraints=[[-1] * 49 + [2]]).get_result()
    assert "5 (infeasible)" in repr(result)
    assert ["49", "2", "no"] in Page(result).rows
    assert ["name", "least violating point"] in Page(result).rows


def test_noisy_values_show_how_sure_they_are():
    result = RUNS["noisy"]().get_result()
    assert with_error(result.fun, result.fun_stderr, "+/-") in repr(result)
    assert f"standard error: {with_error(result.fun, result.fun_stderr)}" in Page(result).text
    assert "2 (one noisy value)" in repr(told([2.0], noisy=True))


@pytest.mark.parametrize("text", HOSTILE)
def test_names_and_categories_stay_text(text):
    optimizer = MeshOptimizer({text: Categorical([text])})
    optimizer.tell([text], 1.0)
    for shown in (optimizer, optimizer.get_result(), optimizer.space):
        assert Page(shown).text.count(text) == 2
        assert "mathjax_ignore" in shown._repr_html_()


def test_control_characters_and_long_text_are_tamed():
    space = Space({"a\x1b[2J\n": Categorical(["x" * 10_000, *range(10_000)])})
    assert repr(space).isprintable()
    assert len(repr(space)) < 200
    assert "9996 more" in repr(space)


def test_the_space_lists_its_dimensions():
    space = Space([Real(1e-3, 1, "log-uniform", "rate"), Integer(0, 3), [min, None], (2.0, 2.0)])
    assert Page(space).rows[1:] == [
        ["rate", "log-uniform real", "0.001 to 1"],
        ["x1", "integer", "0 to 3"],
        ["x2", "categorical", "{min, None}"],
        ["x3", "constant", "2"],
    ]
    assert ["... 980 more"] in Page(Space([(0.0, 1.0)] * 1000)).rows


def test_each_operator_has_its_own_colour():
    assert len(set(map(operator_color, core.Operator))) == len(core.Operator)


def test_the_dataframe_follows_the_order_told():
    space = {"rate": (0.0, 1.0), "n": Integer(1, 9), "kind": [None, (1, 2), 1]}
    optimizer = MeshOptimizer(space, n_constraints=1, direction="maximize", random_state=0)
    first, second, third, _ = optimizer.ask_candidates(4)
    result = optimizer.tell([third, first, second], [1.0, np.inf, 2.0], [[0.0], [0.0], [1.0]])
    frame = result.to_dataframe()
    assert list(frame) == [
        "id",
        *space,
        "value",
        "constraint_0",
        "status",
        "generation",
        "operator",
    ]
    assert frame["id"].tolist() == [2, 0, 1]
    assert frame[list(space)].to_numpy().tolist() == result.x_iters
    assert (frame["rate"].dtype, frame["n"].dtype) == (np.float64, np.int64)
    np.testing.assert_array_equal(frame["value"], [1.0, np.nan, 2.0])
    assert frame["status"].tolist() == ["ok", "failed", "infeasible"]
    frame.loc[0, ["id", "rate", "value"]] = 7
    assert result.to_dataframe().loc[0, "id"] == 2
    assert result.x_iters[0] == list(third.x)


def test_the_dataframe_names_generations_and_operators():
    optimizer = MeshOptimizer([(0.0, 1.0)], strategy=core.Paper(mesh_size=4), random_state=0)
    frame = optimizer.run(lambda x: x[0], 5).to_dataframe()
    assert frame["generation"].tolist() == [0, 0, 0, 0, 1]
    assert frame["operator"].tolist() == ["random"] * 4 + ["local"]


def test_a_dimension_named_like_a_column_loses_nothing():
    optimizer = MeshOptimizer(dict.fromkeys(["value", "param_value", "id"], (0.0, 9.0)))
    row = optimizer.tell([1.0, 2.0, 3.0], 4.0).to_dataframe().iloc[0]
    titles = ["id", "param_param_value", "param_value", "param_id", "value"]
    assert row[titles].tolist() == [0, 1, 2, 3, 4]


def test_extras_are_needed_only_when_used_and_name_their_install_command():
    script = """
import sys
sys.modules.update(dict.fromkeys(["matplotlib", "pandas", "skopt", "scipy", "sklearn"]))
from vmo_asktell import MeshOptimizer, plots
optimizer = MeshOptimizer([(0.0, 1.0)])
result = optimizer.run(sum, 30)
repr(optimizer), optimizer._repr_html_(), result.importances(), result.predict([0.5])
for call in (
    result.to_dataframe,
    result.to_skopt,
    lambda: plots.plot_convergence(result),
    lambda: plots.plot_evaluations(result),
    lambda: plots.plot_mesh(optimizer),
    lambda: plots.animate_mesh([optimizer.state]),
):
    try:
        call()
    except ImportError as error:
        print(error)
"""
    lines = subprocess.check_output([sys.executable, "-c", script], text=True).splitlines()
    for line, extra in zip(lines, ["pandas", "skopt", *["plot"] * 4], strict=True):
        assert "pip install" in line
        assert f"[{extra}]" in line
