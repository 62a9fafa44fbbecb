"""Simulated people, who answer a design's versions in turn."""

import numpy as np
import pandas as pd

from bayespref.core import limits
from bayespref.core.arrays import Array
from bayespref.data import Choices, Judgments, Pairs
from bayespref.design.layout import Layout
from bayespref.design.worths import Worths
from bayespref.models import Scale


def answers(layout: Layout, people: Worths, rng: np.random.Generator) -> Judgments:
    """Each picks what they feel to be best, with Gumbel noise; and likewise the worst."""
    n_subjects = len(people.none)
    first = np.searchsorted(layout.version, np.arange(layout.n_versions + 1))
    limits.require_memory(
        30 * n_subjects * layout.profiles.size / layout.n_versions,
        "These answers",
        "Simulate fewer subjects",
    )
    version = np.arange(n_subjects) % layout.n_versions
    task = np.concatenate([np.arange(first[one], first[one + 1]) for one in version])
    subject = np.repeat(np.arange(n_subjects), np.diff(first)[version])
    size = layout.size[task]
    start = np.cumsum(size) - size
    own = np.repeat(np.arange(len(task)), size)
    profiles = layout.profiles[layout.start[task][own] + np.arange(len(own)) - start[own]]
    score = people.own_scores(subject[own], profiles)

    def top(felt: Array) -> Array:
        return np.maximum.reduceat(felt, start)[own]

    felt = score + rng.gumbel(size=len(score))
    is_best = felt == top(felt)
    buys = top(felt) > (people.none[subject] + rng.gumbel(size=len(task)))[own]
    table = layout.space.frame(profiles)
    if layout.is_pairs:
        sides = {"first": table["item"].array[::2], "second": table["item"].array[1::2]}
        outcome = np.where(is_best[::2], "first", "second")
        return _marked(Pairs(pd.DataFrame({"subject": subject + 1, **sides, "outcome": outcome})))
    table = table.assign(subject=subject[own] + 1, task=own)
    table["(chosen)"] = 1 * (is_best & (buys | (layout.none != "plain")))
    table["(would buy)"] = buys
    if layout.has_worst:
        dislike = np.where(is_best, -np.inf, rng.gumbel(size=len(score)) - score)
        table["(worst)"] = 1 * (dislike == top(dislike))
    return _marked(as_choices(layout, table, "(chosen)"))


def as_choices(layout: Layout, table: pd.DataFrame, chosen: str | None) -> Choices:
    space = layout.space
    return Choices(
        table,
        item="item" if layout.is_of_items else space.names,
        chosen=chosen,
        worst="(worst)" if "(worst)" in table else None,
        none="implicit" if layout.none == "plain" else None,
        would_buy="(would buy)" if layout.none == "dual" else None,
        categorical=[]
        if layout.is_of_items
        else [one for one in space.names if one not in space.linear],
    )


def model_for(layout: Layout, individual: bool) -> Scale:
    return Scale([block.name for block in layout.space.blocks], individual=individual)


def _marked(data: Judgments) -> Judgments:
    data.origin = "simulated"
    data.note = "Answers simulated from assumed part-worths."
    return data
