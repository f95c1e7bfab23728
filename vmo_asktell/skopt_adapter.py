"""The path under which 0.1.0 had `integrations.skopt`."""

from vmo_asktell.integrations.skopt import adapt_callback, to_skopt

__all__ = ["adapt_callback", "to_skopt"]
