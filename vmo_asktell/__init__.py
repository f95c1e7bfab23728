"""An ask/tell optimiser for costly simulations, built on Variable Mesh Optimisation."""

from vmo_asktell import core
from vmo_asktell import pickles as pickles  # importing it sets up how objects are pickled
from vmo_asktell.candidate import Candidate
from vmo_asktell.core import Adaptive, MeshState, Paper
from vmo_asktell.integrations.scipy import scipy_method
from vmo_asktell.minimize import mesh_minimize
from vmo_asktell.optimizer import MeshOptimizer
from vmo_asktell.result import Result
from vmo_asktell.space import Categorical, Integer, Ordinal, Real, Space, use_named_args

__version__ = "0.3.0"

__all__ = [
    "Adaptive",
    "Candidate",
    "Categorical",
    "Integer",
    "MeshOptimizer",
    "MeshState",
    "Ordinal",
    "Paper",
    "Real",
    "Result",
    "Space",
    "core",
    "mesh_minimize",
    "scipy_method",
    "use_named_args",
]
