"""What each kind of answer means, in a sentence or two for a client."""

from typing import Any

import pandas as pd

from bayespref.claims.phrases import isolated, named
from bayespref.claims.words import Words
from bayespref.core.ensembles import INTERVAL


def caption_of(table: pd.DataFrame, words: Words) -> str:
    """Empty for a table that is no answer of ours."""
    asked = table.attrs.get("asked", {})
    people = words.people
    parts = [_meaning(table.attrs.get("answer"), asked, people)]
    if table.attrs.get("answer") == "compare_segments":
        parts += _of_segment_counts(table, people)
    if table.attrs.get("answer") == "willingness_to_pay" and table.isna().any(axis=None):
        parts.append("An amount is not known if no price that can be tried offsets the change.")
    if table.attrs.get("exact") is False:
        parts.append("There were too many to try all, so a better one may exist.")
    if len(table) < table.attrs.get("n_rows", 0):
        parts.append("Some rows of the whole answer are left out.")
    if asked.get("subjects"):
        parts.append(f"This is about just some of the {people}.")
    if table.attrs.get("among") == "fitted":
        parts.append(f"The ranges are for just the {people} who answered, and not for others.")
    if asked.get("level") not in (None, True, INTERVAL):
        parts.append(f"The ranges here are {100 * asked['level']:g}% intervals.")
    return " ".join(filter(None, parts))


def _of_segment_counts(table: pd.DataFrame, people: str) -> list[str]:
    rule = (
        "BIC weighs a model's misfit against its size, and the lowest is chosen."
        if "bic" in table
        else f"Each model is scored by how well it predicts the answers of {people} whom it has "
        "not seen. The simplest that is not clearly behind the best is chosen."
    )
    is_last = "chosen" in table and table.sort_index()["chosen"].tail(1).any()
    return [rule, "No more were tried, so more might fit better still." * bool(is_last)]


def _meaning(kind: str | None, asked: dict[str, Any], people: str) -> str:
    price, feature = (isolated(asked.get(name)) for name in ("price", "feature"))
    product = "the first product" if asked.get("item") is None else named(asked["item"])
    product = "one product" if asked.get("item") is True else product
    match kind:
        case "rescaled_scores":
            return (
                "The scores sum to 100. They follow how often each item would win against average "
                "items."
            )
        case "mean_importance":
            return (
                "Each feature's share of the difference that features make, over the ranges that "
                "were studied."
            )
        case "zero_centred_differences":
            return (
                "What each level adds, against its feature's average. They are scaled so that a "
                "feature's range is 100 on average."
            )
        case "contrasts":
            return "Each one's difference in score from the one at 0."
        case "marginal_means":
            return (
                "How often a product was chosen if it had each level. The bars start from the "
                "average product."
            )
        case "amce":
            return (
                "What each level adds to the chance of being chosen, in percentage points, "
                "against the level at 0."
            )
        case "shares":
            rule = ", if each took the one that they like best" * (asked["rule"] == "first")
            known = " They are scaled to match today's known shares." * bool(asked["known"])
            return f"The share of {people} who would pick each of just these{rule}.{known}"
        case "sensitivity":
            return f"Each product's share, as the {feature} of {product} changes."
        case "elasticities":
            return (
                f"By how many percent each row's share changes, if one product's {feature} rises "
                "by 1%."
            )
        case "willingness_to_pay" if asked["market"]:
            return (
                f"The rise in {price} at which {product}, changed like this, would keep its share."
            )
        case "willingness_to_pay":
            base = "the level at 0, or else " * bool(asked["reference"])
            return (
                f"The rise in {price} that would just offset each. A number's is for one unit, and "
                f"a level's is against {base}its feature's average level."
            )
        case "reach":
            top = "favourite" if asked["top"] == 1 else f"top {asked['top']}"
            return (
                f"The share of {people} who find {'one of ' * (asked['top'] != 1)}their {top} in "
                "each set."
            )
        case "best_products":
            each = ", for each person in the market" * (asked["goal"] != "share")
            luck = ", which the low end of each range allows for" * bool(asked["level"])
            return (
                f"This is the {asked['goal']} of each as the only newcomer{each}. The best of many "
                f"looks better than it is{luck}."
            )
        case "profile":
            return (
                "Each segment's members, beside everyone. Where ranges overlap much, the segments "
                "may not differ."
            )
        case "ranks":
            return "Each item's rank, from 1 for the first, and its chance of truly being first."
        case "beats":
            return "The chance that the row's item truly has a higher score than the column's."
    return ""
