"""A client's questions, put to a fit from the command line."""

import csv
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, cast

import pandas as pd

from bayespref.answers.simulator import can_simulate
from bayespref.checks import prior_sensitivity, priors
from bayespref.claims import findings
from bayespref.claims.market import price_of
from bayespref.classical import amce, marginal_means
from bayespref.cli.flags import ANSWER_FLAGS
from bayespref.cli.inputs import Options, given_flags, prohibition, side_table
from bayespref.data import Choices
from bayespref.errors import DataError, quoted
from bayespref.io.table import Table
from bayespref.results import Estimate, Fit, Posterior, solution_of

_NAMES = {
    "market": "shares",
    "known": "shares",
    "evaluate": "evaluation",
    "compare_segments": "segment_comparison",
    "classify": "new_membership",
    "stress": "stress_by_item",
}
"""Of the answers that are not called as their flags are."""
_QUESTIONS = {*_NAMES, *ANSWER_FLAGS} - {
    *("reference", "rule", "product", "change", "options", "prohibit", "cost", "n_best", "top"),
    *("new_items", "by", "versus", "among", "contour", "cluster", "excel"),
}
"""The flags that give a table, and do not just shape another."""
_TITLES = {
    "amce": "Average marginal component effects",
    "zero_centred_differences": "Zero-centred differences",
    "profile": "Who is in each segment",
    "segment_comparison": "How many segments",
}


def names_of_answers(options: Options) -> set[str]:
    return {_NAMES.get(flag, flag) for flag in options.keys() & _QUESTIONS}


def title_of(name: str) -> str:
    return _TITLES.get(name, name.replace("_", " ").capitalize())


def clustered(fit: Fit, options: Options) -> Fit:
    if "cluster" not in options:
        return fit
    return _estimate(fit, "--cluster").with_errors(cluster=options["cluster"])


def tables_for(fit: Fit, options: Options) -> dict[str, pd.DataFrame]:
    market = options.get("market")
    whom = given_flags(options, ["among"])
    groups = whom | given_flags(options, ["by", "versus"])
    compared = given_flags(options, ["by", "versus"])
    listed = given_flags(options, ["n_best"])
    reference = levels_in(options, "reference")
    data = cast(Choices, fit.data)

    def shares(_: object) -> pd.DataFrame:
        return fit.shares(market=market, **groups, **given_flags(options, ["rule", "known"]))

    questions: dict[str, Callable[[Any], pd.DataFrame]] = {
        "findings": lambda _: _findings(fit, options),
        "importance": lambda _: fit.mean_importance(**groups),
        "willingness_to_pay": partial(fit.willingness_to_pay, **_paying(options), **groups),
        "contrasts": partial(fit.contrasts, **whom),
        "zero_centred_differences": lambda _: fit.zero_centred_differences(**groups),
        "marginal_means": partial(marginal_means, data, **compared),
        "amce": partial(amce, data, reference=reference, **compared),
        "market" if "market" in options else "known": shares,
        "elasticities": partial(fit.elasticities, market, **groups),
        "best_products": lambda _: _best_products(fit, options, whom | listed),
        "sensitivity": lambda given: fit.sensitivity(market, *varied(given), **groups),
        "rescaled_scores": lambda _: fit.rescaled_scores(**groups),
        "reach": lambda size: fit.reach(size, options.get("top", 1), **whom, **listed).rename(
            index=_joined
        ),
        "next_tasks": lambda n: _next_tasks(fit, n, options.get("new_items")),
        "reliability": lambda _: _as_table(pd.Series({"reliability": _member(fit, "reliability")})),
        "side_bias": lambda _: fit.side_bias().sort_values("p_value"),
        "root_likelihood": lambda _: fit.evaluate(by="subject").sort_values("root_likelihood"),
        "evaluate": lambda held_out: _as_table(fit.evaluate(held_out)),
        "compare_segments": lambda table: table,
        "profile": lambda names: fit.profile(names or None, **whom),
        "classify": fit.classify,
        "stress": lambda _: _stress_by_item(fit),
        "priors": lambda _: _priors(fit),
        "prior_sensitivity": lambda _: _prior_sensitivity(fit),
        "covariance": lambda _: fit.covariance,
        "g_squared": lambda _: _as_table(_estimate(fit, "--g-squared").g_squared),
    }
    tables = {
        _NAMES.get(flag, flag): ask(options[flag])
        for flag, ask in questions.items()
        if flag in options
    }
    for name, table in tables.items():
        table.attrs.setdefault("answer", name)
    return tables


def levels_in(options: Options, flag: str) -> dict[str, Any]:
    return dict(one.partition("=")[::2] for one in options.get(flag, ()))


def _paying(options: Options) -> Options:
    if "product" not in options:
        return {"reference": levels_in(options, "reference") or None}
    change = levels_in(options, "change") or None
    return {"market": options["market"], "item": options["product"], "change": change}


def tried_options(options: Options) -> dict[str, list[str]]:
    return {
        name: next(csv.reader([own]), []) for name, own in levels_in(options, "options").items()
    }


def _best_products(fit: Fit, options: Options, further: Options) -> pd.DataFrame:
    return fit.best_products(
        options["market"],
        tried_options(options),
        goal=options["best_products"],
        cost=options.get("cost"),
        price=price_of(fit, options.get("price")) or "price",
        prohibit=list(map(prohibition, options.get("prohibit", ()))),
        **further,
    )


def costs_of(options: Options) -> Any:
    """One amount; or from a table, by feature and level. With no level, it is for each unit."""
    with suppress(ValueError):
        return float(options["cost"])
    table = Table(side_table(options["cost"], "feature", options, is_read=True))
    features, levels = (one.text_by_row() for one in map(table.column, ("feature", "level")))
    costs: dict[str, Any] = {}
    for name, level, amount in zip(features, levels, table.column("cost").numbers(), strict=True):
        if name in costs and not (
            level and isinstance(costs[name], dict) and level not in costs[name]
        ):
            raise DataError(f"{options['cost']} gives a cost of {quoted(name)} twice.")
        costs[name] = costs.get(name, {}) | {level: amount} if level else amount
    return costs


def _findings(fit: Fit, options: Options) -> pd.DataFrame:
    market = options.get("market") if can_simulate(solution_of(fit)) else None
    table = findings(
        fit,
        market=market,
        price=options.get("price", options.get("willingness_to_pay")),
        **given_flags(options, ["people", "judgment", "segment_names"]),
    )
    return table.assign(about=table["about"].map(_joined)).set_index("kind")


def _next_tasks(fit: Fit, n: int, new: list[str] | None) -> pd.DataFrame:
    is_file = new is not None and len(new) == 1 and Path(new[0]).is_file()
    return fit.next_tasks(n, new_items=new[0] if new and is_file else new, seed=fit.seed).set_index(
        "task"
    )


def _priors(fit: Fit) -> pd.DataFrame:
    edit = solution_of(fit).problem.edit
    if edit and edit.is_changed:
        raise ValueError("This fit is from an edited program, so its priors are in that code.")
    return priors(fit.model, fit.data)


def _prior_sensitivity(fit: Fit) -> pd.DataFrame:
    if not isinstance(fit, Posterior):
        raise ValueError("--prior-sensitivity applies to --method posterior or approximate.")
    return prior_sensitivity(fit)


def _stress_by_item(fit: Fit) -> pd.DataFrame:
    return _member(fit, "stress_by_item").sort_values(ascending=False).to_frame()


def _member(fit: Fit, name: str) -> Any:
    try:
        return getattr(fit, name)
    except AttributeError as error:
        raise ValueError(str(error)) from None


def varied(given: list[str]) -> tuple[str, str, list[Any] | None]:
    numbers = pd.to_numeric(given[2:], errors="coerce")
    return given[0], given[1], (given[2:] if pd.isna(numbers).any() else list(numbers)) or None


def _joined(portfolio: tuple[object, ...]) -> str:
    return " + ".join(map(str, portfolio))


def _as_table(facts: pd.Series) -> pd.DataFrame:
    return facts.rename_axis("measure").to_frame("value")


def _estimate(fit: Fit, flag: str) -> Estimate:
    if not isinstance(fit, Estimate):
        raise ValueError(f"{flag} applies to --method ml or map, and not to a posterior.")
    return fit
