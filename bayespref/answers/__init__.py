"""A client's questions: shares, ranks, what matters, what it is worth, and what to offer."""

from bayespref.answers.adaptive import next_tasks
from bayespref.answers.averaging import Averaging
from bayespref.answers.features import (
    contrasts,
    importance,
    mean_importance,
    zero_centred_differences,
)
from bayespref.answers.groups import Groups
from bayespref.answers.maxdiff import reach, rescaled_scores
from bayespref.answers.prices import willingness_to_pay
from bayespref.answers.ranks import beats, ranks
from bayespref.answers.selection import Market
from bayespref.answers.shares import sensitivity, shares

__all__ = [
    "Averaging",
    "Groups",
    "Market",
    "beats",
    "contrasts",
    "importance",
    "mean_importance",
    "next_tasks",
    "ranks",
    "reach",
    "rescaled_scores",
    "sensitivity",
    "shares",
    "willingness_to_pay",
    "zero_centred_differences",
]
