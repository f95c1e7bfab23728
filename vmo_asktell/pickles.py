"""How the public types are pickled: as plain data for `restore`, whose name never changes.

So a pickle outlives any change to the package's own modules and fields. An optimiser does the same
through its `__getstate__`, which serves its subclasses too.
"""

import copyreg
import sys
from collections.abc import Callable, Mapping
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType, SimpleNamespace
from typing import Any, NamedTuple

import attrs
import numpy as np

from vmo_asktell.analysis.history import History, Solution
from vmo_asktell.candidate import Candidate
from vmo_asktell.core import Adaptive, MeshState, Paper
from vmo_asktell.ledger.book import Correction
from vmo_asktell.ledger.front import Front
from vmo_asktell.ledger.stencil import kept_for_error_bars
from vmo_asktell.result import Result
from vmo_asktell.space import Categorical, Integer, Ordinal, Real, Space
from vmo_asktell.space.dimensions import describe, from_description
from vmo_asktell.storage import pickled, plain, schema


class _Kind(NamedTuple):
    types: tuple[type, ...]
    describe: Callable[[Any], Any]
    restore: Callable[[Any], Any]


def _by_arguments(cls: type) -> _Kind:
    """The way to pickle a record whose fields are the public arguments of its constructor."""

    def arguments(record: Any) -> dict[str, Any]:
        return {field.alias: getattr(record, field.name) for field in attrs.fields(cls)}

    return _Kind((cls,), arguments, lambda given: cls(**given))


def _bare_space(state: dict[str, Any]) -> Space:
    space = Space.__new__(Space)
    space.__setstate__(state)
    return space


def _describe_history(history: History) -> dict[str, Any]:
    """A history, with only the residuals that its best point and its error bars need."""
    kept = []
    if history.n_residuals and (best := history.best) is not None:
        known = history.order[np.isin(history.order, list(history.residuals))]
        kept = [best.id, *kept_for_error_bars(history.rows, known, best.id, history.n_residuals)]
    return {
        "setup": plain.describe_terms(history.coordinates, history.terms),
        **pickled.describe_results(history, kept),
        "noisy": history.noisy,
        "record_id": history.record_id,
        "n_residuals": history.n_residuals,
    }


def _restore_history(description: Mapping[str, Any]) -> History:
    """The inverse of `_describe_history`."""
    space, terms = plain.restore_terms(pickled.setup_of(description))
    rows, order, reasons, residuals, outputs = pickled.restore_results(description)
    facts = description["noisy"], description["record_id"], description["n_residuals"]
    front = Front(terms.signs, terms.excluded)
    return History(space, rows, order, reasons, terms, *facts, residuals, outputs, front)


def _history_of_first_release(old: Mapping[str, Any]) -> History:
    """Today's history, given the attributes of one that 0.1.0 pickled."""
    setup = pickled.old_setup(old["coordinates"], None, old["sign"], {})
    results = pickled.old_results(old["rows"], old["order"], old["reasons"])
    facts = {"noisy": old["noisy"], "record_id": old["best_id"], "n_residuals": 0}
    return _restore_history({"setup": setup} | results | facts)


_KINDS = {
    "adaptive": _by_arguments(Adaptive),
    "paper": _by_arguments(Paper),
    "candidate": _by_arguments(Candidate),
    "solution": _by_arguments(Solution),
    "correction": _Kind((Correction,), Correction._asdict, lambda given: Correction(**given)),
    "result": _by_arguments(Result),
    "space": _Kind((Space,), Space.__getstate__, _bare_space),
    "dimension": _Kind((Real, Integer, Ordinal, Categorical), describe, from_description),
    "history": _Kind((History,), _describe_history, _restore_history),
    "state": _Kind((MeshState,), plain.describe_state, lambda d: plain.restore_state(d).state),
}


def restore(kind: str, version: int, description: Any) -> Any:
    """The object that a pickle describes."""
    pickled.check_format(version)
    return _KINDS[kind].restore(description)


def _reduce(kind: str, value: Any) -> tuple[Any, ...]:
    return restore, (kind, schema.current_format(), _KINDS[kind].describe(value))


class _Forgotten(tuple[()]):
    """Stands in for a record of 0.1.0's adaptive memory, and comes back as None."""

    def __new__(cls, *_: Any) -> Any:
        return None


_GONE = {
    "core.adaptive.basins.Basins": _Forgotten,
    "core.adaptive.cloud.Cloud": _Forgotten,
    "core.adaptive.memory.Memory": _Forgotten,
    "core.adaptive.moves.Mesh": _Forgotten,
    "core.adaptive.scores.Evaluated": _Forgotten,
    "ledger.keys.ValueIndex": SimpleNamespace,  # a cache, which nothing reads
}


def _admit_first_release() -> None:
    """0.1.0 pickled objects by their internal names and fields, so make those mean something."""

    def from_arguments(settings: Any, state: dict[str, Any]) -> None:
        type(settings).__init__(settings, **state)

    def from_attributes(history: History, state: dict[str, Any]) -> None:
        vars(history).update(vars(_history_of_first_release(state)))

    for cls, method in {Adaptive: from_arguments, History: from_attributes}.items():
        cls.__setstate__ = method  # type: ignore[attr-defined]
    for place, stand_in in _GONE.items():
        path, _, name = f"vmo_asktell.{place}".rpartition(".")
        module = import_module(path) if find_spec(path) else ModuleType(path)
        vars(sys.modules.setdefault(path, module)).setdefault(name, stand_in)


for _name, _kind in _KINDS.items():
    for _type in _kind.types:
        copyreg.pickle(_type, partial(_reduce, _name))
_admit_first_release()
