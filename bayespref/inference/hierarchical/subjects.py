"""Passes over all the subjects. Each is a job for every batch, whose results are then summed."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import Any, TypeVar

import numpy as np
from numpy.random import Generator

from bayespref.core.arrays import Array
from bayespref.engines.base import Tick
from bayespref.inference.hierarchical.batches import in_batches, single, summed_products
from bayespref.inference.hierarchical.layout import Centre, Layout, Moments
from bayespref.inference.hierarchical.sites import Conditional, Sites, Tilted, matvec
from bayespref.inference.running import Workers

Result = TypeVar("Result")

PROPOSALS = 128
"""For each subject, in a usual pass."""
_DAMPING = 0.7
_STEP = 0.01
"""Of a finite difference. It is long enough for single precision."""
_FEW_PAIRS = 8
"""Enough draws of each subject for a curvature that hardly varies between draws."""


@dataclass(frozen=True, eq=False)
class Measured:
    """The subjects' marginal log likelihood at a centre. P is a subject's marginal precision.

    Attributes:
        changes: The gradient's derivative along each of some directions.
        of_means: The information about the means.
        precision, squares: The sums of P and of its squared entries, like `Moments.covariance`.
        reliabilities: By subject, the trace of P times their prior covariance.
        precisions: By subject, if all correlations are free: P itself.
        with_variances, of_variances: With factors: what the information about the levels' variances
            has beyond a normal likelihood's, as means by levels and as its diagonal.
        mean_residuals: By batch: that of `Tilted`, and then its derivative along each direction.
    """

    gradient: Moments
    changes: Moments
    of_means: Array
    precision: Array
    squares: Array
    reliabilities: list[Array]
    precisions: list[Array]
    with_variances: Array | float
    of_variances: Array | float
    mean_residuals: list[Array]

    def __add__(self, other: "Measured") -> "Measured":
        return Measured(*map(add, vars(self).values(), vars(other).values()))


@dataclass(frozen=True)
class _Nearby:
    """A centre that lies a `step` along a direction."""

    centre: Centre
    step: float
    is_direct: bool


class Subjects:
    """The subjects' sites, and the population's moments at which they are fitted.

    Attributes:
        direct: The entries of `Moments.means` that enter the likelihood directly, and not only
            through the subjects' vectors.
        is_nearly_normal: Whether it is nearly Gaussian in those. In bends it is, in thresholds not.
        n_variational: The draws of each subject in a variational pass.
        n_numbers: About what one draw of all subjects costs.
    """

    def __init__(self, layout: Layout, centre: Moments, rng: Generator, workers: Workers) -> None:
        self.layout = layout
        self.centre = centre
        self.batches = in_batches(layout)
        self._sites = list(map(Sites.blank, self.batches))
        self._rng = rng
        self._workers = workers
        structure = layout.problem.structure
        of_response = self.batches[0].of_response
        self.direct = np.union1d(layout.of_departures, of_response)
        # Residuals trade off against a monotone effect, which cannot absorb them.
        are_confounded = bool(structure.residuals and structure.search.constrained_steps())
        self.is_nearly_normal = not (len(of_response) or are_confounded)
        size = max(batch.size for batch in self.batches)
        self.n_variational = _n_variational(size)
        self.n_numbers = layout.n_subjects * max(size, 20)

    def run(
        self, job: Callable[..., Result], work: int, *arguments: Any, each: list | None = None
    ) -> list[Result]:
        """Call `job(conditional, rng, *arguments)` for every batch, and then its item of `each`."""
        centre = self.layout.centre(self.centre)
        jobs = [
            (Conditional(batch, sites, centre), rng, *arguments)
            for batch, sites, rng in zip(
                self.batches, self._sites, self._rng.spawn(len(self.batches)), strict=True
            )
        ]
        if each is not None:
            jobs = [(*given, item) for given, item in zip(jobs, each, strict=True)]
        # A job gets a copy of its conditional, so that what that caches is freed when it ends.
        return self._workers.run(_with_copy, [(job, *given) for given in jobs], work / len(jobs))

    def update_sites(self, times: int = 1, n_proposals: int | None = None) -> None:
        """By importance sampling if there are `n_proposals`, and otherwise by variational steps."""
        work = times * (n_proposals or self.n_variational)
        self._sites = self.run(_updated, work, times, n_proposals)

    def measured(
        self, directions: Moments, n_proposals: int | None, with_cumulants: bool
    ) -> Measured:
        """At the centre, by importance sampling or else from variational draws."""
        # A mean's step must be small against the spread in any direction.
        least_spread = min(np.linalg.eigvalsh(self.centre.covariance)[0] ** 0.5, 1)
        nearby = []
        for n, means in enumerate(directions.means):
            is_direct = bool(means[self.direct].any())
            step = _STEP * least_spread if means.any() and not is_direct else _STEP
            centre = self.layout.centre(self.centre + directions.take(n) * step)
            nearby.append(_Nearby(centre, step, is_direct))
        settings = (self.is_nearly_normal, self.layout.scores.is_correlated, with_cumulants)
        work = n_proposals or self.n_variational
        return reduce(add, self.run(_measured, work, n_proposals, nearby, *settings))

    def gradients(self, moments: list[Moments]) -> list[Moments]:
        """The true gradient at each. A nearly normal likelihood's direct part is left out."""
        centres = list(map(self.layout.centre, moments))
        by_batch = self.run(
            _gradients, PROPOSALS * len(centres), centres, not self.is_nearly_normal
        )
        return [reduce(add, at_centre) for at_centre in zip(*by_batch, strict=True)]


def _with_copy(job: Callable[..., Result], normal: Conditional, *arguments: Any) -> Result:
    return job(Conditional(normal.batch, normal.sites, normal.centre), *arguments)


def _n_variational(size: int) -> int:
    """Matching a covariance takes more antithetic pairs than it has rows."""
    return 2 * size + 16


def _tilted(normal: Conditional, rng: Generator, n_proposals: int | None) -> Tilted:
    if n_proposals:
        return normal.by_importance(n_proposals, rng)
    return normal.variational(_n_variational(normal.batch.size), rng)


def _updated(
    normal: Conditional, rng: Generator, times: int, n_proposals: int | None, tick: Tick
) -> Sites:
    for _ in range(times):
        tick(0)
        sites = _tilted(normal, rng, n_proposals).updated(_DAMPING)
        normal = Conditional(normal.batch, sites, normal.centre)
    return normal.sites


def _gradients(
    normal: Conditional, rng: Generator, centres: list[Centre], with_direct: bool, tick: Tick
) -> list[Moments]:
    gradients = []
    for centre in centres:
        tick(0)
        there = Conditional(normal.batch, normal.sites, centre)
        gradients.append(there.by_importance(PROPOSALS, rng).gradient(with_direct))
    return gradients


def _measured(
    normal: Conditional,
    rng: Generator,
    n_proposals: int | None,
    nearby: list[_Nearby],
    is_nearly_normal: bool,
    is_correlated: bool,
    with_cumulants: bool,
    tick: Tick,
) -> Measured:
    """The derivatives are finite differences with common random numbers.

    Unless a direction moves the likelihood itself, the draws need only be reweighted.
    """
    batch = normal.batch
    tilted = _tilted(normal, rng, n_proposals)
    gradient = tilted.gradient(with_direct=True)
    before = {True: (tilted, gradient)}
    if not all(place.is_direct for place in nearby):
        has_direct = any(place.is_direct for place in nearby)
        before[False] = (tilted, tilted.gradient(with_direct=False) if has_direct else gradient)
    if is_nearly_normal and any(place.is_direct for place in nearby):
        few = tilted.first_pairs(_FEW_PAIRS)
        before[True] = (few, few.gradient(with_direct=True))
    changes = Moments(*(np.empty((len(nearby), *part.shape)) for part in vars(gradient).values()))
    residuals = [tilted.mean_residual]
    for n, place in enumerate(nearby):
        tick(0)
        start, its_gradient = before[place.is_direct]
        moved = start.moved(place.centre, place.is_direct)
        change = (moved.gradient(place.is_direct) - its_gradient) * (1 / place.step)
        changes.means[n] = change.means
        changes.covariance[n] = change.covariance
        residuals.append((moved.mean_residual - start.mean_residual) / place.step)

    precision = tilted.marginal_precision
    by_entries = batch.in_entries(precision)
    beyond_normal = _beyond_normal(tilted, by_entries) if with_cumulants else (0.0, 0.0)
    return Measured(
        gradient,
        changes,
        summed_products(batch.design, precision @ batch.design),
        batch.summed(precision),
        batch.collapsed(np.einsum("iab,iab->ab", by_entries, by_entries)),
        [np.sum(precision * normal.prior_covariance, axis=(1, 2))],
        [single(by_entries)] if is_correlated else [],
        beyond_normal[0],
        beyond_normal[1],
        [np.array(residuals)],
    )


def _beyond_normal(tilted: Tilted, precision: Array) -> tuple[Array, Array]:
    """The observed information in each level's variance, less a normal likelihood's Fisher one.

    A subject's marginal likelihood obeys the heat equation: its derivative in a level's variance is
    half its second derivative in that level's mean. So derivatives in the means give all that.
    """
    batch = tilted.conditional.batch
    first = tilted.score
    if batch.basis is not None:
        first = matvec(batch.basis.mT, first)
    second = -np.diagonal(precision, axis1=1, axis2=2)
    third, fourth = tilted.higher_cumulants()
    by_level = third / 2 + first * second
    if batch.basis is None:
        with_means = np.einsum("iem,ie->me", batch.design, by_level)
    else:
        with_means = summed_products(batch.design, batch.basis * by_level[:, None])
    of_variances = fourth / 4 + first * third + (first**2 + second) * second
    return -with_means, -of_variances.sum(0)
