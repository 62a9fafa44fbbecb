"""The answers that a report leads with, under the client's questions."""

import warnings
from collections.abc import Callable
from functools import partial

import pandas as pd

from bayespref.checks.topics import worst_by_topic
from bayespref.errors import DataError, FitWarning, counted
from bayespref.reporting import differences, likeness, preferences
from bayespref.reporting.tastes import Tastes
from bayespref.reporting.wording import joined
from bayespref.results import Estimate, Fit, Posterior, solution_of


def findings(
    fit: Fit, price: str | None, offer: pd.DataFrame | None, checks: pd.DataFrame | None
) -> dict[str, list[str]]:
    """Sentences by question. One that this fit cannot answer says why."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)  # Each of these is put into a sentence.
        found = {
            question: _answered(ask) for question, ask in _questions(fit, price, offer).items()
        }
    found["Can it be trusted?"] = _trust(fit, checks) + likeness.stress_in_words(fit)
    return {question: sentences for question, sentences in found.items() if sentences}


def _answered(ask: Callable[[], list[str]]) -> list[str]:
    try:
        return ask()
    except DataError as error:
        return [f"This could not be worked out. {error}"]


def _questions(
    fit: Fit, price: str | None, offer: pd.DataFrame | None
) -> dict[str, Callable[[], list[str]]]:
    if isinstance(fit, Estimate) and not fit.converged:
        return {}
    solution = solution_of(fit)
    structure, importance = solution.problem.structure, None
    has_factors = "importance" in structure.tables
    if has_factors or (structure.features and len(fit.model.features_of("item")) > 1):
        importance = fit.mean_importance().sort_values("importance", ascending=False)
    matters = {"What matters most?": partial(preferences.mattering, importance)}
    matters = {} if importance is None else matters
    if solution.problem.cells.other is not None:
        is_scale = structure.space and structure.space.physical_levels is not None
        return {
            "How does sensation grow?" if is_scale else "What seems alike?": partial(
                likeness.alike, fit
            ),
            **matters,
            "Who differs?": partial(differences.weighing, fit),
        }
    tastes = Tastes(fit)
    order = pd.Index(tastes.grids) if importance is None else importance.index
    questions: dict[str, Callable[[], list[str]]] = {
        "What is preferred?": partial(preferences.preferred, tastes, order),
        **(matters or {"What matters most?": partial(preferences.drivers, tastes)}),
    }
    if price and len(order) > 1:
        questions["What is it worth?"] = partial(preferences.worth, tastes, order, price, offer)
    weights = None if importance is None else importance["importance"]
    return questions | {"Who differs?": partial(differences.differing, tastes, weights, offer)}


def _trust(fit: Fit, checks: pd.DataFrame | None) -> list[str]:
    found = [f"These are {fit.data.origin} data."] * bool(fit.data.origin)
    if isinstance(fit, Estimate):
        if not fit.converged:
            return [*found, "No. The search found no proper maximum, so there are no findings."]
        has_errors = len(next(iter(solution_of(fit).ensemble.members.values()))) > 1
        return [
            *found,
            f"The search converged, and the fit predicts {fit.hit_rate:.0%} of the decisions that "
            "it was given. An estimate is not checked against simulated answers; a posterior is.",
            *["It has no standard errors, so these figures come without ranges."]
            * (not has_errors),
        ]
    assert isinstance(fit, Posterior)
    if fit.prior_only:
        return [*found, "No. These are draws from the prior, which has not seen the answers."]
    found.append(
        "The computation passed its checks."
        if fit.diagnostics.ok
        else "Not yet: the computation failed its checks, so every figure here is rough."
    )
    if checks is None:
        return found
    is_subject = checks["group"] == "subject_fit"
    topics, n_odd = worst_by_topic(checks[~is_subject]), checks["flagged"][is_subject].sum()
    missed, tested = topics.index[topics["n_flagged"] > 0], counted(len(topics), "respect")
    found.append(
        f"Of {tested} tested, the model clearly misses {joined(missed)}. Another model may "
        "describe these data better."
        if len(missed)
        else f"The model reproduces the data in the {tested} tested."
    )
    odd = f"{counted(n_odd, 'subject')} answered less predictably than the model can explain."
    return found + [odd] * bool(n_odd)
