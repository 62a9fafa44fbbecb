"""Whether a posterior's draws can be trusted, and what to do if not."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from bayespref.arrays import Array, Values, batches
from bayespref.engines.base import STATISTICS, n_cores
from bayespref.errors import counted
from bayespref.models.problem import Problem
from bayespref.results.naming import entry_names

MOST_RHAT = 1.01
LEAST_ESS = 400
_STUCK_RHAT = 1.2


@dataclass(frozen=True)
class Diagnostics:
    """The worst case over every entry of every aligned variable.

    Attributes:
        max_rhat: Rank-normalised split R-hat. Healthy: at most 1.01.
        min_ess_bulk, min_ess_tail: Effective sample sizes. Healthy: a bulk of at least 400.
        divergences: Iterations after warm-up that went off course. Healthy: none.
        max_depth_hits: Iterations cut short by `max_depth`, which costs efficiency only.
        has_several_modes: Whether the draws fall into clearly separate solutions.
        advice: What is wrong and what to try; empty if nothing is.
    """

    max_rhat: float
    min_ess_bulk: float
    min_ess_tail: float
    divergences: int
    max_depth_hits: int
    has_several_modes: bool
    advice: str

    @property
    def ok(self) -> bool:
        """Whether the draws represent the posterior well, be it of one mode or several."""
        return (
            self.max_rhat <= MOST_RHAT and self.min_ess_bulk >= LEAST_ESS and not self.divergences
        )

    def __str__(self) -> str:
        return (
            f"R-hat at most {self.max_rhat:.3f}, "
            f"effective draws at least {self.min_ess_bulk:,.0f}, "
            f"{counted(self.divergences, 'divergence')}"
        )


def convergence(draws: Array) -> Array:
    """R-hat, bulk ESS and tail ESS of chains x draws x entries, by Stan's own estimators."""
    import stanli

    def of_batch(batch: slice) -> list[Array]:
        names = [f"x{n}" for n in range(batch.stop - batch.start)]
        summary = stanli.Fit(names, draws[..., batch], None, 0, 0).summary()
        return [summary.r_hat, summary.ess_bulk, summary.ess_tail]

    with ThreadPoolExecutor(n_cores()) as pool:
        return np.hstack(list(pool.map(of_batch, batches(draws.shape[2], 20 * draws[..., 0].size))))


def diagnose(problem: Problem, values: Values, statistics: Array, max_depth: int) -> Diagnostics:
    n_chains, n_draws = statistics.shape[:2]
    names, results = [], []
    for name, value in values.items():
        draws = value.reshape(n_chains, n_draws, -1)
        varies = np.ptp(draws, axis=(0, 1)) > 1e-9 * abs(draws).max()
        if varies.any():
            names.append(entry_names(problem, name)[varies])
            results.append(convergence(draws[..., varies]))
    # Chains that never moved leave nothing that varies, or statistics that are undefined.
    rhat, bulk, tail = np.concatenate(results or [np.full((3, 1), np.nan)], axis=1)
    rhat, bulk, tail = np.nan_to_num(rhat, nan=np.inf), np.nan_to_num(bulk), np.nan_to_num(tail)
    labels = np.concatenate(names or [["every parameter"]])
    divergences = int(statistics[..., STATISTICS.index("divergent__")].sum())
    depth_hits = int((statistics[..., STATISTICS.index("treedepth__")] >= max_depth).sum())

    faults, remedies = [], []
    if rhat.max() > MOST_RHAT:
        faults.append(f"the chains disagree about {labels[rhat.argmax()]} (R-hat {rhat.max():.3f})")
    if bulk.min() < LEAST_ESS:
        faults.append(f"{labels[bulk.argmin()]} has only {bulk.min():,.0f} effective draws")
    if faults:
        remedies.append(f"more draws (draws={4 * n_draws})")
    if faults and depth_hits > 0.05 * n_chains * n_draws:
        remedies.append(f"max_depth={max_depth + 2}")
    if divergences:
        faults.append(
            f"{counted(divergences, 'iteration')} diverged, so it may be explored unevenly"
        )
        remedies.append("smaller steps (target_accept=0.99), or a narrower prior")
    advice = []
    if faults:
        advice.append(f"This posterior is not reliable yet: {'; '.join(faults)}.")
        advice.append(f"Try {'; or '.join(remedies)}.")
    is_stuck = rhat.max() > _STUCK_RHAT and n_draws >= 500
    has_several_modes = not problem.structure.has_one_optimum and bool(
        is_stuck or _is_split(values)
    )
    if has_several_modes:
        advice.append(
            "The posterior has several modes: quite different solutions fit about equally well, "
            "and their average may resemble none. Scores and predictions still average them "
            "correctly if the chains agree. Look at single chains with .chain(n), or try features "
            "or another number of dimensions."
        )
    return Diagnostics(
        float(rhat.max()),
        float(bulk.min()),
        float(tail.min()),
        divergences,
        depth_hits,
        has_several_modes,
        " ".join(advice),
    )


def _is_split(values: Values) -> bool:
    """Whether a map's draws have a deep valley between two groups, along a leading direction."""
    draws = values.get("item_coords")
    if draws is None or len(draws) < 1000:
        return False
    flat = draws[:: len(draws) // 4000 + 1].reshape(-1, draws[0].size)
    left, sizes, _ = np.linalg.svd((flat - flat.mean(0))[:, :300], full_matrices=False)
    for along in left.T[:3][sizes[:3] > 1e-6]:
        counts = np.convolve(np.histogram(along, 30)[0], [1, 2, 1], "same")
        lower_peak = np.minimum(
            np.maximum.accumulate(counts), np.maximum.accumulate(counts[::-1])[::-1]
        )
        share_before = counts.cumsum() / counts.sum()
        if ((counts < 0.4 * lower_peak) & (abs(share_before - 0.5) < 0.45)).any():
            return True
    return False
