"""Whether a fit can be trusted, in words: its computation, its checks and its stress."""

import pandas as pd

from bayespref.checks.topics import topic_of, worst_by_topic
from bayespref.claims.phrases import joined, named, percents
from bayespref.errors import counted
from bayespref.results import Estimate, Fit, Posterior, solution_of
from bayespref.results.stress import has_stress


def trust(fit: Fit, checks: pd.DataFrame | None, people: str) -> list[str]:
    """Nothing for a fit whose findings say that there are none."""
    if isinstance(fit, Estimate) and fit.converged and solution_of(fit).problem.has_own_likelihood:
        return ["The search converged.", *_of_stress(fit)]
    if isinstance(fit, Estimate) and fit.converged:
        searched = (
            f"The search converged, and the fit predicts {fit.hit_rate:.0%} of the decisions that "
            "it was given. Unlike a full Bayesian fit, it was not checked against simulated "
            "answers."
        )
        return [searched, *_of_stress(fit)]
    if not isinstance(fit, Posterior) or fit.prior_only:
        return []
    computed = (
        "The computation passed its checks."
        if fit.diagnostics.ok
        else "Not yet: the computation failed its checks, so every figure here is rough."
    )
    return [computed, *(() if checks is None else _of_checks(checks, people)), *_of_stress(fit)]


def _of_checks(checks: pd.DataFrame, people: str) -> list[str]:
    topics = worst_by_topic(checks)
    n_odd = checks["flagged"][checks["group"] == "subject_fit"].sum()
    topics = topics.drop(topic_of("subject_fit"), errors="ignore")
    missed = topics.index[topics["n_flagged"] > 0]
    tested = counted(len(topics), "respect")
    found = f"Answers simulated from the model match the real ones in the {tested} tested."
    if len(missed):
        missing = joined(topic.replace("subjects", people) for topic in missed)
        found = (
            f"Of the {tested} in which it was tested, the model clearly misses {missing}. Another "
            "model may describe these data better."
        )
    odd = f"{n_odd:,} of the {people} answered less predictably than the model can explain."
    said = [found] if len(topics) else []
    if n_odd:
        said.append(odd)
    return said


def _of_stress(fit: Fit) -> list[str]:
    if not has_stress(solution_of(fit)):
        return []
    found = (
        f"The map's stress is {fit.stress:.2f}, where 0 would put every pair in the order of the "
        "answers."
    )
    if round(fit.stress, 2):
        shares = fit.stress_by_item
        found += (
            f" The item that fits it worst is {named(shares.idxmax())}, with "
            f"{percents([shares.max()])} of the misfit."
        )
    return [found]
