"""Scales, preference maps and part-worths from human judgments, with Stan."""

from bayespref.data import Pairs, read_table
from bayespref.errors import DataError, DataWarning, FitWarning
from bayespref.inference import optimize, sample
from bayespref.models import IdealPoint, Prior, Scale, Vector
from bayespref.results import Estimate, Posterior, match
from bayespref.version import __version__
