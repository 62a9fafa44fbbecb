"""The log likelihood of the shared parameters, with the subjects integrated out, as a quadratic.

Its gradient comes from the subjects' tilted moments, by Fisher's identity. Its curvature is the
Fisher information that Gaussian likelihoods would give, corrected by finite differences along the
few directions in which that is poor. Stan adds the true priors to it, in marginal.stan.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from math import prod
from typing import Any

import numpy as np

from bayespref.core.arrays import Array, matrix_power
from bayespref.core.assembly import Assembled, Part
from bayespref.inference.hierarchical.layout import Layout, Moments
from bayespref.inference.hierarchical.sites import Tilted
from bayespref.models.programs import marginal_program_of

_STEP = 1e-4
_RIDGE = 1e-4
_MIN_RELIABILITY = 0.002
_FEW_PAIRS = 8
"""Enough draws of each subject for a curvature that hardly varies between draws."""


class Coordinates:
    """Coordinates for `Moments` in which the marginal log likelihood is nearly quadratic.

    A typical subject's own estimates have the population's covariance plus their sampling
    covariance. Let L be the Cholesky factor of that sum, and L0 its value at the centre. The
    coordinates are the means' distance from the centre, scaled by the mean diagonal of inv(L) @ L0,
    and then the free entries of I - inv(L) @ L0. They mirror `move` in marginal.stan.

    Attributes:
        jacobian: For each coordinate after the means: the covariance's derivative at the centre.
    """

    def __init__(self, tilted: Tilted) -> None:
        layout = tilted.conditional.layout
        self._layout = layout
        self.centre = tilted.conditional.centre
        self.n_means = len(self.centre.means)
        size = len(self.centre.covariance)
        is_free = np.eye(size, dtype=bool)
        for population, block in zip(layout.populations, layout.blocks, strict=True):
            is_free[np.ix_(block, block)] |= population.is_correlated
        self._entries = np.nonzero(np.tril(is_free))

        # The precision of a typical subject's estimates: the mean over subjects and their rows.
        indicator = np.eye(size)[layout.covariance_index]
        precision = tilted.marginal_precision.mean(0) * layout.expanded(is_free.astype(float))
        precision = indicator.T @ precision @ indicator / indicator.sum(0)
        factor = np.linalg.cholesky(self.centre.covariance)
        reliability, axes = np.linalg.eigh(factor.T @ precision @ factor)
        of_estimates = factor @ axes * reliability.clip(_MIN_RELIABILITY, 1) ** -0.5
        self._root = np.linalg.cholesky(of_estimates @ of_estimates.T)
        self._sampling_covariance = self._root @ self._root.T - self.centre.covariance
        is_of_scores = np.isin(np.arange(size), layout.blocks[-1])
        self._score_share = is_of_scores / is_of_scores.sum()
        self.jacobian = self._jacobian(self._root, self._root)

    def stan_data(self) -> dict[str, Any]:
        rows, columns = self._entries
        return {
            "n_means": self.n_means,
            "centre": self.centre.means,
            "n_spreads": len(self._root),
            "sampling_covariance": self._sampling_covariance,
            "root_at_centre": self._root,
            "score_share": self._score_share,
            "n_entries": len(rows),
            "entry": 1 + rows + len(self._root) * columns,
        }

    def to_moments(self, move: Array) -> Moments:
        """The moments at these coordinates, to first order."""
        change = np.tensordot(move[self.n_means :], self.jacobian, 1)
        return Moments(self.centre.means + move[: self.n_means], self.centre.covariance + change)

    def from_moments(self, draws: Moments) -> Array:
        """The coordinates of each draw, to first order."""
        rows, columns = self._entries
        inverse = np.linalg.inv(self._root)
        change = inverse @ (draws.covariance - self.centre.covariance) @ inverse.T
        entries = change[:, rows, columns] / np.where(rows == columns, 2, 1)
        return np.hstack([draws.means - self.centre.means, entries])

    def with_gradient(
        self, at: Moments, in_means: Array, in_covariance: Array
    ) -> tuple[Array, Array]:
        """The exact coordinates of any moments, and a gradient there by the chain rule.

        The gradient is given in the means, and in the covariance of a subject's whole vector.
        """
        root = np.linalg.cholesky(at.covariance + self._sampling_covariance)
        ratio = np.linalg.solve(root, self._root)
        scale = self._score_share @ np.diag(ratio)
        offset = at.means - self.centre.means
        jacobian = self._jacobian(root, np.linalg.solve(ratio, root.T).T)
        in_entries = np.tensordot(self._layout.expanded(jacobian), in_covariance, 2)
        in_entries += np.diag(self._score_share)[self._entries] * (in_means @ offset) / scale
        move = np.r_[offset * scale, (np.eye(len(root)) - ratio)[self._entries]]
        return move, np.r_[in_means / scale, in_entries]

    def _jacobian(self, left: Array, right: Array) -> Array:
        """For each free entry (i, j): outer(left[:, i], right[:, j]) plus its transpose."""
        rows, columns = self._entries
        products = left.T[rows, :, None] * right.T[columns, None]
        return products + products.mT


@dataclass(frozen=True, eq=False)
class Marginal:
    """The quadratic `slope @ x - x @ information @ x / 2` in `coordinates` x.

    Attributes:
        tilted: The subjects' posteriors at its centre.
        min_information: No direction gets less than this share of the information that Gaussian
            likelihoods would give. A larger one damps the steps.
        holds_covariance: Whether to give the population's covariance no slope.
        measures_means: Whether to measure the curvature along every mean, which takes longer.
    """

    tilted: Tilted
    min_information: float
    holds_covariance: bool = False
    measures_means: bool = False

    @property
    def layout(self) -> Layout:
        return self.tilted.conditional.layout

    @cached_property
    def coordinates(self) -> Coordinates:
        return Coordinates(self.tilted)

    @cached_property
    def slope(self) -> Array:
        return self._slope(self.tilted, with_direct=True)

    @cached_property
    def information(self) -> Array:
        """The Gaussian information, with the measured curvature in place along `_directions`."""
        root = matrix_power(self._gaussian_information, 0.5)
        inverse_root = matrix_power(self._gaussian_information, -0.5)
        # In coordinates where the Gaussian information is the identity:
        basis, triangle = np.linalg.qr(root @ self._directions.T)
        measured = np.linalg.solve(triangle.T, self._differences[0] @ inverse_root)
        within = measured @ basis
        rest = np.eye(len(root)) - basis @ basis.T
        across = basis @ measured @ rest
        shares, axes = np.linalg.eigh(
            rest + across + across.T + basis @ (within + within.T) @ basis.T / 2
        )
        factor = root @ axes * np.sqrt(shares.clip(self.min_information))
        return factor @ factor.T

    def distance(self, moments: Moments) -> float:
        """The Mahalanobis distance from the centre, in standard errors for each parameter."""
        as_draw = Moments(moments.means[None], moments.covariance[None])
        move = self.coordinates.from_moments(as_draw)[0]
        return float(np.sqrt(move @ self.information @ move / len(move)))

    def slope_implied_by(self, tilted: Tilted) -> Array:
        """The `slope` that would give the quadratic the true gradient at another centre."""
        likelihood = tilted.likelihood
        gradient = self._gradient(tilted, with_direct=not likelihood.is_nearly_normal)
        move, slope = self.coordinates.with_gradient(tilted.conditional.centre, *gradient)
        slope += self.information @ move
        if likelihood.is_nearly_normal:
            slope[likelihood.direct] = self.slope[likelihood.direct]
        return slope

    def residual_change(self, draws: Moments) -> Array:
        """Subjects by draws: the change of `Tilted.mean_residual`, to first order."""
        weighted = self._directions @ self._gaussian_information
        moves = self.coordinates.from_moments(draws)
        along = np.linalg.solve(weighted @ self._directions.T, weighted @ moves.T)
        return along.T @ self._differences[1].swapaxes(0, 1)

    def program(self, slope: Array) -> Assembled:
        """The shared parameters' posterior: their priors, and the quadratic with this slope."""
        layout = self.layout
        data = self.coordinates.stan_data() | {
            "typical_spreads": [
                population.typical_spread
                for population in layout.populations
                for _ in range(population.shape[1])
            ],
            "marginal_slope": slope,
            "information": self.information,
            "absorption": layout.absorption,
        }
        part = Part("joints/marginal.stan", _template_options(layout), data)
        return marginal_program_of(layout.problem, layout.item_site, part)

    def _gradient(self, tilted: Tilted, with_direct: bool) -> tuple[Array, Array]:
        """The gradient in the means and in a subject's covariance, by Fisher's identity.

        The part that enters the likelihood directly takes a further pass over all the draws.
        """
        conditional = tilted.conditional
        prior = conditional.prior_precision
        scores = (tilted.mean - conditional.prior_mean) @ prior
        in_means = np.tensordot(scores, self.layout.design, 2)
        if with_direct:
            in_means[tilted.likelihood.direct] += tilted.likelihood.direct_gradient(
                conditional.centre.means, tilted.vectors, tilted.weights
            )
        if self.holds_covariance:
            return in_means, np.zeros(prior.shape)
        mean_precision = prior - prior @ tilted.covariance.mean(0) @ prior
        return in_means, (scores.T @ scores - len(scores) * mean_precision) / 2

    def _slope(self, tilted: Tilted, with_direct: bool) -> Array:
        """The same gradient in the coordinates, at or next to the centre."""
        in_means, in_covariance = self._gradient(tilted, with_direct)
        return np.r_[in_means, np.tensordot(self._jacobian, in_covariance, 2)]

    @cached_property
    def _jacobian(self) -> Array:
        return self.layout.expanded(self.coordinates.jacobian)

    @cached_property
    def _gaussian_information(self) -> Array:
        """The Fisher information, if each subject's likelihood were Gaussian.

        With P a subject's marginal precision, it sums X' P X for the means, and tr(P A P B) / 2 for
        two derivatives A and B of the covariance.
        """
        precision = self.tilted.marginal_precision
        n_subjects, size, _ = precision.shape
        design = self.layout.design
        jacobian = self._jacobian
        n = self.coordinates.n_means
        information = np.zeros((n + len(jacobian), n + len(jacobian)))
        information[:n, :n] = np.tensordot(design, precision @ design, ([0, 1], [0, 1]))
        if len(jacobian) > size:  # It is then cheaper to sum over the subjects first.
            flat = precision.reshape(n_subjects, -1)
            kronecker = (flat.T @ flat).reshape((size,) * 4).swapaxes(1, 2).reshape(size**2, -1)
            flat = jacobian.reshape(len(jacobian), -1)
            information[n:, n:] = flat @ kronecker @ flat.T / 2
        else:
            products = precision @ jacobian[:, None]
            information[n:, n:] = np.tensordot(products, products, ([1, 2, 3], [1, 3, 2])) / 2
        direct = self.tilted.likelihood.direct
        information[direct, direct] += n_subjects  # Only sets a scale, since these are measured.
        return matrix_power(information, 1) + _RIDGE * np.eye(len(information))

    @cached_property
    def _directions(self) -> Array:
        """Rows along which the curvature is measured, because Gaussian sites would misjudge it.

        They are the means that enter the likelihood directly, and the overall size of each
        independent block of the covariance.
        """
        coordinates = self.coordinates
        centre = coordinates.centre
        unit = np.eye(coordinates.n_means + len(coordinates.jacobian))
        of_means = unit[self.tilted.likelihood.direct]
        if self.tilted.log_proposal is None:
            return of_means
        if self.measures_means and self.layout.populations[-1].is_correlated:
            of_means = unit[: coordinates.n_means]
        doubled = []
        for population, rows in zip(self.layout.populations, self.layout.blocks, strict=True):
            for block in [rows] if population.is_correlated else rows[:, None]:
                covariance = centre.covariance.copy()
                covariance[np.ix_(block, block)] *= 2
                doubled.append(covariance)
        means = np.broadcast_to(centre.means, (len(doubled), coordinates.n_means))
        return np.vstack([of_means, coordinates.from_moments(Moments(means, np.array(doubled)))])

    @cached_property
    def _differences(self) -> tuple[Array, Array]:
        """Along each direction: the derivatives of minus the slope, and of the mean residuals.

        They are finite differences with common random numbers. Unless a direction moves the
        likelihood itself, the draws need only be reweighted.
        """
        likelihood = self.tilted.likelihood
        directions = self._directions
        is_direct = directions[:, likelihood.direct].any(1)
        curvature = np.zeros(directions.shape)
        residuals = np.zeros((len(directions), *self.tilted.mean_residual.shape))
        for with_direct in np.unique(is_direct):
            tilted = self.tilted
            if with_direct and likelihood.is_nearly_normal:
                tilted = tilted.first_pairs(_FEW_PAIRS)
            slope = self._slope(tilted, with_direct)
            for n in np.flatnonzero(is_direct == with_direct):
                centre = self.coordinates.to_moments(_STEP * directions[n])
                conditional = replace(tilted.conditional, centre=centre)
                if with_direct:
                    moved = Tilted.at(likelihood, conditional, tilted.vectors, tilted.log_proposal)
                else:
                    moved = replace(tilted, conditional=conditional)
                curvature[n] = (slope - self._slope(moved, with_direct)) / _STEP
                residuals[n] = (moved.mean_residual - tilted.mean_residual) / _STEP
        # The Hessian is symmetric, so the direct rows give the entries that the others skipped.
        skipped = np.ix_(~is_direct, likelihood.direct)
        curvature[skipped] = directions[~is_direct] @ curvature[is_direct].T
        return curvature, residuals


def _template_options(layout: Layout) -> dict[str, object]:
    """For marginal.stan: each block's first and last position, from 1, and its Stan expression."""
    declared = marginal_program_of(layout.problem, layout.item_site).parameters
    kinds = {parameter.name: parameter.kind for parameter in declared}
    variables = {
        population.widens: f"widened_{population.widens}" for population in layout.populations
    }
    variables["item_free"] = "item_deviation"
    means = []
    last = 0
    for name, shape in layout.mean_shapes.items():
        variable = variables.get(name, name)
        if kinds[name] != "real":
            variable = f"to_vector({variable})"
        means.append((last + 1, last + prod(shape), variable))
        last += prod(shape)
    spreads = []
    for population, block in zip(layout.populations, layout.blocks, strict=True):
        variable = "" if population.is_correlated else f"{population.name}_log_spread"
        spreads.append((int(block[0]) + 1, int(block[-1]) + 1, variable))
    return {
        "mean_blocks": tuple(means),
        "spread_blocks": tuple(spreads),
        "absorbs": layout.item_site is not None,
    }
