"""Sizing an amplifier with a real circuit simulator, through the commands `init` and `run`.

The circuit is not part of this package. docs/benchmark-methods.md describes its folder.
"""

import argparse
import hashlib
import math
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from vmo_asktell import MeshOptimizer
from vmo_asktell.benchmarks.runner import grid
from vmo_asktell.benchmarks.runner.versions import fingerprint
from vmo_asktell.benchmarks.solvers.names import STRATEGIES

FILES = ("space.toml", "ota.tpl", "models.lib", "corners.py")


def _command(folder: str, *words: str) -> None:
    """Run a subcommand of `vmo-asktell` in a folder, as a user would."""
    command = [sys.executable, "-m", "vmo_asktell", *words]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    if done.returncode:
        raise OSError(f"vmo-asktell {words[0]} failed: {done.stderr.strip()}")


def run_amplifier(solver: str, folder: str, budget: int, seed: int) -> float:
    """The least power among one run's designs that meet every limit, or infinity."""
    with tempfile.TemporaryDirectory() as scratch:
        for name in FILES:
            shutil.copyfile(Path(folder, name), Path(scratch, name))
        settings = f"--space space.toml --n-calls {budget} --seed {seed} --strategy {solver}"
        _command(scratch, "init", "ota.db", *settings.split())
        options = "--timeout 30s --workdir runs --template ota.tpl:ota.cir --copy models.lib"
        program = [sys.executable, str(Path(scratch, "corners.py"))]
        _command(scratch, "run", "ota.db", *options.split(), "--", *program)
        result = MeshOptimizer.load(Path(scratch, "ota.db")).get_result()
        return float(result.fun) if result.success else math.inf


def _run(args: argparse.Namespace) -> None:
    if with_settings := [solver for solver in args.solvers if solver not in STRATEGIES]:
        raise SystemExit(f"error: this study takes no settings, got {with_settings[0]!r}")
    contents = b"".join((args.folder / name).read_bytes() for name in FILES)
    version = f"{fingerprint('cli/**/*.py')} {hashlib.sha256(contents).hexdigest()[:12]}"
    cases = [
        {"folder": str(args.folder.resolve()), "budget": args.budget, "seed": seed}
        for seed in grid.seeds_of(args)
    ]
    rows = []
    for solver, powers in grid.run_grid(args, run_amplifier, cases, version=version).items():
        each = " ".join(f"{power:.3g}" for power in sorted(powers))
        rows.append([solver, f"{np.median(powers):.4g}", int(np.isfinite(powers).sum()), each])
    grid.show(
        f"The amplifier's power after {args.budget} evaluations, {grid.describe_runs(args)}",
        ["solver", "median mW", "runs that met every limit", "mW of each run"],
        rows,
    )


def add_commands(subparsers: grid.Subparsers) -> None:
    """Add the study."""
    summary = "an amplifier's power under three limits, through `vmo-asktell run` and ngspice"
    parser = grid.add_study(
        subparsers, "amplifier", summary, _run, ours=["adaptive"], seeds=10, tuning=False
    )
    parser.add_argument("folder", type=Path, help=f"holds {', '.join(FILES)}")
    grid.add_count(parser, "--budget", 100, "evaluations")
