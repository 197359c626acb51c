"""Figures of runs, searches and benchmarks. They need the extra ``plot``."""

from skde.plot._benchmarks import plot_error_curves, plot_targets_reached
from skde.plot._display import Display
from skde.plot._fits import plot_correlations, plot_residuals
from skde.plot._fronts import plot_front
from skde.plot._runs import plot_adaptation, plot_convergence
from skde.plot._searches import plot_contour, plot_parameters

__all__ = [
    "Display",
    "plot_adaptation",
    "plot_contour",
    "plot_convergence",
    "plot_correlations",
    "plot_error_curves",
    "plot_front",
    "plot_parameters",
    "plot_residuals",
    "plot_targets_reached",
]
