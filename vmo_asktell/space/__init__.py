"""Search spaces, and their conversion to and from the core's coordinates."""

from vmo_asktell.space.dimensions import Categorical, Integer, Ordinal, Real
from vmo_asktell.space.space import Space, use_named_args

__all__ = ["Categorical", "Integer", "Ordinal", "Real", "Space", "use_named_args"]
