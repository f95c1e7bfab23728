"""The one rule by which the operators share the budget.

Each operator has a credit between 0 and 1. A gain, such as a new best result, restores it to 1, and
each of the operator's own evaluations that brings none wears it down. The operator's weight is

    floor + reward * credit,

and its expected share of the next candidates is its share of all weights. So an operator that pays
gets most of the budget, and one that has stopped paying keeps a trickle with which it can come
back. An operator that pays only late is phased in over its onset. `operator.Share` holds the terms.
"""

import math

import numpy as np

from vmo_asktell.core.adaptive.context import Context
from vmo_asktell.core.adaptive.operator import Share


def allot(context: Context, rng: np.random.Generator) -> list[int]:
    """How many of the next candidates each operator makes.

    They are drawn by lot, so the shares hold however late the results come.
    """
    memory, state, batch_size = context.memory, context.state, context.task.batch_size
    age = (max(0, state.n_evals - memory.n_outside) + 1) / state.n_dims
    claims = [operator.needs_whole_budget(context) for operator in memory.operators]
    is_open_to_all = not any(claims)
    wanted = [
        operator.n_wanted(context) if is_open_to_all or claim else 0
        for operator, claim in zip(memory.operators, claims, strict=True)
    ]
    weights = [
        weight(operator.share, credit, age) if n else 0.0
        for operator, credit, n in zip(memory.operators, memory.credits, wanted, strict=True)
    ]
    if batch_size:
        return list(rng.multinomial(batch_size, np.divide(weights, sum(weights))).tolist())
    # Each gets all that it wants or nothing, and the one that is served most often always does.
    rates = [each / (n or 1) for each, n in zip(weights, wanted, strict=True)]
    lots = (rng.random(len(wanted)) * max(rates)).tolist()
    return [n if lot < rate else 0 for n, lot, rate in zip(wanted, lots, rates, strict=True)]


def weight(share: Share, credit: float, age: float) -> float:
    """An operator's weight, once the search has made `age` evaluations per dimension."""
    phase_in = (age / max(age, share.onset)) ** 2
    return (share.floor + share.reward * credit) * phase_in


def update_credit(share: Share, credit: float, spent: float, gain: float) -> float:
    """The credit after `spent` more evaluations per dimension, and a gain from 0 to 1."""
    return max(gain, credit * math.exp(-spent / share.patience))
