"""What `all_optima` adds: two operators that are after every good basin. Start with `scouts`."""

import numpy as np

from vmo_asktell.core.adaptive.niches.revisits import Revisits
from vmo_asktell.core.adaptive.niches.scouts import Scouts
from vmo_asktell.core.adaptive.niches.survey import Survey
from vmo_asktell.core.adaptive.scene import Part


def parts(n_dims: int) -> list[Part]:
    """The operators, before they know anything."""
    return [Revisits(visited=np.empty((0, n_dims))), Scouts(survey=Survey.first(n_dims))]
