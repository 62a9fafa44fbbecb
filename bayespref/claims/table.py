"""The findings of a fit, as a table."""

import warnings
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial

import pandas as pd

from bayespref.answers import Market
from bayespref.checks.lacking_terms import tested_parts
from bayespref.claims import differences, likeness, links, preferences, prices, withholding
from bayespref.claims.claim import Claim, caveat
from bayespref.claims.market import has_named_items, price_of, products_of
from bayespref.claims.rows import row
from bayespref.claims.sentences import sentence
from bayespref.claims.study import Study
from bayespref.claims.words import SegmentNames, Words
from bayespref.errors import DataError, FitWarning
from bayespref.results import Estimate, Fit, Posterior, solution_of
from bayespref.results.fit import require_fit

COLUMNS = ("kind", "about", "probability", "estimate", "lower", "upper", "text", "question")
MATTERS = "What matters most?"
WORTH = "What is it worth?"
DIFFERS = "Who differs?"
TRUST = "Can it be trusted?"
Finder = Callable[[Study], Iterable[Claim]]


def findings(
    fit: Fit,
    *,
    market: Market | None = None,
    price: str | None = None,
    people: str = "people",
    judgment: str | None = None,
    segment_names: SegmentNames = None,
) -> pd.DataFrame:
    """What the fit shows, in sentences that were tested for the population.

    A claim is made only if it is at least 95% sure, allowing for all the claims of its kind that
    could have been made instead. Otherwise a row of the kind "unsettled" says so. A claim that
    rests on a bend or an interaction that the model misses is left out, and a row of the kind
    "withheld" says so. Edit the table and pass it to `report` as `findings=`, to choose what a
    client reads.

    Args:
        fit: An `Estimate` or a `Posterior`.
        market: The products among which a best price is sought for the first, as for `shares`. By
            default three that were fitted.
        price: The feature that is a price. By default one that is called so.
        people: Who answered, in the plural, such as "voters".
        judgment: What they judged, as a noun such as "sweetness", if it was not preference.
        segment_names: A name for each segment, in their order or by their numbers.

    Returns:
        A row per finding: its `kind`; the labels that it is `about`; its `probability`, which is
        NaN for a plain estimate or a remark; any `estimate` with the `lower` and `upper` limits of
        a 90% interval; its `text`; and the `question` that it stands under in the report.

    Examples:
        >>> fit = bp.optimize(bp.Scale(), bp.datasets.issues())
        >>> bp.findings(fit)[["kind", "about"]].iloc[0].tolist()
        ['best', ('healthcare', 'economy')]
    """
    require_fit(fit, "findings")
    words = Words.of(fit.model.n_segments, people, judgment, segment_names)
    return findings_for(fit, price_of(fit, price), products_of(fit, market), words)


def findings_for(
    fit: Fit, price: str | None, offer: pd.DataFrame | None, words: Words
) -> pd.DataFrame:
    """`attrs["rows"]` has, by each text as written here, any row that a report may show for it."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)  # Each of these is put into a sentence.
        found = _claims(fit, price, offer, main_question(fit, words))
    claims = [(question, replace(one, words=words)) for question, one in found]
    rows = [
        (one.kind, one.about, one.probability, *one.band, _text(one), question)
        for question, one in claims
    ]
    table = pd.DataFrame(rows, columns=list(COLUMNS)).astype(dict.fromkeys(COLUMNS[2:6], float))
    table.attrs["rows"] = {_text(one): row(one) for _, one in claims}
    return table


def _text(claim: Claim) -> str:
    return claim.facts["text"] if claim.kind == "withheld" else sentence(claim)


def main_question(fit: Fit, words: Words) -> str:
    problem = solution_of(fit).problem
    if problem.cells.other is None:
        return words.either("What is preferred?", f"What comes first{words.in_judgment}?")
    space = problem.structure.space
    if space and space.physical_levels is not None:
        return f"How does {words.judgment or 'sensation'} grow?"
    return f"What seems alike{words.in_judgment}?"


def _claims(
    fit: Fit, price: str | None, offer: pd.DataFrame | None, main: str
) -> list[tuple[str, Claim]]:
    if isinstance(fit, Estimate) and not fit.converged:
        return [(TRUST, caveat("no maximum"))]
    if isinstance(fit, Posterior) and fit.prior_only:
        return [(TRUST, caveat("prior"))]
    solution = solution_of(fit)
    if solution.problem.edit and solution.problem.edit.redefined:
        return [(TRUST, caveat("redefined"))]
    if solution.problem.is_joint_mode:
        return [(TRUST, caveat("joint mode"))]
    study = Study(solution)
    found = [
        (question, claim)
        for question, finder in _finders(fit, study, price, offer, main)
        for claim in _found(finder, study)
    ]
    found = _without_misfits(found, study, price, main)
    if solution.problem.has_own_likelihood:
        found.append((TRUST, withholding.for_own_likelihood()))
    n_modes = len(fit.modes) if isinstance(fit, Posterior) else 1
    caveats = {
        "origin": bool(fit.data.origin),
        "no errors": not study.solution.ensemble.has_errors,
        "few subjects": study.is_small,
        "approximate": isinstance(fit, Posterior) and fit.is_approximate,
        "several modes": n_modes > 1,
    }
    facts = {"origin": fit.data.origin, "n_modes": n_modes, "n_subjects": len(fit.data.subjects)}
    return found + [(TRUST, caveat(form, **facts)) for form, holds in caveats.items() if holds]


def _without_misfits(
    found: list[tuple[str, Claim]], study: Study, price: str | None, main: str
) -> list[tuple[str, Claim]]:
    """The claims that rest on no flagged bend or interaction, after a row that says so."""
    flagged = [part for part in tested_parts(study.solution) if part.is_flagged]
    if not flagged:
        return found
    kept = [
        (question, claim)
        for question, claim in found
        if not any(withholding.rests_on(claim, part, price) for part in flagged)
    ]
    return [(main, withholding.for_misfit(flagged)), *kept]


def _found(finder: Finder, study: Study) -> list[Claim]:
    try:
        return list(finder(study))
    except DataError as error:
        return [caveat("failure", error=str(error))]


def _finders(
    fit: Fit, study: Study, price: str | None, offer: pd.DataFrame | None, main: str
) -> list[tuple[str, Finder]]:
    """Each with the client's question that it answers."""
    has_errors = study.solution.ensemble.has_errors
    of_pairs = study.problem.cells.other is not None
    has_shares = not of_pairs and (has_named_items(fit) or not study.sweeps)
    shares: list[tuple[str, Finder]] = []
    if has_shares and not study.problem.has_own_likelihood:
        shares.append((main, preferences.first_choices))
    if not has_errors:
        return [*shares, (MATTERS, preferences.mattering)]
    if of_pairs:
        return [
            (main, likeness.alike),
            (MATTERS, preferences.mattering),
            (DIFFERS, likeness.weighing),
        ]
    finders = [(main, preferences.preferred), *shares]
    finders += [(MATTERS, preferences.mattering), (MATTERS, preferences.drivers)]
    if price and study.sweeps:
        finders.append((WORTH, partial(prices.worth, price=price, market=offer)))
    return [
        *finders,
        (DIFFERS, partial(differences.differing, market=offer)),
        (DIFFERS, links.links),
    ]
