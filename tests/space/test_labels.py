"""A labelled point is read by its labels, or its labels get a word."""

from collections import namedtuple

import numpy as np
import pandas as pd
import pytest
from searches import optimizer, refused

from vmo_asktell import Space, use_named_args

SPACE = {"width": (0.0, 1.0), "height": (0.0, 1.0)}


def frame(*labels):
    return pd.DataFrame([[0.1, 0.9, 0.5][: len(labels)]], columns=list(labels))


class Tensor:
    """What is used of a PyTorch tensor, which refuses NumPy while it requires a gradient."""

    def __init__(self, data):
        self.data = np.array(data)
        self.ndim, self.shape, self.tolist = self.data.ndim, self.data.shape, self.data.tolist

    def __array__(self, *_, **__):
        raise RuntimeError("Can't call numpy() on Tensor that requires grad")

    def __iter__(self):
        return map(Tensor, self.data)


@pytest.mark.parametrize(
    "given",
    [
        frame("params_height", "params_width"),
        frame("param_height", "param_width", "value"),
        frame("config/height", "config/width", "max_width"),
        frame("Height", " WIDTH "),
        frame("height", "Width"),
        frame("Height (mm)", "plate_width"),
        frame(("params", "height"), ("params", "width"), ("value", "")),
        frame("Height", "Width").iloc[0],
        frame("height", "width").itertuples(),
        frame("height", "width").to_records(),
        frame("height", "width").to_records()[0],
        list(frame("height", "width").to_records()),
        namedtuple("Size", "height width")(0.1, 0.9),
        pd.DataFrame([[0.9, 0.1]]),
        Tensor([0.9, 0.1]),
        [Tensor([0.9, 0.1])],
        [Tensor(0.9), Tensor(0.1)],
    ],
)
def test_labels_decide_which_value_is_which(given):
    assert optimizer(dimensions=SPACE).tell(given, [1.0]).params == {"width": 0.9, "height": 0.1}


@pytest.mark.parametrize("given", [frame("b", "h"), frame("b", "h").iloc[0], frame("Width", "h")])
def test_text_labels_that_match_nothing_get_a_warning(given):
    with pytest.warns(UserWarning, match="'h'.*read by position"):
        assert optimizer(dimensions=SPACE).tell(given, [1.0]).x == [0.1, 0.9]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (frame("Height", "b"), r"missing \['width'\], unknown \['b'\]"),
        (frame("height", "max_width", "value"), r"missing \['width'\]"),
        (frame("height", "width", "width"), "could each be the dimension 'width'"),
        (frame("height", "Width", "WIDTH"), "could each be"),
        (frame("height", "width").T.reindex(columns=[0, 1], fill_value=0.5), r"\.T"),
        ({"height": 0.1, "max_width": 0.9}, r"missing \['width'\]"),
    ],
)
def test_labels_that_leave_a_doubt_are_refused(given, message):
    opt = optimizer(dimensions=SPACE)
    with refused(opt, ValueError, message):
        opt.tell(given, [1.0])


def test_a_masked_value_is_not_read_through_its_mask():
    opt = optimizer(dimensions=SPACE)
    with refused(opt, TypeError, "expected a number, got None"):
        opt.tell(np.ma.array([[0.1, 0.9]], mask=[[False, True]]), [1.0])


@pytest.mark.parametrize("names", [["value", "id"], ["value", "param_value"], ["a", "A"]])
def test_the_history_frame_is_read_back_whatever_the_names(names):
    space = dict.fromkeys(names, (0.0, 100.0)) | {"kind": [None, "x"]}
    result = optimizer(dimensions=space).run(lambda x: x[0] / 2, 12)
    for table in (result.to_dataframe(), result.to_dataframe().convert_dtypes()):
        assert optimizer(dimensions=space).tell(table, result.func_vals).x_iters == result.x_iters


@pytest.mark.parametrize("point", [{"height": 0.1, "width": 0.9}, frame("Height", "Width").iloc[0]])
def test_all_that_takes_a_point_goes_by_its_labels(point):
    space = Space({"width": (0.5, 1.0), "height": (0.0, 0.5)})
    assert point in space
    assert space.distance(point, [0.9, 0.1]) == 0
    assert use_named_args(space)(lambda width, height: (width, height))(point) == (0.9, 0.1)


def test_record_takes_a_table():
    opt = optimizer(dimensions=SPACE)
    opt.record([None], frame("height", "width"), [1.0])
    assert opt.Xi == [[0.9, 0.1]]


NAMED = {"notes": {"objective_names": ["mass", "cost"], "constraint_names": ["stress", "heat"]}}
TWO_OF_EACH = {"dimensions": SPACE, "direction": ["minimize"] * 2, "n_constraints": 2}


@pytest.mark.parametrize(
    "form", [lambda table: table, lambda table: table.iloc[0], lambda t: t.to_dict("records")]
)
@pytest.mark.parametrize(
    ("notes", "y", "constraints"),
    [
        (NAMED, frame("Cost", "mass"), frame("heat", "stress", "note")),
        ({}, frame("value_1", "value_0"), frame("constraint1", "constraint0")),
    ],
)
def test_objectives_and_constraints_go_by_their_labels(form, notes, y, constraints):
    result = optimizer(**TWO_OF_EACH, **notes).tell([0.5, 0.5], form(y), form(constraints))
    assert result.func_vals.tolist() == result.constraint_vals.tolist() == [[0.9, 0.1]]


def test_labels_that_are_not_the_studys_names_get_a_warning():
    with pytest.warns(UserWarning, match=r"read by position, as \['mass', 'cost'\]"):
        optimizer(**TWO_OF_EACH, **NAMED).tell([0.5, 0.5], frame("price", "mass"), [0, 0])


def test_results_that_are_labelled_by_other_ids_get_a_warning():
    opt = optimizer(n_constraints=1)
    opt.ask(4)
    opt.tell_ids([1, 0], pd.Series([5.0, 6.0]), [0, 0])
    with pytest.warns(UserWarning, match="paired by position"):
        opt.tell_ids([2, 3], [5.0, 6.0], pd.Series([0.0, 1.0], index=[3, 2]))
