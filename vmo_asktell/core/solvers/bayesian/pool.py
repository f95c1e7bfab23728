"""Candidates, with what the models believe of them. Each pending point narrows those beliefs."""

from typing import NamedTuple, Self

import numpy as np

from vmo_asktell.core.models import acquisition
from vmo_asktell.core.models.gaussian_process import GaussianProcess, Posterior
from vmo_asktell.core.records import Indices, Matrix, Vector
from vmo_asktell.core.solvers.bayesian.surrogates import Surrogates

#: The least standard deviation of an objective, where the front fills the unit cube.
LEAST_DEVIATION = 1e-9


class Pool(NamedTuple):
    """Some points, with a posterior for each of the `surrogates.models`."""

    surrogates: Surrogates
    points: Matrix
    posteriors: list[Posterior]

    @classmethod
    def of(cls, surrogates: Surrogates, points: Matrix) -> Self:
        """The pool of these points."""
        return cls(surrogates, points, [model.posterior(points) for model in surrogates.models])

    def take(self, rows: Indices) -> Self:
        """The pool with only these rows."""
        posteriors = [Posterior._make(part[..., rows] for part in each) for each in self.posteriors]
        return self._replace(points=self.points[rows], posteriors=posteriors)

    def joined(self, other: Self) -> Self:
        """The pool with the points of another, which has the same models."""
        posteriors = [
            Posterior._make(np.concatenate(parts, axis=-1) for parts in zip(a, b, strict=True))
            for a, b in zip(self.posteriors, other.posteriors, strict=True)
        ]
        return self._replace(points=np.vstack([self.points, other.points]), posteriors=posteriors)

    def with_pending(self, row: int) -> Self:
        """The pool once the point in this row is pending."""
        models, posteriors = [], []
        for model, posterior in zip(self.surrogates.models, self.posteriors, strict=True):
            models.append(model.with_pending(self.points[row], posterior.at(row)))
            posteriors.append(_narrowed(posterior, models[-1], self.points, row))
        return type(self)(self.surrogates.with_models(models), self.points, posteriors)

    def log_feasibility(self) -> Vector:
        """The logarithm of each point's chance to meet every limit and not to fail."""
        total, posteriors = np.zeros(len(self.points)), self.posteriors
        of_limits = posteriors[len(self.surrogates.objectives) :]
        for limit, posterior in zip(self.surrogates.limits, of_limits, strict=True):
            deviations = np.sqrt(posterior.deviations**2 + limit.noise_variance)
            chances = acquisition.log_probability_below(limit.level, posterior.means, deviations)
            total += limit.power * chances
        return total

    def objectives(self) -> tuple[Matrix, Matrix]:
        """The medians of several objectives, warped back, and their deviations downwards."""
        medians, deviations = [], []
        for model, posterior in zip(self.surrogates.objectives, self.posteriors, strict=False):
            medians.append(model.warp.inverse(posterior.means))
            lower = model.warp.inverse(posterior.means - posterior.deviations)
            deviations.append(np.maximum(medians[-1] - lower, LEAST_DEVIATION))
        return np.column_stack(medians), np.column_stack(deviations)


def _narrowed(before: Posterior, model: GaussianProcess, points: Matrix, row: int) -> Posterior:
    """The posterior at the points, once the one in this row has become the model's last point."""
    covariances = model.covariance(points[[row]], points)[0]
    covariances -= before.projections[:, row] @ before.projections
    projections = covariances * model.inverse_factor[-1, -1]
    return Posterior(
        before.means,
        before.variances - projections**2,
        np.vstack([before.projections, projections]),
    )
