"""Findings about who differs: segments, groups with known features, and single subjects."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayespref.arrays import Array, Values
from bayespref.ensembles import INTERVAL, Drawn
from bayespref.reporting.offer import as_market
from bayespref.reporting.tastes import ITEMS, Tastes
from bayespref.reporting.wording import joined, named, ranged, sureness, with_sureness
from bayespref.results import Fit, Posterior, solution_of

_MOST_GROUPS, _MOST_ITEMS, _FALSE_ALARM, _LEAST_DISSENT = 12, 300, 0.05, 0.1


def differing(
    tastes: Tastes, importance: pd.Series | None, offer: pd.DataFrame | None
) -> list[str]:
    fit = tastes.fit
    if len(fit.data.subjects) == 1:
        return []
    if not fit.model.differs_by_subject or fit.model.n_segments == 1:
        return ["This model gives everyone the same preferences, so it cannot say."]
    if sum(map(len, tastes.grids.values())) > _MOST_ITEMS:
        return []
    if fit.model.n_segments:
        found = _of_segments(tastes) + _choosing_none(fit, offer)
    else:
        found = _of_subjects(tastes, importance)
    return found + [_of_groups(tastes, name) for name in fit.model.features_of("subject")]


def _of_segments(tastes: Tastes) -> list[str]:
    fit, shown = tastes.fit, solution_of(tastes.fit).shown
    sizes, (means, _) = shown.band(shown.members["segment_size"], INTERVAL), tastes.means("segment")
    found, overall = [], tastes.means()[0]
    for n, size in enumerate(sizes.T):
        others = np.delete(np.arange(sizes.shape[1]), n)
        weights = sizes[0, others] / sizes[0, others].sum()
        gaps = {name: own[:, n] - weights @ own[:, others] for name, own in means.items()}
        claims = [
            (_caring(tastes, overall, name, at), _chance_above(tastes, gaps[name][:, at]))
            for name, at in _largest(tastes, gaps, 2)
        ]
        found.append(f"Segment {n + 1}, with {ranged(size)}, cares {with_sureness(claims)}.")
    sure = np.average(fit.membership.max(axis=1), weights=fit.data.relative_weights)
    return [*found, f"A typical subject's segment is {sure:.0%} sure."]


def _choosing_none(fit: Fit, offer: pd.DataFrame | None) -> list[str]:
    """Segments often differ most in whether they would buy at all."""
    none = fit.data.item_table.blank
    if none is None or offer is None:
        return []
    shares = fit.shares(market=as_market(offer), by="segment").xs(none, level="item")
    parts = joined(f"{ranged(row)} of segment {n}" for n, row in shares.iterrows())
    return [f"In the market below, {parts} would pick none."]


def _caring(tastes: Tastes, overall: Values, name: str, position: int) -> str:
    """Who minds a higher price less than others do still prefers a lower one."""
    grid, mean = tastes.grids[name], tastes.ensemble.band(overall[name][:, 0], None)[0]
    if grid.dtype != object and len(grid) == 2 and position != mean.argmax():
        return f"less for {tastes.phrase(name, int(mean.argmax()))}"
    return f"more for {tastes.phrase(name, position)}"


def _largest(tastes: Tastes, gaps: Values, n: int) -> list[tuple[str, int]]:
    """The entries with the largest gaps: any of the items, or one of each feature."""
    entries = []
    for name, own in gaps.items():
        centre = tastes.ensemble.band(own, None)[0]
        best = np.argsort(-centre)[: min(n, len(centre) - 1) if name == ITEMS else 1]
        entries += [(-centre[position], name, int(position)) for position in best]
    return [(name, position) for _, name, position in sorted(entries)[:n]]


def _chance_above(tastes: Tastes, gap: Array) -> float:
    return tastes.chance(np.column_stack([gap, 0 * gap]), 0)


def _of_subjects(tastes: Tastes, importance: pd.Series | None) -> list[str]:
    """An estimate draws subjects together, and does not know by how much."""
    if not any(one.shape[0] for one in solution_of(tastes.fit).problem.structure.populations):
        return []
    level = INTERVAL if isinstance(tastes.fit, Posterior) else None
    bands = {name: Drawn({}).band(own, level) for name, own in tastes.favourites().items()}
    split = {name: 1 - band[0].max() for name, band in bands.items()}
    if max(split.values()) < _LEAST_DISSENT:
        return [f"Over {1 - _LEAST_DISSENT:.0%} of subjects agree on what is best."]
    name = max(
        split, key=lambda name: split[name] * (1 if importance is None else importance[name])
    )
    band = bands[name]
    order = [n for n in np.argsort(-band[0])[:3] if band[0, n] > 0.005]
    parts = joined(f"{tastes.phrase(name, n)} for {ranged(band[:, n])}" for n in order)
    opening = f"Subjects are most divided over {name}. The best is"
    opening = "Subjects' own favourite is" if name == ITEMS else opening
    caveat = "" if level else " An estimate understates how much they differ; a posterior does not."
    return [f"{opening} {parts}.{caveat}"]


def _of_groups(tastes: Tastes, feature: str) -> str:
    data = tastes.fit.data
    groups = data.subject_table.select(feature, data.subjects)
    if groups.dtype == float and groups.nunique() > 2:
        cut = min(groups.median(), groups[groups < groups.max()].max())
        sides = [f"{feature} up to {cut:g}", f"{feature} above {cut:g}"]
        groups = (groups > cut).map(dict(zip([False, True], sides, strict=True)))
    else:
        groups = groups.astype(object).map(lambda one: f"{feature} {named(one)}")
    if groups.nunique() > _MOST_GROUPS:
        return f"The tables show how preferences vary with {feature}."
    means, labels = tastes.means(groups.rename("group"))
    assert labels is not None
    entries = []
    for n, label in enumerate(labels):
        for name, own in means.items():
            gap = own[:, n] - np.delete(own, n, axis=1).mean(1)
            centre, _, upper = tastes.ensemble.band(gap, INTERVAL)
            z = centre / np.maximum(upper - centre, 1e-12) * ndtri(0.5 + INTERVAL / 2)
            entries.append((z.max(), str(label), name, int(z.argmax()), gap[:, z.argmax()]))
    z, label, name, position, gap = max(entries, key=lambda entry: entry[0])
    # The largest of many differences must clear a higher bar than one that was asked about.
    if z < -ndtri(_FALSE_ALARM / (len(labels) * sum(map(len, tastes.grids.values())))):
        return f"Preferences show no clear link with {feature}."
    sure = sureness(_chance_above(tastes, gap))
    return f"Those with {label} care {_caring(tastes, tastes.means()[0], name, position)}{sure}."


def weighing(fit: Fit) -> list[str]:
    """For judgments of likeness, where subjects differ only in their weights."""
    solution = solution_of(fit)
    columns = solution.problem.structure.weight_columns(solution.shown.members)
    if not fit.model.differs_by_subject or len(columns) < 2 or len(fit.data.subjects) < 2:
        return []
    sizes = abs(np.array(list(columns.values())))
    share = sizes / sizes.sum(0)
    which = int(np.ptp(share, axis=2).mean(1).argmax())
    band = solution.shown.band(share[which], INTERVAL)
    least, most = (ranged(band[:, n]) for n in (band[0].argmin(), band[0].argmax()))
    return [
        f"The share of weight on {list(columns)[which]} runs from {least} to {most} by subject."
    ]
