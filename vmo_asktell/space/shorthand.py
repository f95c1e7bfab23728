"""Reading the ways in which users write a search space."""

import numbers
from collections.abc import Mapping, Set
from difflib import get_close_matches
from typing import Any

import numpy as np

from vmo_asktell._checks import MAX_DIMENSIONS, brief
from vmo_asktell._warn import warn
from vmo_asktell.space.dimensions import (
    PRIORS,
    Categorical,
    Dimension,
    Integer,
    Real,
    describe,
    from_description,
    is_number,
)


def read_dimensions(given: Any) -> tuple[Dimension, ...]:
    """The dimensions of a list, dict, (n, 2) array, `Bounds` or scikit-optimize space."""
    entries = _entries(given)
    if not 1 <= len(entries) <= MAX_DIMENSIONS:
        raise ValueError(
            f"dimensions must hold from 1 to {MAX_DIMENSIONS:,} dimensions, "
            f"got {len(entries) or 'an empty space'}"
        )
    names = list(entries) if isinstance(entries, Mapping) else [None] * len(entries)
    written = list(entries.values() if isinstance(entries, Mapping) else entries)
    dimensions = []
    for index, (name, entry) in enumerate(zip(names, written, strict=True)):
        try:
            dimensions.append(_named(_dimension(entry), name))
        except (TypeError, ValueError) as error:
            where = f"dimension {index}" + ("" if name is None else f" ({name!r})")
            raise type(error)(f"{where}: {error}") from None
    _warn_if_ambiguous(written, dimensions)
    return tuple(dimensions)


def _entries(given: Any) -> Any:
    if hasattr(given, "lb") and hasattr(given, "ub"):
        given = np.column_stack(np.broadcast_arrays(given.lb, given.ub))
    if isinstance(given, np.ndarray) and (given.dtype != object or given.ndim != 1):
        if given.size and (given.ndim != 2 or given.shape[1] != 2):
            raise ValueError(f"an array of dimensions must have shape (n, 2), got {given.shape}")
        return np.asarray(given)
    given = getattr(given, "dimensions", given)
    if isinstance(given, str | bytes | Set) or not np.iterable(given):
        raise TypeError(
            f"dimensions must be a list such as [(0.0, 1.0), ['a', 'b']] or a dict by name, "
            f"got {brief(given)}"
        )
    if hasattr(given, "__len__"):
        return given
    return [entry for _, entry in zip(range(MAX_DIMENSIONS + 1), given, strict=False)]


def _dimension(entry: Any) -> Dimension:
    if isinstance(entry, Dimension):
        return entry
    kinds = {c.__name__ for c in type(entry).__mro__ if c.__module__.startswith("skopt.")}
    if "Categorical" in kinds:
        return Categorical(entry.categories, entry.name)
    if kinds & {"Real", "Integer"}:
        kind = Real if "Real" in kinds else Integer
        return kind(entry.low, entry.high, entry.prior, entry.name)
    if isinstance(entry, np.ndarray) and entry.shape == (2,) and _is_range(tuple(entry)):
        return Real(*entry)
    if not isinstance(entry, tuple | list | range | np.ndarray):
        raise TypeError(
            f"expected (low, high), a list of categories, or a dimension such as Real, "
            f"got {brief(entry)}"
        )
    if not _is_range(entry):
        return Categorical(entry)
    if len(entry) == 4 and not is_number(entry[3]):
        raise TypeError(f"expected (low, high, prior), got {brief(entry)}")
    if isinstance(entry, list) and len(entry) == 2 and entry[0] > entry[1]:
        raise ValueError(
            f"{entry} is read as a range, and low must not exceed high. "
            f"For two categories, write Categorical({entry})"
        )
    whole = all(isinstance(bound, numbers.Integral) for bound in entry[:2])
    return (Integer if whole else Real)(*entry[:3])  # a fourth item, the log's base, has no effect


def _is_range(entry: Any) -> bool:
    """Whether the entry is meant as a range, even a faulty one, rather than as categories."""
    if not (isinstance(entry, tuple | list) and 2 <= len(entry) <= 4):
        return False
    n_numbers = sum(map(is_number, entry[:2]))
    if len(entry) == 2:
        if isinstance(entry, list):
            return n_numbers == 2
        return n_numbers > 0 or all(bound is None for bound in entry)  # SciPy's (0, None)
    prior = entry[2]
    if not isinstance(prior, str):
        return False
    if prior in PRIORS:  # a bound may be faulty: YAML reads 1e-5 as a string
        return n_numbers > 0
    if n_numbers < 2 or not all(map(is_number, entry[3:])):
        return False
    misspelt = prior.lower() == "log" or get_close_matches(prior.lower(), PRIORS)
    return isinstance(entry, tuple) or bool(misspelt)


def _named(dimension: Dimension, name: Any) -> Dimension:
    if name is None or name == dimension.name:
        return dimension
    if dimension.name is not None:
        raise ValueError(f"its key differs from its own name, {dimension.name!r}")
    return from_description(describe(dimension) | {"name": name})


def _warn_if_ambiguous(written: list[Any], dimensions: list[Dimension]) -> None:
    pairs = [
        (index, entry)
        for index, entry in enumerate(written)
        if isinstance(entry, tuple | list)
        and len(entry) == 2
        and not isinstance(dimensions[index], Categorical)
    ]
    lists = [(index, entry) for index, entry in pairs if isinstance(entry, list)]
    if lists:
        index, (low, high) = lists[0]
        kind = type(dimensions[index]).__name__
        warn(
            f"dimension {index}: [{low}, {high}] is read as a range, {kind}({low}, {high}), as in "
            f"scikit-optimize. For two categories, write Categorical([{low}, {high}])"
        )
    elif len(pairs) == len(written) and all(isinstance(d, Integer) for d in dimensions):
        low, high = written[0]
        warn(
            f"every dimension has integer bounds, so only integers are tried. For real numbers "
            f"write ({low}.0, {high}.0); to keep integers, write Integer({low}, {high})"
        )
