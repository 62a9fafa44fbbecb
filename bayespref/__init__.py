"""Scales, preference maps and part-worths from human judgments, with Stan."""

from bayespref import datasets
from bayespref.data import Pairs, read_table
from bayespref.errors import DataError, DataWarning, FitWarning
from bayespref.inference import optimize, sample
from bayespref.models import IdealPoint, Prior, Scale, Vector
from bayespref.plots import plot_map, plot_scale
from bayespref.results import Estimate, Posterior, match
from bayespref.version import __version__

__all__ = [
    "DataError",
    "DataWarning",
    "Estimate",
    "FitWarning",
    "IdealPoint",
    "Pairs",
    "Posterior",
    "Prior",
    "Scale",
    "Vector",
    "__version__",
    "datasets",
    "match",
    "optimize",
    "plot_map",
    "plot_scale",
    "read_table",
    "sample",
]
