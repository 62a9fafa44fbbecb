"""The methods that came before: least squares as baselines, and counts that need no model."""

from bayespref.classical.additivity import additivity_tests, order_connectedness
from bayespref.classical.dominance import dominance_counts
from bayespref.classical.marginal import amce, marginal_means
from bayespref.classical.thurstone import thurstone_case_v
from bayespref.classical.waddals import Waddals, waddals

__all__ = [
    "Waddals",
    "additivity_tests",
    "amce",
    "dominance_counts",
    "marginal_means",
    "order_connectedness",
    "thurstone_case_v",
    "waddals",
]
