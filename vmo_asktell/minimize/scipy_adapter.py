"""The path under which 0.1.0 had `scipy_method`, and which pickles of it name."""

from vmo_asktell.minimize import __getattr__ as __getattr__
