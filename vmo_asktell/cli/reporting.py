"""The subcommands that turn a study into a picture or a page."""

import os
import time
from argparse import Namespace
from pathlib import Path

import numpy as np

from vmo_asktell._extras import require
from vmo_asktell.cli.console import Exit, UsageError, say
from vmo_asktell.cli.study_access import Study
from vmo_asktell.result import Result

PLOTS_OF_ANY_OUTPUT = ("slice", "history", "importances", "objective")
PLOTS = ("convergence", *PLOTS_OF_ANY_OUTPUT, "evaluations", "residuals", "front")

POLL_SECONDS, RELOAD_SECONDS = 1.0, 5
REST = 4  # times as long as a page took to write, so that watching leaves the cores to the search


def report(arguments: Namespace) -> int:
    """Save a page about the run, and with `--watch` keep it up to date."""
    study, output = Study(arguments.study), _output(arguments)
    require("matplotlib", "plot").use("agg")
    if not arguments.watch:
        output.write_bytes(_page(study, study.optimizer.get_result()))
        return Exit.OK
    if output.exists() and not output.is_file():
        raise UsageError("--watch needs an ordinary file to write to")
    say(f"Keeping {output} up to date until the study is done. Press Ctrl-C to stop sooner.")
    try:
        _watch(study, output)
    except KeyboardInterrupt:  # A page that nothing updates must not go on saying that it is.
        _replace(output, _page(study, study.optimizer.get_result()))
        raise
    return Exit.OK


def plot(arguments: Namespace) -> int:
    """Save a picture of the run."""
    if arguments.of is not None and arguments.kind not in PLOTS_OF_ANY_OUTPUT:
        raise UsageError(f"--of needs one of the kinds {', '.join(PLOTS_OF_ANY_OUTPUT)}")
    study = Study(arguments.study)
    result = study.optimizer.get_result()
    if result.x is None:
        raise ValueError("there is nothing to plot until an evaluation has succeeded")
    output = _output(arguments)
    require("matplotlib", "plot").use("agg")  # a cluster's node has no display
    from vmo_asktell import plots

    options = {} if arguments.of is None else {"output": study.output_under(arguments.of)}
    drawn = getattr(plots, f"plot_{arguments.kind}")(result, **options)
    figure = np.ravel(np.array(drawn, dtype=object))[0].figure
    try:
        figure.savefig(output, format=output.suffix[1:] or "png", dpi=150, bbox_inches="tight")
    finally:
        require("matplotlib.pyplot", "plot").close(figure)
    return Exit.OK


def _watch(study: Study, output: Path) -> None:
    """Rewrite the page after each change, until the study is done and nothing is pending."""
    shown: Result | None = None
    while True:
        started = time.monotonic()
        result, _, done, pending = study.optimizer.snapshot()
        if done and not pending:
            _replace(output, _page(study, result))
            return
        if shown is None or _has_changed(shown, result):
            _replace(output, _page(study, result, RELOAD_SECONDS))
            shown = result
        time.sleep(max(POLL_SECONDS, REST * (time.monotonic() - started)))


def _has_changed(old: Result, new: Result) -> bool:
    """A correction, or a change of the space or the goals, brings new terms."""
    has_new_terms = old.history.terms is not new.history.terms
    return has_new_terms or (old.nfev, old.message) != (new.nfev, new.message)


def _page(study: Study, result: Result, reload: int | None = None) -> bytes:
    from vmo_asktell.plots.report import report_html

    page = report_html(result, title=Path(study.path).name, reload=reload)
    return page.encode(errors="backslashreplace")


def _replace(output: Path, page: bytes) -> None:
    """Write the page in one step, so that a browser never loads half of it."""
    target = output.resolve()
    draft = target.with_name(f".{target.name}.{os.getpid()}")
    try:
        draft.write_bytes(page)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def _output(arguments: Namespace) -> Path:
    output = Path(arguments.output)
    if output.exists() and output.samefile(arguments.study):
        raise UsageError("that would overwrite the study; choose another name")
    return output
