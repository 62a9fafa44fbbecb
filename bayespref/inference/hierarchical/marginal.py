"""The log likelihood of the shared parameters, with the subjects integrated out, as a quadratic.

Its gradient comes from the subjects' tilted moments, by Fisher's identity. Its curvature is the
Fisher information that Gaussian likelihoods would give, corrected by finite differences along the
few directions in which that is poor. Stan adds the true priors to it, in marginal.stan.
"""

from dataclasses import replace
from math import prod

import numpy as np

from bayespref.core.arrays import Array, matrix_power
from bayespref.core.assembly import Assembled, Part
from bayespref.inference.hierarchical.coordinates import Coordinates
from bayespref.inference.hierarchical.copula import Copula
from bayespref.inference.hierarchical.layout import Layout, Moments
from bayespref.inference.hierarchical.subjects import Subjects
from bayespref.models.programs import Whitening, marginal_program_of

_RIDGE = 1e-4


class Marginal:
    """The quadratic `slope @ x - x @ information @ x / 2` in `coordinates` x, and any copula.

    It is fitted at the subjects' centre.

    Args:
        n_proposals: For each subject. With None their posteriors are variational.
        min_information: No direction gets less than this share of the information that Gaussian
            likelihoods would give. A larger one damps the steps.
        holds_covariance: Whether to give the population's covariance no slope.
        measures_means: Whether to measure the curvature along every mean, which takes longer.
    """

    def __init__(
        self,
        subjects: Subjects,
        n_proposals: int | None,
        min_information: float,
        holds_covariance: bool = False,
        measures_means: bool = False,
    ) -> None:
        layout = subjects.layout
        self.layout = layout
        self._subjects = subjects
        self.centre = subjects.centre
        directions = _directions(subjects, bool(n_proposals), measures_means)
        with_cumulants = bool(n_proposals and layout.scores.n_factors)
        self.measured = subjects.measured(directions, n_proposals, with_cumulants)
        gradient = self.measured.gradient
        changes = self.measured.changes
        if holds_covariance:
            gradient = replace(gradient, covariance=np.zeros(gradient.covariance.shape))
            changes = replace(changes, covariance=np.zeros(changes.covariance.shape))
        self.coordinates = Coordinates(layout, self.centre, self.measured)
        self._copula = None
        if layout.scores.n_factors:
            self._copula = Copula(
                layout, self.centre, self.measured, gradient.covariance, bool(n_proposals)
            )
        self.slope = self.coordinates.slope(self._less_copula(gradient, self.centre))
        self._directions = self.coordinates.of_changes(directions)
        self._normal_information = self._information_if_normal()
        self.information = self._corrected(self._curvatures(directions, changes), min_information)

    def distance(self, moments: Moments) -> float:
        """The Mahalanobis distance from the centre, in standard errors for each parameter."""
        move = self.coordinates.of_changes((moments - self.centre).take(None))[0]
        return float(np.sqrt(move @ self.information @ move / len(move)))

    def errors(self, slope: Array, draws: list[Moments]) -> tuple[Array, Array]:
        """The true gradient at each draw, less that of the quadratic with this slope.

        Returns:
            Those errors, and their sizes in standard errors for each parameter.
        """
        errors = []
        of_loadings = []
        for at, gradient in zip(draws, self._subjects.gradients(draws), strict=True):
            gradient = self._less_copula(gradient, at)
            in_quadratic = self._in_quadratic(gradient, at)
            move, true_slope = self.coordinates.with_gradient(at, in_quadratic)
            true_slope += self.information @ move
            if self._subjects.is_nearly_normal:
                true_slope[self._subjects.direct] = self.slope[self._subjects.direct]
            errors.append(true_slope - slope)
            of_loadings.append(self._copula.misfit(at, gradient) if self._copula else 0)
        return np.array(errors), np.maximum(self.size_of(np.array(errors)), of_loadings)

    def size_of(self, slopes: Array) -> Array:
        """The root mean square move that each would cause, in standard errors."""
        return np.sqrt(np.mean(slopes * np.linalg.solve(self.information, slopes.T).T, axis=-1))

    def along_directions(self, draws: Moments) -> Array:
        """Draws by directions: how far each lies along those that were measured, to first order."""
        weighted = self._directions @ self._normal_information
        moves = self.coordinates.of_changes(draws - self.centre)
        return np.linalg.solve(weighted @ self._directions.T, weighted @ moves.T).T

    def program(self, slope: Array, whitening: Whitening | None = None) -> Assembled:
        """The shared parameters' posterior: their priors, and the quadratic with this slope."""
        layout = self.layout
        typical = [population.typical_spread for population in layout.populations]
        data = self.coordinates.stan_data() | {
            "typical_spreads": np.repeat(typical, list(map(len, layout.blocks))),
            "marginal_slope": slope,
            "information": self.information,
            "absorption": layout.absorption,
        }
        parts = [Part("joints/marginal.stan", _template_options(layout), data)]
        if self._copula:
            parts.append(Part("joints/copula.stan", data=self._copula.stan_data()))
        return marginal_program_of(layout.problem, [*layout.prior_parts, *parts], whitening)

    def _less_copula(self, gradient: Moments, at: Moments) -> Moments:
        return gradient - self._copula.gradient(at) if self._copula else gradient

    def _in_quadratic(self, gradient: Moments, at: Moments) -> Moments:
        return self._copula.on_variances(gradient, at) if self._copula else gradient

    def _information_if_normal(self) -> Array:
        n = self.layout.n_means
        information = np.zeros((self.coordinates.size, self.coordinates.size))
        information[:n, :n] = self.measured.of_means
        information[n:, n:] = self.coordinates.normal_information()
        if self._copula:
            share = self._copula.share_left(self.centre, self.measured.squares)
            information[n:, n:] *= np.sqrt(np.outer(share, share))
        direct = self._subjects.direct
        information[direct, direct] += self.layout.n_subjects  # A scale, as these are measured.
        return matrix_power(information, 1) + _RIDGE * np.eye(len(information))

    def _beyond_normal(self) -> Array:
        """What each level's variance has of information beyond that, where it was measured."""
        n = self.layout.n_means
        information = np.zeros(self._normal_information.shape)
        if np.ndim(self.measured.of_variances):
            derivative = 2 * self.coordinates.variances  # Of a variance in its coordinate.
            information[:n, n:] = self.measured.with_variances * derivative
            information[n:, :n] = information[:n, n:].T
            # A slope adds to the curvature, as the coordinates are not linear in the variances.
            true_slope = self.coordinates.slope(self.measured.gradient)[n:]
            of_variances = self.measured.of_variances * derivative**2 - 3 * true_slope
            of_variances += self.slope[n:] - true_slope
            information[n:, n:] = np.diag(of_variances)
        return information

    def _curvatures(self, directions: Moments, changes: Moments) -> Array:
        """Along each direction: the derivative of minus the slope."""
        curvatures = np.zeros(self._directions.shape)
        for n in range(len(curvatures)):
            change = changes.take(n)
            if self._copula:
                change -= self._copula.change(directions.take(n))
            curvatures[n] = -self.coordinates.slope(self._in_quadratic(change, self.centre))
        # The Hessian is symmetric, so the direct rows give the entries that the others skipped.
        direct = self._subjects.direct
        is_direct = self._directions[:, direct].any(1)
        curvatures[np.ix_(~is_direct, direct)] = (
            self._directions[~is_direct] @ curvatures[is_direct].T
        )
        return curvatures

    def _corrected(self, curvatures: Array, min_information: float) -> Array:
        """The information, with the measured curvatures in place along their directions."""
        variances, axes = np.linalg.eigh(self._normal_information)
        root = axes * np.sqrt(variances)
        whitening = axes / np.sqrt(variances)
        # In coordinates where the Gaussian information is the identity:
        basis, triangle = np.linalg.qr(root.T @ self._directions.T)
        measured = np.linalg.solve(triangle.T, curvatures @ whitening)
        within = measured @ basis
        rest = np.eye(len(root)) - basis @ basis.T
        across = basis @ measured @ rest
        beyond = rest @ whitening.T @ self._beyond_normal() @ whitening @ rest
        shares, axes = np.linalg.eigh(
            rest + beyond + across + across.T + basis @ (within + within.T) @ basis.T / 2
        )
        factor = root @ axes * np.sqrt(shares.clip(min_information))
        return factor @ factor.T


def _directions(subjects: Subjects, is_weighted: bool, measures_means: bool) -> Moments:
    """Changes along which the curvature is measured, because Gaussian sites would misjudge it.

    They are the means that enter the likelihood directly, and the overall size of each independent
    block of the covariance.
    """
    layout = subjects.layout
    covariance = subjects.centre.covariance
    of_means = np.eye(layout.n_means)
    if not (is_weighted and measures_means and layout.scores.is_correlated):
        of_means = of_means[subjects.direct]
    blocks = []
    if is_weighted:
        for population, rows in zip(layout.populations, layout.blocks, strict=True):
            blocks += [rows] if population is layout.scores else list(rows[:, None])
    directions = Moments(
        np.pad(of_means, [(0, len(blocks)), (0, 0)]),
        np.zeros((len(of_means) + len(blocks), *covariance.shape)),
    )
    for change, block in zip(directions.covariance[len(of_means) :], blocks, strict=True):
        change[np.ix_(block, block)] = covariance[np.ix_(block, block)]
    return directions


def _template_options(layout: Layout) -> dict[str, object]:
    """For marginal.stan: each block's first and last position, from 1, and its Stan expression."""
    declared = marginal_program_of(layout.problem, layout.prior_parts).parameters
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
        is_independent = not (population.is_correlated or population.n_factors)
        variable = f"{population.name}_log_spread" if is_independent else ""
        spreads.append((int(block[0]) + 1, int(block[-1]) + 1, variable))
    return {
        "mean_blocks": tuple(means),
        "spread_blocks": tuple(spreads),
        "is_diagonal": not layout.scores.is_correlated,
        "absorbs": layout.item_site is not None,
    }
