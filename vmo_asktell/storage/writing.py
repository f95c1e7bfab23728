"""Writing a whole study at once."""

from collections.abc import Iterable
from contextlib import closing, suppress
from sqlite3 import Connection
from typing import Any

from vmo_asktell.core.records import Vector
from vmo_asktell.ledger.book import Ledger
from vmo_asktell.ledger.screening import Screen
from vmo_asktell.space import Categorical
from vmo_asktell.storage import codec, database, plain, schema, tables
from vmo_asktell.storage import residuals as residual_table
from vmo_asktell.storage.errors import StudyExistsError
from vmo_asktell.storage.tables import Commit

Residuals = Iterable[tuple[int, Vector]]  # beyond those that the ledger has in memory


def create(path: str, screen: Screen, ledger: Ledger, residuals: Residuals = ()) -> Commit:
    """Write a new study file, or refuse if the path is taken."""
    setup = setup_document(screen, ledger)
    with (
        database.new_file(path) as draft,
        database.explained(path),
        closing(database.connect(draft)) as connection,
    ):
        database.begin(connection, write=True)
        return _fill(connection, setup, ledger, residuals)


def save(path: Any, screen: Screen, ledger: Ledger, residuals: Residuals = ()) -> Commit:
    """`create`, or else replace a study or an empty file."""
    path = database.resolve(path, "path")
    with suppress(StudyExistsError):
        return create(path, screen, ledger, residuals)
    setup = setup_document(screen, ledger)
    if database.file_size(path) > 0:
        schema.refuse_foreign(path)
    # In a transaction, not by a rename: that would slip past the lock of a process at work.
    with database.explained(path), closing(database.connect(path)) as connection:
        database.begin(connection, write=True)
        if database.file_size(path) > 0:
            schema.check(connection, path)
        return _fill(connection, setup, ledger, residuals)


def setup_document(screen: Screen, ledger: Ledger) -> codec.Document:
    """The document of a search's setup. Raises `TypeError` for a category that cannot be stored."""
    space = screen.coordinates.space
    for index, (name, dimension) in enumerate(zip(space.dimension_names, space, strict=True)):
        if isinstance(dimension, Categorical):
            _check_categories(dimension, f"dimension {index} ({name!r})")
    return codec.encode(plain.describe_setup(screen, ledger.terms))


def _check_categories(dimension: Categorical, place: str) -> None:
    try:
        codec.encode({"categories": dimension.categories})
    except (TypeError, ValueError, RecursionError) as error:
        raise TypeError(
            f"{place}: {error}. A stored category is None, a bool, int, float, str or bytes, or a "
            "tuple, list or dict of those. Use names as categories, and look the objects up"
        ) from None


def _fill(
    connection: Connection, setup: codec.Document, ledger: Ledger, residuals: Residuals
) -> Commit:
    schema.create(connection)
    residual_table.write(connection, residuals)
    commit = tables.rewrite(connection, Commit(), setup, ledger)
    database.commit(connection)
    return commit
