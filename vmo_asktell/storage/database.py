"""SQLite and the file system: connections, waiting for locks, errors, and making a file whole.

A connection lasts for one transaction. So none crosses a fork or a thread or is left to the
garbage collector, and each transaction sees the file that is at the path now.

Only SQLite may open a study: closing any other descriptor of a file drops every POSIX lock that
the process has on it.
"""

import errno
import os
import sqlite3
import stat
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, cast
from urllib.parse import quote

from vmo_asktell._checks import brief
from vmo_asktell.storage.errors import StudyExistsError, StudyNotFoundError, damaged, foreign

LOCK_TIMEOUT = 600.0  # seconds
WAL_TIMEOUT = 5.0  # this package's own processes have all let go by then
_FIRST_PAUSE, _LONGEST_PAUSE = 0.001, 0.02
_FIRST_DOUBT = 0.5  # seconds of waiting after which the locks themselves are tested

# SQLite allows 512 bytes for a path on Unix, and file systems 255 for a name. The journal's are
# eight bytes longer than the study's.
_MAX_PATH, _MAX_NAME = 504, 247

_NO_LOCKS = "its file system gives no locks. Keep the study on another, such as a local disk"
_HELD_IN_WAL = (
    "another program has switched it to a write-ahead log (WAL), which is not safe between "
    "machines, and still has it open. Close that program"
)
_OS_ERRORS = {
    sqlite3.SQLITE_BUSY: (errno.ETIMEDOUT, "another process has kept it locked for too long"),
    sqlite3.SQLITE_FULL: (errno.ENOSPC, "the disk is full"),
    sqlite3.SQLITE_IOERR: (errno.EIO, "the disk is full, over quota or failing"),
    sqlite3.SQLITE_IOERR_LOCK: (errno.ENOLCK, _NO_LOCKS),
    sqlite3.SQLITE_IOERR_RDLOCK: (errno.ENOLCK, _NO_LOCKS),
    sqlite3.SQLITE_READONLY: (errno.EACCES, "it or its folder is read-only"),
    sqlite3.SQLITE_READONLY_ROLLBACK: (
        errno.EACCES,
        "a writer was killed, and undoing its last step needs permission to write",
    ),
    sqlite3.SQLITE_PERM: (errno.EACCES, "permission is denied"),
    sqlite3.SQLITE_CANTOPEN: (errno.EACCES, "it, or a journal in its folder, cannot be opened"),
    sqlite3.SQLITE_TOOBIG: (errno.EFBIG, "the state is larger than SQLite's limit"),
}


class _Connection(sqlite3.Connection):
    """A connection that knows its file."""

    def __init__(self, path: str, options: str = "mode=rw") -> None:
        uri = f"file:{quote(os.fsencode(path), safe='')}?{options}"
        super().__init__(uri, timeout=0, isolation_level=None, check_same_thread=False, uri=True)
        self.path = path
        self.execute("PRAGMA trusted_schema = OFF")


def resolve(path: Any, argument: str) -> str:
    """The absolute path, which neither `chdir` nor a link that is changed later can redirect."""
    if not isinstance(path, str | bytes | os.PathLike):
        raise TypeError(f"{argument} must be a path, got {brief(path)}")
    name = os.fsdecode(path)
    if not name or "\0" in name:
        raise ValueError(f"{argument} must be the path of a file, got {brief(path)}")
    return os.path.realpath(os.path.expanduser(name))


def file_size(path: str) -> int:
    """The size of the file, which must be a regular one."""
    try:
        status = os.stat(path)
    except (FileNotFoundError, NotADirectoryError):
        raise StudyNotFoundError(f"the study file {path!r} does not exist") from None
    if not stat.S_ISREG(status.st_mode):
        raise foreign(path, "it is a folder" if stat.S_ISDIR(status.st_mode) else "it is a device")
    return status.st_size


def connect(path: str, options: str = "mode=rw") -> sqlite3.Connection:
    """A connection that never creates the file, and can still read a write-protected one."""
    file_size(path)  # SQLite has one vague error for all that it cannot open
    return _Connection(path, options)


def begin(connection: sqlite3.Connection, write: bool) -> None:
    """Start a transaction, and wait for its lock."""
    if write:
        _leave_wal(cast(_Connection, connection))
        # Deleting the journal is what commits, and only EXTRA waits for that to reach the disk.
        _patiently(connection, "PRAGMA synchronous = EXTRA")
        connection.execute("PRAGMA fullfsync = ON")  # macOS's plain fsync leaves data in a cache
        _patiently(connection, "BEGIN IMMEDIATE")
    else:
        connection.execute("BEGIN")
        _patiently(connection, "PRAGMA schema_version")  # the first read takes the lock


def commit(connection: sqlite3.Connection) -> None:
    """Make the transaction durable, once the readers have left."""
    _patiently(connection, "COMMIT")


def is_in_wal(connection: sqlite3.Connection) -> bool:
    """Whether another program has switched the file to a log, which holds its newest pages."""
    return bool(connection.execute("PRAGMA journal_mode").fetchall() == [("wal",)])


@contextmanager
def explained(path: str) -> Iterator[None]:
    """Turn SQLite's errors into ones that name the file and the cause."""
    try:
        yield
    except sqlite3.ProgrammingError:
        raise
    except UnicodeDecodeError:  # SQLite's message quotes the damaged bytes
        raise damaged(path, "its schema is not text") from None
    except sqlite3.DatabaseError as error:
        code = _code(error)
        if code == sqlite3.SQLITE_NOTADB:
            raise foreign(path, "it is not an SQLite database, or is truncated") from None
        if code == sqlite3.SQLITE_CANTOPEN:
            _check_length(path, path)
        if code not in _OS_ERRORS:
            raise damaged(path, error) from None
        raise _unusable(path, *_OS_ERRORS.get(error.sqlite_errorcode, _OS_ERRORS[code])) from error


@contextmanager
def new_file(path: str) -> Iterator[str]:
    """An empty file to fill. It then appears at `path` whole, unless another got there first."""
    if os.path.lexists(path):
        raise _exists(path)
    folder = os.path.dirname(path)
    draft = os.path.join(folder, f".vmo-{os.urandom(8).hex()}.tmp")
    _check_length(path, path)
    _check_length(path, draft)
    try:
        try:
            _touch(draft)
        except OSError as error:
            raise OSError(error.errno, f"cannot make a study: {error.strerror}", path) from None
        yield draft
        # SQLite would play the journal or log of a deleted study back into the new one.
        for left_over in (f"{path}-journal", f"{path}-wal"):
            if os.path.exists(left_over) and not os.path.exists(path):
                _remove(left_over)
        _publish(draft, path)
    finally:
        _remove(draft)
        _remove(f"{draft}-journal")
    with suppress(OSError):  # not every system can open or flush a folder
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _publish(draft: str, path: str) -> None:
    try:
        try:
            os.link(draft, path)  # unlike a rename, it never replaces
        except FileExistsError:
            raise
        except OSError:  # the file system has no hard links: claim the name, then fill it
            _touch(path)
            os.replace(draft, path)
    except FileExistsError:
        raise _exists(path) from None


def _exists(path: str) -> StudyExistsError:
    return StudyExistsError(
        f"storage: {path!r} already exists. Go on with it through MeshOptimizer.load(path), "
        "or choose another path"
    )


def _check_length(study: str, file: str) -> None:
    """Refuse a file of the study whose path is too long. SQLite only says "unable to open"."""
    path = os.fsencode(file)
    if os.name == "posix" and (len(path) > _MAX_PATH or len(os.path.basename(path)) > _MAX_NAME):
        why = (
            f"its path is too long for SQLite, which allows {_MAX_PATH} bytes for a full path and "
            f"{_MAX_NAME} for a name. Keep the study under a shorter one"
        )
        raise _unusable(study, errno.ENAMETOOLONG, why)


def _unusable(path: str, number: int, why: str) -> OSError:
    return OSError(number, f"cannot use the study file: {why}", path)


def _touch(path: str) -> None:
    os.close(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666))


def _remove(path: str) -> None:
    if os.path.lexists(path):
        with suppress(FileNotFoundError):
            os.unlink(path)


def _code(error: sqlite3.Error) -> int:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF


def _leave_wal(connection: _Connection) -> None:
    """Go back to the rollback journal, if another program has switched the file to a log."""
    for waited in _tries():
        _patiently(connection, "SELECT 1 FROM sqlite_master LIMIT 0")  # loads the schema
        if not is_in_wal(connection) or _attempt(connection, "PRAGMA journal_mode = DELETE"):
            return
        if waited > WAL_TIMEOUT:
            raise _unusable(connection.path, errno.EBUSY, _HELD_IN_WAL)
        # It takes the only connection to the log. Two that waited with theirs would wait for ever.
        connection.close()
        _Connection.__init__(connection, connection.path)


def _patiently(connection: sqlite3.Connection, statement: str) -> None:
    """Try until the lock is free."""
    path, doubt = cast(_Connection, connection).path, _FIRST_DOUBT
    for waited in _tries():
        if _attempt(connection, statement):
            return
        if waited > doubt:
            doubt *= 2
            if _refuses_locks(os.path.dirname(path)):
                raise _unusable(path, errno.ENOLCK, _NO_LOCKS)
        if waited > LOCK_TIMEOUT:
            raise _unusable(path, *_OS_ERRORS[sqlite3.SQLITE_BUSY])


def _attempt(connection: sqlite3.Connection, statement: str) -> bool:
    """Execute the statement, unless a lock is in the way."""
    try:
        connection.execute(statement).fetchall()
    except sqlite3.OperationalError as error:
        if _code(error) != sqlite3.SQLITE_BUSY:
            raise
        return False
    return True


def _tries() -> Iterator[float]:
    """The seconds since the first try, without end, and with a pause before each further one.

    SQLite's own wait is deaf to Ctrl-C, and backs off so far that whoever has waited longest has
    the least chance. Short random pauses give every process much the same.
    """
    start, pause = time.monotonic(), _FIRST_PAUSE
    while True:
        yield time.monotonic() - start
        time.sleep(pause * os.urandom(1)[0] / 255)
        pause = min(2 * pause, _LONGEST_PAUSE)


def _refuses_locks(folder: str) -> bool:
    """Whether the answer to a lock is ENOLCK, which SQLite reports as a lock held by another."""
    if sys.platform != "win32":
        import fcntl

        try:
            with tempfile.TemporaryFile(dir=folder) as probe:
                fcntl.lockf(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            return error.errno == errno.ENOLCK
    return False
