"""The forms in which a value may come, and what front ends use beside `tell`."""

import time
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from searches import optimizer, refused

from vmo_asktell.inputs.results import Failure

POINT = [0.0] * 3


class Tensor:
    """Behaves as PyTorch's does, on a GPU or while it tracks gradients."""

    def __init__(self, data, requires_grad=False, gpu=False):
        self.data, self.requires_grad, self.gpu = np.array(data), requires_grad, gpu

    def __array__(self, dtype=None, copy=None):
        if self.gpu:
            raise TypeError("can't convert cuda:0 device type tensor to numpy")
        if self.requires_grad:
            raise RuntimeError("Can't call numpy() on Tensor that requires grad")
        return self.data

    def __iter__(self):
        return (Tensor(row, self.requires_grad, self.gpu) for row in self.data)

    def detach(self):
        return Tensor(self.data, gpu=self.gpu)

    def tolist(self):
        return self.data.tolist()


class Quantity:
    def __float__(self):
        return 1.5


TENSORS = [
    Tensor(data, **kind)
    for data in (1.5, [1.5], [[1.5]])
    for kind in ({}, {"requires_grad": True}, {"gpu": True})
]


@pytest.mark.parametrize(
    "y", [*TENSORS, [1.5], (1.5,), [[1.5]], pd.Series([1.5]), Fraction(3, 2), Quantity()]
)
def test_one_number_however_it_is_wrapped(y):
    opt = optimizer(n_constraints=1)
    opt.tell(POINT, y, y)
    opt.tell(opt.ask(2), [y, y], [y, y])
    result = opt.run(lambda _: (y, y))
    assert result.func_vals.tolist() == result.constraint_vals[:, 0].tolist() == [1.5] * 4


def test_a_batch_in_one_tensor():
    opt = optimizer(n_residuals=2)
    result = opt.tell(opt.ask(2), Tensor([[3.0, 4.0], [0.0, 1.0]], requires_grad=True))
    assert result.func_vals.tolist() == [25, 1]


@pytest.mark.parametrize("y", [(1.0, 2.0), np.ones(2), Tensor([1.0, 2.0], requires_grad=True)])
def test_two_values_for_one_objective_are_told_the_ways_to_do_that(y):
    opt = optimizer()
    for call in (lambda: opt.tell(POINT, y), lambda: opt.copy().run(lambda _: y)):
        with refused(opt, (TypeError, ValueError), "direction a list.*n_residuals.*n_constraints"):
            call()


@pytest.mark.parametrize("y", ["1.5", [1j], np.complex128(1), [[]]])
def test_what_is_no_real_number_is_refused(y):
    opt = optimizer()
    with refused(opt, TypeError, "y, row 0: expected a number"):
        opt.tell(POINT, y)


def test_rows_whose_labels_are_in_another_order_get_a_warning():
    x = pd.DataFrame(np.eye(3), columns=["x0", "x1", "x2"])
    optimizer().tell(x, x["x0"])
    with pytest.warns(UserWarning, match="paired by position"):
        optimizer().tell(x, x["x0"].sort_values())


def test_lazy_values_are_worked_out_before_the_lock_is_taken():
    opt = optimizer()
    assert opt.tell(opt.ask(2), (float(opt._lock._is_owned()) for _ in range(2))).fun == 0


def test_an_objective_that_wants_names_is_told_how_to_get_them():
    with pytest.raises(IndexError, match=r"\['x0', 'x1', 'x2'\].*use_named_args"):
        optimizer().run(lambda x: x["x0"])


def test_scikit_optimizes_habits():
    result = optimizer().tell(POINT, 2.0, fit=False)
    assert (result["x"], result["fun"], result.get("models", [])) == (POINT, 2.0, [])
    assert ("x_iters" in result, "history" in result) == (True, False)
    assert dict(result)["nfev"] == 1
    with pytest.raises(KeyError):
        result["to_skopt"]


def test_record_takes_ids_and_points_in_one_commit():
    opt = optimizer()
    points = [None, opt.ask(3)[1], POINT, None]
    with refused(opt, ValueError, r"x, row 2, dimension 0"):
        opt.record([0, None, None], [None, POINT, [9.0] * 3], [1.0, 2.0, 3.0])
    values = [1.0, Failure("diverged"), 3.0, 1.0]
    assert opt.record([0, None, None, 0], points, values) == (3, 1, 1)
    assert opt.record([0, None, None, 0], points, values) == (0, 0, 0)
    assert opt.get_result().failures == {1: "diverged"}


def test_a_snapshot_has_the_settings_and_what_is_pending():
    start, opt = time.time(), optimizer(x0=POINT, notes={"by": "me"})
    assert opt.abandon([0, 0, opt.ask_ids(3)[2]]) == [0, 2]
    opt.configure(batch_size=7)
    result, settings, done, pending = opt.snapshot()
    assert (result.nfev, done, list(pending)) == (0, False, [1])
    assert start <= pending[1] <= time.time()
    assert (settings.batch_size, settings.x0.tolist(), settings.notes) == (7, [POINT], {"by": "me"})
