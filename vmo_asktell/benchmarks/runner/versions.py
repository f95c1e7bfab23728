"""What must be unchanged for a stored result to count: our code, or a peer's release."""

import ast
import hashlib
from functools import cache
from importlib import metadata
from pathlib import Path

from vmo_asktell._extras import require
from vmo_asktell.benchmarks.solvers.names import PEER_PACKAGES, TORCH_EXTRA, TORCH_PEERS, is_ours

PACKAGE = Path(__file__).parents[2]
# The optimiser imports these to show a result. They cannot change one.
PRESENTATION = ("_markup", "_wording", "integrations", "plots", "views")
DISTRIBUTIONS = {"dfols": "DFO-LS", "sklearn": "scikit-learn", "skopt": "scikit-optimize"}


def solver_version(solver: str) -> str:
    """What must be unchanged for a stored result of this solver to count."""
    if is_ours(solver):
        return fingerprint(*source_patterns("optimizer", without=PRESENTATION))
    package = PEER_PACKAGES[solver]
    require(package, TORCH_EXTRA if solver in TORCH_PEERS else "bench")
    return metadata.version(DISTRIBUTIONS.get(package, package))


@cache
def fingerprint(*patterns: str) -> str:
    """A digest of the code in the package's files that match glob patterns, such as "core/*.py".

    Comments, docstrings and layout do not count, so that editing them costs no hours of results.
    """
    paths = sorted({path for pattern in patterns for path in PACKAGE.glob(pattern)})
    if not paths:
        raise ValueError(f"no file in {PACKAGE} matches {patterns}")
    digest = hashlib.sha256()
    for path in paths:
        tree = ast.parse(path.read_bytes())
        for node in ast.walk(tree):
            if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
                node.value.value = None
        digest.update(ast.dump(tree).encode())
    return digest.hexdigest()[:12]


@cache
def source_patterns(part: str, without: tuple[str, ...] = ()) -> tuple[str, ...]:
    """Patterns for a module or subpackage of this package, and for all those that it imports."""
    patterns: list[str] = []
    waiting = [part]
    while waiting:
        name = waiting.pop()
        pattern = f"{name}/**/*.py" if (PACKAGE / name).is_dir() else f"{name}.py"
        if pattern not in patterns and name not in without:
            patterns.append(pattern)
            for path in PACKAGE.glob(pattern):
                waiting += _imported_parts(path)
    return tuple(sorted(patterns))


def _imported_parts(path: Path) -> list[str]:
    names = []
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            names += [prefix + alias.name for alias in node.names]
    return [name.split(".")[1] for name in names if name.startswith("vmo_asktell.")]
