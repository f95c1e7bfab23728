"""The one rule by which the operators share the budget.

Each operator has a credit between 0 and 1. A gain, such as a new best result, restores it to 1, and
each of the operator's own evaluations that brings none wears it down. The operator's weight is

    floor + reward * credit,

and its expected share of the next candidates is its share of all weights. So an operator that pays
gets most of the budget, and one that has stopped paying keeps a trickle with which it can come
back. Three factors adjust the weight. An operator that pays only late is phased in, one that pays
only early is faded out, and one that can use many places at once weighs more in a large batch.
`operator.Share` holds the terms.

There is one exception. At the end of a long noisy search, the operator that measures the answer
claims all that is left of the budget, through `SearchOperator.needs_whole_budget`.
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
    n_parallel = batch_size or 1 + len(context.trials.pending_ids)
    claims = [operator.needs_whole_budget(context) for operator in memory.operators]
    is_open_to_all = not any(claims)
    wanted = [
        operator.n_wanted(context) if is_open_to_all or claim else 0
        for operator, claim in zip(memory.operators, claims, strict=True)
    ]
    shares = [operator.share_in(context) for operator in memory.operators]
    weights = [
        weight(share, credit, age, state.n_evals, n_parallel) if n else 0.0
        for share, credit, n in zip(shares, memory.credits, wanted, strict=True)
    ]
    if batch_size:
        return _divide_batch(batch_size, weights, shares, rng)
    # Without a batch size, an operator gets all that it wants or nothing. Its chance follows its
    # weight per point that it wants, and is scaled so that the highest chance is a certainty.
    rates = [each / (n or 1) for each, n in zip(weights, wanted, strict=True)]
    lots = (rng.random(len(wanted)) * max(rates)).tolist()
    return [n if lot < rate else 0 for n, lot, rate in zip(wanted, lots, rates, strict=True)]


def weight(share: Share, credit: float, age: float, n_evals: int, n_parallel: int) -> float:
    """An operator's weight.

    Args:
        age: the evaluations per dimension that the search has asked for.
        n_evals: all evaluations so far, the user's own included.
        n_parallel: how many evaluations run at once.
    """
    phase_in = (age / max(age, share.onset)) ** 2
    fade_out = 1 / (1 + (n_evals / share.fade) ** 4)
    in_batch = math.pow(n_parallel, share.batch_power)
    return (share.floor + share.reward * credit) * phase_in * fade_out * in_batch


def update_credit(share: Share, credit: float, spent: float, gain: float) -> float:
    """The credit after `spent` more evaluations per dimension, and a gain from 0 to 1."""
    return max(gain, credit * math.exp(-spent / share.patience))


def _divide_batch(
    size: int, weights: list[float], shares: list[Share], rng: np.random.Generator
) -> list[int]:
    """Each operator's places in a batch: its expected number, rounded up or down by one lot."""
    places = size * np.divide(weights, sum(weights))
    limits = np.array([share.most_places for share in shares])
    is_capped = places > limits
    if is_capped.any() and (rest := places[~is_capped].sum()):
        places = np.where(is_capped, limits, places * (size - limits[is_capped].sum()) / rest)
    ends = np.floor(size * places.cumsum() / places.cumsum()[-1] + rng.random()).clip(0, size)
    return list(np.diff(ends, prepend=0).astype(int).tolist())
