"""The respondents that the what-if panel embeds, pooled so that none gives a person away."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from bayespref.core.arrays import Array, Values, sum_by
from bayespref.reporting.privacy import FEWEST


@dataclass(frozen=True)
class Embedded:
    """One group's arrays. All but `shared` have the members first, and then the respondents.

    Attributes:
        fitted, population: The fields of `Coefficients`. The second is empty if they are the same.
        weights: The respondents' shares of the group, as `fitted` and in any `population`.
        between, within: For an estimate, as in `Scatter`. A row of `within` is two respondents and
            their weight.
        is_rough: Whether pooling has changed the shares.
    """

    fitted: Values
    population: Values
    weights: Values
    between: Array | None
    within: Array
    is_rough: bool = False


def with_pooled_scores(group: Embedded, people: Array) -> Embedded:
    """Where subjects' scores follow from their features: the means of pools of at least 10."""
    pool, is_rough = _pools(group.fitted["own"][0], people)
    weight = group.weights["fitted"][0]
    share = weight / sum_by(pool, weight, pool.max() + 1)[pool]
    adding, averaging = (
        sparse.csr_array((entries, (pool, np.arange(len(pool)))))
        for entries in (np.ones(len(pool)), share)
    )

    def pooled(arrays: Values, matrix: sparse.csr_array) -> Values:
        return {
            name: array if name == "shared" else np.array([matrix @ member for member in array])
            for name, array in arrays.items()
        }

    return replace(
        group,
        fitted=pooled(group.fitted, averaging),
        population=pooled(group.population, averaging),
        weights=pooled(group.weights, adding),
        between=None if group.between is None else adding @ group.between,
        is_rough=is_rough,
    )


def with_pooled_weights(group: Embedded, survey: Array, people: Array, is_drawn: bool) -> Embedded:
    """A survey weight of one's own would say who one is, so at least 10 people share each."""
    pool, is_rough = _pools(survey[:, None], people)
    if not is_rough:
        return group
    factor = (np.bincount(pool, survey) / np.bincount(pool))[pool] / survey
    weights = {}
    for name, weight in group.weights.items():
        total = (weight * factor).sum(1, keepdims=True)
        weights[name] = weight * factor / (total if is_drawn else total[0])
    within = group.within.copy()
    within[:, 2] *= factor[within[:, 0].astype(int)] ** 2
    between = None if group.between is None else group.between * factor**2
    return replace(group, weights=weights, between=between, within=within, is_rough=True)


def sorted_in_each_draw(group: Embedded) -> Embedded:
    """How a subject's worths move from draw to draw would show their features."""

    def in_order(arrays: Values, order: Array) -> Values:
        draw = np.arange(len(order))[:, None]
        return {name: one if name == "shared" else one[draw, order] for name, one in arrays.items()}

    order = np.argsort(group.fitted["own"][..., 0], axis=1)
    return replace(
        group,
        fitted=in_order(group.fitted, order),
        population=in_order(group.population, order),
        weights=in_order(group.weights, order),
    )


def _pools(points: Array, people: Array) -> tuple[Array, bool]:
    """Each point's pool, and whether any pool has different points.

    The points are halved along their first principal axis for as long as both halves have 10
    people. Equal points stay together.
    """
    distinct, which = np.unique(points.round(9), axis=0, return_inverse=True)
    sizes = np.bincount(which.ravel(), people)
    pool = np.empty(len(distinct), dtype=np.int64)
    n_pools = 0
    waiting = [np.arange(len(distinct))]
    while waiting:
        members = waiting.pop()
        centred = distinct[members] - distinct[members].mean(0)
        members = members[np.argsort(centred @ np.linalg.svd(centred, full_matrices=False)[2][0])]
        below = sizes[members].cumsum()
        smaller_half = np.minimum(below, below[-1] - below)
        if smaller_half.max() >= FEWEST:
            waiting += np.split(members, [smaller_half.argmax() + 1])
        else:
            pool[members] = n_pools
            n_pools += 1
    return pool[which.ravel()], n_pools < len(distinct)
