"""The respondents that the what-if panel embeds, pooled so that none gives a person away."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import combinations

import numpy as np
from scipy import sparse

from bayespref.answers.averaging import Averaging, Scatter
from bayespref.answers.groups import Respondents
from bayespref.answers.simulator import Simulator
from bayespref.core.arrays import Array, Values, n_draws, take_draws
from bayespref.core.ensembles import DELTA_STEP, Sampled
from bayespref.reporting.privacy import FEWEST

_OF_ALL = ("shared", "nest", "dispersion")
"""The arrays that have no axis of respondents."""


@dataclass(frozen=True)
class Embedded:
    """One group's arrays. They have the members first, and most then have the respondents.

    A posterior's members are some of its draws. An estimate's are itself, followed by rows whose
    outer products sum to its covariance.

    Attributes:
        fitted, population: From `Simulator.coefficients`. The second is empty if they are the same.
        weights: The respondents' shares of the group, as "fitted" and in any "population".
        between, within: For an estimate, as in `Scatter`. A row of `within` is two respondents and
            their weight.
        is_rough: Whether thinning or pooling has changed the shares.
    """

    fitted: Values
    population: Values
    weights: Values
    between: Array | None = None
    within: Array = field(default_factory=lambda: np.zeros((0, 3)))
    is_rough: bool = False

    def mapped(self, change: Callable[[Array], Array]) -> "Embedded":
        """With this change to each array of members by respondents."""
        return replace(
            self,
            fitted=_changed(self.fitted, change),
            population=_changed(self.population, change),
            weights=_changed(self.weights, change),
        )


def _changed(arrays: Values, change: Callable[[Array], Array]) -> Values:
    return {name: array if name in _OF_ALL else change(array) for name, array in arrays.items()}


def embedded(
    averaging: Averaging, rows: Array, simulator: Simulator, most: int, hides: bool
) -> Iterator[Embedded]:
    """For these rows of the groups, with at most so many draws or deviations."""
    is_drawn = isinstance(averaging.ensemble, Sampled)
    source = _draws if is_drawn else _deviations
    for group, scatter in source(averaging, rows, simulator, most):
        # Sorted by a coefficient, their order says nothing of who they are.
        order = np.argsort(group.fitted["own"][0, :, 0], kind="stable")
        kept = order[group.weights["fitted"][:, order].any(0)]
        group = group.mapped(partial(np.take, indices=kept, axis=1))
        if scatter is not None:
            group = _with_scatter(group, scatter, kept, simulator.n_respondents)
        if hides and len(averaging.respondents) > 1:
            group = _pooled(group, averaging.respondents, kept, is_drawn)
        yield group


def _draws(
    averaging: Averaging, rows: Array, simulator: Simulator, most: int
) -> Iterator[tuple[Embedded, Scatter | None]]:
    ensemble = averaging.solution.ensemble
    kept = ensemble.thinning(most)
    values = take_draws(ensemble.values, kept)
    widened = take_draws(averaging.ensemble.values, kept)
    fitted = simulator.coefficients(values)
    population = {} if averaging.ensemble is ensemble else simulator.coefficients(widened)
    counts = averaging.bootstrap()(widened) if averaging.is_resampled else None
    shares = averaging.respondents.shares
    for row in rows:
        weights = {"fitted": shares(values, None, row), "population": shares(widened, counts, row)}
        yield Embedded(fitted, population, weights, is_rough=most < n_draws(ensemble.values)), None


def _deviations(
    averaging: Averaging, rows: Array, simulator: Simulator, most: int
) -> Iterator[tuple[Embedded, Scatter | None]]:
    """If an estimate has too many axes of error, a random projection nearly keeps its variances."""
    members = averaging.ensemble.members
    n_axes = n_draws(members) - 1
    projection = np.eye(n_axes)
    if n_axes > most:
        random = np.random.default_rng(averaging.solution.seed).standard_normal((n_axes, most))
        projection = np.linalg.qr(random)[0].T * np.sqrt(n_axes / most)

    def projected(array: Array) -> Array:
        slopes = np.tensordot(projection, (array[1:] - array[0]) / DELTA_STEP, 1)
        return np.concatenate([array[:1], slopes])

    fitted = {name: projected(array) for name, array in simulator.coefficients(members).items()}
    scatters = list(averaging.scatters(averaging.solution.values))
    for row in rows:
        weights = {"fitted": projected(averaging.respondents.shares(members, None, row))}
        group = Embedded(fitted, {}, weights, is_rough=n_axes > most)
        yield group, scatters[row] if averaging.is_resampled else None


def _with_scatter(group: Embedded, scatter: Scatter, kept: Array, n_respondents: int) -> Embedded:
    """With the scatter's weights for just the `kept` respondents, in their order."""
    place = np.full(n_respondents, -1)
    place[kept] = np.arange(len(kept))
    place = place.reshape(len(scatter.between), -1)[:, scatter.respondents]
    between = np.zeros(len(kept) + 1)  # The last is for those who count for nothing.
    between[place] = scatter.between
    rows = [
        [a, b, weight]
        for (first, second), weights in zip(combinations(place, 2), scatter.within, strict=False)
        for a, b, weight in zip(first, second, weights, strict=True)
        if min(a, b) >= 0
    ]
    return replace(group, between=between[:-1], within=np.reshape(rows, (-1, 3)))


def _pooled(group: Embedded, respondents: Respondents, kept: Array, is_drawn: bool) -> Embedded:
    problem = respondents.problem
    subject = respondents.position[kept % len(respondents)]
    people = problem.data.headcounts[subject]
    if not (problem.has_own_scores or problem.response.dispersion.by_subject):
        return _with_pooled_scores(group, people)
    people = people / np.bincount(subject)[subject]  # A subject stands once in each segment.
    group = _with_pooled_weights(group, problem.data.relative_weights[subject], people, is_drawn)
    if is_drawn and problem.model.features_of("subject"):
        # How a subject's worths move from draw to draw would show their features.
        order = np.argsort(group.fitted["own"][..., 0], axis=1)
        group = group.mapped(lambda array: array[np.arange(len(order))[:, None], order])
    return group


def _with_pooled_scores(group: Embedded, people: Array) -> Embedded:
    """Where subjects' scores follow from their features: the means of pools of at least 10."""
    pool, is_rough = _pools(group.fitted["own"][0], people)
    weight = group.weights["fitted"][0]
    places = pool, np.arange(len(pool))
    adding = sparse.csr_array((np.ones(len(pool)), places))
    averaging = sparse.csr_array((weight / np.bincount(pool, weight)[pool], places))
    return replace(
        group.mapped(lambda array: np.array([averaging @ member for member in array])),
        weights={name: (adding @ array.T).T for name, array in group.weights.items()},
        between=None if group.between is None else adding @ group.between,
        is_rough=group.is_rough or is_rough,
    )


def _with_pooled_weights(group: Embedded, survey: Array, people: Array, is_drawn: bool) -> Embedded:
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
