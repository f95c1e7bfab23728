"""Solvers by name: the peers, our strategies, and variants such as "adaptive:batch_size=1"."""

import ast
import inspect
from contextlib import suppress
from typing import Any

import numpy as np

import vmo_asktell
from vmo_asktell.benchmarks.problems.objective import Finished, Objective
from vmo_asktell.benchmarks.solvers.peers import BOX_PEERS

STRATEGIES = ("adaptive", "paper")
PEER_PACKAGES = {
    "arrde": "minionpy",
    "cmaes": "cmaes",
    "pycma": "cma",
    "pycma-lq": "cma",
    "pycma-noise": "cma",
    "pycma-noise-30": "cma",
    "random": "scipy",
    "scipy-de": "scipy",
    "tpe": "optuna",
}


def is_ours(solver: str) -> bool:
    """Whether the name is one of this library's strategies, with or without settings."""
    return solver.partition(":")[0] in STRATEGIES


def parse_settings(solver: str) -> dict[str, Any]:
    """The settings after the colon. A value that is no Python literal is a string."""
    settings: dict[str, Any] = {}
    for item in filter(None, solver.partition(":")[2].split(",")):
        key, _, text = item.partition("=")
        if not key.isidentifier() or not text:
            raise ValueError(f"expected key=value, got {item!r}")
        try:
            settings[key] = ast.literal_eval(text)
        except (SyntaxError, ValueError):
            settings[key] = text
    return settings


def make_optimizer(solver: str, dimensions: Any, **arguments: Any) -> vmo_asktell.MeshOptimizer:
    """The named variant. Its settings go to `MeshOptimizer` if they can, else to the strategy."""
    strategy: Any = solver.partition(":")[0]
    settings = parse_settings(solver)
    for key in inspect.signature(vmo_asktell.MeshOptimizer).parameters.keys() & settings.keys():
        arguments[key] = settings.pop(key)
    if settings:
        strategy = getattr(vmo_asktell, strategy.title())(**settings)
    return vmo_asktell.MeshOptimizer(dimensions, strategy=strategy, **arguments)


def solve(solver: str, objective: Objective, seed: int) -> None:
    """Spend the objective's budget. A peer that returns early starts again."""
    with suppress(Finished):
        if is_ours(solver):
            optimizer = make_optimizer(
                solver, objective.bounds, n_calls=objective.budget, random_state=seed
            )
            while not optimizer.done:
                points = optimizer.ask()
                optimizer.tell(points, objective(points))
        else:
            rng = np.random.default_rng(seed)
            while objective.count < objective.budget:
                BOX_PEERS[solver](objective, rng)
