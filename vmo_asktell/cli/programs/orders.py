"""From the options of `run` and a point to an order: all that one evaluation is to do.

Whatever can be wrong with the options is found here, before any point is asked for.
"""

import os
import re
import shutil
import stat
from argparse import Namespace
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from vmo_asktell.candidate import Candidate
from vmo_asktell.cli.console import UsageError
from vmo_asktell.cli.formats.columns import Columns
from vmo_asktell.cli.formats.text import MEGABYTE, read_bytes, reading
from vmo_asktell.cli.programs.answers import Reader
from vmo_asktell.cli.programs.template import FileTemplate, Placeholders
from vmo_asktell.space.labels import ABSENT

MAX_TEMPLATE_BYTES = 64 * MEGABYTE

_ID = "{id}"  # the one placeholder in a file's name, so that no value can lead out of the folder
_SCRIPT = re.compile(r".*\.(py|sh|bash|r|jl|pl|rb|js|m|lua|tcl|awk|jar)", re.IGNORECASE)


class Order(NamedTuple):
    """One evaluation. Its paths are absolute, but for a program's arguments."""

    words: list[str]
    log: str | None  # without its ending, .out or .err
    folder: str | None  # a fresh one to make and work in
    copies: list[tuple[str, str]]  # the source and the target
    files: list[tuple[str, bytes, int]]  # the path, the content and the mode
    result_file: str | None
    reader: Reader
    stdin: str | None = None  # the file that the program reads as its standard input


class _Input(NamedTuple):
    source: str
    name: str
    template: FileTemplate
    mode: int


class Orders:
    """Makes the order for each point.

    Attributes:
        warnings: what may be a mistake in the options.
        reader: reads what each program gives.
        shared_files: those that every evaluation writes in the same place, for lack of a folder.
        stdin: the name of the file that is each program's standard input, if there is one.
    """

    def __init__(self, arguments: Namespace, columns: Columns) -> None:
        self._workdir = _absolute(arguments.workdir)
        self._names = columns.space.dimension_names
        self._logs = _absolute(arguments.logs)
        self.reader = Reader(columns, arguments.result_pattern, arguments.fail_pattern)
        self._copies = self._read_copies(arguments.copy)
        placeholders = Placeholders(columns, arguments.delimiters)
        self._inputs = [self._read_input(given, placeholders) for given in arguments.template]
        self._result_file = None
        if arguments.result_file is not None:
            self._result_file = self._read_name("--result-file", arguments.result_file)
        self.stdin = None if arguments.stdin is None else self._read_stdin(arguments.stdin)
        self._program = arguments.program
        self._words = [placeholders.argument(word) for word in arguments.program]
        self._from_here = set(self._find_programs(arguments.program))
        self.warnings = [*placeholders.check(), *self._doubts(arguments.program)]
        self._check_written(arguments)
        shared = [] if self._workdir else [name for name in self._written() if _ID not in name]
        self.shared_files = [os.path.realpath(name) for name in shared]
        if shared and arguments.jobs > 1:
            raise UsageError(
                f"with --jobs {arguments.jobs}, evaluations would overwrite each other's "
                f"{shared[0]}. Give each a folder with --workdir runs"
            )
        self._here = os.getcwd()
        for folder in filter(None, (self._workdir, self._logs)):
            os.makedirs(folder, exist_ok=True)

    def make(self, candidate: Candidate) -> Order:
        """The order for a point."""
        id_ = str(candidate.id)
        values = [candidate.id, *(candidate.params.get(name, ABSENT) for name in self._names)]
        folder = self._workdir and os.path.join(self._workdir, id_)

        def path(name: str) -> str:
            return os.path.join(folder or self._here, name.replace(_ID, id_))

        words = [word.fill(values) for word in self._words]
        for place in self._from_here:
            found = words[place] if place or os.sep in words[0] else shutil.which(words[0])
            words[place] = os.path.join(self._here, found) if found else words[place]
        return Order(
            words,
            self._logs and os.path.join(self._logs, id_),
            folder,
            [(source, os.path.join(folder or "", name)) for source, name in self._copies],
            [(path(each.name), each.template.fill(values), each.mode) for each in self._inputs],
            self._result_file and path(self._result_file),
            self.reader,
            self.stdin and path(self.stdin),
        )

    def sources(self) -> Iterator[tuple[str, str]]:
        """The user's files that the results depend on, each as a name for it and its path."""
        for each in self._inputs:
            yield f"the template for {each.name}", each.source
        for source, name in self._copies:
            yield f"the copy of {os.path.basename(source) if name == os.curdir else name}", source
        if self.stdin and self._workdir is None and self.stdin not in self._written():
            yield f"the file {self.stdin}", self.stdin
        for place, word in enumerate(self._program):
            name = os.path.normpath(word)
            is_run = _is_script(name) if place else os.sep in word
            is_copy = self._workdir is not None and self._provides(name)
            if is_run and os.path.isfile(name) and name not in self._written() and not is_copy:
                yield f"the program {os.path.basename(name)}", name

    def _read_copies(self, paths: list[str]) -> list[tuple[str, str]]:
        """Each source, with its name in the folder. As for `cp`, FOLDER/. is what it holds."""
        copies: list[tuple[str, str]] = []
        for path in paths:
            if self._workdir is None:
                raise UsageError("--copy needs --workdir, the place for each evaluation's folder")
            if not os.access(path, os.R_OK):
                cause = "it cannot be read" if os.path.exists(path) else "no such file or folder"
                raise ValueError(f"--copy {path}: {cause}")
            if Path(self._workdir).resolve().is_relative_to(Path(path).resolve()):
                raise UsageError(f"--copy {path} holds --workdir, and would be copied into itself")
            source = os.path.abspath(path)
            is_contents = os.path.basename(path.rstrip(os.sep)) == os.curdir
            name = os.curdir if is_contents else os.path.basename(source)
            if any(name == taken != os.curdir and source != other for other, taken in copies):
                raise UsageError(f"--copy {path}: another copy is called {name} too")
            copies.append((source, name))
        return copies

    def _read_input(self, given: str, placeholders: Placeholders) -> _Input:
        source, _, name = given.rpartition(":")
        if not source:
            raise UsageError(f"--template {given}: expected SOURCE:NAME, as in model.tpl:model.inp")
        name = self._read_name("--template", name)
        with reading(source):
            data = read_bytes(source, MAX_TEMPLATE_BYTES)
        mode = stat.S_IMODE(os.stat(source).st_mode) & 0o777 | stat.S_IWUSR
        return _Input(source, name, placeholders.file(data, source), mode)

    def _read_stdin(self, given: str) -> str:
        name = self._read_name("--stdin", given)
        if name == self._result_file:
            raise UsageError(f"--stdin: {name} is the result file, which the program is to write")
        if name in self._written() or self._provides(name):
            return name
        if self._workdir is not None and os.path.isfile(name):
            raise UsageError(f"--stdin: {name} is not in each evaluation's folder; --copy it")
        raise UsageError(f"--stdin: there is no file {name}, and no --template writes it")

    def _read_name(self, option: str, given: str) -> str:
        name = os.path.normpath(given)
        if name == os.curdir or given.endswith(os.sep) or self._provides(name, os.path.isdir):
            raise UsageError(f"{option}: expected the name of a file, got {given!r}")
        if re.search(r"\{.*\}", name.replace(_ID, "")):
            raise UsageError(f"{option}: {given} may have no placeholder but {_ID}")
        if self._workdir and (os.path.isabs(name) or Path(name).parts[0] == os.pardir):
            raise UsageError(f"{option}: {given} must lie inside each evaluation's folder")
        return name

    def _provides(self, name: str, test: Callable[[str], bool] = os.path.exists) -> bool:
        """Whether an evaluation finds this among the copies, or here if it works here."""
        if self._workdir is None:
            return test(name)
        paths = [(source, Path(name), Path(top)) for source, top in self._copies]
        return any(
            path.is_relative_to(top) and test(str(Path(source, path.relative_to(top))))
            for source, path, top in paths
        )

    def _written(self) -> list[str]:
        return [each.name for each in self._inputs] + list(filter(None, [self._result_file]))

    def _check_written(self, arguments: Namespace) -> None:
        """No file may be written twice, or over one that the run depends on."""
        written = self._written()
        needed = [arguments.study, *(each.source for each in self._inputs)]
        if self._result_file == os.path.normpath(arguments.program[0]):
            needed.append(arguments.program[0])
        for name in written:
            if written.count(name) > 1:
                raise UsageError(f"{name} is named twice, among templates and the result file")
            if self._workdir is None and os.path.realpath(name) in map(os.path.realpath, needed):
                raise UsageError(f"{name} would be overwritten; use another name, or --workdir")

    def _find_programs(self, words: list[str]) -> Iterator[int]:
        """The words that are found from here: the program, and scripts or programs that it runs."""
        names = [os.path.normpath(word) for word in words]
        is_template = any(each.name == names[0] for each in self._inputs)
        # A script may work in the folder where it lies, so a copy goes before its original.
        is_copy = os.sep in words[0] and self._provides(names[0], _is_program)
        if not is_template and not is_copy:
            _check_program(words[0])
            if self._workdir is not None:
                yield 0
        if self._workdir is None:
            return
        for place, name in enumerate(names[1:], 1):
            if _is_script(name) and self._is_left_behind(name):
                yield place

    def _is_left_behind(self, name: str) -> bool:
        """Whether it is a file here that an evaluation would not find from its folder."""
        is_here = not os.path.isabs(name) and os.path.isfile(name)
        return is_here and name not in self._written() and not self._provides(name)

    def _doubts(self, words: list[str]) -> Iterator[str]:
        for each in self._inputs:
            if each.template.text.is_constant:
                yield f"{each.source} has no placeholder."
        for place, word in enumerate(words[1:], 1):
            name = os.path.normpath(word.rpartition("=")[2])
            if place not in self._from_here and self._is_left_behind(name):
                yield f"the program will not find {name} in its folder. If it must, --copy it."


def _absolute(path: str | None) -> str | None:
    return None if path is None else os.path.abspath(path)


def _is_script(name: str) -> bool:
    """Whether an argument names something that is run, as in `python model.py`."""
    return bool(_SCRIPT.fullmatch(name)) or os.access(name, os.X_OK)


def _is_program(path: str) -> bool:
    return os.path.isfile(path) and os.access(path, os.X_OK)


def _check_program(name: str) -> None:
    if "{" in name or shutil.which(name):
        return
    if os.path.isfile(name):
        hint = f"write ./{name}" if os.access(name, os.X_OK) else "it is not executable"
    elif " " in name:
        hint = "no shell is used, so give the program and each argument as separate words"
    else:
        hint = "no such program was found"
    raise ValueError(f"cannot run {name!r}: {hint}")
