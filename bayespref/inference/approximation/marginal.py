"""The likelihood of the shared parameters with the subjects integrated out, as a quadratic."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import prod

import numpy as np

from bayespref.core.arrays import Array, matrix_power
from bayespref.core.assembly import Assembled, Part
from bayespref.inference.approximation.coordinates import Coordinates
from bayespref.inference.approximation.layout import Layout, Moments
from bayespref.inference.approximation.likelihood import Likelihood
from bayespref.inference.approximation.sites import Pool, Tilted
from bayespref.models.programs import marginal_program_of

_STEP = 1e-4
_RIDGE = 1e-4
_FEW_PAIRS = 8
"""Enough draws of each subject for a curvature that hardly varies between draws."""


@dataclass(frozen=True, eq=False)
class Marginal:
    """About the centre of `tilted`.

    Attributes:
        least_share: No direction gets less than this share of the information that normal
            likelihoods would give. A larger one damps the steps.
        holds_spreads: Whether to leave the spreads where they are.
        measures_means: Whether to measure the curvature along every mean, which takes longer.
    """

    likelihood: Likelihood
    tilted: Tilted
    least_share: float
    holds_spreads: bool = False
    measures_means: bool = False

    @cached_property
    def coordinates(self) -> Coordinates:
        return Coordinates(self.tilted)

    @cached_property
    def _changes(self) -> Array:
        return self.coordinates.layout.expanded(self.coordinates.changes)

    def _gradient(self, tilted: Tilted, with_response: bool) -> tuple[Array, Array]:
        """In the means and in a subject's covariance, by Fisher's identity.

        The part in the response's parameters takes a further pass over the whole pool.
        """
        normal = tilted.normal
        pull = (tilted.mean - normal.expected) @ normal.prior
        of_means = np.tensordot(pull, normal.layout.design, 2)
        if with_response:
            of_means[self.likelihood.of_response] += self.likelihood.response_slope(
                normal.centre.means, tilted.pool.vectors, tilted.weights
            )
        mean_precision = normal.prior - normal.prior @ tilted.covariance.mean(0) @ normal.prior
        return of_means, (pull.T @ pull - len(pull) * mean_precision) / 2 * (not self.holds_spreads)

    def _slope(self, tilted: Tilted, with_response: bool = True) -> Array:
        of_means, of_spread = self._gradient(tilted, with_response)
        return np.r_[of_means, np.tensordot(self._changes, of_spread, 2)]

    @cached_property
    def slope(self) -> Array:
        """At the centre."""
        return self._slope(self.tilted)

    def slope_from(self, tilted: Tilted) -> Array:
        """The slope at the centre that would make the quadratic's right at this other place."""
        is_trusted = self.likelihood.is_nearly_normal
        gradient = self._gradient(tilted, with_response=not is_trusted)
        move, slope = self.coordinates.with_slope(tilted.normal.centre, *gradient)
        slope += self.information @ move
        if is_trusted:
            slope[self.likelihood.of_response] = self.slope[self.likelihood.of_response]
        return slope

    @cached_property
    def _normal_information(self) -> Array:
        """Fisher's, if each subject's likelihood were normal."""
        seen = self.tilted.marginal_precision
        design = self.coordinates.layout.design
        changes = self._changes
        n = self.coordinates.n_means
        size = seen.shape[1]
        information = np.zeros((n + len(changes),) * 2)
        information[:n, :n] = np.tensordot(design, seen @ design, ([0, 1], [0, 1]))
        if len(changes) > size:
            flat = seen.reshape(len(seen), -1)
            pairs = (flat.T @ flat).reshape((size,) * 4).swapaxes(1, 2).reshape(size**2, -1)
            flat = changes.reshape(len(changes), -1)
            information[n:, n:] = flat @ pairs @ flat.T / 2
        else:
            products = seen @ changes[:, None]
            information[n:, n:] = np.tensordot(products, products, ([1, 2, 3], [1, 3, 2])) / 2
        response = self.likelihood.of_response
        information[response, response] += len(seen)  # Only a unit, since these are measured.
        return matrix_power(information, 1) + _RIDGE * np.eye(len(information))

    @cached_property
    def directions(self) -> Array:
        """Those along which the curvature is measured, because normal sites would misjudge it."""
        frame = self.coordinates
        layout = self.coordinates.layout
        unit = np.eye(frame.n_means + len(frame.changes))
        sizes = []
        for population, run in zip(layout.populations, layout.runs, strict=True):
            for own in [run] if population.is_correlated else run[:, None]:
                is_own = np.isin(np.arange(len(frame.root)), own)
                sizes.append(frame.centre.spreads * (1 + np.outer(is_own, is_own)))
        means = np.broadcast_to(frame.centre.means, (len(sizes), frame.n_means))
        if self.tilted.pool.log_proposal is None:
            return unit[self.likelihood.of_response]
        found = [unit[self.likelihood.of_response], frame.of(Moments(means, np.array(sizes)))]
        if self.measures_means and layout.populations[-1].is_correlated:
            found[0] = unit[: frame.n_means]
        return np.vstack(found)

    @cached_property
    def responses(self) -> tuple[Array, Array]:
        """Along each direction: minus the change of the slope, and the change of each `force`."""
        response = self.likelihood.of_response
        directions = self.directions
        moves_response = directions[:, response].any(1)
        curvature = np.zeros(directions.shape)
        forces = np.zeros((len(directions), *self.tilted.force.shape))
        for with_response in np.unique(moves_response):
            tilted = self.tilted
            if with_response and self.likelihood.is_nearly_normal:
                tilted = Tilted(tilted.normal, tilted.pool.first_pairs(_FEW_PAIRS))
            slope = self._slope(tilted, with_response)
            for n in np.flatnonzero(moves_response == with_response):
                normal = replace(
                    tilted.normal, centre=self.coordinates.moved(_STEP * directions[n])
                )
                pool = tilted.pool
                if with_response:
                    pool = Pool.of(self.likelihood, normal, pool.vectors, pool.log_proposal)
                moved = Tilted(normal, pool)
                curvature[n] = (slope - self._slope(moved, with_response)) / _STEP
                forces[n] = (moved.force - tilted.force) / _STEP
        # The Hessian is symmetric, so the response's own rows give the entries that were skipped.
        skipped = np.ix_(~moves_response, response)
        curvature[skipped] = directions[~moves_response] @ curvature[moves_response].T
        return curvature, forces

    @cached_property
    def information(self) -> Array:
        root, inverse = (matrix_power(self._normal_information, power) for power in (0.5, -0.5))
        axes, mix = np.linalg.qr(root @ self.directions.T)
        measured = np.linalg.solve(mix.T, self.responses[0] @ inverse)
        within = measured @ axes
        rest = np.eye(len(root)) - axes @ axes.T
        across = axes @ measured @ rest
        shares, axes = np.linalg.eigh(
            rest + across + across.T + axes @ (within + within.T) @ axes.T / 2
        )
        factor = root @ axes * np.sqrt(shares.clip(self.least_share))
        return factor @ factor.T

    def forces(self, moments: Moments) -> Array:
        """Subjects by these draws: how the mean residual gradient differs from the centre's."""
        weighted = self.directions @ self._normal_information
        along = np.linalg.solve(
            weighted @ self.directions.T, weighted @ self.coordinates.of(moments).T
        )
        return along.T @ self.responses[1].swapaxes(0, 1)

    def program(self, slope: Array) -> Assembled:
        layout = self.coordinates.layout
        data = self.coordinates.stan_data() | {
            "typical_spreads": [
                one.typical_spread for one in layout.populations for _ in range(one.shape[1])
            ],
            "marginal_slope": slope,
            "information": self.information,
            "absorption": layout.absorption,
        }
        options = _blocks(layout) | {"absorbs": layout.item_site is not None}
        return marginal_program_of(
            layout.problem, layout.item_site, Part("joints/marginal.stan", options, data)
        )


def _blocks(layout: Layout) -> dict[str, object]:
    """Each block's first and last position, and what Stan calls it."""
    declared = marginal_program_of(layout.problem, layout.item_site).parameters
    kinds = {parameter.name: parameter.kind for parameter in declared}
    variables = {one.widens: f"widened_{one.widens}" for one in layout.populations}
    variables["item_free"] = "item_deviation"
    means = []
    last = 0
    for name, shape in layout.mean_shapes.items():
        variable = variables.get(name, name)
        if kinds[name] != "real":
            variable = f"to_vector({variable})"
        means.append((last + 1, last + prod(shape), variable))
        last += prod(shape)
    spreads = [
        (int(run[0]) + 1, int(run[-1]) + 1, "" if one.is_correlated else f"{one.name}_log_spread")
        for one, run in zip(layout.populations, layout.runs, strict=True)
    ]
    return {"mean_blocks": tuple(means), "spread_blocks": tuple(spreads)}
