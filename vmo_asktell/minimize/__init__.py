"""Loops that drive a `MeshOptimizer` with an objective. Only `mesh_minimize` is public."""

from importlib import import_module
from typing import Any

from vmo_asktell.minimize.driver import mesh_minimize

__all__ = ["mesh_minimize", "scipy_method"]


def __getattr__(name: str) -> Any:
    """`scipy_method` was released under this path. It lives above, so it is fetched on demand."""
    if name == "scipy_method":
        return import_module("vmo_asktell.integrations.scipy").scipy_method
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
