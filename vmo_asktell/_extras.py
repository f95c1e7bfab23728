"""Importing optional dependencies, with an error that says how to install them."""

from importlib import import_module
from types import ModuleType

# What pip calls a module, where that differs. This package is not on PyPI, so the hint cannot
# ask pip for its extra.
_PACKAGES = {
    "cocoex": "coco-experiment",
    "dask": '"dask[distributed]"',
    "dfols": "DFO-LS",
    "distributed": '"dask[distributed]"',
    "gest_api": "gest-api",
    "sklearn": "scikit-learn",
    "skopt": "scikit-optimize",
}


def require(module: str, extra: str) -> ModuleType:
    """Import `module`, which comes with the given extra of this package."""
    try:
        return import_module(module)
    except ImportError as error:
        name = module.partition(".")[0]
        if name == __package__:  # an adapter, which has named what it lacks
            raise
        raise ImportError(
            f"this needs {name}, from the extra [{extra}], which could not be imported; "
            f"install it with: pip install {_PACKAGES.get(name, name)}"
        ) from error
