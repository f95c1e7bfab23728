"""The layout of a study file, how one is recognised, and how older formats are brought up to it.

Beside the columns that docs/study-file.md explains:

- points: `traits`, two numbers for the strategy (see `core.traits`); `generation`;
  `parent`, a row of the mesh or -1;
  `operator`, a `core.Operator`. Ids, and the positions of other tables, count from 0 without gaps.
- results: `output_names`, a JSON list; `output_numbers`, a float64 for each name, which is NaN for
  a text; and `output_others`, a JSON object with the exact texts, integers and Booleans, or NULL.
  All three are NULL for a result without outputs by name. An objective or a bare constraint that
  was told by position is in its own column only.
- residuals: `digest`, by which the state names a long vector; see `residuals`.
- documents: see `codec` for the columns, and `plain` for the content.
- commits: `revision`; a random `token`; `state_revision`, the commit that last wrote the state; the
  numbers of rows of three tables; the counts of a `Cursor`; and `n_rewrites`, which rises when the
  setup and those tables are replaced.

A process catches up by reading the rows beyond its own counts, after checking that its last
revision and token are still in `commits`.
"""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress

from vmo_asktell.storage import database
from vmo_asktell.storage.errors import StudyFileError, damaged, distrusting, foreign
from vmo_asktell.storage.migrations import MIGRATIONS

APPLICATION_ID = int.from_bytes(b"VMOs", "big")

# `value` has no declared type, because a REAL column turns -0.0 into 0.0.
TABLES = {
    "documents": """
        name TEXT PRIMARY KEY, json TEXT NOT NULL, arrays BLOB NOT NULL,
        checksum INTEGER NOT NULL""",
    "points": """
        id INTEGER PRIMARY KEY, x BLOB NOT NULL, traits BLOB NOT NULL, asked_at REAL NOT NULL,
        generation INTEGER NOT NULL, parent INTEGER NOT NULL, operator INTEGER NOT NULL""",
    "results": """
        position INTEGER PRIMARY KEY, id INTEGER NOT NULL, value, constraints BLOB NOT NULL,
        reason TEXT, objectives BLOB NOT NULL, output_names TEXT, output_numbers BLOB,
        output_others TEXT""",
    "residuals": "id INTEGER PRIMARY KEY, vector BLOB NOT NULL, digest TEXT",
    "abandoned": "position INTEGER PRIMARY KEY, id INTEGER NOT NULL",
    "commits": """
        revision INTEGER PRIMARY KEY, token INTEGER NOT NULL, state_revision INTEGER NOT NULL,
        n_points INTEGER NOT NULL, n_results INTEGER NOT NULL, n_abandoned INTEGER NOT NULL,
        n_started INTEGER NOT NULL, n_issued INTEGER NOT NULL, first_id INTEGER,
        n_absorbed INTEGER NOT NULL, n_rewrites INTEGER NOT NULL""",
}


def current_format() -> int:
    """The format that this version writes."""
    return 1 + len(MIGRATIONS)


def create(connection: sqlite3.Connection) -> None:
    """Lay out empty tables, in place of any that are there."""
    connection.execute(f"PRAGMA application_id = {APPLICATION_ID}")
    connection.execute(f"PRAGMA user_version = {current_format()}")
    for name, columns in TABLES.items():
        connection.execute(f"DROP TABLE IF EXISTS {name}")
        connection.execute(f"CREATE TABLE {name} ({columns})")
    connection.execute("CREATE INDEX digests ON residuals (digest) WHERE digest IS NOT NULL")


def refuse_foreign(path: str) -> None:
    """Refuse another program's database untouched: a normal open may replay its journal or log."""
    if database.file_size(path) == 0:
        raise foreign(path, "it is empty")
    # Without a lock, a sound study may look damaged in mid-commit. The locked look decides that.
    with (
        suppress(sqlite3.Error, UnicodeError),
        closing(database.connect(path, "immutable=1&mode=ro")) as peek,
    ):
        _check_owner(peek, path)


def check(connection: sqlite3.Connection, path: str) -> int:
    """The format of the file, if it is a whole study that this version can read."""
    size = database.file_size(path)
    _check_owner(connection, path)
    version = _pragma(connection, "user_version")
    if version > current_format():
        raise StudyFileError(
            f"the study file {path!r} has format {version}, which is newer than this version's "
            f"format {current_format()}: upgrade vmo-asktell"
        )
    if version < 1:
        raise damaged(path, f"there is no format {version}")
    # SQLite notices whole pages that are missing, but fills a part of one with zeros.
    expected = _pragma(connection, "page_count") * _pragma(connection, "page_size")
    if size < expected and not database.is_in_wal(connection):
        raise damaged(path, f"it has {size} of {expected} bytes")
    for kind, name in connection.execute("SELECT type, lower(name) FROM sqlite_master").fetchall():
        if kind == "trigger" or (name in TABLES and kind != "table"):  # they would run SQL
            raise damaged(path, f"it holds the {kind} {name!r}")
    return version


def upgrade(connection: sqlite3.Connection, path: str) -> None:
    """Check the study and bring it to the current format, which lasts only if a commit follows."""
    _migrate(connection, check(connection, path), path)


@contextmanager
def readable(connection: sqlite3.Connection, path: str) -> Iterator[sqlite3.Connection]:
    """The checked study in the current format. An older one is migrated in memory."""
    version = check(connection, path)
    if version == current_format():
        yield connection
    else:
        with closing(sqlite3.connect(":memory:", isolation_level=None)) as copy:
            connection.backup(copy)
            _migrate(copy, version, path)
            yield copy


def _migrate(connection: sqlite3.Connection, version: int, path: str) -> None:
    for reached, step in enumerate(MIGRATIONS[version - 1 :], version + 1):
        with distrusting(path):
            step(connection)
        connection.execute(f"PRAGMA user_version = {reached}")


def _check_owner(connection: sqlite3.Connection, path: str) -> None:
    if _pragma(connection, "application_id") != APPLICATION_ID:
        raise foreign(path, "it is another program's file, or is truncated")


def _pragma(connection: sqlite3.Connection, name: str) -> int:
    return int(connection.execute(f"PRAGMA {name}").fetchall()[0][0])
