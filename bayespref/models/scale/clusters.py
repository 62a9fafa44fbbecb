"""Clusters of items that mostly meet each other, such as a league's divisions or a ladder's rungs.

Such a design often goes with the items' strengths, and then items that meet are more alike than the
rest. Their small differences say nothing of how far the clusters lie apart.
"""

from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.linalg import eigh, polar
from scipy.sparse.linalg import LinearOperator, eigsh

from bayespref.core.arrays import Array
from bayespref.data.tasks import Tasks

_LOOSE = 0.2
"""The share of the usual information below which the design hardly shows a contrast."""
_CLEAR_GAP = 0.35
_USUAL_GAPS = 7
"""Distinct clusters leave a gap above their eigenvalues: this wide, and this many average gaps."""
_FADING = 4
"""Adaptive pairs also make items meet their like, by luck, with eigenvalues just under the limit
and no gap. Room there would stretch the scale, so it fades towards the limit by this power."""
_FEW_ITEMS = 200
_MOST_ITEMS = 1500
_ITEMS_PER_CONTRAST = 3
_MOST_LEVERAGE = 3.0


@lru_cache(maxsize=1)
def cluster_design(tasks: Tasks) -> Array | None:
    """Items by the contrasts that the tasks hardly show, or None if there are too many to list.

    They are the eigenvectors of the comparisons' normalised Laplacian whose eigenvalues are small,
    and under half of the least that random tasks would give (the Alon-Boppana bound).
    """
    n_items = len(tasks.items)
    no_contrasts = np.zeros((n_items, 0))
    rivals = tasks.count @ (tasks.size * (tasks.size - 1)) / n_items
    if rivals <= 2:
        return no_contrasts
    limit = min(_LOOSE, (1 - 2 * np.sqrt(rivals - 1) / rivals) / 2)
    shown = sparse.csr_array((np.ones(len(tasks.item)), (tasks.task, tasks.item)))
    shown.resize(len(tasks), n_items)
    times_shown = tasks.count @ shown
    scale = np.maximum(times_shown - (tasks.count / tasks.size) @ shown, 1e-9) ** -0.5

    def laplacian(vector: Array) -> Array:
        scores = scale * vector.ravel()
        return scale * (
            times_shown * scores - (tasks.count / tasks.size * (shown @ scores)) @ shown
        )

    level = 1 / scale / np.linalg.norm(1 / scale)  # The eigenvector of equal scores.
    if n_items > _FEW_ITEMS:
        # Lanczos's method finds the largest eigenvalues quickly, so these are turned over.
        turned = LinearOperator(
            (n_items, n_items), lambda v: 2 * (v - level * (level @ v)) - laplacian(v), dtype=float
        )
        start = np.random.default_rng(0).standard_normal(n_items)
        if 2 - eigsh(turned, 1, which="LA", v0=start, tol=0.01)[0][0] > 1.2 * limit:
            return no_contrasts
        if n_items > _MOST_ITEMS:
            return None
    together = (shown.T * (tasks.count / tasks.size) @ shown).toarray()
    matrix = scale[:, None] * (np.diag(times_shown) - together) * scale
    eigenvalues, vectors = eigh(matrix + np.outer(level, level))
    is_loose = eigenvalues < limit
    if not is_loose.any():
        return no_contrasts
    if is_loose.sum() > n_items / _ITEMS_PER_CONTRAST:
        return None
    room = (1 - eigenvalues[is_loose] / limit) ** _FADING
    if np.diff(eigenvalues)[eigenvalues[:-1] < 0.5].max() > max(_CLEAR_GAP, _USUAL_GAPS / n_items):
        room[:] = 1
    contrasts = scale[:, None] * vectors[:, is_loose]
    return _standardised(contrasts - contrasts.mean(0), room)


def _standardised(contrasts: Array, room: Array) -> Array:
    """Orthogonal, each with this root mean square. A few outlying items get no more than that."""
    n_items, n_columns = contrasts.shape
    basis = np.sqrt(n_items) * polar(contrasts)[0]
    leverage = np.sum(basis**2, axis=1, keepdims=True) / n_columns
    # Unlike an eigensolver's, this choice is the same on every machine, as saved estimates need.
    turn = polar(basis.T @ np.random.default_rng(0).standard_normal(basis.shape))[0]
    return basis * room @ turn / np.sqrt(np.maximum(leverage / _MOST_LEVERAGE, 1))
