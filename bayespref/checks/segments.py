"""How many segments there are."""

from concurrent.futures import Executor
from typing import Any

import numpy as np
import pandas as pd

from bayespref.checks import cross_validation, elpd
from bayespref.checks.comparison import compare, require_comparable
from bayespref.core.arrays import Array, n_draws, take_draws
from bayespref.core.spelling import option
from bayespref.data import Judgments
from bayespref.errors import DataError, require_option, require_whole
from bayespref.inference import optimize, sample
from bayespref.models import Model
from bayespref.models.prediction import as_new_subjects
from bayespref.models.tallies import as_modelled
from bayespref.results import Fit, Posterior, solution_of

_MOST_SUMMED_DRAWS = 1000


def compare_segments(
    model: Model,
    data: Judgments,
    *,
    method: str = "posterior",
    folds: int | None = None,
    **options: Any,
) -> tuple[pd.DataFrame, dict[int, Fit]]:
    """Fit 1 to `model.segments` segments, and compare the fits.

    Estimates are ordered by BIC. Posteriors are ordered by `elpd`, the expected log probability of
    all the answers of a subject who was left out. As a spare segment costs little of that, the
    first row is the fewest segments that are not clearly worse than the best.

    Args:
        model: A model with the most segments to try.
        data: The judgments, such as `Pairs` or `Choices`.
        method: "posterior", "map" or "ml".
        folds: Refit posteriors without each of this many folds of subjects. By default only
            subjects whose Pareto k is too high for PSIS are held out.
        options: For `sample` or `optimize`.

    Returns:
        The comparison and the fits, by the number of segments. `chosen` marks the first row;
        `separation` is the fit's, and `smallest` is the size of its smallest segment.
    """
    require_option("method", method, ("posterior", "map", "ml"))
    if not (isinstance(model, Model) and model.n_segments):
        raise TypeError(
            f"{model!r} has no segments to compare. Give the most, as in {option('segments', 4)}."
        )
    if folds is not None:
        require_whole("folds", folds, least=2)
        if method != "posterior":
            raise ValueError("folds applies to posteriors.")
    data = as_modelled(model, data)
    if method == "posterior" and isinstance(data, Judgments) and np.ptp(data.relative_weights):
        raise DataError('With survey weights, compare estimates: pass method="map" or "ml".')
    models = {n: model.with_segments(n, data) for n in range(model.n_segments, 0, -1)}
    fits: dict[int, Fit] = {  # The most come first, as the data may refuse them.
        n: sample(one, data, **options)
        if method == "posterior"
        else optimize(one, data, method=method, **options)
        for n, one in models.items()
    }
    fits = dict(sorted(fits.items()))
    posteriors = {n: fit for n, fit in fits.items() if isinstance(fit, Posterior)}
    if posteriors:
        table = _of_posteriors(posteriors, folds, options.get("seed") or 0, options.get("executor"))
    else:
        columns = ["loglik", "n_params", "aic", "bic", "converged"]
        table = compare(fits)[columns].sort_values("bic", kind="stable")
    about = {
        "separation": {n: fit.separation for n, fit in fits.items()},
        "smallest": {
            n: solution_of(fit).shown.values["segment_size"].mean(0).min()
            for n, fit in fits.items()
        },
    }
    if model.n_dims:
        about["dims"] = {n: one.n_dims for n, one in models.items()}
    table = table.join(pd.DataFrame(about)).assign(chosen=np.arange(len(table)) == 0)
    table.attrs["answer"] = "compare_segments"
    return table.rename_axis("segments"), fits


def _of_posteriors(
    fits: dict[int, Posterior], folds: int | None, seed: int, executor: Executor | None
) -> pd.DataFrame:
    require_comparable(dict(fits), {n: fit.data for n, fit in fits.items()})
    units = {n: cross_validation.Units.of(fit.data) for n, fit in fits.items()}
    refits = elpd.Refits(dict(fits), units, seed, executor)
    if folds:
        table = elpd.by_folds(refits, folds, "subject", joint=True)
    else:
        table = elpd.leaving_out_subjects(refits, {n: _by_psis(fit) for n, fit in fits.items()})
    table["healthy"] = pd.Series({n: fit.diagnostics.ok for n, fit in fits.items()})
    chosen = elpd.near_the_best(table).min()
    return table.loc[[chosen, *table.index.drop(chosen)]]


def _by_psis(fit: Posterior) -> tuple[Array, Array, Array]:
    """Each subject's elpd, in-sample lpd and Pareto k."""
    solution = solution_of(fit)
    mixture = solution.problem.segments
    tasks = solution.problem.tasks
    if solution.problem.response.parameters.by_subject:  # Their own parameters must go with them.
        n_chains = len(np.asarray(solution.statistics))
        by_chain = np.arange(n_draws(solution.values)).reshape(n_chains, -1)
        kept = by_chain[:, :: -(-by_chain.size // _MOST_SUMMED_DRAWS)].ravel()
        values = take_draws(solution.values, kept)
        rng = np.random.default_rng(0)
        log_likelihood = as_new_subjects(solution, values, tasks, rng)
    else:
        log_likelihood = mixture.by_pattern(solution.values)
    found = cross_validation.smoothed(fit, log_likelihood, np.ones(log_likelihood.shape[1]))
    left_out, lpd, pareto_k = found[:, mixture.patterns.of_subject]
    return left_out, lpd, pareto_k
