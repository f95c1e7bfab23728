"""A derivative-free trust-region method for objectives, least squares and constraints.

It follows Powell's BOBYQA ("The BOBYQA algorithm for bound constrained optimization without
derivatives", 2009): each step minimises a model of nearby results within a trust region, which
grows while the model predicts well, and shrinks only after a well-poised model has failed.
Geometry steps keep the results well poised. Residuals get a model each, as in Cartis and Roberts'
DFO-GN, and so do constraints, as in Ragonneau and Zhang's COBYQA.

Our departures:

- The models are regressions with a polynomial kernel of fourth degree, on any number of results.
- The region is an ellipsoid, which adapts to the model's Hessian.
- Many points may be pending at once, and their results may come in any order.
- A batch holds steps at several radii, and minima of draws from the models' posterior.
- Evaluations may fail, and a border of failures is followed like a constraint.
- Dimensions may be integers.

To run it alone::

    region = start(task, center, shape)
    while True:
        plan = ask(task, region, 1, rng)
        if not len(plan.points):
            break
        results = Scored.unconstrained(plan.points, objective(plan.points))
        region = tell(task, plan.region, results, plan.predictions)
        if has_ended(task, region):
            break

`region` holds the state, `steps` chooses the next points, and `update` takes in their results.
"""

from vmo_asktell.core.solvers.trust_region.geometry import coordinate_design
from vmo_asktell.core.solvers.trust_region.region import Prediction, TrustRegion, capacity
from vmo_asktell.core.solvers.trust_region.steps import Plan, ask
from vmo_asktell.core.solvers.trust_region.update import forget, has_ended, start, tell

__all__ = [
    "Plan",
    "Prediction",
    "TrustRegion",
    "ask",
    "capacity",
    "coordinate_design",
    "forget",
    "has_ended",
    "start",
    "tell",
]
