"""Claims about what is preferred, and about what matters."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayespref.answers.chances import chances_in
from bayespref.answers.first_choices import missed_first_choices
from bayespref.claims.claim import ITEMS, Claim, caveat, unsettled
from bayespref.claims.evidence import SURE
from bayespref.claims.study import Study, descriptors
from bayespref.data.features.tables import Features

_MOST_NAMED = 3
_MOST_IN_A_MARKET = 30
_FEWEST_TO_CORRELATE = 6
_MOST_TIED = 5
_LOOKS_AT_RANGES = 4
"""Noise lengthens a range, and most with many levels, so importance needs a higher bar."""


def preferred(study: Study) -> Iterator[Claim]:
    yield from _of_features(study) if study.sweeps else _of_items(study)
    if constrained := study.constrained:
        yield caveat("constrained", *constrained)
    for pair in study.sweeps.crossed if study.sweeps else ():
        yield caveat("interaction", *pair)
    if coded := study.coded_numbers:
        yield caveat("coded numbers", *coded)


def _of_features(study: Study) -> Iterator[Claim]:
    for name, number in study.never_alike.items():
        yield caveat("never alike", name, number=number)
    left_out = [*study.constrained, *study.never_alike]
    open_names = []
    names = [name for name in study.features if name not in left_out]
    bent = study.problem.structure.bent_levels
    for name in names:
        group, sure = study.evidence.leaders(study.means[name], len(names))
        entries = [study.entry(name, n) for n in group]
        has_levels = study.grids[name].dtype == object or name in bent
        if np.isnan(sure) or (len(group) > 1 and not has_levels):
            open_names.append(name)
            continue
        facts = {"entries": entries, "is_coded": name in study.coded_numbers}
        yield Claim(
            "best", (name, *(one.value for one in entries)), sure, facts=facts, form="level"
        )
    if open_names:
        yield unsettled("no level", *open_names)


def _of_items(study: Study) -> Iterator[Claim]:
    if study.constrained:
        return
    items = study.grids[ITEMS]
    scores = study.means[ITEMS]
    for kind, sign in [("best", 1), ("worst", -1)][: len(items) - 1]:
        group, sure = study.evidence.leaders(sign * scores)
        if np.isnan(sure) or len(group) > max(len(items) / 2, _MOST_TIED):
            yield unsettled("no item", is_first=sign > 0)
        else:
            yield Claim(kind, tuple(items[group].tolist()), sure, form="item")


def first_choices(study: Study) -> Iterator[Claim]:
    items = study.problem.data.items
    averaging = study.averaging
    if len(items) > _MOST_IN_A_MARKET or not study.problem.response.is_likelihood:
        return
    if missed := missed_first_choices(study.solution):
        yield caveat("first choices", missed.item, observed=missed.observed, fitted=missed.fitted)
        return
    shares = averaging.mean(chances_in(averaging, items, Features("item"), [slice(None)]))
    band = study.evidence.band(shares[:, 0]).clip(0, 1)
    facts = {"n_items": len(study.items)}
    order = np.argsort(-band[0], kind="stable")
    is_item = study.problem.data.item_table.describes(items)
    for n in order[is_item[order]][: min(2, len(items) - 1)]:
        yield Claim("share", (items.tolist()[n],), band=band[:, n], facts=facts)


def mattering(study: Study) -> Iterator[Claim]:
    """A feature is neither ranked nor given a share unless the data show that it moves anybody."""
    importance = study.mean_importance
    if importance is None or not study.solution.ensemble.has_errors:
        return
    names = importance.features
    is_real = study.evidence.estimate(importance.shown[:, 0]) > 0
    # The leaders are sought with and without the ranges that may be noise.
    group, sure = study.evidence.leaders(importance.fitted[:, 0], _LOOKS_AT_RANGES)
    rivals, sure_of_rivals = study.evidence.leaders(importance.shown[:, 0], _LOOKS_AT_RANGES)
    group = pd.unique(np.r_[group, rivals])
    sure = float(np.minimum(sure, sure_of_rivals))
    if np.isnan(sure) or len(group) == len(names) or not is_real[group].all():
        yield unsettled("no feature")
    else:
        yield Claim("most important", tuple(names[group]), sure)
    band = importance.band[:, 0]
    order = np.argsort(-band[0], kind="stable")
    for n in order[is_real[order]][:_MOST_NAMED]:
        yield Claim("importance", (names[n],), band=band[:, n])
    if not is_real.all():
        yield unsettled("no effect", *names[~is_real])
    for others in dict.fromkeys(map(tuple, study.uneven.values())):
        numbers = [name for name, own in study.uneven.items() if tuple(own) == others]
        yield caveat("own ranges", *numbers, *others, n_numbers=len(numbers))


def drivers(study: Study) -> Iterator[Claim]:
    """For a model without features: those of the items that their mean score goes with.

    A few items can correlate with anything, so they are tested as a sample too.
    """
    table = descriptors(study.solution)
    if study.sweeps or table.empty or len(table) < _FEWEST_TO_CORRELATE:
        return
    evidence = study.evidence
    scores = study.means[ITEMS]
    n_items = len(table)
    standard = ((table - table.mean()) / table.std(ddof=0)).to_numpy()
    covariance = scores @ standard / n_items
    band = evidence.band(covariance / np.maximum(scores.std(1, keepdims=True), 1e-300)).clip(-1, 1)
    t = band[0] * np.sqrt((n_items - 2) / np.maximum(1 - band[0] ** 2, 1e-12))
    sure = np.minimum(
        evidence.probability(t, table.shape[1], n_items - 2),
        evidence.probability(evidence.z(covariance), table.shape[1]),
    )
    found = [n for n in np.argsort(-abs(band[0]), kind="stable") if sure[n] >= SURE]
    for n in found[:_MOST_NAMED]:
        yield Claim("driver", (table.columns[n],), sure[n], band[:, n], {"n_items": n_items})
    yield caveat("no cause") if found else unsettled("no driver", n_features=table.shape[1])
