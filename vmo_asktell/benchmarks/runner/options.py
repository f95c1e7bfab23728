"""Command-line flags that the studies share."""

import argparse
from pathlib import Path


def positive_int(text: str) -> int:
    """An argparse type for counts."""
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"expected a whole number of at least 1, got {text!r}")
    return int(text)


def add_run_options(parser: argparse.ArgumentParser) -> None:
    """Add `--out` and `--jobs`, for `run_jobs(jobs, args.out / "name.jsonl", args.jobs)`."""
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("benchmark-results"),
        metavar="FOLDER",
        help="where results are kept, and found again on resuming (default: %(default)s)",
    )
    parser.add_argument(
        "--jobs",
        type=positive_int,
        metavar="N",
        help="worker processes (default: one a core; for timings, 1)",
    )
