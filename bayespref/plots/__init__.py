"""Pictures. Each function draws on the matplotlib axes it is given, or on new ones, and returns
them. matplotlib is imported when the first one is called.
"""

from bayespref.plots.maps import plot_map
from bayespref.plots.scales import plot_scale

__all__ = ["plot_map", "plot_scale"]
