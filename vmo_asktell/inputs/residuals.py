"""Misfits that are not plain numbers: complex ones, masked ones, and those that are missing."""

from typing import Any

import numpy as np

from vmo_asktell._warn import warn
from vmo_asktell._wording import named
from vmo_asktell.core.records import Mask, Matrix, Vector
from vmo_asktell.inputs.numbers import read_number, untensored
from vmo_asktell.inputs.sequences import as_list

#: A masked misfit is kept as a negative zero. That adds nothing to a sum of squares or to a model,
#: and can still be told from a misfit of zero when the measurements are counted.
MASKED = -0.0

_NOT_FINITE = "the misfits are not finite at "


def read_misfits(row: Any, n_residuals: int, place: str) -> Vector:
    """One evaluation's misfits as real numbers, laid out flat.

    Complex misfits give their real parts and then their imaginary parts, or their absolute values
    if `n_residuals` has room for only one number each. The sum of squares is the same.
    """
    numbers, mask = _numbers(row, place)
    if numbers.dtype.kind == "c" and len(numbers) == n_residuals:
        numbers = np.abs(numbers)
    elif numbers.dtype.kind == "c":
        numbers, mask = np.append(numbers.real, numbers.imag), np.append(mask, mask)
    # With every misfit masked, nothing was measured, and a sum of zero would be the best for ever.
    return np.where(mask, np.nan if mask.all() else MASKED, numbers.astype(float) + 0.0)


def is_masked(residuals: Matrix) -> Mask:
    """Whether each residual stands for a measurement that was left out."""
    return np.asarray((residuals == 0) & np.signbit(residuals))


def why_not_finite(residuals: Vector) -> str:
    """The reason for the failure of misfits of which only some are NaN or infinite, or else ""."""
    places = np.flatnonzero(~np.isfinite(residuals))
    if not 0 < len(places) < len(residuals):
        return ""
    noun = "position" if len(places) == 1 else "positions"
    return f"{_NOT_FINITE}{noun} {named(map(str, places))} (counted from 0)"


def names_misfits(reason: str) -> bool:
    """Whether a failure's reason is one of `why_not_finite`."""
    return reason.startswith(_NOT_FINITE)


def warn_if_masks_differ(residuals: Matrix, earlier: Vector | None) -> None:
    """Warn of results that leave out other measurements than an earlier one, or than each other."""
    table = residuals if earlier is None else np.vstack([earlier, residuals])
    table = table[np.isfinite(table).all(axis=1)]
    if table[:, is_masked(table).any(axis=0)].any():
        warn(
            "the misfits are masked in other places than those of another result. A masked misfit "
            "counts as zero, so a point looks better for every one that it masks. Mask only "
            "missing measurements, and return NaN where the model has failed"
        )


def _numbers(row: Any, place: str) -> tuple[Any, Mask]:
    """Real or complex numbers, and whether each is masked."""
    if isinstance(row, np.ndarray) and row.dtype.kind in "fiuc":
        return np.asarray(np.ma.getdata(row)).ravel(), np.ma.getmaskarray(row).ravel()
    items = as_list(row.ravel() if isinstance(row, np.ndarray) else row, place)
    numbers = [item if isinstance(item, float) else _number(item, place) for item in items]
    return np.array(numbers), np.array([item is np.ma.masked for item in items], bool)


def _number(item: Any, place: str) -> float | complex:
    given = untensored(item)
    if isinstance(given, np.ndarray | np.generic) and given.size == 1 and given.dtype.kind == "c":
        return complex(given.item())
    return given if isinstance(given, complex) else read_number(item, place)
