"""Changes as rows, and rows as changes. All that is read is checked before a ledger sees it.

Rows are only ever appended, and found by their primary key, so neither direction costs more as
the history grows. The exceptions are the core's state, which is replaced when it changes, and a
`rewrite`, after which every other process reads the whole study again.
"""

import json
import os
from collections.abc import Iterable, Sequence
from functools import lru_cache
from sqlite3 import Connection
from typing import Any, NamedTuple

import numpy as np

from vmo_asktell.core.records import Matrix
from vmo_asktell.core.state import N_TRAITS, Operator
from vmo_asktell.inputs.outputs import Outputs, shared
from vmo_asktell.ledger.book import Change, Cursor, Ledger, Outcomes
from vmo_asktell.ledger.rows import Rows, inside
from vmo_asktell.space.coordinates import Coordinates
from vmo_asktell.storage import codec, plain, residuals

_PLAIN_COLUMNS = ("asked_at", "generation", "parent", "operator")


class Commit(NamedTuple):
    """A row of `commits`: where the study stood after one change."""

    revision: int = 0
    token: int = 0  # random, so that no other history has the same revision and token
    state_revision: int = 0  # the revision that last wrote the state
    n_points: int = 0
    n_results: int = 0
    n_abandoned: int = 0
    n_started: int = 0
    n_issued: int = 0
    first_id: int | None = None
    n_absorbed: int = 0
    n_rewrites: int = 0


# Writing


def write_document(connection: Connection, name: str, document: codec.Document) -> None:
    """Store a document, in place of any of that name."""
    connection.execute("INSERT OR REPLACE INTO documents VALUES (?, ?, ?, ?)", (name, *document))


def rewrite(connection: Connection, last: Commit, setup: codec.Document, ledger: Ledger) -> Commit:
    """Put a ledger in place of the one that stands at `last`. Ids keep their residuals."""
    for table in ("points", "results", "abandoned"):
        connection.execute(f"DELETE FROM {table}")
    write_document(connection, "setup", setup)
    empty = Commit(last.revision, n_rewrites=last.n_rewrites + (last.revision > 0))
    return append(connection, empty, ledger.as_change(), ledger.cursor, anew=True)


def append(
    connection: Connection, last: Commit, change: Change, cursor: Cursor, *, anew: bool
) -> Commit:
    """Write a change to a study at `last` and `cursor`. With `anew`, the file lacks its state."""
    n_points, n_results, n_abandoned = last.n_points, last.n_results, last.n_abandoned
    if (rows := change.added) is not None:
        others = [rows[name].tolist() for name in _PLAIN_COLUMNS]
        _insert(connection, "points", n_points, _blobs(rows["x"]), _blobs(rows["traits"]), *others)
        n_points += len(rows)
    if (told := change.told) is not None:
        # NaN is stored as NULL.
        columns = told.values.tolist(), _blobs(told.constraints), map(told.reasons.get, told.ids)
        outputs = zip(*(_output_cells(told.outputs.get(id_)) for id_ in told.ids), strict=True)
        if told.ids:
            objectives = _blobs(told.objectives)
            _insert(connection, "results", n_results, told.ids, *columns, objectives, *outputs)
        residuals.write(connection, told.residuals.items())
        n_results += len(told.ids)
    if change.abandoned:
        _insert(connection, "abandoned", n_abandoned, change.abandoned)
        n_abandoned += len(change.abandoned)
    new = change.cursor or cursor
    revision, state_revision = last.revision + 1, last.state_revision
    if anew or new.state is not cursor.state or new.stops != cursor.stops:
        described = plain.describe_cursor(new, residuals.ByDigest(connection))
        write_document(connection, "state", codec.encode(described))
        state_revision = revision
    token = int.from_bytes(os.urandom(8), signed=True)
    counts = n_points, n_results, n_abandoned, new.n_started, new.n_issued
    commit = Commit(
        revision, token, state_revision, *counts, new.first_id, new.n_absorbed, last.n_rewrites
    )
    connection.execute(f"INSERT INTO commits VALUES ({_marks(len(commit))})", commit)
    return commit


def _insert(connection: Connection, table: str, first: int, *columns: Iterable[Any]) -> None:
    rows = ((key, *row) for key, row in enumerate(zip(*columns, strict=True), first))
    connection.executemany(f"INSERT INTO {table} VALUES ({_marks(1 + len(columns))})", rows)


def _output_cells(outputs: Outputs | None) -> tuple[str | None, bytes | None, str | None]:
    if outputs is None:
        return None, None, None
    others = json.dumps(outputs.others) if outputs.others else None
    return _names_as_json(outputs.names), outputs.numbers, others


@lru_cache(maxsize=256)
def _names_as_json(names: tuple[str, ...]) -> str:
    return json.dumps(names, separators=(",", ":"))


def _marks(n: int) -> str:
    return ", ".join("?" * n)


def _blobs(matrix: Matrix) -> Iterable[bytes]:
    return (row.tobytes() for row in matrix.astype("<f8", copy=False))


# Reading


def read_document(connection: Connection, name: str) -> codec.Document:
    """The document of that name."""
    query = "SELECT json, arrays, checksum FROM documents WHERE name = ?"
    rows = connection.execute(query, (name,)).fetchall()
    _require(len(rows) == 1, f"its {name} is missing")
    return codec.Document(*rows[0])


def last_commit(connection: Connection) -> Commit:
    """The latest row of `commits`, which says how many rows of each table are committed."""
    rows = connection.execute("SELECT * FROM commits ORDER BY revision DESC LIMIT 1").fetchall()
    _require(len(rows) == 1, "it has no commit")
    commit = Commit(*rows[0])
    _require(_all(int, commit._replace(first_id=commit.first_id or 0)), "a count is not a number")
    return commit


def has_commit(connection: Connection, commit: Commit) -> bool:
    """Whether the file's history passes through this commit."""
    query = "SELECT 1 FROM commits WHERE revision = ? AND token = ?"
    return bool(connection.execute(query, (commit.revision, commit.token)).fetchall())


def read_cursor(connection: Connection, space: Coordinates) -> tuple[Cursor, bool]:
    """The stored state and stopping rules, and whether that state must be rebuilt."""
    described = codec.decode(read_document(connection, "state"))
    return plain.restore_cursor(described, space, residuals.ByDigest(connection))


def read_change(
    connection: Connection,
    ledger: Ledger,
    space: Coordinates,
    stored: Cursor,
    seen: Commit,
    last: Commit,
) -> Change:
    """All that takes a ledger to `last`, as one change, but for the residuals.

    `stored` has the state and the stops at `last`. The ledger has at least reached `seen`.
    An interruption may have left it further on.
    """
    state, starts = stored.state, stored.starts
    _require(
        0 <= last.n_started <= len(starts)
        and 0 <= last.n_issued <= len(state.candidates)
        and 0 <= (last.first_id or 0) <= last.n_points
        and 0 <= last.n_absorbed <= last.n_results,
        "its last commit does not fit its state",
    )
    counts = last.n_started, last.n_issued, last.first_id, last.n_absorbed
    cursor = Cursor(state, starts, *counts, stored.stops)
    points = _columns(connection, "points", "id", ledger.n_rows, last.n_points)
    results = _columns(connection, "results", "position", ledger.n_told, last.n_results)
    given_up = _columns(connection, "abandoned", "position", seen.n_abandoned, last.n_abandoned)
    added = _points(points, ledger, space) if points else None
    told = _outcomes(results, ledger, last.n_points) if results else None
    abandoned = []
    if given_up:
        _check_ids(given_up[0], last.n_points)
        finished = set(told.ids if told else ())
        abandoned = [
            id_
            for id_ in given_up[0]
            if id_ not in finished and (id_ >= ledger.n_rows or id_ in ledger.pending)
        ]
    return Change(added, told, abandoned, cursor)


def _columns(connection: Connection, table: str, key: str, first: int, end: int) -> list[Any]:
    """The columns beside the key, of the rows from `first` on. The last must be `end` - 1."""
    query = f"SELECT * FROM {table} WHERE {key} >= ? ORDER BY {key}"
    rows = connection.execute(query, (first,)).fetchall()
    whole = len(rows) == end - first and (not rows or rows[-1][0] == end - 1)
    _require(whole, f"the table {table} does not have the {end} rows that were committed")
    return list(zip(*rows, strict=True))[1:]


def _points(columns: list[Any], ledger: Ledger, space: Coordinates) -> Rows:
    x, traits, *others = columns
    rows = np.zeros(len(x), ledger.dtype)
    rows["x"], rows["traits"] = _matrix(x, len(space.names)), _matrix(traits, N_TRAITS)
    rows["value"] = np.nan
    for name, column in zip(_PLAIN_COLUMNS, others, strict=True):
        _require(_all(float if name == "asked_at" else int, column), f"a point has a bad {name}")
        rows[name] = column
    _require(np.isin(rows["operator"], list(Operator)).all(), "a point has an unknown operator")
    is_inside = inside(ledger.n_rows + np.arange(len(rows)), ledger.terms.outside)
    space.check(rows["x"], np.flatnonzero(is_inside).tolist(), "points")
    space.to_values(rows["x"][~is_inside])  # which raises for a category that there never was
    return rows


def _outcomes(columns: list[Any], ledger: Ledger, n_points: int) -> Outcomes:
    ids, values, constraints, reasons, objectives, *output_columns = columns
    _check_ids(ids, n_points)
    _require(all(id_ >= ledger.n_rows or ledger.is_open(id_) for id_ in ids), "an id is told twice")
    _require(set(map(type, values)) <= {float, type(None)}, "a value is not a number")
    numbers = np.array(values, float)
    _require(not np.isinf(numbers).any(), "a value is infinite")
    known = {id_: why for id_, why in zip(ids, reasons, strict=True) if why is not None}
    _require(_all(str, known.values()), "a reason is not text")
    several = _matrix(objectives, ledger.dtype["objectives"].shape[0])
    limits = _matrix(constraints, ledger.dtype["constraints"].shape[0])
    cells = zip(ids, *output_columns, strict=True)
    outputs = {id_: _outputs(names, *rest) for id_, names, *rest in cells if names is not None}
    return Outcomes(list(ids), numbers, several, limits, known, {}, outputs)


def _outputs(names_text: Any, numbers: Any, others_text: Any) -> Outputs:
    names = _names_from_json(names_text)
    others = {} if others_text is None else json.loads(others_text)
    fits = type(numbers) is bytes and len(numbers) == 8 * len(names) and type(others) is dict
    _require(fits and all(name in names for name in others), "outputs do not fit their names")
    _require(set(map(type, others.values())) <= {str, int, bool}, "an output has a wrong type")
    return Outputs(names, numbers, others)


@lru_cache(maxsize=256)
def _names_from_json(text: str) -> tuple[str, ...]:
    names = json.loads(text)
    is_list = type(names) is list and _all(str, names)
    _require(is_list and len(set(names)) == len(names), "the names of outputs are damaged")
    return shared(tuple(names))


def _check_ids(ids: Sequence[int], n_points: int) -> None:
    _require(_all(int, ids) and min(ids) >= 0 and max(ids) < n_points, "an id has no point")
    _require(len(set(ids)) == len(ids), "an id is listed twice")


def _matrix(blobs: Sequence[bytes], width: int) -> Matrix:
    fits = _all(bytes, blobs) and set(map(len, blobs)) == {8 * width}
    _require(fits, f"a row does not hold the {width} numbers that it should")
    return np.frombuffer(b"".join(blobs), "<f8").reshape(len(blobs), width).astype(float)


def _all(kind: type, values: Iterable[object]) -> bool:
    return set(map(type, values)) <= {kind}


def _require(condition: object, why: str) -> None:
    if not condition:
        raise ValueError(why)
