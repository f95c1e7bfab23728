"""The subcommand `predict`: what an evaluation would give, without running it."""

from argparse import Namespace
from itertools import compress
from typing import Any

import numpy as np

from vmo_asktell._wording import named
from vmo_asktell.analysis.names import read_output
from vmo_asktell.cli.console import Exit, UsageError, emit, say
from vmo_asktell.cli.defining import read_points_file
from vmo_asktell.cli.formats.cells import csv_line, guarded, json_line, plain
from vmo_asktell.cli.settings import read_settings
from vmo_asktell.cli.study_access import Study, by_line
from vmo_asktell.result import Result


def predict(arguments: Namespace) -> int:
    """Print the mean and the standard deviation of some outputs at each point."""
    if arguments.file is not None and arguments.at:
        raise UsageError("give either a FILE of points or --at")
    study = Study(arguments.study)
    result, notices = study.optimizer.get_result(), list[str]()
    history, space = result.history, result.space
    lines: list[int | None] = [None]
    if arguments.file is None:
        points = [_changed_best(result, arguments.at)]
    else:
        rows = read_points_file(arguments.file, space, arguments.decimal, notices)
        lines, points = [line for line, _ in rows], [point for _, point in rows]
    for notice in notices:
        say(notice)

    goals, columns = history.goals, study.columns
    headings = dict(zip(goals.needed, [*columns.objectives, *columns.constraints], strict=True))
    wanted = [
        read_output(history, study.output_under(each), "--output").name for each in arguments.output
    ]
    header, table = list(columns.dimensions), [list(point) for point in points]
    by_name = [dict(zip(space.dimension_names, point, strict=True)) for point in points]
    for name in dict.fromkeys(wanted or goals.needed):
        with by_line(lines):
            mean, deviation = result.predict(by_name, name)
        header += [f"{headings.get(name, name)}_{part}" for part in ("mean", "sd")]
        for row, pair in zip(
            table, zip(mean.tolist(), deviation.tolist(), strict=True), strict=True
        ):
            row += pair
    x, n = history.coordinates.from_values(points, "points"), len(space)
    present = history.coordinates.present(x)
    if arguments.format == "jsonl":
        shown = np.hstack([present, np.ones((len(x), len(header) - n), bool)])
        emit(
            json_line(dict(compress(zip(header, row, strict=True), is_shown)))
            for row, is_shown in zip(table, shown, strict=True)
        )
    else:
        x = np.where(present, x, np.nan)
        cells = (
            [*columns.cells(at, row[:n]), *map(plain, row[n:])]
            for at, row in zip(x.tolist(), table, strict=True)
        )
        emit(map(csv_line, [map(guarded, header), *cells]))
    return Exit.OK


def _changed_best(result: Result, settings: list[str]) -> list[Any]:
    """The best point, with the values that `--at` gives in place of its own."""
    if (best := result.x) is None:
        raise ValueError("there is nothing to predict from until an evaluation has succeeded")
    params = dict(zip(result.space.dimension_names, best, strict=True))
    changes = read_settings("--at", settings, result.space)
    point, space = list((params | changes).values()), result.history.coordinates
    with by_line([None]):
        existing = space.to_params(space.from_values([point], "points"))[0]
    if absent := [name for name in changes if name not in existing]:
        raise ValueError(
            f"--at: this point has no {named(absent)}, so a value would change nothing. Also give "
            "the choice that the dimension depends on."
        )
    return point
