"""Descriptions in older formats, brought up to the current one. A fit keeps the model it had."""

from dataclasses import replace

from bayespref.core.arrays import Values
from bayespref.data import Judgments
from bayespref.data.features.coding import Coding
from bayespref.models.scale.design import Terms
from bayespref.results.describing import Json
from bayespref.results.diagnostics import LEAST_ESS, MOST_RHAT, least_ebfmi


def from_format_1(about: Json, groups: dict[str, Values]) -> None:
    """Changes `about` in place."""
    data = about["data"]
    model = about["model"]
    data["remarks"]["names_subjects"] = True
    if data["class"] == "Choices":
        data["options"]["ties"] = "weak"
    if data["class"] == "Pairs":  # Data read by winner and loser had the winner first.
        has_order_effect = model["options"]["order_effect"]
        data["options"]["ordered"] = bool(groups["tasks"]["place"][::2].any() or has_order_effect)
    if model["class"] in ("Vector", "IdealPoint") and data["class"] != "Ratings":
        model["options"]["thresholds"] = None
    if "part_worth_sd" in groups["values"]:
        model["prior"]["exchangeable"] = False
    if "posterior" in about:  # It keeps the verdict that it was given.
        health = about["posterior"]["diagnostics"]
        has_mixed = health["max_rhat"] <= MOST_RHAT and health["min_ess_bulk"] >= LEAST_ESS
        health |= {
            "ok": has_mixed and not health["divergences"],
            "subject_rhat_limit": MOST_RHAT,
            "min_ebfmi": least_ebfmi(groups["sampler"]["statistics"]),
        }


def from_format_2(about: Json) -> None:
    """Changes `about` in place. Restarts of the sampler were not recorded, and stay at 0."""
    for one in [about["fit"], about.get("posterior", {}), *about.get("modes", ())]:
        if "doubts" in one:
            one["warnings"] = one.pop("doubts")
    if about["data"]["class"] == "Choices":
        about["data"]["remarks"]["none_is_always_a_rival"] = True


def from_format_3(about: Json, data: Judgments) -> None:
    """Changes `about` and `data` in place. It names what were then the defaults."""
    data.item_table = replace(data.item_table, has_no_codes=True, has_no_opt_out=True)
    data.subject_table = replace(data.subject_table, has_no_codes=True)
    fit = about.get("posterior") or about["estimate"]
    fit["cluster"] = fit.get("cluster") or "model"
    kind, options, prior = (about["model"][key] for key in ("class", "options", "prior"))
    if kind == "Scale" or (kind in ("Vector", "IdealPoint") and options["item_features"]):
        options.setdefault("item_residual", False)
    if kind == "Scale" and options["item_residual"]:
        prior["named"] = {"item_spread": "gamma(2, 2)"} | (prior.get("named") or {})
        names = Terms.parsed(options["item_features"], data).plain
        options["linear"] = list(Coding(data.item_table, data.items, names).centres)
    has_worths = options.get("by_subject") == "effects"
    if about["method"] != "ml" and (has_worths or (kind == "Scale" and options["individual"])):
        prior["spread"] = prior["spread"] or 1.0
