"""The subcommand `status`: progress for people, or for programs."""

import math
import time
from argparse import Namespace
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from vmo_asktell._wording import counted, one_line
from vmo_asktell.analysis.history import History, Solution
from vmo_asktell.analysis.prices import by_name
from vmo_asktell.analysis.uncertainty import Uncertainty
from vmo_asktell.cli.console import Exit, emit, printable
from vmo_asktell.cli.formats.cells import json_line, plain
from vmo_asktell.cli.study_access import Snapshot, Study, failures, needed_outputs
from vmo_asktell.inputs.goals import find_outputs
from vmo_asktell.inputs.outputs import is_blank
from vmo_asktell.ledger.book import Correction
from vmo_asktell.views import bound_notice
from vmo_asktell.views.digits import beside_limit, rounded, rounded_params, to_error, with_error
from vmo_asktell.views.findings import Findings, price_sentence

MAX_LISTED = 20  # pending ids
MAX_FAILURES = 3
MAX_CORRECTIONS = 3
MAX_OUTPUTS = 50

_CORRECTION_KEYS = ("id", "replaced_at", "params", "outputs", "failure")


def status(arguments: Namespace) -> int:
    """Print the progress of a study."""
    study = Study(arguments.study)
    now = study.snapshot()
    if arguments.json:
        emit([json_line(_record(study, now))])
    else:
        emit(map(printable, _lines(study, now, arguments.all_digits)))
    return Exit.OK


def span(seconds: float) -> str:
    """A time such as 45s or 2h05m, in a form that the options take."""
    minutes, seconds = divmod(int(seconds), 60)
    hours, minutes = divmod(minutes, 60)
    days, hours = divmod(hours, 24)
    if days:
        return f"{days}d{hours:02}h"
    if hours:
        return f"{hours}h{minutes:02}m"
    return f"{minutes}m{seconds:02}s" if minutes else f"{seconds}s"


def _record(study: Study, now: Snapshot) -> dict[str, Any]:
    result, best = now.result, now.result.history.best
    goals = result.history.goals
    several, findings = len(goals.objectives) > 1, Findings.of(result.history)
    return {
        "nfev": result.nfev,
        "nfail": result.nfail,
        "n_calls": study.settings.n_calls,
        "direction": study.settings.direction,
        "done": now.done,
        "success": result.success,
        "message": result.message,
        "fun": best and np.asarray(best.fun).tolist(),
        "fun_stderr": best and _stderr(best),
        "params": result.params,
        "objectives": best and _by_name(study.columns.objectives, best.fun),
        "constraints": best and _by_name(_constraint_names(study), best.constraints),
        "outputs": best and best.outputs,
        "incomplete": result.history.order[result.history.incomplete].tolist(),
        "corrections": [
            {key: getattr(correction, key) for key in _CORRECTION_KEYS}
            for correction in result.history.corrections
        ],
        "bound_notice": bound_notice(result.history) or None,
        "converged": findings.converged,
        "shadow_prices": findings.prices and by_name(findings.prices.prices),
        "stderr": findings.errors and findings.errors.stderr,
        "undetermined": findings.errors and findings.errors.undetermined,
        "warnings": findings.error_warnings + findings.price_warnings,
        "front": [member.id for member in result.front] if several else None,
        "pending": list(now.ages),
        "pending_seconds": [round(age, 3) for age in now.ages.values()],
    }


def _lines(study: Study, now: Snapshot, all_digits: bool) -> Iterator[str]:
    result = now.result
    yield result.message
    yield f"results: {result.nfev} of {study.settings.n_calls}, {result.nfail} failed"
    history = result.history
    if n_outside := int((~history.inside & ~history.incomplete).sum()):
        yield f"  {n_outside} outside the space, which cannot be the best"
    if n_incomplete := int(history.incomplete.sum()):
        yield f"  {n_incomplete} without an output that the goals need, which cannot be the best"
    yield from _best_lines(study, result.history, all_digits)
    yield f"pending: {len(now.ages)}"
    yield from (f"  id {id_} for {span(age)}" for id_, age in islice(now.ages.items(), MAX_LISTED))
    if len(now.ages) > MAX_LISTED:
        yield f"  and {len(now.ages) - MAX_LISTED} newer"
    if reasons := [(id_, why) for id_, why in failures(result.history).items() if why]:
        yield "latest failures:"
        yield from (f"  id {id_}: {why}" for id_, why in reasons[-MAX_FAILURES:])
    if history.corrections:
        yield f"corrections: {len(history.corrections)}, of which the latest replaced:"
        yield from (_replaced(each, history) for each in history.corrections[-MAX_CORRECTIONS:])


def _replaced(correction: Correction, history: History) -> str:
    """What a correction has taken away, as far as that differs from what is on record now."""
    id_ = correction.id
    now = dict(zip(history.space.dimension_names, history.points([id_])[0], strict=True))
    pairs = [(name, old, now[name]) for name, old in correction.params.items()]
    now = dict(zip(history.goals.needed, needed_outputs(history, id_), strict=True))
    now |= history.outputs(id_)
    before = correction.outputs or {}
    spellings = find_outputs(now, before)  # a change of goals may have respelt an output since
    pairs += [(name, old, now.get(spellings.get(name, name))) for name, old in before.items()]
    parts = [f"{name} = {_short(old)}" for name, old, new in pairs if old == old and old != new]
    if correction.failure is not None:
        parts.insert(0, "a failure")
    when = time.strftime("%Y-%m-%d %H:%M", time.localtime(correction.replaced_at))
    return f"  id {id_}, at {when}: {', '.join(parts) or 'nothing that differs now'}"


def _best_lines(study: Study, history: History, all_digits: bool) -> Iterator[str]:
    if (best := history.best) is None:
        yield "best: none yet"
        return
    directions, findings = study.settings.goals.directions, Findings.of(history)
    if len(directions) == 1:
        value, error = _number(best.fun, all_digits), _stderr(best)
        if error is not None:
            value = value if all_digits else to_error(best.fun, error)
            value += f" with a standard error of {to_error(error, error)}"
        kind = "best" if best.feasible else "least violating"
        yield f"{kind}: {value} (id {best.id}, {directions[0]})"
    else:
        yield f"front: {counted(len(history.front), 'result')}, which export --front prints"
        yield f"{'a balanced one' if best.feasible else 'least violating'}: id {best.id}"
        objectives = _by_name(study.columns.objectives, best.fun).items()
        for (name, fun), direction in zip(objectives, directions, strict=True):
            yield f"  objective {name} = {_number(fun, all_digits)} ({direction})"
    yield from _parameter_lines(history, best, findings.errors, all_digits)
    yield from _output_lines(study, best, all_digits)
    yield from filter(None, [findings.verdict(history), *findings.error_warnings])
    if findings.prices is not None and findings.prices.prices:
        yield "held back by:"
        for price in findings.prices.prices:
            yield f"  {price.label}: {price_sentence(history, price)}"
    yield from filter(None, [*findings.price_warnings, bound_notice(history)])


def _parameter_lines(
    history: History, best: Solution, errors: Uncertainty | None, all_digits: bool
) -> Iterator[str]:
    values = best.x if all_digits else rounded_params(history, best)
    for name, exact, value in zip(history.coordinates.names, best.x, values, strict=True):
        if name not in best.params:
            continue
        if errors is None or not (error := errors.stderr[name]):
            yield f"  {name} = {plain(value)}"
        elif name in errors.undetermined:
            yield f"  {name} = {plain(value)} (undetermined)"
        elif all_digits:
            yield f"  {name} = {exact} +/- {error}"
        else:
            yield f"  {name} = {with_error(exact, error, '+/-')}"


def _output_lines(study: Study, best: Solution, all_digits: bool) -> Iterator[str]:
    """Each limit with the best point's value in its own units, and then the other outputs."""
    limits = study.settings.goals.limits
    for limit, name, excess in zip(
        limits, _constraint_names(study), best.constraints.tolist(), strict=True
    ):
        verdict = "violated" if excess > 0 else "met"
        exact = best.outputs.get(limit.output, limit.bound + limit.sign * excess)
        value = exact if all_digits else beside_limit(limit, best, excess)
        subject = name if limit.is_bare else f"{name}: {limit.output}"
        yield f"  constraint {subject} = {value} ({verdict})"
    others = [(name, best.outputs.get(name, math.nan)) for name in study.columns.others]
    others = [(name, value) for name, value in others if not is_blank(value)]
    for name, value in others[:MAX_OUTPUTS]:
        yield f"  output {name} = {_number(value, all_digits)}"
    if len(others) > MAX_OUTPUTS:
        yield f"  and {len(others) - MAX_OUTPUTS} more outputs, which export prints"


def _constraint_names(study: Study) -> list[str]:
    goals = study.settings.goals
    labels = [limit.label for limit in goals.limits]
    return labels if goals.names_constraints else study.columns.constraints


def _number(value: Any, all_digits: bool) -> str:
    return _short(value if all_digits else rounded(value))


def _short(value: Any) -> str:
    return one_line(plain(value), 200)


def _by_name(names: list[str], numbers: Any) -> dict[str, float]:
    return dict(zip(names, np.atleast_1d(numbers).tolist(), strict=True))


def _stderr(best: Solution) -> float | None:
    return None if best.fun_stderr is None or math.isnan(best.fun_stderr) else best.fun_stderr
