"""The subcommands that turn a study into a table, a picture or a page."""

import math
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from vmo_asktell._extras import require
from vmo_asktell.cli.console import Exit, UsageError, emit, printable
from vmo_asktell.cli.formats.cells import csv_line, guarded, plain
from vmo_asktell.cli.formats.columns import FAILURE, ID
from vmo_asktell.cli.study_access import Study, failures, points_of


def export(arguments: Namespace) -> int:
    """Print every result."""
    emit(map(csv_line, _rows(Study(arguments.study))))
    return Exit.OK


def plot(arguments: Namespace) -> int:
    """Save a picture of the run."""
    result = Study(arguments.study).optimizer.get_result()
    if result.x is None:
        raise ValueError("there is nothing to plot until an evaluation has succeeded")
    output = _output(arguments)
    require("matplotlib", "plot").use("agg")  # a cluster's node has no display
    from vmo_asktell import plots

    draw = getattr(plots, f"plot_{arguments.kind}")
    figure = np.ravel(np.array(draw(result), dtype=object))[0].figure
    try:
        figure.savefig(output, format=output.suffix[1:] or "png", dpi=150, bbox_inches="tight")
    finally:
        require("matplotlib.pyplot", "plot").close(figure)
    return Exit.OK


def _output(arguments: Namespace) -> Path:
    output = Path(arguments.output)
    if output.exists() and output.samefile(arguments.study):
        raise UsageError("that would overwrite the study; choose another name")
    return output


def _rows(study: Study) -> Iterator[list[str]]:
    history = study.history()
    columns, reasons = study.columns_of(history), failures(history)
    headings = [ID, *columns.dimensions, *columns.objectives, *columns.constraints, FAILURE]
    yield list(map(guarded, headings))
    told = zip(
        points_of(history, history.order.tolist()), history.values, history.constraints, strict=True
    )
    for (id_, coordinates, values), value, constraints in told:
        limits = ["" if math.isnan(c) else guarded(plain(c)) for c in constraints.tolist()]
        reason = guarded(printable(reasons.get(id_, "").strip()))
        yield [str(id_), *columns.cells(coordinates, values), plain(float(value)), *limits, reason]
