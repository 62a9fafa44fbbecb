"""The mirror of `move` in joints/marginal.stan: coordinates for the population's moments."""

from typing import Any

import numpy as np

from bayespref.core.arrays import Array
from bayespref.inference.approximation.layout import Moments
from bayespref.inference.approximation.sites import Tilted

_LEAST_SEEN = 0.002


class Coordinates:
    """They are zero at the centre of `tilted`. The means come first.

    Attributes:
        root: The Cholesky factor of the covariance of a typical subject's own estimates.
        changes: What each of the spreads' coordinates does to `Moments.spreads`, at the centre.
    """

    def __init__(self, tilted: Tilted) -> None:
        layout = tilted.normal.layout
        self.centre = tilted.normal.centre
        self.layout, self.n_means = layout, len(self.centre.means)
        is_free = np.eye(len(self.centre.spreads), dtype=bool)
        for population, run in zip(layout.populations, layout.runs, strict=True):
            is_free[np.ix_(run, run)] |= population.is_correlated
        self._entries = np.nonzero(np.tril(is_free))
        member = np.eye(len(is_free))[layout.spread_of]
        seen = tilted.marginal_precision.mean(0) * layout.expanded(1.0 * is_free)
        seen = member.T @ seen @ member / member.sum(0)
        root = np.linalg.cholesky(self.centre.spreads)
        sizes, axes = np.linalg.eigh(root.T @ seen @ root)
        wider = root @ axes * sizes.clip(_LEAST_SEEN, 1) ** -0.5
        self.root = np.linalg.cholesky(wider @ wider.T)
        self._sampling_covariance = self.root @ self.root.T - self.centre.spreads
        of_scores = np.isin(np.arange(len(is_free)), layout.runs[-1])
        self._score_share = of_scores / of_scores.sum()
        self.changes = self._changes(self.root, self.root)

    def stan_data(self) -> dict[str, Any]:
        return {
            "n_means": self.n_means,
            "centre": self.centre.means,
            "n_spreads": len(self.root),
            "sampling_covariance": self._sampling_covariance,
            "root_at_centre": self.root,
            "score_share": self._score_share,
            "n_entries": len(self.changes),
            "entry": 1 + self._entries[0] + len(self.root) * self._entries[1],
        }

    def moved(self, move: Array) -> Moments:
        """To first order."""
        spreads = np.tensordot(move[self.n_means :], self.changes, 1)
        return Moments(self.centre.means + move[: self.n_means], self.centre.spreads + spreads)

    def of(self, moments: Moments) -> Array:
        """The reverse, for draws."""
        inverse = np.linalg.inv(self.root)
        change = inverse @ (moments.spreads - self.centre.spreads) @ inverse.T
        halved = 1 + (self._entries[0] == self._entries[1])
        return np.hstack([moments.means - self.centre.means, change[:, *self._entries] / halved])

    def with_slope(self, at: Moments, of_means: Array, of_spread: Array) -> tuple[Array, Array]:
        """The exact coordinates of any moments, and a gradient there by the chain rule.

        `of_spread` is the gradient in the covariance of a subject's vector.
        """
        root = np.linalg.cholesky(at.spreads + self._sampling_covariance)
        shrinkage = np.linalg.solve(root, self.root)
        unit = self._score_share @ np.diag(shrinkage)
        apart = at.means - self.centre.means
        changes = self._changes(root, np.linalg.solve(shrinkage, root.T).T)
        of_entries = np.tensordot(self.layout.expanded(changes), of_spread, 2)
        of_entries += np.diag(self._score_share)[self._entries] * (of_means @ apart) / unit
        move = np.r_[apart * unit, (np.eye(len(root)) - shrinkage)[self._entries]]
        return move, np.r_[of_means / unit, of_entries]

    def _changes(self, left: Array, right: Array) -> Array:
        products = left.T[self._entries[0], :, None] * right.T[self._entries[1], None]
        return products + products.mT
