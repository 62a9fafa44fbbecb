"""Comparing fits of the same data: models, numbers of dimensions or segments, and groups."""

import warnings
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from bayespref.answers.history import drifts
from bayespref.answers.segments import SEGMENT_COUNTS
from bayespref.checks import elpd
from bayespref.checks.cross_validation import Units
from bayespref.checks.nesting import caveat, is_nested
from bayespref.data import Judgments
from bayespref.data.sameness import are_identical, are_in_the_same_order, are_same_rows
from bayespref.errors import (
    DataError,
    FitWarning,
    listing,
    option,
    quoted,
    require_between,
    require_flag,
    require_option,
    require_whole,
    warn,
)
from bayespref.inference import optimize, sample
from bayespref.inference.search import SAME_HEIGHT
from bayespref.models import Model
from bayespref.models.base import as_modelled
from bayespref.results import Estimate, Fit, Posterior, solution_of
from bayespref.results.maps import has_stress

_METHODS = ("posterior", "map", "ml")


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

    If any posterior's scores drift, all are compared going forward in time instead. The later half
    of the judgments is cut into five folds, and each is predicted by refits to what came before
    it. Judgments of items that had not been seen by then are left out.

    Args:
        fits: By name. A list is named by its models.
        penalty: AIC's cost per parameter: 2 by default; Takane and Carroll advise 3.
        folds: Hold out all the data in this many folds, in place of PSIS. Each refits every model.
        by: Hold out each "task"; or each "subject", whose judgments are then predicted one at a
            time as a new subject's; or each later stretch of "time". The default is "time" if any
            scores drift, and otherwise "task".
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
        >>> fits = {name: bp.optimize(bp.Scale(models[name]), data) for name in models}
        >>> list(bp.compare(fits).index)
        ['both', 'price']
    """
    named = _named(fits)
    studies = _data_by_fit(named, by)
    _require_comparable(named, studies)
    for fit in named.values():
        solution_of(fit).problem.require("compare")
    estimates = {name: fit for name, fit in named.items() if isinstance(fit, Estimate)}
    posteriors = {name: fit for name, fit in named.items() if isinstance(fit, Posterior)}
    if estimates and posteriors:
        raise DataError(f"Estimates ({listing(estimates)}) and posteriors cannot be compared.")
    _require_applicable(bool(posteriors), penalty, folds, by, joint)
    if estimates:
        if executor is not None:
            raise ValueError("executor applies only to posteriors, for their refits.")
        return _by_aic(estimates, 2 if penalty is None else penalty).rename_axis("fit")

    table = _by_elpd(posteriors, studies, folds, by, joint, seed, executor)
    is_approximate = pd.Series({name: fit.is_approximate for name, fit in posteriors.items()})
    if is_approximate.any():
        table["approximate"] = is_approximate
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
    require_option("method", method, _METHODS)
    if not (isinstance(model, Model) and model.n_dims):
        raise TypeError(f"{model!r} has no dimensions to compare.")
    names = options.keys() & {"penalty", "folds", "by", "joint"}
    comparing = {name: options.pop(name) for name in names}
    _require_applicable(method == "posterior", **comparing)
    if method == "posterior":
        if isinstance(data, Judgments) and len(data.tasks):
            _units({None: data})  # So that data too small to hold out are refused before any fit.
        comparing |= {name: options[name] for name in ("seed", "executor") if options.get(name)}
    models = {dims: replace(model, dims=dims) for dims in range(1, model.n_dims + 1)}  # type: ignore[call-arg]
    fits = _fit_each(models, data, method, options)
    table = compare(fits, **comparing)
    if all(has_stress(solution_of(fit)) for fit in fits.values()):
        table["stress"] = pd.Series({dims: fit.stress for dims, fit in fits.items()})
    return table.rename_axis("dims"), fits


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
    require_option("method", method, _METHODS)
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
    # The most segments are fitted first, as the data may refuse them.
    models = {n: model.with_segments(n, data) for n in range(model.n_segments, 0, -1)}
    fits = _fit_each(models, data, method, options)
    if method == "posterior":
        table = _segments_by_elpd(fits, folds, options.get("seed") or 0, options.get("executor"))
    else:
        columns = ["loglik", "n_params", "aic", "bic", "converged"]
        table = compare(fits)[columns].sort_values("bic", kind="stable")
    ordered = [fits[n] for n in table.index]
    table["separation"] = [fit.separation for fit in ordered]
    table["smallest"] = [
        solution_of(fit).shown.values["segment_size"].mean(0).min() for fit in ordered
    ]
    if model.n_dims:
        table["dims"] = [fit.model.n_dims for fit in ordered]
    table["chosen"] = np.arange(len(table)) == 0
    return SEGMENT_COUNTS.answered(table.rename_axis("segments"), {}), fits


def compare_groups(
    model: Model, data: Judgments, group: str, *, penalty: float = 2, **options: Any
) -> tuple[pd.DataFrame, dict[str, Estimate]]:
    """Compare one fit of all subjects with a fit for each group of them, by AIC.

    For a weighted `Additive` model this asks whether the groups share their effects, since every
    subject has weights of their own either way. The separate fits share nothing, not even the
    thresholds of ratings.

    Args:
        model: What to fit, such as `Scale()` or `IdealPoint(dims=2)`.
        data: The judgments, such as `Pairs` or `Choices`.
        group: The feature of the subjects that says which group each is in.
        penalty: AIC's cost per parameter.
        options: For `optimize`. The method is "ml" unless given, and only that has a chi-square.

    Returns:
        Rows "joint" and "separate", best first, with `compare`'s columns; and the fits, under
        "joint" and names such as "grade=3".
    """
    require_between("penalty", penalty, 0, np.inf)
    if not isinstance(data, Judgments):
        raise TypeError(f"data must be judgments such as Ratings(...), not {type(data).__name__}.")
    if not isinstance(group, str):
        raise TypeError(f"group must name a feature of the subjects, not {group!r}.")
    member = data.subject_table.select(group, data.subjects, as_levels=True)
    if member.nunique() < 2:
        raise DataError(f"Every subject has the same {quoted(group)}, so there are no groups.")
    options = {"method": "ml"} | options
    joint = optimize(model, data, **options)
    problem = solution_of(joint).problem
    if problem.survey_weights is not None:
        raise DataError(
            "Survey weights are scaled within each fit, so the groups' ln L would not add up to "
            f"that of all. Read the data without {option('weight')}."
        )
    fits = {}
    for level in member.cat.remove_unused_categories().cat.categories:
        name = f"{group}={level}"
        tasks = data.tasks.take(np.flatnonzero((member == level).to_numpy()[data.tasks.subject]))
        fits[name] = _fit_group(name, model, data.with_tasks(tasks), options)

    penalty *= problem.design_effect
    rows = {"joint": _totals([joint], penalty), "separate": _totals(list(fits.values()), penalty)}
    chi_square = rows["joint"]["deviance"] - rows["separate"]["deviance"]
    df = rows["separate"]["n_params"] - joint.n_params
    if joint.method == "ml" and chi_square < -2 * SAME_HEIGHT * len(fits):
        raise DataError(
            "The groups fit worse apart than together, so a search missed its maximum. Pass more "
            f"{option('starts')}."
        )
    if joint.method == "ml" and problem.response.is_likelihood and df > 0:
        reasons = [reason for fit in fits.values() for reason in caveat(joint, fit).split("; ")]
        distinct_reasons = "; ".join(filter(None, dict.fromkeys(reasons)))
        chi_square /= problem.design_effect
        rows["separate"] |= _likelihood_ratio_test("joint", chi_square, df, distinct_reasons)
    table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="fit"))
    return table.sort_values("aic", kind="stable"), {"joint": joint} | fits


def _fit_each(
    models: dict[int, Model], data: Judgments, method: str, options: dict[str, Any]
) -> dict[int, Any]:
    """Fit the models in the order given, and return the fits in the order of their keys."""
    fits: dict[int, Fit] = {}
    for key, model in models.items():
        if method == "posterior":
            fits[key] = sample(model, data, **options)
        else:
            fits[key] = optimize(model, data, method=method, **options)
    return dict(sorted(fits.items()))


def _fit_group(name: str, model: Model, data: Judgments, options: dict[str, Any]) -> Estimate:
    """Its errors and warnings say which group they are about."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", FitWarning)
            fit = optimize(model, data, **options)
    except DataError as error:
        raise DataError(f"In the group {name}: {error}") from error
    for warning in caught:
        warn(f"In the group {name}: {warning.message}", warning.category)
    return fit


def _totals(fits: list[Estimate], penalty: float) -> dict[str, Any]:
    loglik = sum(fit.loglik for fit in fits)
    n_params = sum(fit.n_params for fit in fits)
    n_effective = sum(solution_of(fit).problem.n_effective_params for fit in fits)
    return {
        "loglik": loglik,
        "n_params": n_params,
        "deviance": -2 * loglik,
        "aic": penalty * n_effective - 2 * loglik,
        "converged": all(fit.converged for fit in fits),
    }


def _by_elpd(
    fits: dict[Any, Posterior],
    studies: dict[Any, Judgments],
    folds: int | None,
    by: str | None,
    joint: bool,
    seed: int,
    executor: Executor | None,
) -> pd.DataFrame:
    any_drifts = any(drifts(solution_of(fit)) for fit in fits.values())
    by = by or ("time" if any_drifts else "task")
    require_option("by", by, ("task", "subject", "time"))
    if folds is not None:
        require_whole("folds", folds, least=1 if by == "time" else 2)
    problems = {name: solution_of(fit).problem for name, fit in fits.items()}
    if by == "time":
        if edited := [name for name in fits if not problems[name].allows("folds")]:
            raise DataError(
                f"Going forward in time takes refits, and {quoted(edited[0])} is from an edited "
                'program. Compare the fits at the fitted times, with by="task".'
            )
        return elpd.CrossValidation(fits, _units(studies), seed, executor).forward(folds)
    if folds is None:
        by_row = not all(problem.allows("rescoring") for problem in problems.values())
        table = elpd.CrossValidation(fits, _units(studies, by_row), seed, executor).by_task()
    else:
        validation = elpd.CrossValidation(fits, _units(studies), seed, executor)
        table = validation.by_folds(folds, by, joint)
    if any_drifts:
        table.loc[table["elpd"].notna(), "method"] += ", given later judgments too"
    return table


def _by_aic(fits: dict[Any, Estimate], penalty: float) -> pd.DataFrame:
    require_between("penalty", penalty, 0, np.inf)
    columns = ["loglik", "n_params", "deviance", "aic", "bic", "hit_rate", "converged"]
    problems = [solution_of(fit).problem for fit in fits.values()]
    # Subjects who differ inflate every gain in ln L. They would pass for drift if only it paid.
    of_subjects = [problem.design_effect for problem in problems if problem.structure.knots]
    rows = []
    for fit, problem in zip(fits.values(), problems, strict=True):
        design_effect = max(of_subjects, default=problem.design_effect)
        row = {name: getattr(fit, name) if name in dir(fit) else np.nan for name in columns}
        row["aic"] = fit.deviance + penalty * design_effect * problem.n_effective_params
        nested = [name for name in fits if is_nested(fits[name], fit)]
        if nested and problem.response.is_likelihood:
            largest = max(nested, key=lambda name: fits[name].n_params)
            null = fits[largest]
            chi_square = (null.deviance - fit.deviance) / problem.design_effect
            df = fit.n_params - null.n_params
            row |= _likelihood_ratio_test(str(largest), chi_square, df, caveat(null, fit))
        rows.append(row)
    return pd.DataFrame(rows, index=list(fits)).sort_values("aic", kind="stable")


def _likelihood_ratio_test(against: str, chi_square: float, df: int, doubts: str) -> dict[str, Any]:
    """With any `doubts` that chi-square holds, there is no p-value."""
    return {
        "against": against,
        "chi_square": chi_square,
        "df": df,
        "p_value": np.nan if doubts else chdtrc(df, max(chi_square, 0)),
        "caveat": doubts,
    }


def _segments_by_elpd(
    fits: dict[int, Posterior], folds: int | None, seed: int, executor: Executor | None
) -> pd.DataFrame:
    """The first row is the fewest segments that are not clearly worse than the best."""
    _require_comparable(fits, {n: fit.data for n, fit in fits.items()})
    units = {n: Units.of(fit.data) for n, fit in fits.items()}
    validation = elpd.CrossValidation(fits, units, seed, executor)
    table = validation.by_folds(folds, "subject", joint=True) if folds else validation.by_subject()
    table["healthy"] = pd.Series({n: fit.diagnostics.ok for n, fit in fits.items()})
    chosen = elpd.near_the_best(table).min()
    return table.reindex([chosen, *table.index.drop(chosen)])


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
    if by is not None and not are_posteriors:
        raise ValueError("by applies only to posteriors, together with folds.")
    if by == "subject" and folds is None:
        raise ValueError('by="subject" applies only together with folds.')


def _named(fits: Mapping[Any, Fit] | Iterable[Fit]) -> dict[Any, Fit]:
    given = []
    if isinstance(fits, Iterable):
        given = list(fits.values() if isinstance(fits, Mapping) else fits)
    if not given or not all(isinstance(fit, Fit) for fit in given):
        raise TypeError("compare needs a dict or list of fits, from fit() or optimize().")
    named = dict(fits) if isinstance(fits, Mapping) else {repr(fit.model): fit for fit in given}
    if len(named) < len(given):
        raise ValueError("Two of the fits have the same model, so pass a dict that names them.")
    return named


def _data_by_fit(fits: dict[Any, Fit], by: str | None) -> dict[Any, Judgments]:
    """Counted ballots become one subject each, if any fit has them so or subjects are held out."""
    studies = {name: fit.data for name, fit in fits.items()}
    tallies = [name for name, data in studies.items() if data.counts_people]
    has_voters = any(len(data.subjects) == data.n_judgments > 1 for data in studies.values())
    if by == "subject" or (has_voters and len(tallies) < len(studies)):
        studies |= {name: studies[name].one_subject_each() for name in tallies}
    return studies


def _units(studies: dict[Any, Judgments], by_row: bool = False) -> dict[Any, Units]:
    """The observations to hold out. A user's own likelihood may tell identical rows apart."""
    pairs = list(pairwise(studies.values()))
    if by_row and not all(are_in_the_same_order(*pair) for pair in pairs):
        raise DataError(
            "An edited likelihood is compared row by row, so the fits need their data in the same "
            "order."
        )
    merges = not by_row and all(are_identical(*pair) for pair in pairs)
    units = {name: Units.of(data, merges) for name, data in studies.items()}
    first = next(iter(units))
    if units[first].repeats.sum() < 2:
        raise DataError(
            f"These data are a single {studies[first].noun}, so nothing is left once it is "
            'held out. Compare estimates instead, from optimize() or with method="map".'
        )
    for name in units:
        if not np.array_equal(units[name].repeats, units[first].repeats):
            raise DataError(f"{quoted(first)} and {quoted(name)} divide their counts differently.")
    return units


def _require_comparable(fits: Mapping[Any, Fit], studies: dict[Any, Judgments]) -> None:
    first = next(iter(studies))
    for name, fit in fits.items():
        pair = studies[first], studies[name]
        if not (are_identical(*pair) or are_same_rows(*pair)):
            raise DataError(f"{quoted(first)} and {quoted(name)} are fits of different data.")
        if isinstance(fit, Posterior) and fit.prior_only:
            raise DataError(f"{quoted(name)} was drawn from the prior, and has not seen the data.")

    problems = {name: solution_of(fit).problem for name, fit in fits.items()}
    weighted = {
        name: np.sort(problem.survey_weights)
        for name, problem in problems.items()
        if problem.survey_weights is not None
    }
    for name, weights in weighted.items():
        n_alike = sum(np.allclose(weights, other) for other in weighted.values())
        if isinstance(fits[name], Posterior) or n_alike < len(fits):
            raise DataError(
                f"{quoted(name)} has survey weights in its likelihood, so it can be compared only "
                "as an estimate, with others that have the same. Compare fits without "
                f"{option('weight')}."
            )

    quasi = [name for name, problem in problems.items() if not problem.response.is_likelihood]
    if quasi and len(quasi) < len(fits):
        raise DataError(
            f"The order-statistics objective of {listing(quasi)} is not a probability of the "
            "data, so it cannot be compared with a likelihood."
        )
    if any(problems[name].has_own_scores for name in quasi):
        raise DataError(
            f"With {option('individual', True)} the order-statistics objective is on a scale of "
            "its own, so it cannot be compared."
        )
    if len({problems[name].response.link for name in quasi}) > 1:
        raise DataError(
            "The order-statistics objectives of different links are on different scales."
        )
