"""Findings that are not given, because they would rest on something that the model gets wrong."""

from collections.abc import Sequence

from bayespref.checks.lacking_terms import Part
from bayespref.claims.claim import Claim
from bayespref.claims.phrases import isolated, joined

_OF_WHOLE_PRODUCTS = {"share", "price", "none", "price at an edge", "no price"}
_OF_RANGES = {"most important", "importance", "no feature"}
_IN_MONEY = {"worth", "no worth"}
_MOST_NAMED = 3


def rests_on(claim: Claim, part: Part, price: str | None) -> bool:
    """Whether a claim could change if the model had this bend or interaction."""
    names = {claim.kind, claim.form}
    if names & _OF_WHOLE_PRODUCTS:
        return True
    if names & _OF_RANGES and part.is_bend:  # Each feature's range is a share of them all.
        return True
    if names & _IN_MONEY and price in part.features:
        return True
    if claim.kind == "caveat" and claim.form != "dearer":
        return False
    return any(name in claim.about for name in part.features)


def for_misfit(parts: Sequence[Part]) -> Claim:
    """The one sentence that stands in for them. The worst parts are named first."""
    parts = sorted(parts, key=lambda part: -part.severity)
    missed = [_in_words(part) for part in parts[:_MOST_NAMED]]
    if len(parts) > _MOST_NAMED:
        missed.append(f"{len(parts) - _MOST_NAMED} more of the kind")
    text = f"The model misses {joined(missed)}, so findings that rest on that are withheld."
    features = dict.fromkeys(name for part in parts for name in part.features)
    return Claim("withheld", tuple(features), facts={"text": text})


def for_own_likelihood() -> Claim:
    text = "The program has a likelihood of its own, so no shares of choices are given."
    return Claim("withheld", facts={"text": text})


def _in_words(part: Part) -> str:
    names = [isolated(name) for name in part.features]
    if part.is_bend:
        return f"a bend in the effect of {names[0]}"
    return f"how the effect of {names[0]} depends on {names[1]}"
