"""The product to add to a market, for the most share, revenue or profit."""

import csv
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, product
from math import prod
from numbers import Real
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy.special import expit, logsumexp

from bayespref.answers.averaging import Averaging, BySubject, Fitted
from bayespref.answers.market import (
    N_BEST,
    Market,
    Offer,
    chances_in,
    has_coded_levels,
    has_features,
    require_chosen_products,
    require_rule_of_choice,
    scaled_scores,
    warn_of_extrapolation,
)
from bayespref.answers.studied import Ranges, coded_levels, combined_of, studied
from bayespref.core.arrays import Array, Values, n_draws, take_draws
from bayespref.core.ensembles import INTERVAL
from bayespref.core.questions import Arguments, Flag, Options, Question, pairs_in, recorded
from bayespref.data.intake import listed
from bayespref.errors import DataError, listing, option, quoted, require_option, require_whole, warn
from bayespref.io.labels import as_text, positions
from bayespref.models.responses.nested import NestedResponse
from bayespref.models.solution import Solution

Cost: TypeAlias = float | Mapping[str, float | Mapping[object, float]] | None
GOALS = ("share", "revenue", "profit")
AT_ONCE = 2000
"""How many products are scored together, and are drawn to start a search from."""
_MOST_PRODUCTS = 50_000
_MOST_SCORES = 5e8
_MOST_VALUES = 12
_N_ROUGH_DRAWS = 40
_N_FINALISTS = 200
_N_STARTS = 20


def prohibition(text: str) -> dict[str, list[str]]:
    """One value of --prohibit, as levels by feature."""
    parts: list[str] = []
    for part in next(csv.reader([text])):
        is_thousands = parts and re.match(r"\d{3}(?!\d)[^=]*$", part)  # As in price=$1,000.
        parts.append(f"{parts.pop()},{part}" if is_thousands else part)
    found: dict[str, list[str]] = {}
    for part in parts:
        name, is_level, level = part.partition("=")
        if not is_level:
            raise DataError(f"--prohibit takes FEATURE=LEVEL,FEATURE=LEVEL, not {text!r}.")
        found.setdefault(name.strip(), []).append(level.strip())
    return found


PROHIBIT = Flag(
    "prohibit",
    "combinations to leave out, such as brand=A,price=1",
    sets=lambda options: {"prohibit": list(map(prohibition, options["prohibit"]))},
    metavar="FEATURE=LEVEL,...",
    nargs="+",
)


def _from_flags(options: Options) -> Arguments:
    tried = pairs_in(options.get("options", ()))
    return {
        "market": options["market"],
        "options": {name: next(csv.reader([values]), []) for name, values in tried.items()},
        "goal": options["best_products"],
        "price": options.get("price_feature") or "price",
    }


def _rehearse(solution: Solution, given: Arguments) -> None:
    offer = Offer.of(solution, given["market"], least=1)
    for levels in [given["options"], *given.get("prohibit", ())]:
        for name, values in levels.items():
            offer.require_values(name, values)


def _caption(asked: Arguments, _: pd.DataFrame) -> str:
    caption = "This is the {goal} of each as the only newcomer"
    if asked["goal"] != "share":
        caption += ", for each person in the market"
    caption += ". The best of many looks better than it is"
    if asked["level"]:
        caption += ", which the low end of each range allows for"
    return f"{caption}."


@Question(
    title="Best products",
    caption=_caption,
    section="offer",
    chart="best products",
    percentages=["share", "p_best"],
    applies=lambda solution: has_features(solution) and solution.problem.response.is_likelihood,
    flags=[
        Flag(
            "best_products",
            "the best to add to --market (default: by share)",
            sets=_from_flags,
            needs="market",
            choices=GOALS,
            nargs="?",
            const="share",
        )
    ],
    options=[
        Flag(
            "options",
            "best products: the values to try",
            sets=_from_flags,
            metavar="FEATURE=A,B",
            nargs="+",
        ),
        PROHIBIT,
        Flag(
            "cost", "best products: an amount, or a table of feature, level, cost", metavar="X|FILE"
        ),
        N_BEST,
    ],
    rehearse=_rehearse,
)
def best_products(
    self: Fitted,
    market: Market,
    options: Mapping[str, Sequence[object]] | None = None,
    *,
    goal: str = "share",
    cost: Cost = None,
    price: str = "price",
    prohibit: Sequence[Mapping[str, object]] = (),
    n_best: int = 10,
    subjects: Sequence[object] | None = None,
    among: str | None = None,
    level: float | None = INTERVAL,
) -> pd.DataFrame:
    """The best products to add to a market, each as the only newcomer.

    Where there are too many to try all, it climbs from several starts and warns, and
    `attrs["exact"]` is False.

    Args:
        market: The rivals, as for `shares`.
        options: The values to try, as in {"brand": ["ours"], "price": [2, 3]}. A feature that
            is left out takes all that were studied.
        goal: "share"; "revenue", which is share times price; or "profit", which is share times
            price less cost.
        cost: Of one product: a number, or by feature and level as in {"size": {"S": 1, "L":
            2}}. One number for a feature is the cost of each unit of it.
        price: The feature that is a price.
        prohibit: Combinations to leave out, as in [{"size": "L", "price": 2}].
        n_best: How many to list.
        subjects: The subjects to average over. By default all that were fitted.
        among: "population" gives intervals for everyone whom the subjects stand for, and
            "fitted" for just these subjects. None is the first, unless `subjects` or
            by="subject" single some out.
        level: The probability of the intervals. None leaves them out.

    Returns:
        By rank: the features; the goal, for each person in the market, with a `_lower` and an
        `_upper`; `p_best`, the chance of truly being best; and the `share`. The lower limit
        allows for the luck that flatters the best of many.
    """
    averaging = Averaging.asked(self._solution, subjects, None, among, level)
    require_option("goal", goal, GOALS)
    require_whole("n_best", n_best)
    if (cost is None) == (goal == "profit"):
        raise ValueError(f"{option('cost')} and {option('goal', 'profit')} need each other.")
    solution = averaging.solution
    require_rule_of_choice(solution)
    require_chosen_products(solution)
    offer = Offer.of(solution, market, least=1)
    every = _options(offer, options or {})
    candidates = _Candidates(
        averaging,
        offer,
        every,
        _alternatives(solution, every),
        _gains(offer, every, goal, cost, price),
        _prohibitions(solution, every, prohibit) + _impossible(solution, every),
    )
    rows, rough, is_exact = candidates.search()
    finalists = rows[np.argsort(-rough, kind="stable")[: max(_N_FINALISTS, n_best)]]
    share = averaging.mean(candidates.chances(finalists))[:, 0]
    columns = _columns(averaging, goal, share, candidates.earnings(finalists))
    order = np.argsort(-columns[goal], kind="stable")[:n_best]
    best = candidates.table(finalists[order])
    if clash := best.columns.intersection(list(columns)).tolist():
        raise DataError(f"The feature {listing(clash)} has the name of a result. Rename it.")
    warn_of_extrapolation(solution, offer.beside(best)[1])
    if goal == "profit" and columns[goal].max() <= 0:
        warn("None of these products makes a profit. The first only loses least. Check the costs.")
    if not is_exact:
        warn(
            f"There are too many products to try all {prod(candidates.sizes):,}. These are the "
            f"best that changing one feature at a time found from {_N_STARTS} starts, so a better "
            "one may exist."
        )
    table = best.assign(**{name: column[order] for name, column in columns.items()})
    table.index = pd.RangeIndex(1, len(table) + 1, name="rank")
    table.attrs["exact"] = is_exact
    return recorded(averaging.labelled(table), is_exact=is_exact)


def _columns(averaging: Averaging, goal: str, share: Array, earnings: Array) -> Values:
    """From members by products: each product's goal, its limits, and its chance of being best.

    The best of many is flattered by luck. In each draw, that luck is how far the draw's winner lies
    above its own estimate. No lower limit is nearer its estimate than the upper quantile of that.
    """
    found = share * earnings
    estimate, lower, upper = averaging.band(found)
    columns = {goal: estimate}
    if averaging.level:
        p_best = np.full(len(estimate), np.nan)
        if averaging.ensemble.has_errors:
            draws = averaging.ensemble.as_draws(found)
            is_best = draws >= draws.max(1, keepdims=True) - 1e-12
            p_best = (is_best / is_best.sum(1, keepdims=True)).mean(0)
            luck = draws.max(1) - estimate[draws.argmax(1)]
            lower = np.minimum(lower, estimate - np.quantile(luck, 0.5 + averaging.level / 2))
        possible = np.minimum(earnings, 0), np.maximum(earnings, 0)  # At shares of 0 and 1.
        columns[f"{goal}_lower"] = lower.clip(*possible)
        columns[f"{goal}_upper"] = upper.clip(*possible)
        columns["p_best"] = p_best
    columns.setdefault("share", averaging.band(share)[0])
    return columns


@dataclass(frozen=True)
class _Candidates:
    """The products that could join the market.

    A product's *row* has a position among the `options` of each column. Its *picks* have one among
    the `alternatives` of each feature. Those differ where several columns code one feature.

    Attributes:
        gains: For each column's options, what they add to the earnings on one sale.
        prohibitions: Each has, for some columns, which of their options are in it.
    """

    averaging: Averaging
    offer: Offer
    options: dict[str, list[object]]
    alternatives: list[Array]
    gains: list[Array]
    prohibitions: list[dict[int, Array]]

    @property
    def sizes(self) -> list[int]:
        return list(map(len, self.alternatives))

    def rows(self, picks: Array) -> Array:
        parts = [rows[pick] for rows, pick in zip(self.alternatives, picks.T, strict=True)]
        return np.sum(parts, axis=0)

    def table(self, rows: Array) -> pd.DataFrame:
        columns = zip(self.options.items(), rows.T, strict=True)
        return pd.DataFrame({name: pd.Series(values).array[n] for (name, values), n in columns})

    def earnings(self, rows: Array) -> Array:
        return np.sum([gain[n] for gain, n in zip(self.gains, rows.T, strict=True)], axis=0)

    def allowed(self, picks: Array) -> Array:
        for prohibition in self.prohibitions:
            rows = self.rows(picks)
            picks = picks[~np.all([is_in[rows[:, n]] for n, is_in in prohibition.items()], axis=0)]
        return picks

    @property
    def _is_logit(self) -> bool:
        """Whether it is plain or nested logit, where the rivals are summed once for all."""
        response = self.averaging.solution.problem.response
        return response.independent_noise == "gumbel_r" or isinstance(response, NestedResponse)

    def chances(self, rows: Array) -> BySubject:
        """Each respondent's chance of picking each of these, if it alone joined the market."""
        items, features = self.offer.beside(self.table(rows))
        n_rivals = len(self.offer.scored)
        if not self._is_logit:
            markets = [np.r_[:n_rivals, n] for n in range(n_rivals, len(items))]
            return chances_in(self.averaging, items, features, markets, only=n_rivals)
        response = self.averaging.solution.problem.response

        def against_all_rivals(values: Values) -> Iterator[tuple[Array, Values]]:
            for u, batch, offered in scaled_scores(self.averaging, values, items, features):
                if isinstance(response, NestedResponse):
                    yield response.newcomers_shares(u, batch, offered, n_rivals), batch
                else:
                    rivals, newcomers = np.split(u, [n_rivals], axis=-1)
                    yield expit(newcomers - logsumexp(rivals, axis=-1, keepdims=True)), batch

        return against_all_rivals

    @cached_property
    def _rough_values(self) -> Values:
        solution = self.averaging.solution
        return take_draws(solution.values, solution.ensemble.thinning(_N_ROUGH_DRAWS))

    def _rough_goals(self, picks: Array) -> dict[tuple[int, ...], float]:
        """By product, from a few draws."""
        rows = self.rows(picks)
        shares = [
            self.averaging.of_fitted(self.chances(part), self._rough_values).mean(0)[0]
            for part in np.array_split(rows, -(-len(rows) // AT_ONCE))
        ]
        goals = np.concatenate(shares) * self.earnings(rows)
        return dict(zip(map(tuple, picks.tolist()), goals, strict=True))

    def search(self) -> tuple[Array, Array, bool]:
        """The rows of the products that were tried, their rough goals, and whether that is all."""
        solution = self.averaging.solution
        n_respondents = solution.problem.mixture.n_components * len(self.averaging.respondents)
        work = n_draws(self._rough_values) * n_respondents * (1 if self._is_logit else 50)
        is_exact = prod(self.sizes) <= min(_MOST_PRODUCTS, _MOST_SCORES / work)
        if is_exact:
            picks = np.array(list(product(*map(range, self.sizes))))
        else:
            rng = np.random.default_rng(solution.seed)
            picks = rng.integers(self.sizes, size=(AT_ONCE, len(self.sizes)))
        picks = np.unique(self.allowed(picks), axis=0)
        if not len(picks):
            raise DataError("The prohibitions leave no product.")
        tried = self._rough_goals(picks)
        if not is_exact:
            self._climb(tried)
        return self.rows(np.array(list(tried))), np.array(list(tried.values())), is_exact

    def _climb(self, tried: dict[tuple[int, ...], float]) -> None:
        """Steepest ascent from the best so far, by one feature at a time. It adds to `tried`."""
        changes = [(n, k) for n, size in enumerate(self.sizes) for k in range(size)]
        leaders = set(sorted(tried, key=tried.__getitem__)[-_N_STARTS:])
        while leaders:
            neighbours = {
                leader: [(*leader[:n], k, *leader[n + 1 :]) for n, k in changes]
                for leader in sorted(leaders)
            }
            new = sorted(set(chain(*neighbours.values())) - tried.keys())
            if new and len(picks := self.allowed(np.array(new))):
                tried |= self._rough_goals(picks)
            leaders = set()
            for leader, near in neighbours.items():
                best = max(near, key=lambda other: tried.get(other, -np.inf))
                if tried[best] > tried[leader]:
                    leaders.add(best)


def _options(offer: Offer, given: Mapping[str, Sequence[object]]) -> dict[str, list[object]]:
    """The values to try for each column. One that is left out takes all that were studied."""
    if not isinstance(given, Mapping):
        raise TypeError(f"options must be like {{'price': [1, 2, 3]}}, not {given!r}.")
    for name in given:
        offer.require_feature(name)
    options = {}
    conditional = {name for name, _, _ in Ranges(offer.solution).conditions()}
    for name, column in studied(offer.solution, with_nests=True).items():
        if name in offer.solution.problem.model.task_features:
            values = offer.table[name].head(1).tolist()
        elif name in given:
            values = listed("options", given[name])
        else:
            values = column.drop_duplicates().sort_values().tolist()
        # So that a step of 0.1 gives the prices that were meant.
        values = [float(f"{x:.12g}") if isinstance(x, float) else x for x in values]
        if name not in given and column.dtype == float and len(values) > _MOST_VALUES:
            raise DataError(f"{quoted(name)} had many values, so list those to try in options.")
        if not values or len(set(map(as_text, values))) < len(values):
            raise DataError(f"options must list one or more values of {quoted(name)}, each once.")
        if name in conditional and not pd.Series(values).isna().any():
            values.append(np.nan)
        options[name] = values
    return options


def _alternatives(solution: Solution, options: dict[str, list[object]]) -> list[Array]:
    """For each feature, a row for each value that it can take. A product is a sum of one of each.

    A row has positions among the options in the feature's own columns, and 0 in the rest.
    """
    unit = pd.DataFrame(np.eye(len(options), dtype=int), list(options))
    combined = combined_of(solution, True).values()
    found = [
        np.outer(np.arange(len(values)), unit.loc[name])
        for name, values in options.items()
        if not any(name in columns for columns in combined)
    ]
    for columns in combined:
        levels = coded_levels(solution, columns)
        places = np.column_stack([positions(levels[name], options[name]) for name in columns])
        places = places[(places >= 0).all(1)]
        if not len(places):
            raise DataError(
                f"{listing(columns)} code one feature, and options leave it none of its levels."
            )
        found.append(places @ unit.loc[columns].to_numpy())
    return found


def _gains(
    offer: Offer, options: dict[str, list[object]], goal: str, cost: Cost, price: str
) -> list[Array]:
    """For each column's options, what they add to the earnings. The first column has any base."""
    gains = {name: np.zeros(len(values)) for name, values in options.items()}
    first = next(iter(gains))
    if goal == "share":
        gains[first] += 1
        return list(gains.values())
    offer.require_feature(price)
    gains[price] += offer.amounts(price, pd.Series(options[price]))
    if has_coded_levels(offer.solution, price) or np.isnan(gains[price]).any():
        raise DataError(
            f"The {goal} needs an amount for every {quoted(price)}. A codebook can give them."
        )
    if isinstance(cost, Mapping | pd.Series):
        for name, given in cost.items():
            offer.require_feature(name)
            gains[name] -= _costs(offer, name, options[name], given)
    else:
        gains[first] -= _amount("cost", cost or 0)
    return list(gains.values())


def _costs(
    offer: Offer, name: str, values: list[object], given: float | Mapping[object, float]
) -> Array:
    """Of each of a feature's values. One number is the cost of each unit of the feature."""
    if not isinstance(given, Mapping | pd.Series):
        return _amount(name, given) * np.nan_to_num(offer.amounts(name, pd.Series(values)))
    found = positions(values, list(given.keys()))
    applies = pd.notna(pd.Series(values)).to_numpy()
    if (is_lacking := (found < 0) & applies).any():
        raise DataError(
            f"cost lacks {listing(np.array(values, object)[is_lacking])} of {quoted(name)}."
        )
    return np.array([*(_amount(name, cost) for cost in dict(given).values()), 0])[found]


def _amount(name: str, given: object) -> float:
    if isinstance(given, bool) or not isinstance(given, Real) or not np.isfinite(float(given)):
        raise ValueError(f"The cost for {quoted(name)} must be a number, not {given!r}.")
    return float(given)


def _prohibitions(
    solution: Solution, options: dict[str, list[object]], given: Sequence[Mapping[str, object]]
) -> list[dict[int, Array]]:
    """A level that was studied may be named even if it is not tried."""
    found = []
    seen = studied(solution, with_nests=True)
    for combination in [given] if isinstance(given, Mapping) else given:
        marks = {}
        for name, levels in combination.items():
            known = {*map(as_text, options.get(name, ())), *map(as_text, seen.get(name, ()))}
            if not known or not known.issuperset(map(as_text, listed("prohibit", levels))):
                raise DataError(
                    f"prohibit names {name}={levels!r}, which is not among the options."
                )
            is_named = positions(options[name], listed("prohibit", levels)) >= 0
            marks[list(options).index(name)] = is_named
        found.append(marks)
    return found


def _impossible(solution: Solution, options: dict[str, list[object]]) -> list[dict[int, Array]]:
    """Prohibit a conditional feature where it does not apply, and its lack where it does."""
    place = list(options).index
    texts = {
        name: pd.Series(values, dtype=object).map(as_text, na_action="ignore")
        for name, values in options.items()
    }
    found = []
    for name, other, levels in Ranges(solution).conditions():
        applies = texts[name].notna().to_numpy()
        belongs = texts[other].isin(levels).to_numpy()
        found += [
            {place(name): applies == way, place(other): belongs != way} for way in (True, False)
        ]
    return found
