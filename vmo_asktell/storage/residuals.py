"""The table of residuals, in which each vector is written once.

The core's state holds the residuals of the points that its models rest on, and is written anew at
each step. So that this does not repeat long vectors, it names them by the digest of their bytes.
"""

import hashlib
from collections.abc import Iterable
from sqlite3 import Connection
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from vmo_asktell.core.records import Vector, read_only

LONG = 500  # A vector of so many numbers or more has a digest.


def write(connection: Connection, residuals: Iterable[tuple[int, Vector]]) -> None:
    """Store those of the residuals that are not there yet."""
    rows = ((id_, _blob(vector), _digest(vector)) for id_, vector in residuals)
    connection.executemany("INSERT OR IGNORE INTO residuals VALUES (?, ?, ?)", rows)


def delete(connection: Connection, ids: Iterable[int]) -> None:
    """Remove the residuals of results that are replaced. The state must then be written anew."""
    connection.executemany("DELETE FROM residuals WHERE id = ?", ((id_,) for id_ in ids))


def read(connection: Connection, ids: list[int], width: int) -> dict[int, Vector]:
    """Those of the ids that have residuals, with them."""
    found = {}
    for id_ in ids:
        for (blob,) in connection.execute("SELECT vector FROM residuals WHERE id = ?", (id_,)):
            if type(blob) is not bytes or len(blob) != 8 * width:
                raise ValueError(f"a row does not hold the {width} numbers that it should")
            found[id_] = read_only(np.frombuffer(blob, "<f8").astype(float))
    return found


class ByDigest(NamedTuple):
    """The long vectors of the table, as a `codec.RowStore`."""

    connection: Connection

    def keys_of(self, matrix: NDArray[Any]) -> list[str | None] | None:
        """The digest of each row that the table has, or None if it has none of them."""
        if matrix.ndim != 2 or matrix.shape[1] < LONG or matrix.dtype != float:
            return None
        query = "SELECT 1 FROM residuals WHERE digest IS NOT NULL LIMIT 1"
        if not self.connection.execute(query).fetchall():  # many dimensions, and no fit
            return None
        query = "SELECT digest FROM residuals WHERE digest = ? LIMIT 1"
        found = [self.connection.execute(query, (_digest(row),)).fetchall() for row in matrix]
        return [rows[0][0] if rows else None for rows in found] if any(found) else None

    def row(self, key: str) -> Vector:
        """The vector that has this digest."""
        query = "SELECT vector FROM residuals WHERE digest = ? LIMIT 1"
        for (blob,) in self.connection.execute(query, (key,)).fetchall():
            if _digest(vector := np.frombuffer(blob, "<f8")) == key:
                return vector.astype(float)
        raise ValueError("residuals that its state needs are missing or changed")


def _blob(vector: Vector) -> bytes:
    return vector.astype("<f8", copy=False).tobytes()


def _digest(vector: Vector) -> str | None:
    return hashlib.sha256(_blob(vector)).hexdigest()[:32] if len(vector) >= LONG else None
