"""Checking a fit against its data, and comparing fits with each other."""

from bayespref.checks.comparison import compare, compare_dims
from bayespref.checks.predictive import check

__all__ = ["check", "compare", "compare_dims"]
