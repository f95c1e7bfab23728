"""The steps from each format to the next. Each runs inside a transaction, and keeps the revisions
and tokens of `commits`. A step spells out both formats, so that later code cannot change it.
"""

from collections.abc import Callable
from sqlite3 import Connection
from typing import Any

from vmo_asktell.storage import codec, tables


def _to_format_2(connection: Connection) -> None:
    """Add room for objectives, residuals and rewrites, and take class names out of the state."""
    connection.execute("ALTER TABLE results ADD COLUMN objectives BLOB NOT NULL DEFAULT x''")
    connection.execute("ALTER TABLE commits ADD COLUMN n_rewrites INTEGER NOT NULL DEFAULT 0")
    connection.execute("CREATE TABLE residuals (id INTEGER PRIMARY KEY, vector BLOB NOT NULL)")

    def as_dict(name: str, fields: dict[str, Any]) -> dict[str, Any]:
        return fields | {"record": name}

    state = codec.decode(tables.read_document(connection, "state"), as_dict)["state"]
    task, settings, memory = state.pop("task"), state.pop("strategy"), state.pop("memory")
    del state["record"], task["record"]
    strategy = {"strategy": settings.pop("record").lower(), "settings": settings}
    flat = strategy | task | state | {"has_memory": memory is not None}
    tables.write_document(connection, "state", codec.encode(flat))


def _to_format_3(connection: Connection) -> None:
    """Add room for named outputs and for digests, and count the constraint values in the setup."""
    for column in ("output_names TEXT", "output_numbers BLOB", "output_others TEXT"):
        connection.execute(f"ALTER TABLE results ADD COLUMN {column}")
    connection.execute("ALTER TABLE residuals ADD COLUMN digest TEXT")
    connection.execute("CREATE INDEX digests ON residuals (digest) WHERE digest IS NOT NULL")
    state = codec.decode(tables.read_document(connection, "state"))
    setup = codec.decode(tables.read_document(connection, "setup"))
    setup["n_constraints"] = state["n_constraints"]
    tables.write_document(connection, "setup", codec.encode(setup))


MIGRATIONS: list[Callable[[Connection], None]] = [_to_format_2, _to_format_3]
