"""Solvers by name: the peers, our strategies, and variants such as "adaptive:batch_size=1"."""

import ast
import inspect
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

import vmo_asktell
from vmo_asktell.benchmarks.problems.objective import Finished, Objective
from vmo_asktell.benchmarks.solvers import local, peers

STRATEGIES = ("adaptive", "paper")
BOX_PEERS: dict[str, Callable[[Objective, np.random.Generator], None]] = {
    "arrde": peers.arrde,
    "bobyqa": local.bobyqa_in_box,
    "bobyqa-random": partial(local.bobyqa_in_box, centred=False),
    "gp": peers.gaussian_process,
    "pycma": peers.pycma_ipop,
    "pycma-lq": peers.pycma_lq,
    "scipy-de": peers.scipy_de,
}
PEER_PACKAGES = {
    "arrde": "minionpy",
    "bobyqa": "nlopt",
    "bobyqa-random": "nlopt",
    "botorch": "botorch",
    "cmaes": "cmaes",
    "cobyqa": "scipy",
    "dfols": "dfols",
    "gp": "skopt",
    "gpsampler": "optuna",
    "gpsampler-exact": "optuna",
    "least-squares": "scipy",
    "nelder-mead": "scipy",
    "nsga2": "pymoo",
    "nsga3": "pymoo",
    "pycma": "cma",
    "pycma-lq": "cma",
    "pycma-noise": "cma",
    "pycma-noise-30": "cma",
    "random": "sklearn",
    "scipy-de": "scipy",
    "slsqp": "scipy",
    "sms-emoa": "pymoo",
    "tpe": "optuna",
}
# These peers need PyTorch, which has an extra of its own, and take a long time.
TORCH_PEERS = ("gpsampler", "gpsampler-exact", "botorch")
TORCH_EXTRA = "bench-torch"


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


def spend(optimizer: vmo_asktell.MeshOptimizer, objective: Objective) -> None:
    """Ask and tell until the optimiser is done."""
    while not optimizer.done:
        points = optimizer.ask()
        optimizer.tell(points, objective(points))


def solve(solver: str, objective: Objective, seed: int) -> None:
    """Spend the objective's budget. A peer that returns early starts again."""
    with suppress(Finished):
        if is_ours(solver):
            optimizer = make_optimizer(
                solver, objective.bounds, n_calls=objective.budget, random_state=seed
            )
            spend(optimizer, objective)
        else:
            rng = np.random.default_rng(seed)
            while objective.count < objective.budget:
                BOX_PEERS[solver](objective, rng)
