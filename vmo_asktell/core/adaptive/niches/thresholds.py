"""What counts as a good basin, whatever the objective's units."""

from typing import NamedTuple

from vmo_asktell.core.scores import Score

GOOD_SHARE = 0.03  # of the depth: a basin that comes so near to the best is wanted
EQUAL_SHARE = 1e-8  # of the depth: a basin that comes so near to the best is as good


class Thresholds(NamedTuple):
    """The best score, and its `depth` below a typical value, which is zero until one is known."""

    best_score: Score
    depth: float

    @property
    def good(self) -> Score:
        """The score that a basin must reach to be wanted."""
        return self.best_score[0], self.best_score[1] + GOOD_SHARE * self.depth

    @property
    def equal(self) -> Score:
        """The score that a basin must reach to be as good as the best."""
        return self.best_score[0], self.best_score[1] + EQUAL_SHARE * self.depth
