"""Saved fits back into estimates and posteriors, from any format so far."""

import json
from dataclasses import replace
from pathlib import Path

from bayespref.core.arrays import Values
from bayespref.core.priors import spread_prior
from bayespref.data import Judgments
from bayespref.data.features.coding import Coding
from bayespref.errors import DataError
from bayespref.io.files import FilePath
from bayespref.models.edit import Edit
from bayespref.models.populations import LearnedSpread
from bayespref.models.problem import Problem
from bayespref.models.scale.design import Terms
from bayespref.models.scale.part_worths import MOST_FREE_WORTHS
from bayespref.results.diagnostics import (
    LEAST_ESS,
    MOST_RHAT,
    ApproximationDiagnostics,
    Diagnostics,
    least_ebfmi,
)
from bayespref.results.estimate import Estimate
from bayespref.results.posterior import Posterior
from bayespref.results.storage import Json, data_from, model_from, read_groups


def load(path: FilePath) -> Estimate | Posterior:
    """Read a fit that was written by its `save` method.

    Args:
        path: The file.

    Returns:
        The `Estimate` or `Posterior`, with its model and data.

    Raises:
        DataError: If the file is damaged, is not a saved fit, or needs a newer bayespref.
    """
    version, groups = read_groups(Path(path).expanduser())
    try:
        return _fit_from(version, groups)
    except DataError:
        raise
    except (KeyError, TypeError, ValueError) as error:
        raise DataError(
            f"{Path(path).name} holds something that this bayespref does not know, so a newer one "
            f"may have saved it. {error}"
        ) from error


def _fit_from(version: int, groups: dict[str, Values]) -> Estimate | Posterior:
    about = json.loads(groups["description"]["json"].tobytes())
    if version == 1:
        _upgrade_format_1(about, groups)
    if version <= 2:
        _upgrade_format_2(about)
    data = data_from(about["data"], groups)
    if version <= 3:
        _upgrade_format_3(about, data)
    if version <= 4:
        _upgrade_format_4(about, groups)
    if version <= 5:
        _upgrade_format_5(about, groups)
    make_problem = Edit(**about["edit"]).problem if "edit" in about else Problem
    spread = LearnedSpread(**about["item_spread"]) if "item_spread" in about else None
    problem = make_problem(model_from(about["model"]), data, about["method"], spread)
    if "posterior" in about:
        common = about["fit"] | about["posterior"]
        modes = [
            _posterior_from(problem, common | mode, groups, f"_of_mode_{n}")
            for n, mode in enumerate(about.get("modes", ()))
        ]
        return _posterior_from(problem, common | {"modes": modes}, groups)
    return Estimate(
        problem,
        groups["values"],
        point=groups["optimum"]["point"],
        perturbed=groups.get("nudged") or None,
        wants_errors=about["has_errors"],
        **about["estimate"],
        **about["fit"],
    )


def _posterior_from(
    problem: Problem, about: Json, groups: dict[str, Values], suffix: str = ""
) -> Posterior:
    health = about.pop("diagnostics")
    kind = ApproximationDiagnostics if "pareto_k" in health else Diagnostics
    return Posterior(
        problem,
        groups[f"values{suffix}"],
        statistics=groups[f"sampler{suffix}"]["statistics"],
        diagnostics=kind(**health),
        **about,
    )


# Each of these brings a description up to the next format, in place. A fit keeps the model it had.


def _upgrade_format_1(about: Json, groups: dict[str, Values]) -> None:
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


def _upgrade_format_2(about: Json) -> None:
    """Restarts of the sampler were not recorded, and stay at 0."""
    for part in [about["fit"], about.get("posterior", {}), *about.get("modes", ())]:
        if "doubts" in part:
            part["warnings"] = part.pop("doubts")
    if about["data"]["class"] == "Choices":
        about["data"]["remarks"]["none_is_always_a_rival"] = True


def _upgrade_format_3(about: Json, data: Judgments) -> None:
    """It names the options that were the defaults of that format."""
    data.item_table = replace(data.item_table, has_no_codes=True, has_no_opt_out=True)
    data.subject_table = replace(data.subject_table, has_no_codes=True)
    fit = about.get("posterior") or about["estimate"]
    fit["cluster"] = fit.get("cluster") or "model"
    kind = about["model"]["class"]
    options = about["model"]["options"]
    prior = about["model"]["prior"]
    if kind == "Scale" or (kind in ("Vector", "IdealPoint") and options["item_features"]):
        options.setdefault("item_residual", False)
    if kind == "Scale" and options["item_residual"]:
        prior["named"] = {"item_spread": "gamma(2, 2)"} | (prior.get("named") or {})
        names = Terms.parsed(options["item_features"], data).plain
        options["linear"] = list(Coding(data.item_table, data.items, names).centres)
    has_worths = options.get("by_subject") == "effects"
    if about["method"] != "ml" and (has_worths or (kind == "Scale" and options["individual"])):
        prior["spread"] = prior["spread"] or 1.0


def _upgrade_format_4(about: Json, groups: dict[str, Values]) -> None:
    """However many part-worths there were, all their correlations were free."""
    spreads = groups["values"].get("part_worth_sd")
    if spreads is not None and spreads.shape[1] > MOST_FREE_WORTHS:
        about["model"]["prior"]["factors"] = "all"


def _upgrade_format_5(about: Json, groups: dict[str, Values]) -> None:
    """The loadings of the factors that correlate part-worths were normal.

    The spreads of ideal points' weights had gamma priors.
    """
    if "factor_size" in groups["values"]:
        about["model"]["prior"].setdefault("sparse_loadings", False)
    options = about["model"]["options"]
    options["order_effect"] = options["order_effect"] or None  # The same, with no neutral ground.
    is_weighted = about["model"]["class"] == "IdealPoint" and options.get("subject_weights")
    if is_weighted and about["method"] != "ml":
        gammas = {"weight_size_spread": str(spread_prior(0.3))}
        if options["dims"] > 1:
            gammas["weight_spread"] = str(spread_prior(0.35))
        prior = about["model"]["prior"]
        prior["named"] = gammas | (prior.get("named") or {})
