"""The tables of answers, as a client reads them."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from bayespref.claims.phrases import feature_value, isolated, percents, plain
from bayespref.core.arrays import Array
from bayespref.errors import counted
from bayespref.reporting import html
from bayespref.reporting.brief import Brief
from bayespref.reporting.captions import caption_of
from bayespref.reporting.charts import Chart
from bayespref.reporting.html import tag
from bayespref.results.units import is_share

_MOST_SERIES = 12
_ROWS_IN_VIEW = 40
_ACROSS = {"profile", "elasticities", "sensitivity"}
"""Their last key runs across the page. In the rest, any groups do."""
_SORTED = {"rescaled_scores", "mean_importance"}
_CHARTED = _ACROSS | _SORTED | {"shares", "reach", "contrasts", "willingness_to_pay"}
_CHARTED |= {"zero_centred_differences", "marginal_means", "amce"}
_FURTHER = {
    "before": "Before the new products",
    "change": "The change",
    "difference": "The differences between groups",
}
_IMPLIED = {"se", "sd", "lower", "upper", "overall"}


def answer(brief: Brief, title: str, table: pd.DataFrame) -> str:
    """Under an empty title, it has no heading."""
    table, left_out = brief.screen.table(table)
    kind = table.attrs.get("answer")
    if left_out and table.empty:
        return tag("h3", title) * bool(title) + tag("p", left_out, "small")
    caption = f"{caption_of(table, brief.words)} {left_out}".strip()
    if table.attrs.get("warnings"):
        caption += " This answer came with a warning, which is at the end of the report."
    if kind == "best_products" and _is_a_ranking(table):
        return _best_products(title, caption, table)
    if kind in _CHARTED and _is_as_made(table):
        return "".join(_charts(brief, title, caption, table))
    if kind == "compare_segments":
        table = _segment_counts(table)
    shown = html.table(table) * (len(table) > 0)
    if len(table) > _ROWS_IN_VIEW:
        shown = html.folded(counted(len(table), "row"), [shown])
    return tag("h3", title) * bool(title) + tag("p", caption, "small") * bool(caption) + shown


def _segment_counts(table: pd.DataFrame) -> pd.DataFrame:
    """The criterion that chose, and none of the others. An edited table stays as it is."""
    if not {"smallest", "chosen"} <= set(table) or {"bic", "elpd_diff"}.isdisjoint(table):
        return table
    table = table.sort_index()
    if "bic" in table:
        shown = {"BIC": table["bic"].map("{:,.0f}".format)}
    else:
        behind = zip(table["elpd_diff"].abs(), table["se_diff"], strict=True)
        shown = {"Behind the best": [f"{gap:,.0f} ± {2 * se:,.0f}" for gap, se in behind]}
    shown["Smallest segment"] = [percents([size]) for size in table["smallest"]]
    is_sound = table.get("converged", table.get("healthy", True))
    verdict = np.where(is_sound, "", "rough fit").astype(object)
    verdict = np.where(table["chosen"], np.where(is_sound, "chosen", "chosen, rough fit"), verdict)
    return pd.DataFrame(shown | {"": verdict}, table.index.rename("Segments"))


def _is_a_ranking(table: pd.DataFrame) -> bool:
    """Whether it still has its first rows in order, and just its own columns after the features."""
    goal = table.attrs["asked"]["goal"]
    own = list(dict.fromkeys([goal, f"{goal}_lower", f"{goal}_upper", "p_best", "share"]))
    return (
        list(table)[-len(own) :] == own and list(table.index) == [*range(1, len(table) + 1)] != []
    )


def _is_as_made(table: pd.DataFrame) -> bool:
    """A chart would lose the columns that a user added, so such a table is shown plainly."""
    if table.empty or table.index.has_duplicates or any(one.kind != "f" for one in table.dtypes):
        return False
    stems = {str(name).removesuffix("_lower").removesuffix("_upper") for name in table}
    n_series = len(_keys(table)[1].unique())
    return stems <= {table.columns[0], *_FURTHER, *_IMPLIED} and n_series <= _MOST_SERIES


def _keys(table: pd.DataFrame) -> tuple[pd.Index, pd.Index]:
    """For each row of the table: its row on the page, and its series."""
    index = table.index
    if index.nlevels == 1:
        return index, pd.Index([""] * len(index))
    keys = index.droplevel(-1), index.get_level_values(-1)
    return keys if table.attrs["answer"] in _ACROSS else keys[::-1]


def _charts(brief: Brief, title: str, caption: str, table: pd.DataFrame) -> Iterator[str]:
    (rows, series) = _keys(table)
    kind = table.attrs["answer"]
    (row, things) = rows.factorize()
    (column, groups) = series.factorize()
    names = [_name(brief, one, series.names) for one in groups]
    labels = [("", _name(brief, one, rows.names)) for one in things]
    order = list(range(len(things)))
    if rows.name == "term":
        labels, order = brief.by_feature(things)
        if kind == "willingness_to_pay":
            labels = [(name or "Each unit of" * ("=" not in one), one) for name, one in labels]

    def band_of(name: str) -> Array:
        band = np.full((3, len(things), len(groups)), np.nan)
        for own, ending in zip(band, ("", "_lower", "_upper"), strict=True):
            is_bare = ending and name == table.columns[0] and ending[1:] in table
            own[row, column] = table.get(ending[1:] if is_bare else name + ending, np.nan)
        return band

    main = str(table.columns[0])
    chart = Chart(labels, band_of(main), names, is_share(table, main), table.attrs.get("middle", 0))
    if kind in _SORTED:
        order = np.argsort(-np.nanmean(chart.band[0], axis=1), kind="stable").tolist()
    if kind == "profile" and "overall" in table:
        band = np.concatenate([chart.band, band_of("overall")[..., :1]], axis=2)
        yield from _profile(replace(chart, band=band, series=[*names, "Everyone"]), title, caption)
        return
    yield chart.take(np.array(order)).html(title, caption)
    for name in (name for name in _FURTHER if name in table):
        band = band_of(name)
        heading = _FURTHER[name]
        is_base = ~np.nan_to_num(band).any((0, 1)) & (name == "difference")
        if is_base.sum() == 1:
            heading = f"The difference from {names[is_base.argmax()]}"
        kept = np.flatnonzero(~is_base if is_base.sum() == 1 < len(names) else np.ones(len(names)))
        if len(kept) == 1 < len(names):
            heading += f", for {names[kept[0]]}"
        further = Chart(labels, band[..., kept], [names[n] for n in kept], chart.is_share)
        unit = ", in percentage points" * (chart.is_share and name != "before")
        yield further.take(np.array(order)).html("", f"{heading}{unit}.")


def _profile(chart: Chart, title: str, caption: str) -> Iterator[str]:
    """Levels have shares, and numbers have means in units of their own."""
    is_level = np.array([bool(heading) for heading, _ in chart.labels])
    if is_level.any():
        yield replace(chart, is_share=True).take(np.flatnonzero(is_level)).html(title, caption)
        title = caption = ""
    if not is_level.all():
        means = [("", f"{name}, on average") for _, name in chart.labels]
        numbers = replace(chart, labels=means, origin=None)
        yield numbers.take(np.flatnonzero(~is_level)).html(title, caption)


def _name(brief: Brief, key: object, names: list[object]) -> str:
    if len(names) > 1:
        assert isinstance(key, tuple)
        return ", ".join(_name(brief, one, [name]) for one, name in zip(key, names, strict=True))
    if isinstance(key, tuple):
        return " + ".join(map(isolated, key))
    if names == ["segment"] and brief.fit.model.n_segments and str(key).isdigit():
        return brief.words.segment_title(int(str(key)))
    if names[0] in ("item", "share of") and key == brief.fit.data.item_table.blank:
        return "None of these"
    text = isolated(plain(key) if isinstance(key, float) else key)
    is_bare = isinstance(key, int | float | np.number) or str(names[0]).endswith(" of")
    is_plain = names[0] in ("item", "share of", None) or not is_bare
    return text if is_plain else f"{isolated(names[0])} {text}"


def _best_products(title: str, caption: str, table: pd.DataFrame) -> str:
    """Each is named by what sets it apart from the first."""
    goal = table.attrs["asked"]["goal"]
    products = table.iloc[:, : list(table).index(goal)].astype(object).map(feature_value)
    first = products.iloc[0]
    labels = []
    for (rank, own), chance in zip(products.iterrows(), table["p_best"], strict=True):
        changes = "; ".join(f"{isolated(name)}: {one}" for name, one in own[own != first].items())
        what = f"With {changes}" if changes else "The product above"
        labels.append(
            (
                "",
                f"{rank}. {what}" + f" ({percents([chance])})" * (chance >= 0.01 and bool(changes)),
            )
        )
    band = table[[goal, f"{goal}_lower", f"{goal}_upper"]].to_numpy().T[..., None]
    chart = Chart(labels, band, is_share=goal == "share")
    share, chance = table[["share", "p_best"]].iloc[0]
    sure = "over 99%" if chance > 0.99 else "under 1%" if chance < 0.01 else percents([chance])
    found = f"This product comes first, with a share of {percents([share])}. "
    found += f"Its chance of truly being the best is {sure}."
    caption += " In brackets is each rival's chance of being the best." * bool(
        (table["p_best"].iloc[1:] >= 0.01).any()
    )
    parts = [tag("h3", title) * bool(title), tag("p", found), html.facts(first.to_dict())]
    return "".join(parts) + chart.html("", caption)
