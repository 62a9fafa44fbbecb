"""Whether an approximate posterior can be trusted."""

from dataclasses import dataclass

_MOST_PARETO_K = 0.7
_LEAST_ESS = 100
MOST_MISFIT = 0.45
_SLIGHT_MISFIT = 0.15
_UNSURE_SPREAD = 0.1


class PoorApproximation(Exception):
    """With the reason, as a clause."""


@dataclass(frozen=True)
class ApproximationDiagnostics:
    """The checks of `approximate`.

    Attributes:
        ok: Whether it passed them all.
        converged: Whether its search settled.
        pareto_k: Of the importance weights. Where each subject has their own, the value that 95%
            of subjects stay below. Healthy: at most 0.7.
        min_ess_bulk: The fewest effective draws of a parameter that subjects share. Healthy: at
            least 100.
        misfit: How far the gradient of the population's likelihood typically is from that of its
            quadratic, in standard errors for each parameter. Healthy: at most 0.45, or 0.15 if
            `spread_error` is above 0.1.
        spread_error: The posterior standard deviation of the log of how much subjects differ
            overall.
        advice: What is wrong; empty if nothing is.
    """

    ok: bool
    converged: bool
    pareto_k: float
    min_ess_bulk: float
    misfit: float | None
    spread_error: float | None
    advice: str

    def __str__(self) -> str:
        misfit = "" if self.misfit is None else f"misfit {self.misfit:.2f}, "
        return (
            f"{'converged' if self.converged else 'not converged'}, {misfit}"
            f"Pareto k {self.pareto_k:.2f}, effective draws at least {self.min_ess_bulk:,.0f}"
        )


def judged(
    *,
    converged: bool,
    pareto_k: float,
    min_ess_bulk: float,
    misfit: float | None = None,
    spread_error: float | None = None,
) -> ApproximationDiagnostics:
    # The less sure the spread is, the further a wrong shape moves it.
    is_unsure = (spread_error or 0) > _UNSURE_SPREAD
    shape = (
        "the data say too little of how much subjects differ"
        if is_unsure
        else "the population's likelihood is far from the shape that it assumes"
    )
    uneven = f"its importance weights are too uneven (Pareto k {pareto_k:.2f})"
    checks = {
        "it did not converge": converged,
        uneven: pareto_k <= _MOST_PARETO_K,
        f"it has only {min_ess_bulk:,.0f} effective draws": min_ess_bulk >= _LEAST_ESS,
        shape: (misfit or 0) <= (_SLIGHT_MISFIT if is_unsure else MOST_MISFIT),
    }
    faults = [fault for fault, passes in checks.items() if not passes]
    return ApproximationDiagnostics(
        not faults,
        bool(converged),
        pareto_k,
        min_ess_bulk,
        misfit,
        spread_error,
        "; ".join(faults),
    )
