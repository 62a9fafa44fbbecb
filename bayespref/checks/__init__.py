"""Checking a fit against its data, and comparing fits with each other."""

from bayespref.checks.comparison import compare, compare_dims, compare_groups, compare_segments
from bayespref.checks.maps import dimension_correlations, small_sample_factor
from bayespref.checks.predictive import check
from bayespref.checks.sensitivity import prior_sensitivity, priors

__all__ = [
    "check",
    "compare",
    "compare_dims",
    "compare_groups",
    "compare_segments",
    "dimension_correlations",
    "prior_sensitivity",
    "priors",
    "small_sample_factor",
]
