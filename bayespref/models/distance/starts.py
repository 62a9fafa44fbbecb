"""Classical scaling of model-free similarities, to start a fit from."""

import numpy as np
from scipy import sparse

from bayespref.arrays import Array, sum_by
from bayespref.cells import Cells


def classical_scaling(cells: Cells, rough: Array, n_items: int, n_dims: int) -> Array:
    """Torgerson's solution, with two dimensions to spare."""
    pairs, pair = cells.pooled()
    squared = (1.2 - sum_by(pair, rough, len(pairs)) / np.bincount(pair)) ** 2
    # Pairs that were never judged count as average, which keeps the matrix sparse.
    half = sparse.csr_array((squared.mean() - squared, (pairs.item, pairs.other)), (n_items,) * 2)
    sizes, axes = _leading_axes(half + half.T, n_dims + 2)
    points = axes * np.sqrt(np.maximum(sizes + squared.mean(), 1e-3))
    points = np.pad(points, [(0, 0), (0, max(n_dims - len(sizes), 0))])
    return points / np.sqrt(np.mean(points[:, :n_dims] ** 2))


def _leading_axes(symmetric: sparse.sparray, most: int) -> tuple[Array, Array]:
    """The largest eigenvalues, and their vectors, of a sparse matrix centred on both sides."""
    from scipy.sparse.linalg import LinearOperator, eigsh

    def centred_product(vectors: Array) -> Array:
        product = symmetric @ (vectors - vectors.mean(0))
        return product - product.mean(0)

    n = symmetric.shape[0]
    if n <= max(300, most + 1):
        sizes, axes = np.linalg.eigh(centred_product(np.eye(n)))
    else:
        operator = LinearOperator((n, n), centred_product, dtype=float)
        sizes, axes = eigsh(operator, most + 1, which="LA", v0=np.cos(np.arange(n)), tol=1e-4)
    is_constant = abs(axes.sum(0)) > 0.9 * np.sqrt(n)
    order = [k for k in np.argsort(-sizes) if not is_constant[k]][:most]
    return sizes[order], axes[:, order]
