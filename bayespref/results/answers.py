"""The questions that can be put to any fit."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import pandas as pd

from bayespref import market as answering
from bayespref.ensembles import INTERVAL
from bayespref.market import Groups, Market
from bayespref.models.solution import Solution
from bayespref.reading.table import Source


class Answers:
    """Averages over subjects use their survey weights.

    `subjects` picks some of those that were fitted. `by` gives an answer for each group: it names
    one or more of their features, or "subject", or is a Series of groups by subject. For a model
    with segments, "segment" is one of those names.
    """

    _solution: Solution

    def _solution_for(self, by: Groups) -> Solution:
        """Another mode's segments are other segments, so only the heaviest's are told apart."""
        is_by_segment = answering.apart_from_segment(self._solution, by)[1]
        return (
            replace(self._solution, ensemble=self._solution.shown)
            if is_by_segment
            else self._solution
        )

    def shares(
        self,
        items: Sequence[object] | None = None,
        *,
        market: Market | None = None,
        new_items: Source | None = None,
        subjects: Sequence[object] | None = None,
        by: Groups = None,
        level: float | None = INTERVAL,
    ) -> pd.DataFrame:
        """Market shares: each item's chance of being chosen first, averaged over the subjects.

        Args:
            market: A table of products and their features, or a list of fitted items. The shares
                are among just these, and the none option if the data had one.
            items: In place of that, the fitted items on offer. By default all.
            new_items: A table of features of items that join those. The result then also has
                each share `before` they did, and the `change`.
            subjects: The subjects who choose. By default all that were fitted.
            by: Features of the subjects, "subject", or a Series of groups, for shares in each.
        """
        return answering.shares(
            self._solution_for(by), items, new_items, market, subjects, by, level
        )

    def sensitivity(
        self,
        market: Source,
        item: object,
        feature: str,
        values: Sequence[object] | None = None,
        *,
        subjects: Sequence[object] | None = None,
        by: Groups = None,
        level: float | None = INTERVAL,
    ) -> pd.DataFrame:
        """`shares` by (value, item), as one product's feature takes each of `values`.

        By default these are its levels or two values, or else nine across the range studied.
        """
        return answering.sensitivity(
            self._solution_for(by), market, item, feature, values, subjects, by, level
        )

    def ranks(
        self,
        items: Sequence[object] | None = None,
        *,
        new_items: Source | None = None,
        subjects: Sequence[object] | None = None,
        among: str = "fitted",
        level: float = INTERVAL,
    ) -> pd.DataFrame:
        """Each item's median rank with an interval, and the probability that it is truly best.

        Items are ranked by their mean score over `subjects`. With among="population" it is the mean
        over everyone like them, which is less certain. The other arguments are as for `shares`.
        """
        return answering.ranks(self._solution, items, new_items, subjects, among, level)

    def beats(
        self,
        items: Sequence[object] | None = None,
        *,
        new_items: Source | None = None,
        subjects: Sequence[object] | None = None,
        among: str = "fitted",
    ) -> pd.DataFrame:
        """The probability that the row's item truly has a higher mean score than the column's.

        The arguments are as for `ranks`. For the chance that it wins one comparison, use `predict`
        or `shares`.
        """
        return answering.beats(self._solution, items, new_items, subjects, among)

    def mean_importance(
        self,
        *,
        subjects: Sequence[object] | None = None,
        by: Groups = None,
        level: float | None = INTERVAL,
    ) -> pd.DataFrame:
        """Each feature's `importance`, averaged over the subjects, with an interval."""
        return answering.mean_importance(self._solution, subjects, by, level)

    def willingness_to_pay(
        self,
        price: str = "price",
        *,
        reference: Mapping[str, object] | str | None = None,
        by: Groups = None,
        level: float = INTERVAL,
    ) -> pd.DataFrame:
        """The rise in `price` that would just offset each term, for the average subject.

        A number's is for one unit. A level's is over the average level, or over the one that
        `reference` names, as in {"brand": "canon"}. The interval is Fieller's, which is unbounded
        if the data do not show that price matters.
        """
        return answering.willingness_to_pay(self._solution, price, reference, by, level)

    def contrasts(self, reference: object) -> pd.DataFrame:
        """`items` relative to one of them, with the uncertainty of each difference.

        With "brand=canon" or {"brand": "canon"}, that feature's levels relative to this one.
        """
        return answering.contrasts(self._solution, reference)

    def rescaled_scores(
        self,
        *,
        subjects: Sequence[object] | None = None,
        by: Groups = None,
        level: float | None = INTERVAL,
    ) -> pd.DataFrame:
        """The items' scores as MaxDiff studies report them: positive, and summing to 100.

        Each is in proportion to the item's chance of winning a task against average items.
        """
        return answering.rescaled_scores(self._solution_for(by), subjects, by, level)

    def reach(
        self,
        size: int,
        top: int = 1,
        *,
        items: Sequence[object] | None = None,
        subjects: Sequence[object] | None = None,
        n_best: int = 10,
        level: float | None = INTERVAL,
    ) -> pd.DataFrame:
        """The `n_best` portfolios of `size` items, best first (TURF).

        `reach` is the share of subjects who have one of their `top` favourites among `items` in
        it. Where there are too many portfolios to try all, it warns, and `attrs["exact"]` is False.
        """
        return answering.reach(self._solution, size, top, items, subjects, n_best, level)
