"""The charts and pictures that a report makes unasked, under the question that each answers."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from bayespref import plots
from bayespref.answers.dummies import OTHERWISE
from bayespref.answers.segments import size_band
from bayespref.claims.market import as_market, prices_to_try
from bayespref.claims.phrases import feature_value, isolated, percents, plain
from bayespref.claims.study import centred, descriptors
from bayespref.core.ensembles import INTERVAL
from bayespref.errors import DataError
from bayespref.models.presentation import Picture
from bayespref.plots.effects import rows_of
from bayespref.reporting import html
from bayespref.reporting.answers import answer
from bayespref.reporting.brief import Brief
from bayespref.reporting.charts import Chart
from bayespref.reporting.html import tag
from bayespref.results import solution_of
from bayespref.results.deliverables import is_maxdiff

_MOST_ARROWS = 20
_MOST_LEVELS_OF_A_PROFILE = 12
_WORTHS = (
    "What each level adds to a product's appeal, against its feature's average. All features are "
    "on one scale, so a longer bar matters more."
)
_PLOTS: dict[str, tuple[Callable[..., object], float]] = {
    "map": (plots.plot_map, 6.4),
    "shepard": (plots.plot_shepard, 5),
    "difference_scale": (plots.plot_difference_scale, 4.6),
    "weights": (plots.plot_weights, 5.4),
}


def _own(brief: Brief, title: str, table: pd.DataFrame) -> str:
    """What it warned of is among the findings already."""
    table.attrs.pop("warnings")
    return answer(brief, title, table)


def rescaled_scores(brief: Brief) -> Iterator[str]:
    if is_maxdiff(solution_of(brief.fit)) and not brief.was_asked("rescaled_scores", "item"):
        yield _own(brief, "", brief.fit.rescaled_scores(among=brief.study.among))


def preferences(brief: Brief) -> Iterator[str]:
    """Whatever the model offers, with part-worths in place of a conjoint's profiles."""
    solution = solution_of(brief.fit)
    pictures = solution.problem.structure.presentation.pictures()
    names = {one.plot for one in pictures}
    scores_items = solution.problem.cells.other is None
    has_worths = scores_items and brief.study.sweeps is not None
    if scores_items and not (has_worths or is_maxdiff(solution) or "scale" in names):
        yield _scores(brief, None).html("", "Each item's mean score, against the average item.")
    for picture in pictures:
        is_a_line = picture.plot == "scale" or (picture.plot == "map" and picture.n_rows)
        if is_a_line and not (brief.hides_items or is_maxdiff(solution)):
            yield _scale(brief, picture)
        elif picture.plot in ("map", "difference_scale") and not is_a_line:
            yield _drawn(brief, picture)
    if has_worths:
        yield _part_worths(brief, None).html("Part-worths", _WORTHS)
    elif "effects" in names:
        yield _effects(brief).html("", "What each level adds to the score.")


def _scores(brief: Brief, by: str | None) -> Chart:
    (scores,) = brief.study.means_by(by).values()
    labels = [("", isolated(one)) for one in brief.study.items]
    return Chart(labels, brief.study.evidence.band(scores).mT).highest_first()


def _scale(brief: Brief, picture: Picture) -> str:
    solution = solution_of(brief.fit)
    bands = solution.reported.bands(solution.problem.structure.presentation.item_columns, INTERVAL)
    labels = [("", isolated(one)) for one in brief.fit.data.items]
    band = bands["score" if "score" in bands else "dim1"]
    caption = picture.caption
    return (
        Chart(labels, band[..., None])
        .highest_first()
        .html("", f"{caption} Only the gaps between them have a meaning.")
    )


def _part_worths(brief: Brief, by: str | None) -> Chart:
    """The same figures that the findings test. The most important feature comes first."""
    study = brief.study
    labels = []
    parts = []
    assert study.sweeps
    means = centred(study.sweeps.as_levels(study.means_by(by), study.combined))
    owner = {column: name for name, own in study.combined.items() for column in own}
    for name in dict.fromkeys(owner.get(one, one) for one in study.features):
        if name in study.combined:
            grid = np.array([OTHERWISE, *study.combined[name]], object)
        elif tuple(grid := study.grids[name]) == (0, 1):
            grid = np.array(["no", "yes"], object)
        texts = list(grid) if grid.dtype == object else list(map(plain, grid))
        amounts = brief.fit.data.item_table.amounts_of(name, texts)
        order = np.arange(len(grid)) if amounts is None else np.argsort(amounts)
        labels += [(isolated(name), isolated(texts[n])) for n in order]
        parts.append(means[name][..., order])
    return Chart(labels, study.evidence.band(np.concatenate(parts, axis=2)).mT)


def _effects(brief: Brief) -> Chart:
    solution = solution_of(brief.fit)
    effects = solution.problem.structure.presentation.effects
    assert effects
    order = rows_of(effects)[0]
    band = solution.reported.band(effects.worths(solution.reported.members)[:, order], INTERVAL)
    return Chart(brief.by_feature(effects.terms[order])[0], band[..., None])


def _drawn(brief: Brief, picture: Picture) -> str:
    fit = brief.fit
    options = dict(picture.options)
    caption = picture.caption
    if picture.plot in ("map", "weights"):
        options["subject_labels"] = not brief.screen.hides
    if picture.plot == "map" and not brief.screen.draws_subjects:
        options["subjects"] = False
        caption = f"The items. The {brief.words.people} are left out, as some groups are small."
    if picture.plot == "map":
        if solution_of(fit).ensemble.has_errors:
            caption += " An ellipse shows how sure a place is."
        else:
            options["level"] = None
        arrows = [] if fit.model.features_of("item") else list(descriptors(solution_of(fit)))
        caption += " A green arrow points to the items with more of its feature." * (
            0 < len(arrows or fit.model.features_of("item")) <= _MOST_ARROWS
        )
        options |= {
            "features": arrows if 0 < len(arrows) <= _MOST_ARROWS else None,
            "item_labels": not brief.hides_items,
            "people": brief.words.people,
            "segment_names": _segment_titles(brief) or None,
        }
    draw, height = _PLOTS[picture.plot]
    return html.figure(partial(draw, fit, **options), height, caption)


def pictures_of(brief: Brief, plot: str) -> Iterator[str]:
    every = solution_of(brief.fit).problem.structure.presentation.pictures()
    return (_drawn(brief, one) for one in every if one.plot == plot)


def has_importance(brief: Brief) -> bool:
    return brief.study.importance is not None


def importance(brief: Brief) -> Iterator[str]:
    if has_importance(brief) and not brief.was_asked("mean_importance", "feature"):
        study = brief.study
        table = brief.fit.mean_importance(combine=study.combined or False, among=study.among)
        yield _own(brief, "", table)


def prices(brief: Brief) -> Iterator[str]:
    fit = brief.fit
    offer = brief.offer
    price = brief.price
    if (
        offer is None
        or not price
        or "item" in offer
        or brief.was_asked("sensitivity", price, "item")
    ):
        return
    if len(tried := list(prices_to_try(solution_of(fit), offer, price))) > 1:
        table = fit.sensitivity(
            as_market(offer), offer.index[0], price, tried, among=brief.study.among
        )
        yield _own(brief, f"Shares at each {isolated(price)}", table)
        yield tag("p", "These products are described further down.", "small")


def _segment_titles(brief: Brief) -> list[str]:
    return [brief.words.segment_title(n + 1) for n in range(brief.fit.model.n_segments)]


def sizes(brief: Brief) -> Iterator[str]:
    if brief.fit.model.n_segments > 1:
        evidence = brief.study.evidence
        labels = [("", one) for one in _segment_titles(brief)]
        band = size_band(
            solution_of(brief.fit), evidence.band(evidence.ensemble.members["segment_size"])
        )
        caption = f"The share of {brief.words.people} in each segment."
        yield Chart(labels, band[..., None], is_share=True).html("", caption)


def segments(brief: Brief) -> Iterator[str]:
    fit = brief.fit
    study = brief.study
    names = _segment_titles(brief)
    if len(names) < 2:
        return
    title = brief.words.either(
        "What each segment prefers", f"How each segment judges {brief.words.judgment}"
    )
    if is_maxdiff(solution_of(fit)):
        if not brief.was_asked("rescaled_scores", "segment", "item"):
            yield _own(brief, title, fit.rescaled_scores(by="segment", among=study.among))
    elif study.sweeps:
        yield replace(_part_worths(brief, "segment"), series=names).html(title, _WORTHS)
    else:
        caption = "Each item's score, against the segment's average item."
        yield replace(_scores(brief, "segment"), series=names).html(title, caption)
    if not brief.was_asked("profile", "term", "segment") and (features := _describing(brief)):
        yield _own(brief, "Who is in each segment", fit.profile(features, among=study.among))


def _describing(brief: Brief) -> list[str]:
    """The subjects' features that everyone has, and that are no names or free text."""
    data = brief.fit.data
    found = []
    for name in data.subject_table.feature_names():
        with suppress(DataError):
            own = data.subject_table.select(name, data.subjects)
            most = min(_MOST_LEVELS_OF_A_PROFILE, len(own) / 2)
            found += [name] * (own.nunique() > 1 and (own.dtype == float or own.nunique() <= most))
    return found


def market(brief: Brief) -> Iterator[str]:
    """The script replaces the tables, which are for a reader who has none."""
    offer = brief.offer
    people = brief.words.people
    if offer is None:
        return
    yield tag(
        "p", f"The share of {people} who would pick each, if just these were on offer.", "small"
    )
    shares = brief.fit.shares(market=as_market(offer))
    figures = shares.apply(percents, axis=1, digits=1).to_frame("share")
    products = offer.astype(object).map(feature_value)
    tables = html.table(figures.rename_axis(None)) + html.table(products.T.rename_axis(None))
    yield f'<div id="what-if">{tables}'
    yield (
        tag("p", "With scripts on, you can change these products here.", "small") * brief.has_panel
    )
    yield "</div>"
