"""A command's questions, tried before the fit, which may take a while."""

import warnings

import numpy as np

from bayespref.answers.adaptive import require_few_tasks
from bayespref.answers.groups import position_of_group
from bayespref.answers.offers import Offer
from bayespref.answers.respondents import Respondents
from bayespref.answers.simulator import can_simulate
from bayespref.claims.market import price_of, products_of
from bayespref.cli.flags import flag_of
from bayespref.cli.inputs import Options, given_flags, prohibition
from bayespref.cli.questions import levels_in, tried_options, varied
from bayespref.data import Judgments
from bayespref.errors import DataError, listing, quoted, suggestion
from bayespref.models import Model
from bayespref.models.problem import Problem
from bayespref.models.tallies import as_modelled
from bayespref.results import Estimate, solution_of

_OF_ITEMS = ("market", "known", "price", "willingness_to_pay", "contrasts", "reference")
_OF_SUBJECTS = ("by", "filter_by", "profile")


def rehearse(model: Model, data: Judgments, options: Options) -> None:
    """Raise for any name, level or product in the flags that the fit would not know."""
    if "next_tasks" in options:
        require_few_tasks(options["next_tasks"], len(data.items))
    if not options.keys() & {*_OF_ITEMS, *_OF_SUBJECTS}:
        return
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The real answers give them.
        fit = _at_the_start(model, data, options["method"])
        _try_subjects(fit, options)
        _try_features(fit, options)
        _try_market(fit, options)


def _at_the_start(model: Model, data: Judgments, method: str) -> Estimate:
    """It has the labels of the fit to come, and numbers that mean nothing."""
    problem = Problem(model, as_modelled(model, data), "ml" if method == "ml" else "map")
    point = problem.point(problem.structure.search.start(np.random.default_rng(0), False))
    return Estimate(
        problem,
        problem.mixture.completed(problem.values(point[None])),
        engine="stanli",
        seed=0,
        warnings=[],
        point=point,
        converged=True,
        starts=0,
        starts_at_best=0,
        wants_errors=False,
    )


def _try_subjects(fit: Estimate, options: Options) -> None:
    if "by" in options:
        groups = Respondents.of(solution_of(fit), by=options["by"]).groups
        if "versus" in options:
            position_of_group(groups, options["versus"])
    for name in options.get("profile", ()):
        fit.data.subject_table.check(name, fit.data.subjects)
    has_panel = can_simulate(solution_of(fit)) and options.get("what_if", True)
    if "filter_by" in options and not has_panel:
        raise DataError("--filter-by is for the what-if panel, which this report will not have.")


def _try_features(fit: Estimate, options: Options) -> None:
    price_of(fit, options.get("price"))
    features = fit.model.features_of("item")
    name = options.get("willingness_to_pay")
    if name is not None and name not in features:
        raise DataError(
            f"{flag_of('willingness_to_pay')} names {quoted(name)}, but the items' features in "
            f"this model are {listing(features) or 'none'}.{suggestion(name, features)}"
        )
    if name is not None and "reference" in options:
        fit.contrasts(levels_in(options, "reference"))
    if "contrasts" in options:
        fit.contrasts(options["contrasts"])


def _try_market(fit: Estimate, options: Options) -> None:
    market = options.get("market")
    if options.keys() & {"market", "known"}:
        fit.shares(market=market, level=None, **given_flags(options, ["known"]))
    if "sensitivity" in options:
        fit.sensitivity(market, *varied(options["sensitivity"]), level=None)
    if "elasticities" in options:
        Offer.of(solution_of(fit), market).price_range(options["elasticities"])
    if not options.keys() & {"product", "best_products"}:
        return
    offer = Offer.of(solution_of(fit), market, least=1)
    offer.row_of(options.get("product", offer.shown[0]))
    changes = [{name: [level] for name, level in levels_in(options, "change").items()}]
    changes += [tried_options(options), *map(prohibition, options.get("prohibit", ()))]
    usual = products_of(fit, None)
    assert usual is not None
    for name, values in (pair for change in changes for pair in change.items()):
        product, _, tried = varied([usual.index[0], name, *values])
        fit.sensitivity(usual.rename_axis(None), product, name, tried, level=None)
