"""A command's answers: checked beforehand, and then printed and written."""

from collections.abc import Callable
from functools import partial
from textwrap import fill

import pandas as pd

from bayespref import plots
from bayespref.claims.phrases import joined
from bayespref.cli.flags import flag_of
from bayespref.cli.inputs import Options, side_table
from bayespref.cli.questions import costs_of, names_of_answers, title_of, varied
from bayespref.core.ensembles import INTERVAL
from bayespref.drawing.images import image_of
from bayespref.drawing.marks import rows_height
from bayespref.plots.answers import draw_importance, draw_sensitivity
from bayespref.results import Fit
from bayespref.results.summary import table_text
from bayespref.results.writing import csv_of

_AVERAGED = ["market", "known", "importance", "willingness_to_pay", "rescaled_scores"]
_AVERAGED += ["zero_centred_differences"]
_NEEDS = {
    **dict.fromkeys(
        ["sensitivity", "elasticities", "best_products", "product", "rule"], ("market",)
    ),
    **dict.fromkeys(["options", "prohibit", "cost"], ("best_products",)),
    **dict.fromkeys(["contour", "excel", "report"], ("out",)),
    "top": ("reach",),
    "n_best": ("reach", "best_products"),
    "reference": ("willingness_to_pay", "amce"),
    "change": ("product",),
    "versus": ("by",),
    "new_items": ("next_tasks",),
    "by": (*_AVERAGED, "marginal_means", "amce"),
    "among": (*_AVERAGED, "reach", "profile", "contrasts"),
}
"""A flag, and those of which it needs one."""
_PICTURES = {
    "stress": "shepard.png",
    **{
        flag: f"{flag}.png"
        for flag in ("importance", "sensitivity", "marginal_means", "amce", "contour")
    },
}


def check_flags(options: Options) -> None:
    """Before the fit, which may take a while."""
    for name, needed in [*_NEEDS.items(), ("product", ("willingness_to_pay",))]:
        if name in options and not options.keys() & needed:
            raise ValueError(f"{flag_of(name)} needs {joined(map(flag_of, needed), 'or')}.")
    if ("cost" in options) != (options.get("best_products") == "profit"):
        raise ValueError("--cost and --best-products profit need each other.")
    if len(options.get("sensitivity", "ab")) < 2:
        raise ValueError("--sensitivity takes a product, a feature, and then any values to try.")
    for name in options.keys() & {"market", "known"}:
        options[name] = side_table(options[name], "item", options | {"item": None}, is_read=True)
    if "cost" in options:
        options["cost"] = costs_of(options)


def show(tables: dict[str, pd.DataFrame]) -> None:
    for name, table in tables.items():
        shown = table_text(table)
        if name == "findings":
            shown = "\n".join(fill(text, 100, subsequent_indent="  ") for text in table["text"])
        print(f"\n{title_of(name)}\n{shown}")


def file_names(options: Options) -> set[str]:
    """Those that `files` will give."""
    tables = {f"{name}.csv" for name in names_of_answers(options)}
    return tables | {name for flag, name in _PICTURES.items() if flag in options}


def files(fit: Fit, tables: dict[str, pd.DataFrame], options: Options) -> dict[str, bytes]:
    found = {f"{name}.csv": csv_of(_with_among(one, options)) for name, one in tables.items()}
    for flag, picture in _pictures(fit, options, tables).items():
        found[_PICTURES[flag]] = bytes(image_of(*picture))
    return found


def _pictures(
    fit: Fit, options: Options, tables: dict[str, pd.DataFrame]
) -> dict[str, tuple[Callable[..., object], float]]:
    pictures: dict[str, tuple[Callable[..., object], float]] = {}
    if "importance" in options:
        height = rows_height(len(fit.model.features_of("item")) * (1 + ("by" in options)) + 1)
        draw = partial(draw_importance, fit, tables["importance"], INTERVAL)
        pictures["importance"] = draw, height
    if "sensitivity" in options:
        asked = varied(options["sensitivity"])
        table = tables["sensitivity"]
        if "by" in options:  # The picture is of everyone.
            table = fit.sensitivity(options["market"], *asked, among=options.get("among"))
        pictures["sensitivity"] = (
            partial(draw_sensitivity, fit, table, asked[0], INTERVAL),
            4.6,
        )
    for name in tables.keys() & {"marginal_means", "amce"}:
        n_rows = len(tables[name].index.unique("term"))
        height = rows_height(1.3 * max(n_rows, len(tables[name]) / 2))
        pictures[name] = partial(plots.plot_marginal_means, tables[name]), height
    if "stress" in options:
        pictures["stress"] = (partial(plots.plot_shepard, fit), 5)
    if "contour" in options:
        pictures["contour"] = (partial(plots.plot_map, fit, contour=True), 6.4)
    return pictures


def _with_among(table: pd.DataFrame, options: Options) -> pd.DataFrame:
    """A file has no corner to say whom it is about, so it gets a column if that was asked."""
    is_said = "among" in options and "among" in table.attrs
    return table.assign(among=table.attrs["among"]) if is_said else table
