"""scikit-optimize's form of a result, and its callbacks, under the path that was released."""

from vmo_asktell.minimize.observers import adapt_callback
from vmo_asktell.views.skopt import to_skopt

__all__ = ["adapt_callback", "to_skopt"]
