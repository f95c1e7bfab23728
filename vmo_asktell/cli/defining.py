"""The subcommands that set a study's space: `init` and `change-space`."""

import os
from argparse import Namespace
from typing import Any

from vmo_asktell._checks import brief
from vmo_asktell._wording import counted
from vmo_asktell.cli.console import Exit, say
from vmo_asktell.cli.formats.columns import Columns, check_names
from vmo_asktell.cli.formats.limits import MAX_RESULTS_BYTES
from vmo_asktell.cli.formats.results import Results
from vmo_asktell.cli.formats.space_file import SpaceFile, load_space
from vmo_asktell.cli.formats.tables import read_table
from vmo_asktell.cli.formats.text import InputError, read_bytes, reading
from vmo_asktell.cli.goals import stated_goals
from vmo_asktell.cli.study_access import Study, by_line
from vmo_asktell.cli.telling import DECIMAL_MARKS
from vmo_asktell.inputs.goals import changed_goals, read_goals, refuse_limits_on
from vmo_asktell.optimizer import MeshOptimizer
from vmo_asktell.space import Space


def init(arguments: Namespace) -> int:
    """Make a study."""
    if os.path.lexists(arguments.study):
        raise ValueError(f"{arguments.study} already exists; go on with it, or choose another name")
    declared = load_space(arguments.space, has_start=arguments.x0 is not None)
    space, notices = declared.space, list(declared.notices)
    objectives, constraints = stated_goals(arguments, declared, arguments.direction)
    direction: Any = "minimize" if objectives else arguments.direction
    goals = read_goals(objectives, constraints, direction)
    refuse_limits_on(space.dimension_names, goals)
    check_names(space, goals.constrained, goals.objectives, bool(arguments.n_residuals))
    starts = [declared.start] if declared.start else []
    lines: list[int | None] = [None] * len(starts)
    if arguments.x0 is not None:
        for line, point in read_points_file(arguments.x0, space, arguments.decimal, notices):
            starts.append(point)
            lines.append(line)
    with reading(arguments.x0 or arguments.space), by_line(lines, "the start: "):
        MeshOptimizer(
            space,
            n_calls=arguments.n_calls,
            strategy=arguments.strategy,
            batch_size=arguments.batch_size,
            direction=direction,
            objectives=objectives,
            constraints=constraints,
            x0=[dict(zip(space.dimension_names, x, strict=True)) for x in starts] or None,
            random_state=arguments.seed,
            storage=arguments.study,
            noisy=arguments.noisy,
            n_residuals=arguments.n_residuals,
            all_optima=arguments.all_optima,
            target=arguments.target,
            patience=arguments.patience,
            min_delta=arguments.min_delta,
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
    declared = load_space(arguments.space, has_start=True, earlier=study.optimizer.space)
    _check_same_goals(declared, study)
    rules: list[str] | None = [] if declared.drops_rules else None
    study.optimizer.change_space(declared.space, linear_constraints=rules)
    now = study.snapshot()
    history = now.result.history
    outside = int((~history.inside & ~history.incomplete).sum())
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


def read_points_file(
    path: str, space: Space, decimal: str | None, notices: list[str]
) -> list[tuple[int, list[Any]]]:
    """Each point of a table, with its line."""
    columns = Columns(space, constraints=(), objectives=())
    with reading(path):
        table = read_table(read_bytes(path, MAX_RESULTS_BYTES), columns)
        results = Results(table, columns, DECIMAL_MARKS.get(decimal or ""))
        if not results.rows:
            raise InputError("it holds no point")
        notices += results.notices
        return [(row.line, results.values(row)) for row in results.rows]


def _check_same_goals(declared: SpaceFile, study: Study) -> None:
    """Refuse a file that would change more than the space."""
    old = study.settings.goals
    new = changed_goals(old, declared.objectives or None, declared.constraints or None)
    # The labels are left out, as "75" and "75.0" are one limit.
    limits = [[limit._replace(label="") for limit in goals.limits] for goals in (old, new)]
    aims = [dict(zip(goals.objectives, goals.directions, strict=True)) for goals in (old, new)]
    if limits[0] != limits[1] or aims[0] != aims[1]:
        kind, kept = (
            ("constraints", list(old.constraints))
            if aims[0] == aims[1]
            else ("objectives", aims[0])
        )
        raise ValueError(
            f"the file's {kind} differ from the study's, {brief(kept)}, and change-space cannot "
            "change them. Give the file to change-goals first"
        )
