"""Comparing fits of the same data."""

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from bayespref.checks import elpd
from bayespref.checks.cross_validation import Units
from bayespref.checks.nesting import caveat, is_nested
from bayespref.core.spelling import option
from bayespref.data import Judgments
from bayespref.data.sameness import are_identical, are_in_the_same_order, are_same_rows
from bayespref.errors import (
    DataError,
    listing,
    quoted,
    require_between,
    require_flag,
    require_option,
    require_whole,
)
from bayespref.inference import optimize, sample
from bayespref.models import Model
from bayespref.results import Estimate, Fit, Posterior, solution_of
from bayespref.results.stress import has_stress


def compare(
    fits: Mapping[Any, Fit] | Iterable[Fit],
    *,
    penalty: float | None = None,
    folds: int | None = None,
    by: str | None = None,
    joint: bool = False,
    seed: int = 0,
    executor: Executor | None = None,
) -> pd.DataFrame:
    """Compare estimates, or posteriors, of the same judgments.

    Estimates are ordered by AIC. Each ML estimate is also tested against the largest one nested in
    it. Where chi-square does not hold, there is no `p_value`, and `caveat` says why.

    Posteriors are ordered by `elpd`, the expected log predictive density of a new task. By default
    that is PSIS-LOO. Tasks whose Pareto k is too high in any fit are held out of every fit instead,
    in up to five folds of refits. A difference from the best counts if it is several times
    `difference_se`.

    Args:
        fits: By name. A list is named by its models.
        penalty: AIC's cost per parameter: 2 by default; Takane and Carroll advise 3.
        folds: Hold out all the data in this many folds, in place of PSIS. Each refits every model.
        by: Hold out each "task" (the default) or each "subject", whose judgments are then predicted
            one at a time as a new subject's.
        joint: With by="subject", predict all of a subject's judgments together. Only this can show
            that people differ, since one judgment says nothing of the next.
        seed, executor: For the folds and their refits.

    Returns:
        A row per fit, best first. Estimates have `loglik`, `n_params`, `deviance`, `aic`, `bic`,
        `hit_rate` and `converged`, and if nested `against`, `chi_square`, `df`, `p_value` and
        `caveat`. Posteriors have `elpd`, `se`, `difference`, `difference_se` and the `method`
        that gave them, and by default `n_high_k`. An elpd that the refits could not settle is NaN.
        If any fit is approximate, a column says which.

    Examples:
        >>> data = bp.datasets.electricity()
        >>> models = {"price": ["price"], "both": ["price", "supplier"]}
        >>> fits = {name: bp.optimize(bp.Scale(one), data) for name, one in models.items()}
        >>> list(bp.compare(fits).index)
        ['both', 'price']
    """
    named = _named(fits)
    studies = _studies(named, by)
    require_comparable(named, studies)
    estimates = {name: fit for name, fit in named.items() if isinstance(fit, Estimate)}
    posteriors = {name: fit for name, fit in named.items() if isinstance(fit, Posterior)}
    if estimates and posteriors:
        raise DataError(f"Estimates ({listing(estimates)}) and posteriors cannot be compared.")
    _require_applicable(bool(posteriors), penalty, folds, by, joint)
    if estimates and executor is not None:
        raise ValueError("executor applies only to posteriors, for their refits.")
    if estimates:
        table = _of_estimates(estimates, 2 if penalty is None else penalty)
    elif folds is None:
        is_own = any(solution_of(fit).problem.has_own_likelihood for fit in posteriors.values())
        refits = elpd.Refits(posteriors, _units(studies, is_own), seed, executor)
        table = elpd.leaving_out_tasks(refits)
    else:
        require_whole("folds", folds, least=2)
        require_option("by", by or "task", ("task", "subject"))
        refits = elpd.Refits(posteriors, _units(studies), seed, executor)
        table = elpd.by_folds(refits, folds, by or "task", joint)
    if any(fit.is_approximate for fit in posteriors.values()):
        table["approximate"] = pd.Series(
            {name: fit.is_approximate for name, fit in posteriors.items()}
        )
    return table.rename_axis("fit")


def compare_dims(
    model: Model, data: Judgments, *, method: str = "posterior", **options: Any
) -> tuple[pd.DataFrame, dict[int, Fit]]:
    """Fit a map in 1 to `model.dims` dimensions, and compare the fits.

    Maps of one matrix also get their `stress`. The order says which predicts unseen answers best,
    and stress how well each pictures those that were given. Among fits whose `difference` is within
    two `difference_se`, take the one after which stress stops falling steeply.

    Args:
        model: A map, with the most dimensions to try.
        data: The judgments, such as `Pairs` or `Choices`.
        method: "posterior", "map" or "ml".
        options: `penalty`, `folds`, `by` and `joint` go to `compare`, and others to `sample` or
            `optimize`.

    Returns:
        The table of `compare`, and the fits, both by the number of dimensions.
    """
    require_option("method", method, ("posterior", "map", "ml"))
    if not (isinstance(model, Model) and model.n_dims):
        raise TypeError(f"{model!r} has no dimensions to compare.")
    names = options.keys() & {"penalty", "folds", "by", "joint"}
    comparing = {name: options.pop(name) for name in names}
    _require_applicable(method == "posterior", **comparing)
    if method == "posterior" and isinstance(data, Judgments) and len(data.tasks):
        _units({None: data})  # Refuses before the fits are made.
    if method == "posterior":
        comparing |= {name: options[name] for name in ("seed", "executor") if options.get(name)}
    models = {dims: replace(model, dims=dims) for dims in range(1, model.n_dims + 1)}  # type: ignore[call-arg]
    fits: dict[int, Fit] = {
        dims: sample(one, data, **options)
        if method == "posterior"
        else optimize(one, data, method=method, **options)
        for dims, one in models.items()
    }
    table = compare(fits, **comparing)
    if all(has_stress(solution_of(fit)) for fit in fits.values()):
        table["stress"] = pd.Series({dims: fit.stress for dims, fit in fits.items()})
    return table.rename_axis("dims"), fits


def _require_applicable(
    are_posteriors: bool,
    penalty: float | None = None,
    folds: int | None = None,
    by: str | None = None,
    joint: bool = False,
) -> None:
    require_flag("joint", joint)
    if joint and by != "subject":
        raise ValueError('joint applies only together with by="subject" and folds.')
    if (penalty if are_posteriors else folds) is not None:
        raise ValueError("penalty applies to estimates, and folds to posteriors.")
    if by is not None and folds is None:
        raise ValueError("by applies only together with folds.")


def _named(fits: Mapping[Any, Fit] | Iterable[Fit]) -> dict[Any, Fit]:
    given = (
        list(fits.values() if isinstance(fits, Mapping) else fits)
        if isinstance(fits, Iterable)
        else []
    )
    if not given or not all(isinstance(fit, Fit) for fit in given):
        raise TypeError("compare needs a dict or list of fits, from optimize() or sample().")
    names = list(fits) if isinstance(fits, Mapping) else [repr(fit.model) for fit in given]
    if len(set(names)) < len(names):
        raise ValueError("Two of the fits have the same model, so pass a dict that names them.")
    return dict(zip(names, given, strict=True))


def _studies(fits: dict[Any, Fit], by: str | None) -> dict[Any, Judgments]:
    """Each fit's data. Counted ballots become voters if they did in any fit, or to hold out."""
    studies = {name: fit.data for name, fit in fits.items()}
    tallies = [name for name, one in studies.items() if one.counts_people]
    has_voters = any(len(one.subjects) == one.n_judgments > 1 for one in studies.values())
    if by == "subject" or (has_voters and len(tallies) < len(studies)):
        studies |= {name: studies[name].one_subject_each() for name in tallies}
    return studies


def _units(studies: dict[Any, Judgments], is_by_row: bool = False) -> dict[Any, Units]:
    """A likelihood of the user's own may tell identical tasks apart, so it is taken by row."""
    pairs = list(pairwise(studies.values()))
    if is_by_row and not all(are_in_the_same_order(*pair) for pair in pairs):
        raise DataError(
            "An edited likelihood is compared row by row, so the fits need their data in the same "
            "order."
        )
    merges = not is_by_row and all(are_identical(*pair) for pair in pairs)
    units = {name: Units.of(data, merges) for name, data in studies.items()}
    (first_name, first), *_ = units.items()
    if first.repeats.sum() < 2:
        raise DataError(
            f"These data are a single {studies[first_name].noun}, so nothing is left once it is "
            'held out. Compare estimates instead, from optimize() or with method="map".'
        )
    for name, own in units.items():
        if not np.array_equal(own.repeats, first.repeats):
            raise DataError(
                f"{quoted(first_name)} and {quoted(name)} divide their counts differently."
            )
    return units


def require_comparable(fits: dict[Any, Fit], studies: dict[Any, Judgments]) -> None:
    (first_name, first), *_ = studies.items()
    for name, fit in fits.items():
        if not (are_identical(first, studies[name]) or are_same_rows(first, studies[name])):
            raise DataError(f"{quoted(first_name)} and {quoted(name)} are fits of different data.")
        if isinstance(fit, Posterior) and fit.prior_only:
            raise DataError(f"{quoted(name)} was drawn from the prior, and has not seen the data.")
    weights = {name: solution_of(fit).problem.survey_weights for name, fit in fits.items()}
    weighted = {name: np.sort(own) for name, own in weights.items() if own is not None}
    for name, own in weighted.items():
        n_alike = sum(np.allclose(own, other) for other in weighted.values())
        if isinstance(fits[name], Posterior) or n_alike < len(fits):
            raise DataError(
                f"{quoted(name)} has survey weights in its likelihood, so it can be compared only "
                "as an estimate, with others that have the same. Compare fits without "
                f"{option('weight')}."
            )
    quasi = [
        name for name, fit in fits.items() if not solution_of(fit).problem.response.is_likelihood
    ]
    if quasi and len(quasi) < len(fits):
        raise DataError(
            f"The order-statistics objective of {listing(quasi)} is not a probability of the "
            "data, so it cannot be compared with a likelihood."
        )
    if len({fits[name].model.link or "probit" for name in quasi}) > 1:
        raise DataError(
            "The order-statistics objectives of different links are on different scales."
        )


def _of_estimates(fits: dict[Any, Estimate], penalty: float) -> pd.DataFrame:
    require_between("penalty", penalty, 0, np.inf)
    columns = ["loglik", "n_params", "deviance", "aic", "bic", "hit_rate", "converged"]
    rows = [
        {column: getattr(fit, column) if column in dir(fit) else np.nan for column in columns}
        for fit in fits.values()
    ]
    maxima = {name: fit for name, fit in fits.items() if fit.method == "ml"}
    for row, fit in zip(rows, fits.values(), strict=True):
        problem = solution_of(fit).problem
        inflation = problem.design_effect
        row["aic"] = fit.deviance + penalty * inflation * problem.n_effective_params
        inside = [name for name, small in maxima.items() if is_nested(small, fit)]
        if inside and problem.response.is_likelihood:
            name = max(inside, key=lambda name: maxima[name].n_params)
            gain = (maxima[name].deviance - fit.deviance) / inflation
            df = fit.n_params - maxima[name].n_params
            row |= {"against": str(name), "chi_square": gain, "df": df}
            reasons = caveat(maxima[name], fit)
            row |= {"p_value": np.nan if reasons else chdtrc(df, max(gain, 0)), "caveat": reasons}
    return pd.DataFrame(rows, index=list(fits)).sort_values("aic", kind="stable")
