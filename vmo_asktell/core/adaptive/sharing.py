"""The one rule by which the operators share the budget.

An operator's share follows its credit, which a gain restores, and which each of its
evaluations that brings none wears down, towards a floor.
"""

import math

import numpy as np

from vmo_asktell.core.adaptive.scene import Part, Scene


def counts(scene: Scene, rng: np.random.Generator) -> list[int]:
    """How many of the next points each operator makes.

    Turns are drawn by lot, so the shares hold however late the results come.
    """
    memory, batch_size = scene.memory, scene.task.batch_size
    age = (scene.state.n_evals - min(memory.n_told, scene.state.n_evals) + 1) / scene.state.n_dims
    insisting = [part.insists(scene) for part in memory.parts]
    turns = [
        part.turn(scene) if insists or not any(insisting) else 0
        for part, insists in zip(memory.parts, insisting, strict=True)
    ]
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


def credit_after(part: Part, credit: float, n_spent: float, gain: float) -> float:
    """The credit after `n_spent` more evaluations per dimension, and a gain from 0 to 1."""
    return max(gain, credit * math.exp(-n_spent / part.terms.patience))


def _weight(part: Part, credit: float, age: float) -> float:
    terms = part.terms
    return (terms.floor + terms.reward * credit) * (age / max(age, terms.onset)) ** 2
