"""What a randomised conjoint shows without a model: marginal means, and their differences."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import chdtrc, stdtrit

from bayespref.answers.groups import (
    Groups,
    crossed,
    group_columns,
    group_sizes,
    grouping,
    position_of_group,
)
from bayespref.core.arrays import Array
from bayespref.core.ensembles import INTERVAL
from bayespref.core.questions import answer
from bayespref.data import Choices
from bayespref.data.features.levels import levels_of
from bayespref.data.intake import listed
from bayespref.data.tasks import AS_BEST
from bayespref.errors import DataError, listing, quoted, require_between, warn
from bayespref.io.labels import as_text, fold, positions

_MOST_LEVELS = 30
_BY_DESIGN = 0.001
_UNEVEN = 0.1


@dataclass(frozen=True)
class _Shown:
    """A row for each product shown.

    Attributes:
        levels: Rows by terms, 1 for each of the product's levels.
        owner: Each term's position in `names`.
        people: By cluster: how many people it is, which is more than 1 for a counted row.
    """

    names: list[str]
    terms: pd.Index
    owner: Array
    levels: sparse.csr_array
    chosen: Array
    weight: Array
    subject: Array
    cluster: Array
    people: Array

    @classmethod
    def of(cls, data: Choices, features: Sequence[str] | None, others: bool = False) -> "_Shown":
        """With `others`, the features that were not asked for come after those that were."""
        if not isinstance(data, Choices) or not len(data.tasks):
            raise DataError(f"This needs Choices with answers, unlike {data!r}.")
        table = data.item_table
        tasks = data.tasks
        names = list(map(str, listed("features", features))) or table.feature_names() or ["item"]
        columns = [table.select(name, data.described_items, True, with_gaps=True) for name in names]
        for name, own in zip(names, columns, strict=True):
            if len(levels_of(own)) > _MOST_LEVELS and name != "item":
                raise DataError(
                    f"{quoted(name)} has {len(levels_of(own)):,} values. Group them, or leave it "
                    "out of features."
                )
        rest = _other_features(data, names) if others else {}
        names = [*names, *rest]
        columns = [*columns, *rest.values()]
        is_real = table.describes(data.items)[tasks.item]
        item = positions(data.items, data.described_items)[tasks.item[is_real]]
        task = tasks.task[is_real]
        is_best = tasks.pick[is_real] == AS_BEST
        by_item = np.hstack([pd.get_dummies(own).to_numpy(float) for own in columns])
        is_one = len(data.subjects) == 1
        return cls(
            names,
            pd.Index(
                [
                    f"{name}={one}"
                    for name, own in zip(names, columns, strict=True)
                    for one in levels_of(own)
                ],
                name="term",
            ),
            np.repeat(np.arange(len(names)), [len(levels_of(own)) for own in columns]),
            sparse.csr_array(by_item)[item],
            is_best / np.maximum(np.bincount(task, is_best), 1)[task],
            (tasks.count * data.relative_weights[tasks.subject])[task],
            tasks.subject[task],
            task if is_one else tasks.subject[task],
            tasks.count if is_one else data.headcounts,
        )

    def filled(self) -> sparse.csr_array:
        """`levels`, where a feature that does not apply counts as its usual mix of them."""
        is_own = self.owner == np.arange(len(self.names))[:, None]
        totals = is_own * (self.levels.T @ self.weight)
        lacks = sparse.csr_array(1 - self.levels @ is_own.T.astype(float))
        return self.levels + lacks @ sparse.csr_array(totals / totals.sum(1, keepdims=True))

    def by_cluster(self, rows: Array, scores: sparse.csr_array) -> tuple[Array, float]:
        """Rows whose outer products sum to the scores' covariance; and the degrees of freedom."""
        clusters, own = np.unique(self.cluster[rows], return_inverse=True)
        people = self.people[clusters]
        sums = sparse.csr_array((np.ones(len(own)), (own, np.arange(len(own)))))
        size = np.bincount(own, self.weight[rows])
        n_effective = size.sum() ** 2 / np.sum(size**2 / people)
        factor = n_effective / max(n_effective - 1, 1e-300) if n_effective > 1 + 1e-9 else np.nan
        return (sums @ scores).toarray() * np.sqrt(factor / people)[:, None], n_effective - 1

    def tied(self, only_gaps: bool) -> list[tuple[str, str]]:
        """The pairs of features that the design did not combine freely."""
        counts = (self.levels.T @ (self.levels * self.weight[:, None])).toarray()
        found = []
        for a, b in combinations(range(len(self.names)), 2):
            own = counts[np.ix_(self.owner == a, self.owner == b)]
            own = own[own.any(1)][:, own.any(0)]
            if min(own.shape) < 2:
                continue
            expected = np.outer(own.sum(1), own.sum(0)) / own.sum()
            p_value = chdtrc(
                (len(own) - 1) * (own.shape[1] - 1), np.sum((own - expected) ** 2 / expected)
            )
            shift = max(abs((own - expected) / own.sum(n, keepdims=True)).max() for n in (0, 1))
            if p_value < _BY_DESIGN and ((own == 0).any() or (shift > _UNEVEN and not only_gaps)):
                found.append((self.names[a], self.names[b]))
        return found


_Estimator = Callable[[Array], tuple[Array, Array, float]]
"""From some rows: the estimates by term, their errors, and the degrees of freedom."""


@answer
def marginal_means(
    data: Choices,
    features: Sequence[str] | None = None,
    *,
    by: Groups = None,
    versus: object = None,
    level: float = INTERVAL,
) -> pd.DataFrame:
    """How often a product is chosen if it has each level, whatever its other features are.

    Args:
        data: `Choices` of products with features.
        features: By default all. Numbers count as levels.
        by: Features of the subjects, or a Series of groups by subject.
        versus: One of the groups of `by`. Adds each group's `difference` from it.
        level: The probability of the intervals.

    Returns:
        By `feature=level`, after any group: the `estimate`, its `se`, `lower` and `upper`. Errors
        are clustered by subject.

    Warns:
        FitWarning: If the design did not combine the features freely.

    Examples:
        >>> found = bp.marginal_means(bp.datasets.electricity(), ["supplier"])
        >>> found["estimate"].round(2).tolist()
        [0.39, 0.15, 0.28]
    """
    shown = _Shown.of(data, features)
    _warn_of_ties(
        _Shown.of(data, features, others=True).tied(only_gaps=False),
        shown.names,
        "So a level's mean reflects the levels that it came with. amce and a fitted model allow "
        "for those.",
    )

    def estimated(rows: Array) -> tuple[Array, Array, float]:
        levels = shown.levels[rows]
        weight = shown.weight[rows]
        chosen = shown.chosen[rows]
        total = np.where(levels.T @ weight > 0, levels.T @ weight, np.nan)
        mean = levels.T @ (weight * chosen) / total
        scores = levels * (weight * chosen)[:, None] - (levels * weight[:, None]) * np.nan_to_num(
            mean
        )
        sums, df = shown.by_cluster(rows, sparse.csr_array(scores))
        return mean, np.linalg.norm(sums, axis=0) / total, df

    table = _table(data, shown, estimated, by, versus, level)
    table.attrs |= {
        "measure": "Chance of being chosen",
        "middle": np.average(shown.chosen, weights=shown.weight),
    }
    return table


@answer
def amce(
    data: Choices,
    features: Sequence[str] | None = None,
    *,
    reference: Mapping[str, object] | None = None,
    by: Groups = None,
    versus: object = None,
    level: float = INTERVAL,
) -> pd.DataFrame:
    """Average marginal component effects: what each level adds to the chance of being chosen.

    They come from one linear regression of the choices on all the levels, asked for or not.
    A number with many values that is not asked for counts in bands.
    Differences between groups depend on the reference, so compare groups by `marginal_means`.

    Args:
        data: `Choices` of products with features.
        features: By default all. Numbers count as levels.
        reference: The levels to compare with, as in {"brand": "canon"}. By default the first.
        by: Features of the subjects, or a Series of groups by subject.
        versus: One of the groups of `by`. Adds each group's `difference` from it.
        level: The probability of the intervals.

    Returns:
        As `marginal_means`. A reference level has 0, and one that cannot be estimated NaN.

    Warns:
        FitWarning: If some combinations of levels were never shown.

    Examples:
        >>> found = bp.amce(bp.datasets.electricity(), ["supplier"])
        >>> found["estimate"].round(2).tolist()
        [0.0, -0.27, -0.11]
    """
    asked = _Shown.of(data, features)
    shown = _Shown.of(data, features, others=True)
    _warn_of_ties(
        shown.tied(only_gaps=True),
        asked.names,
        "These effects assume that the features do not interact, since some combinations were "
        "never shown.",
    )
    base = np.searchsorted(shown.owner, np.arange(len(shown.names)))
    for name, own in (reference or {}).items():
        if (found := positions([f"{name}={as_text(own)}"], shown.terms)[0]) < 0:
            raise DataError(
                f"reference names {name}={own}, which is not among {listing(shown.terms)}."
            )
        base[shown.owner[found]] = found
    contrasts = np.eye(len(shown.terms), len(shown.terms) + 1)
    contrasts -= contrasts[base[shown.owner]]
    contrasts = contrasts[: len(asked.terms)]
    design = sparse.hstack([shown.filled(), np.ones((len(shown.chosen), 1))], format="csr")

    def estimated(rows: Array) -> tuple[Array, Array, float]:
        x = design[rows]
        weight = shown.weight[rows]
        chosen = shown.chosen[rows]
        products = (x.T @ (x * weight[:, None])).toarray()
        inverse = np.linalg.pinv(products, rtol=1e-10, hermitian=True)
        beta = inverse @ (x.T @ (weight * chosen))
        sums, df = shown.by_cluster(
            rows, sparse.csr_array(x * (weight * (chosen - x @ beta))[:, None])
        )
        known = np.where(abs(contrasts @ inverse @ products - contrasts).max(1) < 1e-6, 1, np.nan)
        return (
            known * (contrasts @ beta),
            known * np.linalg.norm(sums @ inverse @ contrasts.T, axis=0),
            df,
        )

    table = _table(data, asked, estimated, by, versus, level)
    if len(lost := table.index[table["estimate"].isna()].unique("term")):
        warn(
            f"The effect of {listing(lost)} cannot be told from those of other levels, so it is "
            "empty."
        )
    table.attrs |= {"measure": "Change in the chance of being chosen", "middle": 0.0}
    return table


def _other_features(data: Choices, asked: list[str]) -> dict[str, pd.Series]:
    """Numbers with many values go into bands. A table of items may also hold names and notes."""
    table = data.item_table
    items = data.described_items
    found = {}
    most = _MOST_LEVELS if table.are_profiles else min(_MOST_LEVELS, max(len(items) // 4, 4))
    for name in () if "item" in asked else table.feature_names():
        if fold(name) in map(fold, asked):
            continue
        try:
            own = table.select(name, items, with_gaps=table.may_lack(name))
        except DataError as error:
            warn(f"These figures do not allow for {quoted(name)}. {error}")
            continue
        if own.dtype == float and own.nunique() > most:
            own = pd.qcut(own.rank(), most, labels=False, duplicates="drop")
        if table.are_profiles or own.dtype.kind in "if" or 2 * own.nunique() <= len(items):
            found[name] = own.map(as_text, na_action="ignore").astype("category")
    return found


def _warn_of_ties(every: list[tuple[str, str]], names: list[str], meaning: str) -> None:
    pairs = [one for one in every if set(one) & set(names)]
    if pairs:
        found = "; ".join(f"{quoted(a)} and {quoted(b)}" for a, b in pairs[:4]) + "; and more" * (
            len(pairs) > 4
        )
        warn(f"The design did not combine these freely: {found}. {meaning}")


def _table(
    data: Choices, shown: _Shown, estimated: _Estimator, by: Groups, versus: object, level: float
) -> pd.DataFrame:
    require_between("level", level, 0, 1)
    columns = group_columns(data, data.subjects, by)
    group, groups = grouping(columns)
    parts = [estimated(np.flatnonzero(group[shown.subject] == n)) for n in range(group.max() + 1)]
    estimate, error, df = map(np.array, zip(*parts, strict=True))

    def limits(centre: Array, se: Array, own_df: Array, prefix: str) -> dict[str, Array]:
        reach = stdtrit(np.maximum(own_df, 1e-3), 0.5 + level / 2)[:, None] * se
        return {f"{prefix}lower": centre - reach, f"{prefix}upper": centre + reach}

    found = {"estimate": estimate, "se": error, **limits(estimate, error, df, "")}
    if versus is not None:
        other = position_of_group(groups, versus)
        apart = np.hypot(error, error[other]) * (other != np.arange(len(other)))[:, None]
        found["difference"] = estimate - estimate[other]
        found |= limits(found["difference"], apart, np.minimum(df, df[other]), "difference_")
    index = shown.terms if groups is None else crossed(groups, shown.terms)
    table = pd.DataFrame({name: one.ravel() for name, one in found.items()}, index)
    table.attrs |= {
        "level": level,
        "origin": data.origin,
        "group_sizes": group_sizes(columns, data.headcounts),
        "features": [shown.names[n] for n in shown.owner],
    }
    return table
