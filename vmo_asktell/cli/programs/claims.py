"""Telling a pending point that a live `run` is evaluating from one that a dead `run` left."""

import errno
import fcntl
import os
import zlib
from contextlib import suppress
from typing import Self

_PRESENCE = 0  # every process shares a lock on this byte; id i has the byte i + 1
_FILES = 2**52  # beyond every id, the bytes that stand for files


class Claims:
    """Locks on the bytes of an empty file beside the study, one for each id.

    The system releases a process's locks however it ends, so none is ever stale.
    """

    def __init__(self, study: str) -> None:
        self._path = f"{os.path.realpath(study)}-claims"
        self._mode = os.stat(study).st_mode & 0o666

    def __enter__(self) -> Self:
        while True:
            self._file = os.open(self._path, os.O_RDWR | os.O_CREAT, self._mode)
            with suppress(PermissionError):  # whoever may write the study may join in
                os.fchmod(self._file, self._mode)
            fcntl.lockf(self._file, fcntl.LOCK_SH, 1, _PRESENCE)
            with suppress(FileNotFoundError):
                if os.path.samestat(os.fstat(self._file), os.stat(self._path)):
                    return self
            os.close(self._file)  # the last process to leave has just removed this file

    def __exit__(self, *_: object) -> None:
        # Two that leave together must not each wait for the other to remove the file.
        fcntl.lockf(self._file, fcntl.LOCK_UN)
        with suppress(OSError):
            if self._try_lock(_PRESENCE) and os.path.samestat(
                os.fstat(self._file), os.stat(self._path)
            ):
                os.unlink(self._path)
        os.close(self._file)

    def take(self, id_: int) -> bool:
        """Claim an id, unless another process has."""
        return self._try_lock(id_ + 1)

    def take_file(self, path: str) -> bool:
        """Claim a file that programs write, unless another process has."""
        return self._try_lock(_FILES + zlib.crc32(os.fsencode(path)))

    def release(self, id_: int) -> None:
        """Give a claim back."""
        fcntl.lockf(self._file, fcntl.LOCK_UN, 1, id_ + 1)

    def _try_lock(self, byte: int) -> bool:
        try:
            fcntl.lockf(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB, 1, byte)
        except OSError as error:
            if error.errno not in (errno.EACCES, errno.EAGAIN):
                raise
            return False
        return True
