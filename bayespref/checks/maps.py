"""Checks of a map: whether its dimensions differ, and whether its ellipses are large enough."""

import warnings
from itertools import combinations

import numpy as np
import pandas as pd

from bayespref.core.arrays import Array
from bayespref.core.ensembles import INTERVAL
from bayespref.data import Judgments
from bayespref.errors import (
    DataError,
    FitWarning,
    counted,
    listing,
    require_between,
    require_whole,
    warn,
)
from bayespref.inference import optimize
from bayespref.inference.running import settled_seed
from bayespref.results import Estimate, solution_of
from bayespref.results.maps import regions
from bayespref.results.matching import Configuration, read_configuration

_BOOTSTRAP_SAMPLES = 200


def dimension_correlations(configuration: Configuration, *, of: str = "items") -> pd.DataFrame:
    """The correlations of a map's dimensions, over its points.

    High ones suggest that fewer dimensions would do. They depend on the rotation, and are 0 for the
    side that a fit puts on its principal axes. A posterior's are those of its mean map.

    Args:
        configuration, of: As for `match`. A fit's "gamma" and "alpha" are taken per standard
            deviation of each feature, as in the paper, and a table's as they are.

    Returns:
        Dimensions by dimensions.

    References:
        DeSarbo, De Soete and Eliashberg (1987).
    """
    points, unit = read_configuration(configuration, of)
    if unit is not None:
        points = points.mul(unit, axis=0)
    if len(points) < 3:
        raise DataError(f"Correlations over {counted(len(points), 'point')} say nothing.")
    flat = points.columns[points.std() <= 1e-12 * points.abs().max()]
    if len(flat):
        raise DataError(f"The points do not differ on {listing(flat)}, so it has no correlation.")
    return points.corr().rename_axis(index="dimension", columns="dimension")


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
            'method="ml", or use fit(), whose regions need no correction.'
        )
    require_between("level", level, 0, 1)
    require_whole("simulations", simulations, least=2)
    if not fit.model.n_dims or fit.model.options["fixed_items"] is not None:
        raise DataError(f"{fit.model!r} estimates no map of the items, so it has no ellipses.")
    if solution_of(fit).problem.mixture.couples_tasks:
        raise DataError("The factor cannot be simulated for segments. Use fit().")
    if not fit.converged:
        raise DataError("This estimate is no proper maximum, so it has no ellipses to correct.")
    rng = np.random.default_rng(settled_seed(seed))
    design = fit.data.with_tasks(fit.data.tasks)
    by_simulation = [
        _needed_factors(fit, fit.simulate(design, seed=study), level, study)
        for study in rng.integers(2**31, size=simulations).tolist()
    ]
    needed = np.array([factors for factors in by_simulation if factors is not None])
    n_usable = len(needed)
    failed = f"{simulations - n_usable:,} of {simulations:,} simulations had no proper maximum"
    if n_usable < max(simulations / 2, 2):
        raise DataError(f"{failed}, so no correction can mend these ellipses. Use fit().")
    if n_usable < simulations:
        warn(f"{failed}. The factor is for studies that have one, as only those get ellipses.")
    resampled = [
        np.quantile(rng.choice(needed, n_usable), level) for _ in range(_BOOTSTRAP_SAMPLES)
    ]
    return pd.Series(
        {
            "factor": max(np.quantile(needed, level), 1),
            "se": np.std(resampled, ddof=1),
            "coverage": np.mean(needed <= 1),
            "simulations": n_usable,
        }
    )


def _needed_factors(truth: Estimate, data: Judgments, level: float, seed: int) -> Array | None:
    """For each ellipse of a fit to `data`, the factor with which it would just reach the truth."""
    n_dims = truth.model.n_dims
    planes = [list(plane) for plane in combinations(range(n_dims), min(n_dims, 2))]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)  # The caller counts the fits without ellipses.
        refit = optimize(
            truth.model,
            data,
            method="ml",
            init=truth,
            seed=seed,
            engine=truth.engine,
            progress=False,
        )
        solution = solution_of(refit.with_errors(truth.cluster or "model"))
        ellipses = [regions(solution, "items", np.eye(n_dims)[:, plane], level) for plane in planes]
    if any(np.isnan(shape).any() for _, shape in ellipses):
        return None
    aligned = solution.problem.structure.align(solution_of(truth).values, solution.values)
    factors = []
    for plane, (centre, shape) in zip(planes, ellipses, strict=True):
        error = aligned["item_coords"][0][:, plane] - centre
        factors.append(np.einsum("pa,pab,pb->p", error, np.linalg.pinv(shape), error))
    return np.concatenate(factors)
