"""A point that is handed out for evaluation."""

from typing import Any

import attrs
from numpy.typing import NDArray

from vmo_asktell._markup import MAX_ROWS, card, table
from vmo_asktell._wording import one_line, value_label


@attrs.frozen
class Candidate:
    """A point that has been handed out for evaluation, with its id.

    `MeshOptimizer.ask_candidates` gives candidates. Pass one to `MeshOptimizer.tell` in place of
    its point, and the result is recorded under its id.

    Attributes
    ----------
    id : int
        The number of the point in its study. Ids count from zero and are never used again.
    x : ndarray of shape (D,)
        The point, in the order of the space. A dimension that does not exist there is None.
    params : dict
        The same point by name, as in ``simulate(**candidate.params)``. A dimension that does not
        exist there is left out.
    """

    id: int
    x: NDArray[Any] = attrs.field(eq=False)
    params: dict[str, Any] = attrs.field(hash=False)

    def _repr_html_(self) -> str:
        shown = list(self.params.items())[:MAX_ROWS]
        rows = [(one_line(name), value_label(value)) for name, value in shown]
        return card(
            "Candidate", f"with id {self.id}", table(("name", "value"), rows, len(self.params))
        )
