"""Whether a posterior can be trusted, be it sampled or approximate, and what to do if not."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from bayespref.core.arrays import Array, Values, batches
from bayespref.engines.base import DIVERGENT, STATISTICS, TREE_DEPTH, n_cores
from bayespref.errors import counted, option
from bayespref.models.problem import NOT_PARAMETERS, Problem, entry_name

MOST_RHAT = 1.01
LEAST_ESS = 400
LEAST_EBFMI = 0.3
_USUAL_ENTRIES = 100
_PER_TENFOLD = 0.004
_MOST_NUMBERS = 5e6
_SUSPECTS_PER_SIGN = 250

_MOST_PARETO_K = 0.7
_LEAST_APPROXIMATE_ESS = 100
MOST_MISFIT = 0.45
_SLIGHT_MISFIT = 0.15
_UNSURE_SPREAD = 0.1


@dataclass(frozen=True)
class Diagnostics:
    """The worst case over every entry of every aligned parameter, and over the modes.

    Attributes:
        ok: Whether the draws represent the posterior well, be it of one mode or several.
        max_rhat: Rank-normalised split R-hat. Healthy: at most 1.01, or for subjects' own
            parameters at most `subject_rhat_limit`, which allows for their number.
        min_ess_bulk, min_ess_tail: Effective sample sizes. Healthy: at least 400.
        min_ebfmi: The lowest E-BFMI of a chain. Below 0.3 the advice mentions it.
        divergences: Kept iterations that went off course. Healthy: none.
        max_depth_hits: Iterations cut short by `max_depth`, which costs efficiency only.
        has_several_modes: Whether the draws fall into clearly separate solutions.
        advice: What is wrong and what to try; empty if nothing is.
        restarts: How often a divergence made the sampler discard its draws, and begin again with a
            shorter step. Many suggest a narrow region that even the last step may miss.
        discarded_divergences: The divergences among those discarded draws.
    """

    ok: bool
    max_rhat: float
    subject_rhat_limit: float
    min_ess_bulk: float
    min_ess_tail: float
    min_ebfmi: float
    divergences: int
    max_depth_hits: int
    has_several_modes: bool
    advice: str
    restarts: int = 0
    discarded_divergences: int = 0

    def __str__(self) -> str:
        text = (
            f"R-hat at most {self.max_rhat:.3f}, "
            f"effective draws at least {self.min_ess_bulk:,.0f} "
            f"({self.min_ess_tail:,.0f} in the tails), {counted(self.divergences, 'divergence')}"
        )
        if self.restarts:
            discarded = counted(self.discarded_divergences, "earlier one")
            text += f", after {discarded} led to {counted(self.restarts, 'restart')}"
        return text


@dataclass(frozen=True)
class Mixing:
    """How well chains mix: the worst R-hat, bulk ESS and tail ESS, and the entry of each."""

    rhat: float
    bulk: float
    tail: float
    rhat_limit: float
    worst: Sequence[str]

    @property
    def shortfall(self) -> float:
        """About how many times the draws it would take to be healthy. At most 1 if they are."""
        by_ess = LEAST_ESS / max(min(self.bulk, self.tail), 1)
        return max((self.rhat - 1) / (self.rhat_limit - 1), by_ess)

    @property
    def faults(self) -> list[str]:
        found = []
        if self.rhat > self.rhat_limit:
            found.append(f"the chains disagree about {self.worst[0]} (R-hat {self.rhat:.3f})")
        if self.bulk < LEAST_ESS:
            found.append(f"{self.worst[1]} has only {self.bulk:,.0f} effective draws")
        elif self.tail < LEAST_ESS:
            found.append(f"{self.worst[2]} has only {self.tail:,.0f} effective draws in its tails")
        return found


def convergence(draws: Array) -> Array:
    """R-hat, bulk ESS and tail ESS of chains x draws x entries, by Stan's own estimators.

    stanli has no public function for this, hence its bounded version and a test against ArviZ.
    ArviZ gives the same numbers, but importing it would make a small fit a third slower.
    """
    import stanli

    def of_batch(batch: slice) -> list[Array]:
        names = [f"x{n}" for n in range(batch.stop - batch.start)]
        summary = stanli.Fit(names, draws[..., batch], None, 0, 0).summary()
        return [summary.r_hat, summary.ess_bulk, summary.ess_tail]

    with ThreadPoolExecutor(n_cores()) as pool:
        return np.hstack(list(pool.map(of_batch, batches(draws.shape[2], 20 * draws[..., 0].size))))


def subject_rhat_limit(n_entries: int) -> float:
    """1.01 for up to 100 entries, and 0.004 more for each tenfold, as the worst is then worse."""
    return MOST_RHAT + _PER_TENFOLD * max(float(np.log10(n_entries / _USUAL_ENTRIES)), 0)


def mixing(problem: Problem, values: Values, n_chains: int, of_subjects: bool) -> Mixing | None:
    """Of the subjects' own parameters, or of those that they share. None if there are none."""
    unjudged = {*problem.structure.derived, *problem.prior_parameters, *NOT_PARAMETERS}
    names = [
        name
        for name in values
        if name not in unjudged and problem.is_by_subject(name) == of_subjects
    ]
    entries = []
    results = []
    n_entries = 0
    for name in names:
        draws = values[name].reshape(n_chains, len(values[name]) // n_chains, -1)
        low = draws.min((0, 1))
        high = draws.max((0, 1))
        varies = high - low > 1e-9 * max(abs(low).max(), abs(high).max())
        if name in problem.added_variables:  # Whole numbers have no tails to judge.
            varies &= (draws % 1).any((0, 1))
        n_entries += int(varies.sum())
        if of_subjects and draws.size > _MOST_NUMBERS:
            varies &= _are_suspect(draws)
        if varies.any():
            entries += [(name, entry) for entry in np.flatnonzero(varies)]
            results.append(convergence(draws[..., varies]))
    if not results:
        return None
    rhat, bulk, tail = np.hstack(results)  # A chain that never moved leaves these undefined.
    rhat = np.nan_to_num(rhat, nan=np.inf)
    bulk = np.nan_to_num(bulk)
    tail = np.nan_to_num(tail)
    limit = subject_rhat_limit(n_entries) if of_subjects else MOST_RHAT
    worst = [
        entry_name(problem, *entries[n]) for n in (rhat.argmax(), bulk.argmin(), tail.argmin())
    ]
    return Mixing(float(rhat.max()), float(bulk.min()), float(tail.min()), limit, worst)


def _are_suspect(draws: Array) -> Array:
    """The entries that quick signs rank worst. The exact estimators cost ten times as much.

    The signs are how much half-chains disagree, and how alike successive draws are, each for the
    draws and for their distances from the mean.
    """
    signs = []
    half = draws.shape[1] // 2
    for batch in batches(draws.shape[2], draws[..., 0].size):
        series = draws[:, : 2 * half, batch]
        of_batch = []
        for _ in range(2):
            series = series - series.mean((0, 1))
            variance = np.einsum("cde,cde->e", series, series) + 1e-300
            of_batch.append(series.reshape(-1, half, series.shape[2]).mean(1).var(0) / variance)
            of_batch.append(np.einsum("cde,cde->e", series[:, 1:], series[:, :-1]) / variance)
            series = abs(series)
        signs.append(of_batch)
    worst = np.argsort(np.hstack(signs), axis=1)[:, -_SUSPECTS_PER_SIGN:]
    return np.isin(np.arange(draws.shape[2]), worst)


def diagnose(problem: Problem, values: Values, statistics: Array, max_depth: int) -> Diagnostics:
    """Of draws that lie chain after chain, with their statistics as chains by draws by columns."""
    both = [mixing(problem, values, len(statistics), of_subjects) for of_subjects in (False, True)]
    return verdict(both, statistics, max_depth)


def verdict(
    mixings: Sequence[Mixing | None],
    statistics: Array,
    max_depth: int,
    target_accept: float | None = None,
) -> Diagnostics:
    """From the mixing of the shared and the subjects' parameters, and Stan's own statistics."""
    n_chains, n_draws = statistics.shape[:2]
    unmoved = Mixing(np.inf, 0, 0, MOST_RHAT, ("every parameter",) * 3)
    found = list(filter(None, mixings)) or [unmoved]
    divergences = int(statistics[..., DIVERGENT].sum())
    depth_hits = int((statistics[..., TREE_DEPTH] >= max_depth).sum())
    ebfmi = least_ebfmi(statistics)

    faults = max(found, key=lambda part: part.shortfall).faults
    remedies = []
    if faults:
        remedies.append(f"more draws ({option('draws', 4 * n_draws)})")
    if faults and depth_hits > 0.05 * n_chains * n_draws:
        remedies.append(option("max_depth", max_depth + 2))
    if divergences:
        faults.append(
            f"{counted(divergences, 'iteration')} diverged, so it may be explored unevenly"
        )
        remedy = "a narrower prior"
        if (target_accept or 0) < 0.99:
            remedy = f"smaller steps ({option('target_accept', 0.99)}), or {remedy}"
        remedies.append(remedy)
    advice = []
    if faults:
        advice.append(f"This posterior is not reliable yet: {'; '.join(faults)}.")
        advice.append(f"Try {'; or '.join(remedies)}.")
    if ebfmi < LEAST_EBFMI:
        advice.append(
            f"A chain's energy changes slowly (E-BFMI {ebfmi:.2f}), so it may miss the "
            "posterior's tails. Check that more draws, or another seed, give the same intervals."
        )
    return Diagnostics(
        ok=not faults,
        max_rhat=max(part.rhat for part in found),
        subject_rhat_limit=max(part.rhat_limit for part in found),
        min_ess_bulk=min(part.bulk for part in found),
        min_ess_tail=min(part.tail for part in found),
        min_ebfmi=ebfmi,
        divergences=divergences,
        max_depth_hits=depth_hits,
        has_several_modes=False,
        advice=" ".join(advice),
    )


def least_ebfmi(statistics: Array) -> float:
    """The lowest of the chains' estimated Bayesian fractions of missing information."""
    import stanli

    columns = [STATISTICS.index(name) for name in stanli.SAMPLER_COLUMNS]
    by_chain = stanli.Fit([], statistics[..., :0], statistics[..., columns], 0, 0).ebfmi()
    return float(np.nan_to_num(by_chain).min())


def over_modes(modes: Sequence[Diagnostics]) -> Diagnostics:
    """The worst of modes that were sampled apart."""
    advice = [f"Mode {n}: {mode.advice}" for n, mode in enumerate(modes) if mode.advice]
    return Diagnostics(
        ok=all(mode.ok for mode in modes),
        max_rhat=max(mode.max_rhat for mode in modes),
        subject_rhat_limit=max(mode.subject_rhat_limit for mode in modes),
        min_ess_bulk=min(mode.min_ess_bulk for mode in modes),
        min_ess_tail=min(mode.min_ess_tail for mode in modes),
        min_ebfmi=min(mode.min_ebfmi for mode in modes),
        divergences=sum(mode.divergences for mode in modes),
        max_depth_hits=sum(mode.max_depth_hits for mode in modes),
        has_several_modes=True,
        advice=" ".join(advice),
    )


class PoorApproximation(Exception):
    """The approximation cannot be trusted. The message is the reason, as a clause."""


@dataclass(frozen=True)
class ApproximationDiagnostics:
    """The checks of `approximate`.

    Attributes:
        ok: Whether it passed them all.
        converged: Whether its search settled.
        pareto_k: Of the importance weights. Where each subject has their own, the value that 95%
            of subjects stay below. Healthy: at most 0.7. None where scores drift, as those draws
            have no weights.
        min_ess_bulk: The fewest effective draws of a parameter that subjects share. Healthy: at
            least 100.
        misfit: How far the gradient of the likelihood (of the population, or of drifting scores)
            typically is from that of its quadratic, in standard errors for each parameter.
            Healthy: at most 0.45, or 0.15 if `spread_error` is above 0.1.
        spread_error: The posterior standard deviation of the log of how much subjects differ
            overall.
        advice: What is wrong; empty if nothing is.
    """

    ok: bool
    converged: bool
    pareto_k: float | None
    min_ess_bulk: float
    misfit: float | None
    spread_error: float | None
    advice: str

    def __str__(self) -> str:
        misfit = "" if self.misfit is None else f"misfit {self.misfit:.2f}, "
        pareto_k = "" if self.pareto_k is None else f"Pareto k {self.pareto_k:.2f}, "
        return (
            f"{'converged' if self.converged else 'not converged'}, {misfit}"
            f"{pareto_k}effective draws at least {self.min_ess_bulk:,.0f}"
        )


def diagnose_approximation(
    *,
    converged: bool,
    pareto_k: float | None,
    min_ess_bulk: float,
    misfit: float | None = None,
    spread_error: float | None = None,
) -> ApproximationDiagnostics:
    """The verdict on these figures, which `ApproximationDiagnostics` describes."""
    faults = []
    if not converged:
        faults.append("it did not converge")
    if pareto_k is not None and not pareto_k <= _MOST_PARETO_K:  # NaN fails too.
        faults.append(f"its importance weights are too uneven (Pareto k {pareto_k:.2f})")
    if not min_ess_bulk >= _LEAST_APPROXIMATE_ESS:
        faults.append(f"it has only {min_ess_bulk:,.0f} effective draws")
    # The less sure the spread is, the further a wrong shape moves it.
    if (spread_error or 0) > _UNSURE_SPREAD:
        if not (misfit or 0) <= _SLIGHT_MISFIT:
            faults.append("the data say too little of how much subjects differ")
    elif not (misfit or 0) <= MOST_MISFIT:
        faults.append("the likelihood is far from the shape that it assumes")
    return ApproximationDiagnostics(
        not faults, bool(converged), pareto_k, min_ess_bulk, misfit, spread_error, "; ".join(faults)
    )
