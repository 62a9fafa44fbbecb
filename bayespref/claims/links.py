"""Claims that preferences go with a feature of the subjects, the model's others held equal."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from bayespref.claims.claim import Claim, unsettled
from bayespref.claims.differences import clear_gaps, n_contrasts, sure_of_segments
from bayespref.claims.evidence import SURE
from bayespref.claims.study import Study, centred
from bayespref.core.arrays import Array, Values, batches, n_draws, take_draws
from bayespref.data.features.coding import NONE_TERM, Coding
from bayespref.io.money import are_codes


@dataclass(frozen=True, eq=False)
class Comparison:
    """Two imagined subjects, who differ in one feature and are average in the others.

    Attributes:
        sides: Their values; None for the rest of the levels; or for a number, no values at all.
        columns: Their terms. A number's are a standard deviation above and below its mean.
        df: Student's, as one side may stand on few people.
        is_coded: Whether a number's values look like codes for levels.
    """

    feature: str
    sides: tuple[object, ...]
    columns: Array
    df: float
    is_coded: bool = False


def links(study: Study) -> Iterator[Claim]:
    data = study.problem.data
    names = study.problem.model.features_of("subject")
    if not names:
        return
    coding = Coding(data.subject_table, data.subjects, names)
    comparisons = [one for name in names for one in _comparisons(study, coding, name)]
    test = _with_segments if study.problem.mixture.n_components > 1 else _with_scores
    found = sorted(test(study, comparisons), key=lambda one: -one.probability)
    for name in names:
        own = [one for one in found if one.about[0] == name]
        worths = [one for one, other in study.problem.model.subject_interactions if other == name]
        facts = {"are_several": len(names) > 1, "worths": worths}
        yield own[0] if own else unsettled("no link", name, **facts)


def _comparisons(study: Study, coding: Coding, name: str) -> Iterator[Comparison]:
    data = study.problem.data
    values = data.subject_table.select(name, data.subjects)
    weights = data.relative_weights
    grid, columns = coding.sweep(name, 2)
    if grid.dtype != object and values.nunique() > 2:
        step = (columns[1] - columns[0]) / np.ptp(grid) * values.std(ddof=0)
        leverage = (weights * (values - values.mean()).to_numpy()) ** 2
        df = 3 * leverage.sum() ** 2 / np.sum(leverage**2) - 2
        yield Comparison(name, (), np.array([step, -step]), df, are_codes(list(values.unique())))
        return
    is_in = values.to_numpy(grid.dtype) == grid[:, None]
    for n in range(len(grid) if len(grid) > 2 else 1):
        rest = np.delete(np.arange(len(grid)), n)
        others = np.average(columns[rest], axis=0, weights=is_in[rest].sum(1))
        sizes = [
            weights[one].sum() ** 2 / np.sum(weights[one] ** 2) for one in (is_in[n], ~is_in[n])
        ]
        sides = grid.tolist()[n], grid.tolist()[1] if len(grid) == 2 else None
        yield Comparison(name, sides, np.array([columns[n], others]), min(sizes) - 1)


def _with_scores(study: Study, comparisons: list[Comparison]) -> Iterator[Claim]:
    scores = [_typical(study, one.columns) for one in comparisons]
    looked = sum(n_contrasts(_tested(study, own)) for own in scores)
    for one, both in zip(comparisons, scores, strict=True):
        own, other = ({name: each[:, n] for name, each in both.items()} for n in (0, 1))
        found = clear_gaps(study, own, other, looked, one.df, upwards_first=False)
        for entry, sure, band in sorted(found, key=lambda gap: -round(gap[1], 3))[:1]:
            facts = {"entry": entry, "sides": one.sides, "is_coded": one.is_coded}
            if study.sweeps and study.problem.structure.residuals:
                # They may differ over single items, which the model can put down only to features.
                yield Claim("link", (one.feature,), sure, facts=facts, form="link to the items")
            else:
                yield Claim("link", (one.feature, *entry.about), sure, band, facts)


def _tested(study: Study, scores: Values) -> Values:
    """Those that the model lets differ."""
    estimate = study.evidence.estimate
    return {
        name: own
        for name, own in scores.items()
        if abs(estimate(own[:, 0] - own[:, 1])).max() > 1e-9
    }


def _typical(study: Study, columns: Array) -> Values:
    """Members by these two subjects by each grid, centred; and for buying against choosing none."""
    structure = study.problem.structure
    data = study.problem.data
    members = study.evidence.ensemble.members
    is_real = data.item_table.describes(data.items)
    onto = _onto_grids(study) if study.sweeps else None
    parts = []
    for some in batches(n_draws(members), 4 * len(data.items)):
        score = structure.typical_scores(take_draws(members, some), columns)
        part = study.split(score[..., is_real] if onto is None else score @ onto)
        if not is_real.all():
            part[NONE_TERM] = np.stack(
                [score[..., one].mean(-1) for one in (is_real, ~is_real)], -1
            )
        parts.append(centred(part))
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _onto_grids(study: Study) -> Array:
    """From the items' scores to the grids'. How two subjects differ is linear in the terms."""
    coding = study.problem.structure.features
    assert isinstance(coding, Coding) and study.sweeps
    return (study.sweeps.columns @ np.linalg.pinv(coding.columns)).T


def _with_segments(study: Study, comparisons: list[Comparison]) -> Iterator[Claim]:
    evidence = study.evidence
    mixture = study.problem.segments
    distinct = sure_of_segments(study)
    looked = len(comparisons) * (len(distinct) if len(distinct) > 2 else 1)
    for one in comparisons:
        chance = mixture.membership.log_chances(evidence.ensemble.members, one.columns)
        for n in np.flatnonzero(distinct.min(1) >= SURE).tolist():
            log_odds = chance[..., n] - logsumexp(np.delete(chance, n, axis=2), axis=2)
            gap = log_odds[:, 0] - log_odds[:, 1]
            sure = min(
                float(evidence.probability(evidence.z(gap), looked, one.df)), distinct[n].min()
            )
            if sure >= SURE:
                facts = {"sides": one.sides, "is_coded": one.is_coded}
                band = evidence.band(gap)
                yield Claim("link", (one.feature, n + 1), sure, band, facts, "link to a segment")
