"""A study's mean errors as the paper's tables, in Markdown, and as a CSV file."""

import csv
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np

from vmo_asktell.benchmarks.paper import statistics
from vmo_asktell.benchmarks.paper.protocol import SOLVED
from vmo_asktell.benchmarks.problems.cec import Array
from vmo_asktell.benchmarks.runner.tables import markdown_table

Errors = Mapping[str, Array]


def errors_table(errors: Errors, functions: Sequence[int]) -> str:
    """Mean errors, a row a function."""
    rows = np.array(list(errors.values())).T.tolist()
    return markdown_table(
        ["mean error", *errors],
        [[f"F{f}", *(f"{e:.4g}" for e in row)] for f, row in zip(functions, rows, strict=True)],
    )


def ranks_table(errors: Errors) -> str:
    """Friedman's ranks with Holm's test, then Iman and Davenport's, as in Tables II to VI."""
    table = np.array(list(errors.values()))
    ranks = dict(zip(errors, statistics.friedman_ranks(table).tolist(), strict=True))
    overall = statistics.iman_davenport(list(ranks.values()), table.shape[1])
    best = min(ranks, key=ranks.__getitem__)
    rows: list[list[object]] = [[best, f"{ranks[best]:.3f}", None, None, None, None]]
    for step in reversed(statistics.holm(ranks, table.shape[1])):
        test = [f"{step.z:.2f}", f"{step.p_value:.2g}", step.threshold]
        rows.append([step.name, f"{ranks[step.name]:.3f}", *test, "yes" if step.rejected else "no"])
    header = ["algorithm", "rank", "z", "p", "Holm's threshold", f"worse than {best}"]
    return (
        f"{markdown_table(header, rows)}\n\nIman-Davenport: {overall.statistic:.2f}, "
        f"critical value {overall.critical_value:.4f}, p = {overall.p_value:.2g}"
    )


def wilcoxon_table(errors: Errors, pairs: Iterable[tuple[str, str]]) -> str:
    """Wilcoxon's test of each pair, as in Tables VII to XI. R+ favours the first of a pair."""
    rows = []
    for first, second in pairs:
        test = statistics.wilcoxon(errors[first], errors[second])
        lead = errors[second] - errors[first]
        score = f"{(lead > 0).sum()}-{(lead == 0).sum()}-{(lead < 0).sum()}"
        ahead = first if test.r_plus > test.r_minus else second
        better = ahead if test.p_value < statistics.SIGNIFICANCE else "neither"
        sums = [f"{test.r_plus:g}", f"{test.r_minus:g}"]
        rows.append([f"{first} against {second}", score, *sums, f"{test.p_value:.2g}", better])
    return markdown_table(["pair", "won-tied-lost", "R+", "R-", "p", "significantly better"], rows)


def write_errors(
    path: Path, study: str, dim: int, runs: int, errors: Errors, functions: Sequence[int]
) -> None:
    """Write mean errors as CSV, a row an algorithm."""
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["study", "dim", "algorithm", "runs", *(f"F{f}" for f in functions)])
        for name, means in errors.items():
            writer.writerow([study, dim, name, runs, *(f"{mean:.6g}" for mean in means)])


def read_errors(path: Path, study: str, dim: int, functions: Sequence[int]) -> dict[str, Array]:
    """One study's mean errors from a file in the form that `write_errors` gives."""
    try:
        with path.open(newline="", encoding="utf-8-sig") as file:
            errors = {
                row["algorithm"]: np.array([float(row[f"F{f}"]) for f in functions])
                for row in csv.DictReader(file, restval="")
                if (row["study"], row["dim"]) == (study, str(dim))
            }
    except KeyError as error:
        raise ValueError(f"{path} has no column {error}") from None
    except (ValueError, csv.Error) as error:
        raise ValueError(f"{path} is not a table of mean errors: {error}") from None
    if not errors:
        raise ValueError(f"{path} has no row with study {study} and dim {dim}")
    # Others report where a solved run happened to stop. That must tie with our zero.
    return {name: np.where(means < SOLVED, 0.0, means) for name, means in errors.items()}
