"""The notebook's table of pending points, and the digits of its numbers."""

import copy
import pickle
import re

import numpy as np
import pytest
from viewed_runs import HOSTILE

from vmo_asktell import MeshOptimizer
from vmo_asktell.views.digits import with_error


def last_table(html):
    rows = re.findall("<tr>(.*?)</tr>", html[html.rindex("<table") :])
    return [re.findall("<t[dh] [^>]*>(.*?)</t[dh]>", row) for row in rows]


def test_an_optimizer_and_its_candidates_show_values_operator_and_prediction():
    optimizer = MeshOptimizer({"a": (0.0, 1.0), "b": (0.0, 1.0)}, random_state=0)
    x = np.random.default_rng(0).random((20, 2))
    optimizer.tell(x, 10 + x @ [1, 2])
    candidates = optimizer.ask_candidates(3)
    header, *rows = table = last_table(candidates._repr_html_())
    assert (
        table == last_table(optimizer._repr_html_()) == last_table(optimizer.pending._repr_html_())
    )
    assert header == ["id", "a", "b", "operator", "predicted value"]
    for candidate, (id_, a, b, operator, prediction) in zip(candidates, rows, strict=True):
        assert [int(id_), float(a), float(b)] == pytest.approx(
            [candidate.id, *candidate.x], rel=1e-5
        )
        assert operator.isalpha()
        assert float(prediction.split(" ± ")[0]) == pytest.approx(
            10 + candidate.x @ [1, 2], abs=0.01
        )


def test_before_there_is_a_model_they_show_no_prediction_and_text_stays_text():
    candidates = MeshOptimizer({HOSTILE[0]: HOSTILE, "b": (0.0, 1.0)}).ask_candidates(25)
    table = last_table(candidates._repr_html_())
    assert (table[0][-1], table[-1][0]) == ("operator", "... 5 more")
    for html in (candidates._repr_html_(), candidates[0]._repr_html_()):
        assert "<script" not in html
        assert "&lt;script&gt;" in html


def test_candidates_are_a_list_like_any_other():
    candidates = MeshOptimizer([(0.0, 1.0)]).ask_candidates(2)
    for twin in (pickle.loads(pickle.dumps(candidates)), copy.deepcopy(candidates)):
        assert (type(twin), twin) == (list, candidates)
    candidates.append("something else")
    assert candidates._repr_html_() is None


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (73.4875, 0.62, "73.49 ± 0.62"),
        (73.4875, 0.0996, "73.49 ± 0.10"),
        (123456.0, 789.0, "123460 ± 790"),
        (-0.001, 0.5, "0.00 ± 0.50"),
        (1.23456e-9, 2.1e-12, "1.2346e-09 ± 2.1e-12"),
        (2.5, 0.0, "2.5 ± 0"),
        (2.5, np.inf, "2.5 ± inf"),
        (1.79e308, 1e307, "1.79e+308 ± 1.0e+307"),
        (1.797e308, 1e308, "1.8e+308 ± 1.0e+308"),
    ],
)
def test_a_value_ends_where_its_error_does(value, error, text):
    assert with_error(value, error) == text
