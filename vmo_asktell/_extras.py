"""Importing optional dependencies, with an error that says how to install them."""

import re
from functools import cache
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


# The packages whose earlier releases lack something that is used here: the module and its oldest
# version, by extra. pip enforces these only for those who install the extra.
OLDEST = {
    "gest": ("gest_api", "0.2"),
    "optuna": ("optuna", "4.0"),
    "parallel": ("loky", "3.4"),
    "plot": ("matplotlib", "3.8"),
    "sklearn": ("sklearn", "1.6"),
    "xlsx": ("openpyxl", "3.1"),
}


def require(module: str, extra: str) -> ModuleType:
    """Import `module`, which comes with the given extra of this package.

    Raises:
        ImportError: it is missing, too old or broken. The message says which, and what to do.
    """
    name = module.partition(".")[0]
    package = _PACKAGES.get(name, name)
    limited, oldest = OLDEST.get(extra, ("", ""))
    if name == limited and (found := _version(package)) and _numbers(found) < _numbers(oldest):
        raise ImportError(
            f"this needs {package} {oldest} or later, and {found} is installed; upgrade it with: "
            f"pip install -U {package}"
        )
    try:
        return import_module(module)
    except ImportError as error:
        if name == __package__:  # an adapter, which has named what it lacks
            raise
        if isinstance(error, ModuleNotFoundError) and str(error.name).partition(".")[0] == name:
            raise ImportError(
                f"this needs {name}, from the extra [{extra}], which could not be imported; "
                f"install it with: pip install {package}"
            ) from error
        raise ImportError(
            f"this needs {name}, from the extra [{extra}]. It is installed, but importing it "
            f"failed ({error}). It may be too old for the other packages here; upgrade it with: "
            f"pip install -U {package}"
        ) from error


@cache
def _version(package: str) -> str | None:
    from importlib import metadata  # slow to import, and most commands need no extra

    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None


def _numbers(version: str) -> list[int]:
    """The release numbers that a version begins with, such as [1, 6] for "1.6rc1"."""
    return [int(part) for part in re.split(r"[^0-9.]", version)[0].split(".") if part]
