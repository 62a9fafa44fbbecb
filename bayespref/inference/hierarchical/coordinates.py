"""Coordinates for the population in which its marginal log likelihood is nearly quadratic."""

from typing import Any

import numpy as np

from bayespref.core.arrays import Array
from bayespref.inference.hierarchical.layout import Layout, Moments
from bayespref.inference.hierarchical.subjects import Measured

LEAST_RELIABILITY = 0.002


def sampling_variances(covariance: Array, precision: Array) -> Array:
    """What must be added to each variance, for a subject's estimate to have this precision."""
    unique = 1 / np.diag(np.linalg.inv(covariance))  # Given all the other entries.
    return unique / np.clip(unique * precision, LEAST_RELIABILITY, 1) - unique


class Coordinates:
    """They mirror `move` in marginal.stan.

    A typical subject's own estimates have the population's covariance plus their sampling
    covariance. Let L be the Cholesky factor of that sum, and L0 its value at the centre. The
    coordinates are the means' distance from the centre, scaled by the mean diagonal of inv(L) @ L0,
    and then the free entries of I - inv(L) @ L0. Unless all correlations are free, only the
    variances count, and L is diagonal.
    """

    def __init__(self, layout: Layout, centre: Moments, measured: Measured) -> None:
        self.n_means = layout.n_means
        self.is_diagonal = not layout.scores.is_correlated
        self._measured = measured
        size = len(centre.covariance)
        is_of_scores = np.isin(np.arange(size), layout.blocks[-1])
        self._score_share = is_of_scores / is_of_scores.sum()
        self._is_free = np.eye(size, dtype=bool)
        if self.is_diagonal:
            # Subjects count by how much they say, since many may not have seen an item at all.
            precision = np.diag(measured.squares) / np.diag(measured.precision).clip(1e-9)
            self._sampling_covariance = np.diag(sampling_variances(centre.covariance, precision))
        else:
            self._is_free |= np.outer(is_of_scores, is_of_scores)
            precision = measured.precision * self._is_free / layout.n_subjects
            factor = np.linalg.cholesky(centre.covariance)
            reliability, axes = np.linalg.eigh(factor.T @ precision @ factor)
            of_estimates = factor @ axes * reliability.clip(LEAST_RELIABILITY, 1) ** -0.5
            self._sampling_covariance = of_estimates @ of_estimates.T - centre.covariance
        self._entries = np.nonzero(np.tril(self._is_free))
        self.centre = centre
        self._root = self._root_at(centre)
        self.size = self.n_means + len(self._entries[0])

    def _root_at(self, moments: Moments) -> Array:
        return np.linalg.cholesky(moments.covariance * self._is_free + self._sampling_covariance)

    @property
    def variances(self) -> Array:
        """Of a typical subject's estimates, at the centre."""
        return np.sum(self._root**2, axis=1)

    def stan_data(self) -> dict[str, Any]:
        rows, columns = self._entries
        taken = self._entries if self.is_diagonal else np.s_[:, :]
        return {
            "n_means": self.n_means,
            "centre": self.centre.means,
            "n_spreads": len(self._root),
            "sampling_covariance": self._sampling_covariance[taken],
            "root_at_centre": self._root[taken],
            "score_share": self._score_share,
            "n_entries": len(rows),
            "entry": 1 + rows + len(self._root) * columns,
        }

    def of_changes(self, changes: Moments) -> Array:
        """The coordinates of each of these changes from the centre, to first order."""
        rows, columns = self._entries
        if self.is_diagonal:
            entries = changes.covariance[:, rows, columns] / self.variances
        else:
            inverse = np.linalg.inv(self._root)
            entries = (inverse @ changes.covariance @ inverse.T)[:, rows, columns]
        return np.hstack([changes.means, entries / np.where(rows == columns, 2, 1)])

    def with_gradient(self, at: Moments, gradient: Moments) -> tuple[Array, Array]:
        """The exact coordinates of any moments, and a gradient there by the chain rule."""
        root = self._root_at(at)
        ratio = np.linalg.solve(root, self._root)
        scale = self._score_share @ np.diag(ratio)
        offset = at.means - self.centre.means
        # Entry (i, j) moves the covariance by outer(root[:, i], right[:, j]) and its transpose.
        right = np.linalg.solve(ratio, root.T).T
        in_entries = 2 * (root.T @ gradient.covariance @ right)[self._entries]
        in_entries += np.diag(self._score_share)[self._entries] * (gradient.means @ offset) / scale
        move = np.r_[offset * scale, (np.eye(len(root)) - ratio)[self._entries]]
        return move, np.r_[gradient.means / scale, in_entries]

    def slope(self, gradient: Moments) -> Array:
        """A gradient at or next to the centre, in these coordinates."""
        in_entries = 2 * (self._root.T @ gradient.covariance @ self._root)[self._entries]
        return np.r_[gradient.means, in_entries]

    def normal_information(self) -> Array:
        """About the entries, if each subject's likelihood were Gaussian.

        With P a subject's marginal precision, it sums tr(P A P B) / 2 for two derivatives A and B
        of the covariance.
        """
        if self.is_diagonal:
            return 2 * self._measured.squares * np.outer(self.variances, self.variances)
        size = len(self._root)
        white = self._root.T @ np.concatenate(self._measured.precisions) @ self._root
        flat = white.reshape(len(white), -1)
        products = (flat.T @ flat).reshape((size,) * 4)
        i, j = (index[:, None] for index in self._entries)
        k, m = self._entries
        return products[i, k, j, m] + products[i, m, j, k]
