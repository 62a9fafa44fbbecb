"""How far a design is from the large samples that confidence ellipses assume."""

import warnings
from itertools import combinations

import numpy as np
import pandas as pd

from bayespref.core.arrays import Array
from bayespref.core.ensembles import INTERVAL
from bayespref.data import Judgments
from bayespref.errors import DataError, FitWarning, require_between, require_whole, warn
from bayespref.inference import optimize
from bayespref.inference.optimization import settled_seed
from bayespref.results import Estimate, solution_of
from bayespref.results.maps import regions

_RESAMPLES = 200


def small_sample_factor(
    fit: Estimate, *, level: float = INTERVAL, simulations: int = 100, seed: int | None = None
) -> pd.Series:
    """The factor for `Estimate.corrected` that suits this map and design, by simulation.

    Data are simulated from a maximum-likelihood fit and fitted again. The factor is the least with
    which the items' ellipses, in every plane of two dimensions, hold the point that made the data
    `level` of the time. It tends to 1 as the data grow.

    Args:
        fit: A maximum-likelihood estimate of a map.
        level: The probability of the ellipses.
        simulations: How many studies to simulate and fit.
        seed: Makes the result repeatable.

    Returns:
        `factor`, which is at least 1, and its Monte Carlo `se`; the `coverage` of uncorrected
        ellipses; and how many `simulations` were used.

    Warns:
        FitWarning: If some simulations had no maximum, and so no ellipses.

    References:
        Takane and Carroll (1981).
    """
    if not isinstance(fit, Estimate):
        raise TypeError(f"fit must be an estimate from optimize(), not {type(fit).__name__}.")
    if fit.method != "ml":
        raise DataError(
            "A prior biases a mode, which simulating from that mode cannot show. Fit with "
            'method="ml", or use sample(), whose regions need no correction.'
        )
    require_between("level", level, 0, 1)
    require_whole("simulations", simulations, least=2)
    if not fit.model.n_dims or fit.model.options["fixed_items"] is not None:
        raise DataError(f"{fit.model!r} estimates no map of the items, so it has no ellipses.")
    if solution_of(fit).problem.mixture.couples_tasks:
        raise DataError("The factor cannot be simulated for segments. Use sample().")
    if not fit.converged:
        raise DataError("This estimate is no proper maximum, so it has no ellipses to correct.")
    rng = np.random.default_rng(settled_seed(seed))
    design = fit.data.with_tasks(fit.data.tasks)
    found = [
        _misses(fit, fit.simulate(design, seed=own), level, own)
        for own in rng.integers(2**31, size=simulations).tolist()
    ]
    misses = np.array([one for one in found if one is not None])
    lacking = f"{simulations - len(misses):,} of {simulations:,} simulations had no proper maximum"
    if len(misses) < max(simulations / 2, 2):
        raise DataError(f"{lacking}, so no correction can mend these ellipses. Use sample().")
    if len(misses) < simulations:
        warn(f"{lacking}. The factor is for studies that have one, as only those get ellipses.")
    resampled = [np.quantile(rng.choice(misses, len(misses)), level) for _ in range(_RESAMPLES)]
    return pd.Series(
        {
            "factor": max(np.quantile(misses, level), 1),
            "se": np.std(resampled, ddof=1),
            "coverage": np.mean(misses <= 1),
            "simulations": len(misses),
        }
    )


def _misses(fit: Estimate, data: Judgments, level: float, seed: int) -> Array | None:
    """For each ellipse of a fit to `data`, the factor with which it would just reach the truth."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)  # Those that bear on ellipses are counted.
        again = optimize(
            fit.model,
            data,
            method="ml",
            init=fit,
            seed=seed,
            engine=fit.engine,
            progress=False,
        ).with_errors(fit.cluster or "model")
        solution = solution_of(again)
        n_dims = fit.model.n_dims
        planes = [list(plane) for plane in combinations(range(n_dims), min(n_dims, 2))]
        ellipses = [
            regions(solution, "items", np.eye(fit.model.n_dims)[:, plane], level)
            for plane in planes
        ]
    if any(np.isnan(shape).any() for _, shape in ellipses):
        return None
    truth = solution.problem.structure.align(solution_of(fit).values, solution.values)
    misses = []
    for plane, (centre, shape) in zip(planes, ellipses, strict=True):
        apart = truth["item_coords"][0][:, plane] - centre
        misses.append(np.einsum("pa,pab,pb->p", apart, np.linalg.pinv(shape), apart))
    return np.concatenate(misses)
