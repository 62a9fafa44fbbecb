"""What an analyst wants beside the findings: warnings, checks, the model and its tables."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from bayespref.checks.topics import topic_of, worst_by_topic
from bayespref.errors import counted
from bayespref.reporting import html, sections
from bayespref.reporting.brief import Brief
from bayespref.reporting.charts import Chart
from bayespref.reporting.html import tag
from bayespref.results import Estimate, solution_of

_BY_ITEM = ("win_rate", "first_place", "last_place", "rank_count", "mean_category", "mean_level")


def details(
    brief: Brief, checks: pd.DataFrame | None, failures: list[str], asked: list[str], are_open: bool
) -> Iterator[str]:
    """Warnings, notes and what was `asked` are always open, and so are printed."""
    fit = brief.fit
    summary = brief.summary
    folded = partial(html.folded, is_open=are_open)
    doubts = [*fit.warnings, *failures]
    for title, table in brief.answers.items():
        doubts += [f"{title}: {one}" for one in table.attrs.get("warnings", ())]
    remarks = [html.remark(one, "warning") for one in doubts]
    remarks += [html.remark(one, "note") for one in summary.notes if one not in fit.warnings]
    yield "<section class=details><h2>Details</h2>"
    yield html.folded("Warnings and notes", remarks, is_open=True) * bool(remarks)
    yield html.folded("Further tables", asked, is_open=True) * bool(asked)
    if checks is not None:
        yield folded("Does the model fit?", _checks(brief, checks))
    for picture in sections.pictures_of(brief, "shepard"):
        yield folded("Does the map fit?", [picture])
    data = {name.capitalize(): fact for name, fact in fit.data.summary().items()}
    data = {n: one for n, one in data.items() if not (brief.hides_items and "Items that" in n)}
    yield folded("The data", [html.facts(brief.screen.facts(data))])
    about = {"Model": summary.title, **summary.facts, "Engine": fit.engine, "Seed": fit.seed}
    is_told = solution_of(fit).problem.structure.item_coding is None
    words = tag("p", fit.model.in_words) * is_told
    yield folded("The model and its diagnostics", [words, html.facts(brief.screen.facts(about))])
    for name, table in sorted(summary.tables.items(), key=lambda named: named[1].size):
        if name == "Items" and fit.data.item_table.are_profiles:
            table = table.rename_axis(", ".join(fit.data.item_table.feature_names()))
        table, left_out = brief.screen.table(table)
        if name not in summary.of_profiles and not table.empty:
            parts = [tag("p", f"{_table_in_words(brief)} {left_out}", "small"), html.table(table)]
            yield folded(f"{name} ({counted(len(table), 'row')})", parts)
    yield "</section>"


def _checks(brief: Brief, checks: pd.DataFrame) -> Iterator[str]:
    worst = worst_by_topic(checks)
    band = np.full((3, len(worst), 1), np.nan)
    band[0, :, 0] = worst["severity"].clip(0, 99)
    yield Chart([("", topic.capitalize()) for topic in worst.index], band, origin=1).html(
        "",
        "The answers were compared with answers simulated from the fitted model. This is the worst "
        "misfit of each kind. Up to 1, where the bars start, it could be chance.",
    )
    flagged = checks[checks["flagged"]].sort_values("severity", ascending=False)
    flagged = brief.screen.checks(flagged)
    if flagged.empty:
        return
    entries = flagged.index.to_series().str.partition("[")[2].str.removesuffix("]")
    is_of_items = flagged["group"].str.contains("|".join(_BY_ITEM)) & (entries != "")
    entries = entries.mask(is_of_items & brief.hides_items, "a product")
    names = flagged["group"].map(topic_of).str.capitalize() + ": " + entries.replace("", "overall")
    yield tag("h3", f"{counted(len(flagged), 'check')} that it fails")
    yield html.table(
        flagged[["observed", "expected", "lower", "upper"]].set_axis(names.rename(None))
    )


def _table_in_words(brief: Brief) -> str:
    if isinstance(brief.fit, Estimate):
        return "In the tables, se is the standard error: about twice it gives a 95% margin."
    return (
        "In the tables, each estimate is a mean and sd is its uncertainty. The true value lies "
        "between lower and upper with 90% probability, if the model is right."
    )
