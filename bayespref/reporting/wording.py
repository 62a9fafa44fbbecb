"""The report's turns of phrase, for a reader who is not a statistician."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from bayespref.errors import counted
from bayespref.results import Estimate, Fit, solution_of


def model_in_words(fit: Fit) -> str:
    data = fit.data
    by = f" by {counted(len(data.subjects), 'subject')}" * (len(data.subjects) > 1)
    study = f"{counted(data.n_judgments, data.noun)} of {counted(len(data.items), 'item')}{by}"
    model = fit.model.in_words
    if features := [name for name in fit.model.features_of("item") if name != "item"]:
        study += f", described by {counted(len(features), 'feature')}"
        model = "" if solution_of(fit).problem.structure.item_coding else model
    return f"An analysis of {study}. {model}".strip()


def table_in_words(fit: Fit) -> str:
    if isinstance(fit, Estimate):
        return "In the tables, se is the standard error: about twice it gives a 95% margin."
    return (
        "In the tables, each estimate is a mean and sd is its uncertainty. The true value lies "
        "between lower and upper with 90% probability, if the model is right."
    )


def joined(parts: Iterable[str]) -> str:
    *rest, last = parts
    return f"{', '.join(rest)} and {last}" if rest else last


def named(label: object) -> str:
    return f"“{label}”"


def percent(share: float) -> str:
    return f"{share:.1%}" if 0 < share < 0.0095 else f"{share:.0%}"


def amounts_like(largest: float) -> Callable[[float], str]:
    """A format in which that number has two or three figures."""
    digits = max(1 - int(np.floor(np.log10(abs(largest) or 1))), 0)
    return f"{{:,.{digits}f}}".format


def ranged(band: Iterable[float], form: Callable[[float], str] = percent) -> str:
    """An estimate, with its limits if it has any."""
    estimate, *limits = band
    if not (limits and np.isfinite(limits).all()):
        return form(estimate)
    return f"{form(estimate)} ({form(limits[0])} to {form(limits[1])})"


def sureness(chance: float) -> str:
    """Nothing if it is unknown."""
    if np.isnan(chance):
        return ""
    return " (over 99% sure)" if chance > 0.99 else f" ({chance:.0%} sure)"


def with_sureness(claims: Sequence[tuple[str, float]]) -> str:
    if len(claims) > 1 and all(chance > 0.99 for _, chance in claims):
        return f"{joined(claim for claim, _ in claims)} (each over 99% sure)"
    return joined(claim + sureness(chance) for claim, chance in claims)
