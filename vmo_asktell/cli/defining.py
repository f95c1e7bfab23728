"""The subcommands that read a space file."""

import os
from argparse import Namespace
from typing import Any

from vmo_asktell._checks import brief
from vmo_asktell._wording import counted
from vmo_asktell.cli.console import Exit, UsageError, say
from vmo_asktell.cli.formats.columns import Columns, check_names
from vmo_asktell.cli.formats.limits import MAX_RESULTS_BYTES, MAX_SPACE_BYTES
from vmo_asktell.cli.formats.results import Results
from vmo_asktell.cli.formats.space_file import DIRECTIONS, SpaceFile, read_space
from vmo_asktell.cli.formats.tables import read_table
from vmo_asktell.cli.formats.text import InputError, decode, folded, read_bytes, reading
from vmo_asktell.cli.study_access import CONSTRAINT_NAMES, OBJECTIVE_NAMES, Study, by_line
from vmo_asktell.cli.telling import DECIMAL_MARKS
from vmo_asktell.optimizer import MeshOptimizer
from vmo_asktell.space import Space


def init(arguments: Namespace) -> int:
    """Make a study."""
    if os.path.lexists(arguments.study):
        raise ValueError(f"{arguments.study} already exists; go on with it, or choose another name")
    declared = _space_file(arguments.space, has_start=arguments.x0 is not None)
    space, notices = declared.space, list(declared.notices)
    constraints = _agreed("--constraint", arguments.constraint, declared.constraints)
    objectives = _objectives(arguments, declared)
    check_names(space, constraints, list(objectives), bool(arguments.n_residuals))
    starts = [declared.start] if declared.start else []
    lines: list[int | None] = [None] * len(starts)
    if arguments.x0 is not None:
        for line, point in _read_starts(arguments, space, notices):
            starts.append(point)
            lines.append(line)
    directions: list[Any] = list(objectives.values()) or [arguments.direction]
    notes = {CONSTRAINT_NAMES: constraints, OBJECTIVE_NAMES: list(objectives)}
    with reading(arguments.x0 or arguments.space), by_line(lines, "the start: "):
        MeshOptimizer(
            space,
            n_calls=arguments.n_calls,
            strategy=arguments.strategy,
            batch_size=arguments.batch_size,
            direction=directions if len(directions) > 1 else directions[0],
            x0=[dict(zip(space.dimension_names, x, strict=True)) for x in starts] or None,
            random_state=arguments.seed,
            storage=arguments.study,
            n_constraints=len(constraints),
            noisy=arguments.noisy,
            n_residuals=arguments.n_residuals,
            all_optima=arguments.all_optima,
            target=arguments.target,
            patience=arguments.patience,
            notes={key: names for key, names in notes.items() if names},
        )
    study = Study(arguments.study)
    budget = counted(study.settings.n_calls, "evaluation")
    say(f"Made {arguments.study}: {counted(len(space), 'dimension')}, a budget of {budget}.")
    for name, heading in zip(space.dimension_names, study.columns.dimensions, strict=True):
        if heading != name:
            say(f"The heading {name!r} is taken, so that dimension's column is {heading!r}.")
    for notice in notices:
        say(notice)
    return Exit.OK


def change_space(arguments: Namespace) -> int:
    """Go on in other bounds, steps or categories."""
    study = Study(arguments.study)
    declared = _space_file(arguments.space, has_start=True)
    _check_same_results(declared, study)
    rules: list[str] | None = [] if declared.drops_rules else None
    study.optimizer.change_space(declared.space, linear_constraints=rules)
    now = study.snapshot()
    history = now.result.history
    outside = int((~history.inside).sum())
    say(
        f"Changed the space of {arguments.study}, which keeps its {counted(history.nfev, 'result')}"
        f"{f', {outside} of them outside the new space' if outside else ''}. {now.result.message}"
    )
    if history.space.linear_constraints and not declared.space.linear_constraints:
        kept = brief(list(history.space.linear_constraints))
        say(f"These linear constraints stay: {kept}. To drop them, write linear_constraints = [].")
    for notice in declared.notices:
        say(notice)
    return Exit.OK


def _space_file(path: str, has_start: bool) -> SpaceFile:
    with reading(path):
        return read_space(decode(read_bytes(path, MAX_SPACE_BYTES)), has_start)


def _agreed(option: str, given: list[Any], declared: list[Any]) -> list[Any]:
    if given and declared and given != declared:
        raise UsageError(f"{option} differs from the space file's list, {brief(declared)}")
    return given or declared


def _objectives(arguments: Namespace, declared: SpaceFile) -> dict[str, str]:
    """The direction of each named objective. `--direction` holds for those that give none."""

    def directed(pairs: Any) -> list[tuple[str, str]]:
        return [(name, direction or arguments.direction) for name, direction in pairs]

    given = directed(map(_named_direction, arguments.objective))
    pairs = _agreed("--objective", given, directed(declared.objectives.items()))
    if len(dict(pairs)) < len(pairs):
        raise UsageError("--objective gives a name twice")
    return dict(pairs)


def _named_direction(text: str) -> tuple[str, str | None]:
    name, colon, word = text.rpartition(":")
    if not colon and "=" not in text:
        return text, None
    if not colon or folded(word) not in DIRECTIONS:
        raise UsageError(f"--objective {text}: expected NAME, NAME:minimize or NAME:maximize")
    return name, DIRECTIONS[folded(word)]


def _read_starts(
    arguments: Namespace, space: Space, notices: list[str]
) -> list[tuple[int, list[Any]]]:
    """Each point of the table that `--x0` names, with its line."""
    columns = Columns(space, constraints=(), objectives=())
    with reading(arguments.x0):
        table = read_table(read_bytes(arguments.x0, MAX_RESULTS_BYTES), columns)
        results = Results(table, columns, DECIMAL_MARKS.get(arguments.decimal))
        if not results.rows:
            raise InputError("it holds no point")
        notices += results.notices
        return [(row.line, results.values(row)) for row in results.rows]


def _check_same_results(declared: SpaceFile, study: Study) -> None:
    """Refuse a file that would change more than the space, as nothing else can change."""
    columns = study.columns
    if declared.constraints not in ([], columns.constraints):
        raise ValueError(f"the constraints cannot change from {brief(columns.constraints)}")
    directions = dict(zip(columns.objectives, study.directions, strict=True))
    stated = {name: way or directions.get(name) for name, way in declared.objectives.items()}
    if stated not in ({}, directions):
        raise ValueError(f"the objectives cannot change from {brief(directions)}")
