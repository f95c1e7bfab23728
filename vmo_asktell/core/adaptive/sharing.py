"""The one rule by which the operators share the budget.

An operator's share follows its credit, which a new best point restores and which each of its
evaluations wears down, towards a floor.
"""

import math

import numpy as np

from vmo_asktell.core.adaptive.scene import Part, Scene
from vmo_asktell.core.records import Vector

TELLING_MOVE, POWER = 0.01, 0.2  # in scales; and how fast the worth of shorter moves falls


def counts(scene: Scene, rng: np.random.Generator) -> list[int]:
    """How many of the next points each operator makes.

    Turns are drawn by lot, so the shares hold however late the results come.
    """
    memory, batch_size = scene.memory, scene.task.batch_size
    age = (scene.state.n_evals + 1) / scene.state.n_dims
    turns = [part.turn(scene) for part in memory.parts]
    if memory.parts[-1].insists(scene):
        turns[:-1] = [0] * (len(turns) - 1)
    weights = [
        _weight(part, credit, age) if turn else 0.0
        for part, credit, turn in zip(memory.parts, memory.credits, turns, strict=True)
    ]
    if batch_size:
        return list(rng.multinomial(batch_size, np.divide(weights, sum(weights))).tolist())
    # Each gets a whole turn or none, and the one whose turns are the most frequent always does.
    rates = [weight / (turn or 1) for weight, turn in zip(weights, turns, strict=True)]
    lots = (rng.random(len(turns)) * max(rates)).tolist()
    return [turn * (lot < rate) for turn, lot, rate in zip(turns, lots, rates, strict=True)]


def worth(scene: Scene, new_best: Vector) -> float:
    """The credit that a new best point earns: less if it only adds digits to the last."""
    move = np.abs(new_best - scene.memory.best.points[0]) / scene.task.region.scale
    return min(1.0, float(move.max()) / TELLING_MOVE) ** POWER


def credit_after(part: Part, credit: float, n_spent: float, earned: float) -> float:
    """The credit after `n_spent` more evaluations per dimension."""
    return max(earned, credit * math.exp(-n_spent / part.terms.patience))


def _weight(part: Part, credit: float, age: float) -> float:
    terms = part.terms
    return (terms.floor + terms.reward * credit) * min(1, age / terms.onset) ** 2
