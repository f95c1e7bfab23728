"""Bayesian optimisation in batches: the mesh's moves propose, and Gaussian processes choose.

The method is the efficient global optimisation of Jones, Schonlau and Welch (1998). Constraints and
failures weight the expected improvement by the chance of a feasible result (Schonlau, Welch and
Jones, 1998), and several objectives use the expected hypervolume improvement.

We depart from the usual in how the acquisition function is maximised. No gradient is used. Moves
like those of the mesh make candidates by the hundred, so steps, categories and linear constraints
need nothing of their own.

    surrogates = fit(task, training_set(task, observations, rng))
    points = propose(task, surrogates, pending, n, rng)

`training` picks the results to fit to, `surrogates` fits a model of each output, `candidates`
makes the moves, and `batch` chooses among them. `recommendation` gives the answer under noise, and
`restricted` chooses points of which some values are fixed.
"""

from vmo_asktell.core.solvers.bayesian.batch import propose
from vmo_asktell.core.solvers.bayesian.recommendation import recommend
from vmo_asktell.core.solvers.bayesian.surrogates import applies, fit
from vmo_asktell.core.solvers.bayesian.training import Observations, training_set

__all__ = ["Observations", "applies", "fit", "propose", "recommend", "training_set"]
