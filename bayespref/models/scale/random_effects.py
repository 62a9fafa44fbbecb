"""A scale whose items are random effects, so that it learns how much they differ.

Items may fall into clusters that mostly meet each other, such as a league's divisions or a ladder's
rungs. Such a design often goes with the items' strengths, and then items that meet are more alike
than the rest. Their small differences say nothing of how far the clusters lie apart, so contrasts
between clusters get a wide prior of their own.

Teams that are picked to be even hide their members' strengths in the same way: the true scores are
then the very contrast that the matches show least. It gets the wide prior too.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import eigh, orth, polar
from scipy.sparse.linalg import LinearOperator, eigsh

from bayespref.core.arrays import Array, Values
from bayespref.core.assembly import Part
from bayespref.core.cells import Cells
from bayespref.core.parameters import Reparameterisation
from bayespref.core.priors import PriorTerm, normal
from bayespref.data.features.coding import Coding
from bayespref.data.features.coordinates import given_start
from bayespref.data.graph import lead_design
from bayespref.data.sides import size_gaps
from bayespref.data.tasks import Tasks
from bayespref.models.base import DEFAULT_SCALE, DEFAULT_SPREAD, WIDE_SPREAD
from bayespref.models.populations import ItemResiduals
from bayespref.models.presentation import Presentation
from bayespref.models.structure import Search, Setting, Structure

_WEAK_EIGENVALUE = 0.2
"""The share of the usual information below which the design hardly shows a contrast."""
_CLEAR_GAP = 0.35
_USUAL_GAPS = 7
"""Distinct clusters leave a gap above their eigenvalues: this wide, and this many average gaps."""
_FADING = 4
"""Adaptive pairs also make items meet their like, by luck, with eigenvalues just under the limit
and no gap. A wide prior there would stretch the scale, so it narrows by this power of the distance
from the limit."""
_WEAK_FOR_TEAMS = 0.75
"""As a share of the least information that random teams would give any contrast."""
_FEW_ITEMS = 200
"""With more, a cheap test for any weak contrast comes before the full eigendecomposition."""
_MOST_ITEMS = 1500
_ITEMS_PER_CONTRAST = 3
_MOST_LEVERAGE = 3.0


class RandomScale(Structure):
    """Free scores that are normal with a learned spread: see scores/random_scale.stan.

    Args:
        clusters: Items by the contrasts that get a wide prior, from `cluster_design`.
    """

    has_free_items = True
    residuals: ItemResiduals

    def __init__(self, setting: Setting, no_features: Coding, clusters: Array) -> None:
        self.setting = setting
        self.clusters = clusters
        self.residuals = setting.item_residuals(
            no_features, WIDE_SPREAD, DEFAULT_SPREAD, expected=self._expected
        )
        self.residuals.n_params -= clusters.shape[1]
        self.shapes = self.residuals.shapes | {"cluster_effect": (clusters.shape[1],)}
        self.n_params = len(setting.data.items) - 1
        self.dims = {"item_score": ("item",)}

    def _expected(self, raw: Values) -> Array:
        return (raw["cluster_effect"] @ self.clusters.T)[..., None]

    @property
    def search(self) -> Search:
        has_one_optimum = not self.setting.response.dispersion.is_estimated
        return Search(self._start_from, has_one_optimum=has_one_optimum)

    def _start_from(self, tables: Mapping[str, Any], _: np.random.Generator) -> Values:
        score = given_start(tables, self.setting.data.items, ["score"])
        return {} if score is None else {self.residuals.free: score}

    @property
    def presentation(self) -> Presentation:
        return replace(super().presentation, coefficients=("item_spread",))

    def part(self) -> Part:
        options, data = self.residuals.stan()
        n_contrasts = self.clusters.shape[1]
        options["has_clusters"] = n_contrasts > 0
        data |= {
            "n_items": len(self.setting.data.items),
            "cell_item": self.setting.cells.item + 1,
            "n_contrasts": n_contrasts,
            "cluster_design": self.clusters,
            "prior_scale": DEFAULT_SCALE,
        }
        return Part("scores/random_scale.stan", options, data)

    @property
    def priors(self) -> list[PriorTerm]:
        if not self.clusters.size:
            return self.residuals.priors
        of_clusters = PriorTerm(
            "cluster_effect",
            normal(DEFAULT_SCALE),
            "rotating",
            "How far apart lie clusters of items that mostly meet each other.",
            lambda raw: raw["cluster_effect"],
        )
        return [*self.residuals.priors, of_clusters]

    @property
    def plain_form(self) -> list[Reparameterisation]:
        return [self.residuals.plain_form]

    def natural(self, raw: Values) -> Values:
        score = raw[self.residuals.free][..., 0]
        return {"item_score": score - score.mean(1, keepdims=True)} | self.residuals.natural(raw)

    def scores(self, values: Values, cells: Cells) -> Array:
        return values["item_score"][:, cells.item]

    @property
    def n_shifts(self) -> int:
        return len(self.setting.data.items)

    def shifted(self, values: Values, shift: Array) -> Values:
        return values | {"item_score": values["item_score"] + shift[:, 0]}


@lru_cache(maxsize=1)
def cluster_design(tasks: Tasks, may_fade: bool = True) -> Array | None:
    """Items by the contrasts that the tasks hardly show, or None if there are too many to list.

    Unless they `may_fade`, all get the wide prior in full.
    """
    clusters = _between_clusters(tasks.members, may_fade)  # All in a match have met, on any side.
    if tasks.team is None or clusters is None:
        return clusters
    if len(tasks.items) > _MOST_ITEMS:
        return None
    return np.hstack([clusters, _hidden_by_teams(tasks, clusters)])


def _hidden_by_teams(tasks: Tasks, clusters: Array) -> Array:
    """The contrasts besides `clusters` on which the two sides of a match are nearly always even.

    They are the eigenvectors of the leads' normalised cross-product whose eigenvalues are well
    under the least that random teams would give (the Marchenko-Pastur bound). Regular line-ups
    hide contrasts too, but not for the members' strengths, so those keep the learned spread. They
    are known by being many, or by not being shown at all.
    """
    n_items = len(tasks.items)
    leads = lead_design(tasks)
    information = (leads.T * tasks.count @ leads).toarray()
    if (gap := size_gaps(tasks)).any():  # The worth of an extra member is learned as well.
        with_gap = (tasks.count * gap) @ leads
        information -= np.outer(with_gap, with_gap) / (tasks.count @ gap**2)
    scale = np.maximum(tasks.showings(), 1e-9) ** -0.5
    eigenvalues, vectors = eigh(scale[:, None] * information * scale)
    limit = _WEAK_FOR_TEAMS * max(1 - np.sqrt(n_items / tasks.count.sum()), 0) ** 2
    contrasts = scale[:, None] * vectors[:, (eigenvalues > 1e-9) & (eigenvalues < limit)]
    if not 0 < contrasts.shape[1] <= n_items / _ITEMS_PER_CONTRAST:
        return np.zeros((n_items, 0))
    weak = orth(contrasts - contrasts.mean(0))
    known = orth(clusters)
    rest, length, _ = np.linalg.svd(weak - known @ (known.T @ weak), full_matrices=False)
    new = rest[:, length**2 > 0.5]
    return _standardised(new, np.ones(new.shape[1])) if new.size else new


def _between_clusters(tasks: Tasks, may_fade: bool) -> Array | None:
    """The contrasts between clusters of items that mostly meet each other.

    They are the eigenvectors of the comparisons' normalised Laplacian whose eigenvalues are small,
    and under half of the least that random tasks would give (the Alon-Boppana bound).
    """
    n_items = len(tasks.items)
    no_contrasts = np.zeros((n_items, 0))
    mean_degree = tasks.count @ (tasks.size * (tasks.size - 1)) / n_items
    if mean_degree <= 2:
        return no_contrasts
    limit = min(_WEAK_EIGENVALUE, (1 - 2 * np.sqrt(mean_degree - 1) / mean_degree) / 2)
    shown = sparse.csr_array((np.ones(len(tasks.item)), (tasks.task, tasks.item)))
    shown.resize(len(tasks), n_items)
    times_shown = tasks.count @ shown
    task_weight = tasks.count / tasks.size
    scale = np.maximum(times_shown - task_weight @ shown, 1e-9) ** -0.5
    constant = 1 / scale / np.linalg.norm(1 / scale)  # The eigenvector of equal scores.

    def reflected(vector: Array) -> Array:
        """(2 I - Laplacian) times a vector, with the constant eigenvector projected out."""
        scores = scale * vector.ravel()
        laplacian = scale * (times_shown * scores - (task_weight * (shown @ scores)) @ shown)
        return 2 * (vector - constant * (constant @ vector)) - laplacian

    if n_items > _FEW_ITEMS:
        # Lanczos's method finds the largest eigenvalue quickly, and the smallest slowly.
        operator = LinearOperator((n_items, n_items), reflected, dtype=float)
        start = np.random.default_rng(0).standard_normal(n_items)
        smallest = 2 - eigsh(operator, 1, which="LA", v0=start, tol=0.01)[0][0]
        if smallest > 1.2 * limit:
            return no_contrasts
        if n_items > _MOST_ITEMS:
            return None
    together = (shown.T * task_weight @ shown).toarray()
    laplacian = scale[:, None] * (np.diag(times_shown) - together) * scale
    eigenvalues, vectors = eigh(laplacian + np.outer(constant, constant))
    is_weak = eigenvalues < limit
    if not is_weak.any():
        return no_contrasts
    if is_weak.sum() > n_items / _ITEMS_PER_CONTRAST:
        return None
    widths = (1 - eigenvalues[is_weak] / limit) ** _FADING
    widest_gap = np.diff(eigenvalues)[eigenvalues[:-1] < 0.5].max()
    if not may_fade or widest_gap > max(_CLEAR_GAP, _USUAL_GAPS / n_items):
        widths[:] = 1
    contrasts = scale[:, None] * vectors[:, is_weak]
    return _standardised(contrasts - contrasts.mean(0), widths)


def _standardised(contrasts: Array, widths: Array) -> Array:
    """The contrasts made orthogonal, with these root mean squares, and with leverages capped."""
    n_items, n_columns = contrasts.shape
    basis = np.sqrt(n_items) * polar(contrasts)[0]
    leverage = np.sum(basis**2, axis=1, keepdims=True) / n_columns
    # Unlike an eigensolver's, this choice is the same on every machine, as saved estimates need.
    rotation = polar(basis.T @ np.random.default_rng(0).standard_normal(basis.shape))[0]
    return basis * widths @ rotation / np.sqrt(np.maximum(leverage / _MOST_LEVERAGE, 1))
