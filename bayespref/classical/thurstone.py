"""Thurstone's Case V by least squares."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import lsqr
from scipy.special import ndtr, ndtri

from bayespref.classical.dominance import require_answers
from bayespref.data import Pairs, Rankings
from bayespref.data.graph import win_counts
from bayespref.data.kinds.pairs import as_wins
from bayespref.errors import DataError, listing, require_between
from bayespref.models.order_statistics import scale_columns


def thurstone_case_v(data: Pairs | Rankings, *, correction: float = 0.5) -> pd.DataFrame:
    """Scale values v whose differences best match the normal quantiles of the win proportions.

    This is Mosteller's solution. A difference has unit variance here, so the scores are 1 / sqrt(2)
    times those of `Scale(link="probit")`.

    Rankings count as the pairs that they imply, and a tie as half a win for each side. Pairs that
    were never compared are left out of the least squares. Survey weights act as counts.

    Args:
        data: Pairs, or judgments that imply them.
        correction: A pair that always went one way has an infinite quantile, so this many judgments
            (at most a quarter of them) are moved to the other side.

    Returns:
        By item: `score`, `unit_scale` (from 0 to 1), `probability` = Phi(score), and its `share`.

    References:
        Lipovetsky (2007), equations 2 to 6.
    """
    if not isinstance(data, Pairs | Rankings):
        raise TypeError(f"thurstone_case_v takes Pairs or Rankings, not {type(data).__name__}.")
    require_between("correction", correction, 0, np.inf)
    require_answers(data, "thurstone_case_v")
    tasks = as_wins(data.tasks) if data.options.get("probabilities") else data.tasks
    tasks = replace(tasks, count=tasks.count * data.relative_weights[tasks.subject])
    wins = win_counts(tasks.merged(by_subject=False)[0], data.ties_bind)
    compared = sparse.triu(wins + wins.T, 1).tocoo()
    component = connected_components(compared, directed=False)[1]
    if component.any():
        apart = data.items[component != np.bincount(component).argmax()]
        raise DataError(f"No chain of comparisons links {listing(apart)} to the other items.")
    proportion = wins[compared.row, compared.col] / compared.data
    least = np.minimum(correction / compared.data, 0.25)
    proportion = np.select([proportion <= 0, proportion >= 1], [least, 1 - least], proportion)
    identity = sparse.eye_array(len(data.items), format="csr")
    differences = identity[compared.row] - identity[compared.col]
    # The solution of least norm is the one that sums to zero.
    score = lsqr(differences, ndtri(proportion), atol=1e-13, btol=1e-13)[0]
    return pd.DataFrame(scale_columns(score, ndtr(score)), data.items)
