"""Keeping a search. Nothing here is public; docs/study-file.md describes the format.

`store` keeps a search in memory, and `study` keeps it in step with a file. `plain` describes its
parts as plain data, of which `pickled` makes pickles. For a file, `tables` turns changes into rows
and back, `residuals` keeps a fit's vectors, `codec` encodes documents, `schema` and `migrations`
know the layout and its versions, and `database` deals with SQLite, locks and the file system.
"""

from vmo_asktell.storage.errors import StudyFileError
from vmo_asktell.storage.forking import fork_safe_lock
from vmo_asktell.storage.store import Store
from vmo_asktell.storage.study import StudyFile

__all__ = ["Store", "StudyFile", "StudyFileError", "fork_safe_lock"]
