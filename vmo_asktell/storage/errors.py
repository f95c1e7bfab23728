"""What can be wrong with a study file. Trouble with the disk itself is a plain `OSError`."""

import sqlite3
import struct
from collections.abc import Iterator
from contextlib import contextmanager

# What reading can raise where the content is not what this package writes.
_NONSENSE = (
    ValueError,
    TypeError,
    LookupError,
    AttributeError,
    OverflowError,
    RecursionError,
    struct.error,
    sqlite3.DataError,  # a cell claims to be longer than any that can be written
)


class StudyFileError(ValueError):
    """The file is damaged, foreign, too new, or no longer the study that was opened."""


class StudyExistsError(StudyFileError, FileExistsError):
    """A new study was to be made where a file already is."""


class StudyNotFoundError(StudyFileError, FileNotFoundError):
    """There is no file at the path."""


def damaged(path: str, why: object) -> StudyFileError:
    """The error for a study that cannot be trusted."""
    return StudyFileError(f"the study file {path!r} is truncated or damaged: {why}")


def foreign(path: str, why: str) -> StudyFileError:
    """The error for a file that never was a study."""
    return StudyFileError(f"{path!r} is not a study file: {why}")


@contextmanager
def distrusting(path: str) -> Iterator[None]:
    """Take any error in making sense of the file's content for damage."""
    try:
        yield
    except StudyFileError:
        raise
    except _NONSENSE as error:
        raise damaged(path, error) from error
