"""The command `python -m vmo_asktell.benchmarks STUDY`."""

import argparse
import sys
from collections.abc import Sequence

from vmo_asktell.benchmarks import paper
from vmo_asktell.benchmarks.studies import (
    amplifier,
    bbob,
    beyond_bbob,
    cluster,
    conditional,
    constrained,
    error_bars,
    explanations,
    fronts,
    hosts,
    kills,
    mixed,
    niching,
    nist,
    noisy,
    overhead,
    record,
    rounds,
    rounds_timing,
    spaces,
    warm_starts,
)

STUDIES = (
    rounds,
    amplifier,
    nist,
    bbob,
    warm_starts,
    beyond_bbob,
    mixed,
    spaces,
    conditional,
    constrained,
    noisy,
    niching,
    fronts,
    error_bars,
    explanations,
    cluster,
    overhead,
    rounds_timing,
    record,
    kills,
    hosts,
    paper,
)


def main(argv: Sequence[str] | None = None) -> int:
    """Run one study and print its tables, or list the studies. Returns the exit status."""
    parser = argparse.ArgumentParser(
        prog="python -m vmo_asktell.benchmarks",
        description="Run a study and print its results as Markdown. Run it again to resume.",
    )
    subparsers = parser.add_subparsers(title="studies", metavar="STUDY")
    for module in STUDIES:
        module.add_commands(subparsers)
    args = parser.parse_args(argv)
    if "run" not in args:
        parser.print_help()
        return 0
    try:
        args.run(args)
    except KeyboardInterrupt:
        print("Interrupted. The same command resumes.", file=sys.stderr)
        return 130
    except (ImportError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
