"""Noticing that a study is run on with another model than the one that gave its results.

The study's notes hold a digest of each part of the latest run that gave a result. They hold no
text of the command, since that may contain a password and a study is often passed on.
"""

import hashlib
import json
import os
from argparse import Namespace
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress

from vmo_asktell._checks import brief
from vmo_asktell.cli.programs.orders import Orders

NOTE = "run_digests"  # the key among a study's notes
ORDER_NOTE = "run_outputs"  # the key of the outputs that the goals needed in that run, in order

_PATTERN = "a result pattern"
_MAX_NAMED = 5


def digests(arguments: Namespace, orders: Orders) -> dict[str, str]:
    """A digest of each part of a run that decides its results, by a name for that part."""
    parts = {"the command": _of_text([*arguments.program, orders.stdin])}
    for name, path in orders.sources():
        parts[name] = _of_text(list(_contents(path)))
    for pattern in arguments.result_pattern:
        parts[f"{_PATTERN} {_of_text([pattern])}"] = ""
    return parts


def warning(before: Mapping[str, str] | None, now: Mapping[str, str]) -> str:
    """What to say if a run differs from the one before it, or "" if there is nothing to say."""
    if before is None:
        return ""
    changed: dict[str, None] = {}
    for name in {**before, **now}:
        is_pattern = name.startswith(_PATTERN)
        # A further pattern reads a further output, and leaves the others as they were.
        if before.get(name) != now.get(name) and not (is_pattern and name in now):
            changed[_PATTERN if is_pattern else name] = None
    if not changed:
        return ""
    names = list(changed)[:_MAX_NAMED]
    if len(changed) > _MAX_NAMED:
        names.append(f"{len(changed) - _MAX_NAMED} more")
    return (
        f"this run differs from the one that gave the study's latest results, in "
        f"{' and '.join(names)}. If the model has changed, old and new results cannot be "
        "compared: stop this run, and make a new study."
    )


def order_warning(before: Sequence[str] | None, now: Sequence[str], orders: Orders) -> str:
    """What to say if a change of goals gives another meaning to numbers that have no names."""
    if before is None:
        return ""
    n_unnamed = orders.reader.n_by_position
    if list(before[:n_unnamed]) == list(now[:n_unnamed]):
        return ""
    return (
        f"the goals have changed since the latest run. Numbers without names were read as "
        f"{brief(list(before[:n_unnamed]))}, and are now read as {brief(list(now[:n_unnamed]))}. "
        "Unless the program names its results or gives them in the new order, stop this run."
    )


def _of_text(texts: list[str | None]) -> str:
    return hashlib.sha256(json.dumps(texts).encode()).hexdigest()[:16]


def _contents(path: str) -> Iterator[str | None]:
    """The digest of a file, or the name and digest of every file in a folder."""
    if not os.path.isdir(path):
        yield _of_file(path)
        return
    for folder, inner, names in os.walk(path, followlinks=True):
        inner[:] = sorted(name for name in inner if name not in (".git", "__pycache__"))
        for file in (os.path.join(folder, name) for name in sorted(names)):
            yield os.path.relpath(file, path)
            yield _of_file(file)


def _of_file(path: str) -> str | None:
    """None for what cannot be read. That is reported when an evaluation needs the file."""
    if os.path.isfile(path):
        with suppress(OSError), open(path, "rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    return None
