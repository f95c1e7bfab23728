"""Pictures of a search. They need the `plot` extra."""

from vmo_asktell.plots._convergence import plot_convergence
from vmo_asktell.plots._evaluations import plot_evaluations
from vmo_asktell.plots._front import plot_front
from vmo_asktell.plots._history import plot_history
from vmo_asktell.plots._influence import plot_importances, plot_objective
from vmo_asktell.plots._mesh import animate_mesh, plot_mesh
from vmo_asktell.plots._residuals import plot_residuals
from vmo_asktell.plots._slices import plot_slice

__all__ = [
    "animate_mesh",
    "plot_convergence",
    "plot_evaluations",
    "plot_front",
    "plot_history",
    "plot_importances",
    "plot_mesh",
    "plot_objective",
    "plot_residuals",
    "plot_slice",
]
