"""What counts as a good basin, whatever the objective's units."""

from typing import NamedTuple

from vmo_asktell.core.adaptive.scores import Score

GOOD, LEVEL = 0.03, 1e-8  # shares of the depth


class Standards(NamedTuple):
    """The best score, and its `depth` below a typical value, which is zero until one is known."""

    record: Score
    depth: float

    @property
    def good(self) -> Score:
        """A basin that reaches this is wanted."""
        return self.record[0], self.record[1] + GOOD * self.depth

    @property
    def level(self) -> Score:
        """A basin that reaches this is as good as the best."""
        return self.record[0], self.record[1] + LEVEL * self.depth
