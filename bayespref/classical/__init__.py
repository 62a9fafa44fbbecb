"""The least-squares methods that came before, as baselines."""

from bayespref.classical.thurstone import thurstone_case_v
from bayespref.classical.waddals import Waddals, waddals

__all__ = ["Waddals", "thurstone_case_v", "waddals"]
