"""Figures. Each function draws on the matplotlib axes that it is given, or on new ones, and
returns them. Shapes as well as colours tell series apart, so that the figures read in grey.
"""

from echotetra.plots.frames import plot_frame, plot_star_residuals
from echotetra.plots.maps import plot_ground_tracks, plot_network
from echotetra.plots.sky import plot_sky
from echotetra.plots.tetrahedra import plot_error_against_angle, plot_solutions, plot_tetrahedron
from echotetra.plots.timelines import plot_heights, plot_plan, plot_residuals

__all__ = [
    "plot_error_against_angle",
    "plot_frame",
    "plot_ground_tracks",
    "plot_heights",
    "plot_network",
    "plot_plan",
    "plot_residuals",
    "plot_sky",
    "plot_solutions",
    "plot_star_residuals",
    "plot_tetrahedron",
]
