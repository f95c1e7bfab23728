"""The subcommand `export`, which turns a study into a table."""

import math
from argparse import Namespace
from collections.abc import Iterator

from vmo_asktell.analysis.history import History
from vmo_asktell.cli.console import Exit, UsageError, emit, printable
from vmo_asktell.cli.formats.cells import csv_line, guarded
from vmo_asktell.cli.formats.columns import FAILURE, ID, RESIDUAL
from vmo_asktell.cli.formats.other_columns import heading_of
from vmo_asktell.cli.formats.outputs import output_cell
from vmo_asktell.cli.study_access import Study, failures, needed_outputs, points_of

_NUMBERS_AT_ONCE = 100_000  # of residuals, which are read from the study file in parts


def export(arguments: Namespace) -> int:
    """Print every result, or those of the front or of the optima."""
    if arguments.front and arguments.optima:
        raise UsageError("give either --front or --optima")
    study = Study(arguments.study)
    result = study.optimizer.get_result()
    ids = result.history.order.tolist()
    if arguments.front or arguments.optima:
        ids = [member.id for member in (result.front if arguments.front else result.optima)]
    emit(map(csv_line, _rows(study, result.history, ids)))
    return Exit.OK


def _rows(study: Study, history: History, ids: list[int]) -> Iterator[list[str]]:
    columns, reasons = study.columns_of(history), failures(history)
    residuals = [f"{RESIDUAL}{index}" for index in range(columns.n_residuals)]
    others = [heading_of(name, columns) for name in columns.others]
    outputs = [*columns.objectives, *columns.constraints, FAILURE, *residuals, *others]
    yield list(map(guarded, [ID, *columns.dimensions, *outputs]))
    n_objectives = len(columns.objectives)
    for (id_, coordinates, values), misfits in zip(
        points_of(history, ids), _residuals(study, ids), strict=True
    ):
        needed, told = needed_outputs(history, id_), history.outputs(id_)
        # In an objective's column, nan says that the evaluation failed.
        objectives = ["nan"] * n_objectives if id_ in reasons else map(_cell, needed[:n_objectives])
        yield [
            str(id_),
            *columns.cells(coordinates, values),
            *objectives,
            *map(_cell, needed[n_objectives:]),
            guarded(printable(reasons.get(id_, "").strip())),
            *map(_cell, misfits),
            *(output_cell(told.get(name, "")) for name in columns.others),
        ]


def _residuals(study: Study, ids: list[int]) -> Iterator[list[float]]:
    if not (m := study.columns.n_residuals):
        yield from ([] for _ in ids)
        return
    step = math.ceil(_NUMBERS_AT_ONCE / m)
    for start in range(0, len(ids), step):
        yield from study.optimizer.residuals(ids[start : start + step]).tolist()


def _cell(number: float) -> str:
    if math.isnan(number):
        return ""
    return repr(number) if math.isfinite(number) else guarded(repr(number))
