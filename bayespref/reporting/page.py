"""The report: the client's questions in turn, and then the details."""

import base64
import hashlib
import warnings
from collections.abc import Iterator, Mapping
from itertools import chain
from pathlib import Path

import pandas as pd

from bayespref.answers import Groups, Market
from bayespref.checks import check
from bayespref.claims.market import price_of, products_of
from bayespref.claims.table import DIFFERS, MATTERS, TRUST, WORTH, findings_for, main_question
from bayespref.claims.words import SegmentNames, Words
from bayespref.errors import DataError, FitWarning, counted, require_flag, warn
from bayespref.io.packing import FilePath
from bayespref.reporting import sections
from bayespref.reporting.answers import answer
from bayespref.reporting.brief import Brief
from bayespref.reporting.details import details as details_of
from bayespref.reporting.findings import OTHER, by_question, require_findings, shown
from bayespref.reporting.html import tag
from bayespref.reporting.panel import panel_data, suits_panel
from bayespref.reporting.privacy import Screen, require_large_groups
from bayespref.reporting.trust import trust
from bayespref.results import Fit, Posterior, solution_of
from bayespref.results.deliverables import checked_answers, is_maxdiff
from bayespref.results.fit import require_fit
from bayespref.results.writing import write_whole
from bayespref.version import __version__

_MAIN = "main"
_OFFER = "What should be offered?"
_MARKET = "What if?"
_DETAILS = "Details"
_QUESTIONS = {
    _MAIN: "rescaled_scores zero_centred_differences contrasts marginal_means amce ranks beats",
    MATTERS: "mean_importance",
    WORTH: "willingness_to_pay sensitivity elasticities",
    DIFFERS: "profile compare_segments",
    _OFFER: "reach best_products",
    _MARKET: "shares",
}
"""The answers that stand under each."""
_MARGINS = "A range, or a line through a bar, holds the true figure with 90% probability."
_LEGEND = (
    "Each “% sure” allows for the other claims that could have been made instead. "
    "Like the ranges, it assumes that the model is right, and that those who answered are a fair "
    "sample of the {people} whom you have in mind."
)


def report(
    fit: Fit,
    path: FilePath,
    *,
    title: str = "Preference study",
    what_if: bool = True,
    market: Market | None = None,
    price: str | None = None,
    findings: pd.DataFrame | None = None,
    answers: Mapping[str, pd.DataFrame] | None = None,
    people: str = "people",
    judgment: str | None = None,
    segment_names: SegmentNames = None,
    filter_by: Groups = None,
    details: bool = False,
    name_subjects: bool = False,
) -> Path:
    """Write one self-contained HTML page: findings in plain words, charts, and any answers.

    The page names no subject, and gives no figure of a group of fewer than 10.

    Args:
        fit: An `Estimate` or a `Posterior`.
        path: The file to write, usually ending in .html.
        title: The page's heading.
        what_if: For a model with item features, add a panel in which the reader edits products and
            sees their shares. False gives a page without any script.
        market: The products to start from, as for `shares`. By default three that were fitted.
        price: The feature that is a price. By default one that is called so.
        findings: A table like that of `bayespref.findings`, to print in place of the fit's own.
            Each row's `text` stands under its `question`.
        answers: Further tables by title, as in {"Reach": fit.reach(3)}.
        people: Who answered, in the plural, such as "voters".
        judgment: What they judged, as a noun such as "sweetness", if it was not preference.
        segment_names: A name for each segment, in their order or by their numbers.
        filter_by: Features of the subjects, or a Series of groups by subject, among which the
            panel's reader can choose. Every group needs at least 10 subjects.
        details: Unfold the checks, the diagnostics and the model's tables, so that they print.
        name_subjects: For a panel of judges: show their names, their own figures and small groups.

    Returns:
        The path written.

    Examples:
        >>> fit = bp.optimize(bp.Scale(), bp.datasets.issues())
        >>> bp.report(fit, "issues.html", title="What matters to voters").name
        'issues.html'
    """
    require_fit(fit, "report")
    require_flag("what_if", what_if)
    require_flag("details", details)
    require_flag("name_subjects", name_subjects)
    if findings is not None:
        require_findings(findings)
    words = Words.of(fit.model.n_segments, people, judgment, segment_names)
    price = price_of(fit, price)
    offer = products_of(fit, market)
    has_panel = offer is not None and what_if and suits_panel(fit, offer)
    if filter_by is not None:
        if not has_panel:
            raise DataError("filter_by is for the what-if panel, which this report does not have.")
        if not name_subjects:
            require_large_groups(fit.data, filter_by)
    screen = Screen(fit, not name_subjects, () if offer is None else offer.index)
    brief = Brief(fit, words, price, offer, has_panel, screen, checked_answers(answers))
    data = (
        panel_data(fit, offer, filter_by, words, screen) if offer is not None and has_panel else ""
    )
    checks, failures = _checked(fit)
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        # What a fit lacks is said on the page; a lacking font is said once, and not per picture.
        warnings.simplefilter("ignore", FitWarning)
        found = findings
        if found is None or "rows" not in found.attrs:  # As after concat, or from a file.
            own = findings_for(fit, price, offer, words)
            found = own if found is None else found.copy()
            found.attrs = own.attrs
        asked = _asked(brief)
        parts = [
            tag("h1", title),
            *_lead(brief, len(fit.warnings) + len(failures)),
            *_questions(brief, screen.findings(found), asked, trust(fit, checks, words.people)),
            tag("p", _LEGEND.format(people=words.people), "small legend"),
            *details_of(brief, checks, failures, asked.get(_DETAILS, []), details),
        ]
    for one in {one.category: one for one in said}.values():
        warn(str(one.message), one.category)
    body = screen.page("\n".join(parts))
    script = _asset("panel.js") if has_panel else ""
    if has_panel:
        body += f'\n<script type="application/json" id="what-if-data">{data}</script>'
        body += f"\n<script>{script}</script>"
    body += f"\n<footer>Made with bayespref {__version__}.</footer>"
    head = _head(screen.page(tag("title", title)), script)
    page = f'<!DOCTYPE html>\n<html lang="en">{head}<body>\n{body}\n</body></html>\n'
    return write_whole(path, page.encode())


def _asset(name: str) -> str:
    return Path(__file__).with_name(name).read_text(encoding="utf-8")


def _head(title: str, script: str) -> str:
    """The policy lets the page load nothing, and run only this style and this script."""
    style = _asset("style.css")
    policy = "default-src 'none'; base-uri 'none'; form-action 'none'; img-src data:"
    for kind, text in (("style", style), ("script", script)):
        digest = base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()
        policy += f"; {kind}-src 'sha256-{digest}'" * bool(text)
    return (
        '<head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">'
        f"{title}<style>{style}</style></head>"
    )


def _checked(fit: Fit) -> tuple[pd.DataFrame | None, list[str]]:
    if not (isinstance(fit, Posterior) and solution_of(fit).problem.response.is_likelihood):
        return None, []
    if solution_of(fit).problem.has_own_likelihood:
        return None, [
            "This fit was not checked against simulated answers, as it has a likelihood of its own."
        ]
    try:
        return check(fit), []
    except Exception as error:  # Whatever stopped the checks, the results are still worth having.
        warn(failure := f"The checks could not be run. {error}")
        return None, [failure]


def _lead(brief: Brief, n_warnings: int) -> Iterator[str]:
    data = brief.fit.data
    words = brief.words
    study = counted(data.n_judgments, data.noun)
    study += f" by {len(data.subjects):,} {words.people}" * (len(data.subjects) > 1)
    about = counted(len(data.described_items), "item")
    if features := [name for name in brief.fit.model.features_of("item") if name != "item"]:
        n_features = len(brief.study.importance[0]) if brief.study.importance else len(features)
        about = (
            f"{'products' if brief.hides_items else about} with {counted(n_features, 'feature')}"
        )
    of = f"the {words.judgment} of " * bool(words.judgment)
    margins = f" {_MARGINS}" * solution_of(brief.fit).ensemble.has_errors
    yield tag("p", f"From {study}, about {of}{about}.{margins}", "lead")
    if data.origin:
        yield tag("p", f"These are {data.origin} data.", "note")
    if n_warnings:
        said = f"The analysis gave {counted(n_warnings, 'warning')}, so read it with care."
        yield tag("p", f"{said} See the end of the report.", "warning")


def _asked(brief: Brief) -> dict[str, list[str]]:
    """The user's answers by question. A kind that no client would ask for goes to the details."""
    places = {kind: question for question, own in _QUESTIONS.items() for kind in own.split()}
    found: dict[str, list[str]] = {}
    for title, table in brief.answers.items():
        kind = table.attrs.get("answer")
        place = OTHER if kind is None else places.get(kind, _DETAILS)
        found.setdefault(place, []).append(answer(brief, title, table))
    return found


def _questions(
    brief: Brief, findings: pd.DataFrame, asked: dict[str, list[str]], trusting: list[str]
) -> Iterator[str]:
    main = main_question(brief.fit, brief.words)
    found = by_question(findings, ["importance", "size"])
    found[_MAIN] = found.pop(main, [])
    found[TRUST] = [*found.get(TRUST, []), *trusting]
    leading = {
        _MAIN: sections.rescaled_scores(brief),
        MATTERS: sections.importance(brief),
        DIFFERS: sections.sizes(brief),
    }
    following = {
        _MAIN: sections.preferences(brief),
        WORTH: sections.prices(brief),
        DIFFERS: chain(sections.segments(brief), sections.pictures_of(brief, "weights")),
        _MARKET: sections.market(brief),
    }
    own = [question for question in found if question not in (*_QUESTIONS, OTHER, TRUST)]
    for question in [*_QUESTIONS, *own, OTHER, TRUST]:
        first = list(leading.get(question, ()))
        last = asked.get(question, [])
        if question == _MAIN and is_maxdiff(solution_of(brief.fit)) and not first:
            first = last
            last = []
        parts = [*first, *shown(found.get(question, [])), *following.get(question, ()), *last]
        if parts:
            is_fixed = question == _MARKET and not brief.has_panel
            yield tag(
                "h2",
                main if question == _MAIN else "Who would pick what?" if is_fixed else question,
            )
            yield from parts
