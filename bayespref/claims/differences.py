"""Claims about who differs: segments, and single subjects."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd

from bayespref.answers import shares
from bayespref.answers.segments import membership, size_band
from bayespref.claims.claim import ITEMS, Claim, Entry, caveat, unsettled
from bayespref.claims.evidence import SURE
from bayespref.claims.market import as_market
from bayespref.claims.study import Study
from bayespref.core.arrays import Array, Values

_MOST_SCORES = 300
_CLEAR_LEAD = np.log(2)
_LEAST_DISSENT = 0.1
"""People are divided if, whatever is offered, this share would pick another twice as often."""


def differing(study: Study, market: pd.DataFrame | None) -> Iterator[Claim]:
    problem = study.problem
    if len(problem.data.subjects) == 1:
        return
    if problem.mixture.n_components > 1:
        yield from _of_segments(study, market)
    elif not problem.model.differs_by_subject or problem.mixture.couples_tasks:
        yield caveat("pooled", differ=study.solution.widened is not None)
    elif problem.has_own_scores and problem.method != "posterior":
        yield caveat("no spread")
    elif problem.has_own_scores and sum(map(len, study.grids.values())) <= _MOST_SCORES:
        yield from _divisions(study)


def sure_of_segments(study: Study) -> Array:
    """Segments by segments: how sure it is that they are two. The diagonal is 1."""
    mixture = study.problem.segments
    n_pairs = mixture.n_components * (mixture.n_components - 1) / 2
    return 1 - np.minimum(mixture.p_values_of_merging(study.solution.values) * n_pairs, 1)


def _of_segments(study: Study, market: pd.DataFrame | None) -> Iterator[Claim]:
    evidence = study.evidence
    data = study.problem.data
    sizes = size_band(study.solution, evidence.band(evidence.ensemble.members["segment_size"]))
    means = study.means_by("segment")
    distinct = sure_of_segments(study)
    n_segments = len(distinct)
    for n in range(n_segments):
        others = np.delete(np.arange(n_segments), n)
        yield Claim("size", (n + 1,), band=sizes[:, n])
        if len(twins := np.flatnonzero(distinct[n] < SURE)):
            yield unsettled("same segments", n + 1, *(twins + 1).tolist())
            continue
        weights = sizes[0, others] / sizes[0, others].sum()
        own = {name: one[:, n] for name, one in means.items()}
        rest = {name: weights @ one[:, others] for name, one in means.items()}
        looked = n_contrasts(own) * (n_segments if n_segments > 2 else 1)
        found = clear_gaps(study, own, rest, looked)
        for entry, sure, band in found[:2]:
            facts = {"entry": entry, "others": (others + 1).tolist()}
            yield Claim("segment", (n + 1, *entry.about), min(sure, distinct[n].min()), band, facts)
        if not found:
            yield unsettled("no trait", n + 1)
    none = data.item_table.blank
    if none is not None and market is not None and distinct.min() >= SURE:
        table = shares(study.by("segment"), None, None, as_market(market)).xs(none, level="item")
        for segment, row in table.iterrows():
            facts = {"products": list(market.index)}
            yield Claim("none", (segment,), band=row.to_numpy(), facts=facts)
    if distinct.min() >= SURE:
        placed = np.average(membership(study.solution).max(axis=1), weights=data.relative_weights)
        yield Claim("membership", band=np.array([placed, np.nan, np.nan]))


def n_contrasts(scores: Values) -> int:
    """Centred scores of two things say one thing."""
    return sum(own.shape[-1] if own.shape[-1] > 2 else 1 for own in scores.values())


def clear_gaps(
    study: Study,
    own: Values,
    other: Values,
    looked: int,
    df: float = np.inf,
    upwards_first: bool = True,
) -> list[tuple[Entry, float, Array]]:
    """Where one side's centred scores clearly differ from the other's, with the gap's band.

    One side cares *more* only for what it puts above average. A number is taken in the direction
    of the side that feels more strongly. The largest gaps come first, after any upwards.
    """
    evidence = study.evidence
    found = []
    for name in own:
        gap = own[name] - other[name]
        grid = study.grids.get(name, np.arange(2.0))
        ours = evidence.estimate(own[name])
        theirs = evidence.estimate(other[name])
        sure = evidence.probability(evidence.z(gap), looked, df)
        band = evidence.band(gap)
        is_told = np.where(band[0] > 0, ours > 0, theirs > 0)
        is_pair = len(grid) == 2
        priority = partial(_priority, upwards_first=upwards_first and not is_pair)
        if is_pair:
            is_told = (ours if abs(ours[0]) > abs(theirs[0]) else theirs) > 0
        elif not (is_told & (sure >= SURE)).any():
            is_told = band[0] < 0
        clear: Sequence[int] = sorted(
            np.flatnonzero(is_told & (sure >= SURE)), key=lambda n: priority(band[0, n])
        )
        for n in clear if name == ITEMS else clear[:1]:
            # A gap in one of two centred scores is half the gap in their difference.
            entry = Entry(name, grid, int(n))
            whole = band[:, n] * (1 + is_pair)
            found.append((priority(whole[0]), entry, float(sure[n]), whole))
    return [one[1:] for one in sorted(found, key=lambda one: one[0])]


def _priority(gap: float, upwards_first: bool) -> tuple[bool, float]:
    return gap < 0 and upwards_first, -abs(gap)


def _divisions(study: Study) -> Iterator[Claim]:
    names = [name for name in study.features if name not in study.constrained]
    evidence = study.evidence
    (best, beaten) = study.favourites(_CLEAR_LEAD)
    found = []
    for name in names:
        z = evidence.z(beaten[name].min(1) - _LEAST_DISSENT)
        if z > 0 and (sure := float(evidence.probability(z, len(names)))) >= SURE:
            band = evidence.band(best[name]).clip(0, 1)
            order = np.argsort(-band[0], kind="stable")[:3]
            facts = {"shares": [(study.entry(name, n), band[:, n]) for n in order]}
            found.append(Claim("divided", (name,), sure, band[:, order[0]], facts))
    yield from found[:3] or [unsettled("no division")]
