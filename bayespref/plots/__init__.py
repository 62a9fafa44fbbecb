"""Pictures. Each function draws on the matplotlib axes it is given, or on new ones, and returns
them. matplotlib is imported when the first one is called.
"""

from bayespref.plots.answers import plot_importance, plot_sensitivity
from bayespref.plots.checks import plot_check
from bayespref.plots.designs import plot_design, plot_power
from bayespref.plots.history import plot_history
from bayespref.plots.maps import plot_map, plot_shepard
from bayespref.plots.scales import (
    plot_difference_scale,
    plot_effects,
    plot_marginal_means,
    plot_scale,
)
from bayespref.plots.subjects import plot_scores_by, plot_segments, plot_weights

__all__ = [
    "plot_check",
    "plot_design",
    "plot_difference_scale",
    "plot_effects",
    "plot_history",
    "plot_importance",
    "plot_map",
    "plot_marginal_means",
    "plot_power",
    "plot_scale",
    "plot_scores_by",
    "plot_segments",
    "plot_sensitivity",
    "plot_shepard",
    "plot_weights",
]
