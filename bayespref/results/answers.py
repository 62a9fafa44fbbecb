"""The questions that can be put to any fit."""

from collections.abc import Mapping, Sequence

import pandas as pd

from bayespref import answers as answering
from bayespref.answers import Averaging, Groups, Market
from bayespref.answers.averaging import check_level
from bayespref.answers.best_products import best_products
from bayespref.answers.candidates import Cost
from bayespref.answers.elasticities import elasticities
from bayespref.answers.known_shares import Known
from bayespref.answers.price_premiums import price_premiums
from bayespref.core.ensembles import INTERVAL
from bayespref.core.questions import answer
from bayespref.errors import require_between
from bayespref.io.table import Source
from bayespref.models.solution import Solution


class Answers:
    """Averages use the subjects' survey weights. A table's corner says whom it is for."""

    _solution: Solution

    @answer
    def shares(
        self,
        items: Sequence[object] | None = None,
        *,
        market: Market | None = None,
        new_items: Source | None = None,
        rule: str = "chance",
        known: Known | None = None,
        subjects: Sequence[object] | None = None,
        by: Groups = None,
        among: str | None = None,
        versus: object = None,
        level: float | None = INTERVAL,
    ) -> pd.DataFrame:
        """Market shares: each item's chance of being chosen first, averaged over the subjects.

        Args:
            items: The fitted items on offer, if there is no `market`. By default all.
            market: A table of products and their features, or a list of fitted items. The shares
                are among just these, and the none option if the data had one.
            new_items: A table of features of items that join those. The result then also has each
                share `before` they did, and the `change`.
            rule: "chance" splits each subject by their chances. "first" gives them wholly to the
                product that they like best.
            known: Today's market with a column `share`, or just the shares by product. Each of
                those products gets a constant that makes the model match, and keeps it in `market`.
            subjects: The subjects to average over. By default all that were fitted.
            by: Features of the subjects, "subject", "segment", or a Series of groups by subject.
                Each group then gets an answer of its own.
            among: "population" gives intervals for everyone whom the subjects stand for, and
                "fitted" for just these subjects. None is the first, unless `subjects` or
                by="subject" single some out.
            versus: One of the groups of `by`. Adds each group's `difference` from it.
            level: The probability of the intervals. None leaves them out.

        Returns:
            By item, after any group: `share`, `share_lower` and `share_upper`.

        Examples:
            >>> fit = bp.optimize(bp.Scale(), bp.datasets.issues())
            >>> fit.shares(["economy", "healthcare"])["share"].round(2).to_dict()
            {'economy': 0.46, 'healthcare': 0.54}
        """
        averaging = _averaging(self._solution, subjects, by, among, level, versus)
        return answering.shares(averaging, items, new_items, market, rule, known)

    @answer
    def sensitivity(
        self,
        market: Source,
        item: object,
        feature: str,
        values: Sequence[object] | None = None,
        *,
        subjects: Sequence[object] | None = None,
        by: Groups = None,
        among: str | None = None,
        versus: object = None,
        level: float | None = INTERVAL,
    ) -> pd.DataFrame:
        """Every product's share, as one feature of one product takes each of some values.

        Args:
            market: A table with a row of features for each product.
            item: The product that changes.
            feature: The feature of it that changes.
            values: By default the feature's levels or two values, or else nine across the range
                studied.
            subjects: The subjects to average over. By default all that were fitted.
            by: Features of the subjects, "subject", "segment", or a Series of groups by subject.
                Each group then gets an answer of its own.
            among: "population" gives intervals for everyone whom the subjects stand for, and
                "fitted" for just these subjects. None is the first, unless `subjects` or
                by="subject" single some out.
            versus: One of the groups of `by`. Adds each group's `difference` from it.
            level: The probability of the intervals. None leaves them out.

        Returns:
            By (value, item), after any group: `share`, `share_lower` and `share_upper`.
        """
        averaging = _averaging(self._solution, subjects, by, among, level, versus)
        return answering.sensitivity(averaging, market, item, feature, values)

    @answer
    def ranks(
        self,
        items: Sequence[object] | None = None,
        *,
        new_items: Source | None = None,
        subjects: Sequence[object] | None = None,
        among: str = "fitted",
        level: float = INTERVAL,
    ) -> pd.DataFrame:
        """How the items rank by their mean score over the subjects, and how sure that is.

        Args:
            items: The fitted items to include. By default all.
            new_items: A table of features of items that join those.
            subjects: The subjects to average over. By default all that were fitted.
            among: "fitted" is about the mean score of just these subjects. "population" is about
                everyone like them, which is less certain.
            level: The probability of the intervals.

        Returns:
            By item: the median `rank`, from 1 for the best; its `lower` and `upper` limits; and
            `p_best`, the probability that it is truly best.
        """
        averaging = Averaging.of(self._solution, subjects, among=among)
        return answering.ranks(averaging, items, new_items, level)

    @answer
    def beats(
        self,
        items: Sequence[object] | None = None,
        *,
        new_items: Source | None = None,
        subjects: Sequence[object] | None = None,
        among: str = "fitted",
    ) -> pd.DataFrame:
        """The probability that the row's item truly has a higher mean score than the column's.

        For the chance that it wins one comparison, use `predict` or `shares`.

        Args:
            items: The fitted items to include. By default all.
            new_items: A table of features of items that join those.
            subjects: The subjects to average over. By default all that were fitted.
            among: "fitted" is about the mean score of just these subjects. "population" is about
                everyone like them, which is less certain.

        Returns:
            Items by items.
        """
        return answering.beats(
            Averaging.of(self._solution, subjects, among=among), items, new_items
        )

    @answer
    def mean_importance(
        self,
        *,
        combine: bool | Mapping[str, Sequence[str]] = True,
        subjects: Sequence[object] | None = None,
        by: Groups = None,
        among: str | None = None,
        versus: object = None,
        level: float | None = INTERVAL,
    ) -> pd.DataFrame:
        """Each feature's `importance`, averaged over the subjects, with an interval.

        Noise gives every feature some importance. So an interval reaches zero unless the data show
        that the feature moves people on average, or that they differ over it.

        Args:
            combine: Columns in dummy or effects coding that are levels of one feature, as in
                {"brand": ["a", "b"]}. True finds them, and False counts each column as a feature.
            subjects: The subjects to average over. By default all that were fitted.
            by: Features of the subjects, "subject", "segment", or a Series of groups by subject.
                Each group then gets an answer of its own.
            among: "population" gives intervals for everyone whom the subjects stand for, and
                "fitted" for just these subjects. None is the first, unless `subjects` or
                by="subject" single some out.
            versus: One of the groups of `by`. Adds each group's `difference` from it.
            level: The probability of the intervals. None leaves them out.

        Returns:
            By feature, after any group: `importance`, `importance_lower` and `importance_upper`.
            The importances sum to 1.

        Examples:
            >>> data = bp.datasets.electricity()
            >>> fit = bp.optimize(bp.Scale(["supplier", "tariff", "price", "contract"]), data)
            >>> fit.mean_importance()["importance"].round(2).to_dict()
            {'supplier': 0.33, 'tariff': 0.26, 'price': 0.29, 'contract': 0.12}
        """
        averaging = _averaging(self._solution.heaviest, subjects, by, among, level, versus)
        return answering.mean_importance(averaging, combine)

    @answer
    def willingness_to_pay(
        self,
        price: str = "price",
        *,
        reference: Mapping[str, object] | str | None = None,
        market: Market | None = None,
        item: object = None,
        change: Mapping[str, object] | None = None,
        by: Groups = None,
        among: str | None = None,
        versus: object = None,
        level: float = INTERVAL,
    ) -> pd.DataFrame:
        """The rise in price that would just offset each term, for the average subject.

        A number's is for one unit along its trend. The interval is Fieller's, which is unbounded if
        the data do not show that price matters. An amount is empty if a higher price is preferred.
        A level that interacts with price has its own slope, and is compared with the reference at
        the price that this usually had.

        Args:
            price: The feature that is a price.
            reference: The level to compare with, as in {"brand": "canon"}. By default the average
                level.
            market: Products, as for `shares`. The answer is then the rise in price at which one of
                them, once changed, would keep its share.
            item: That product. By default the first.
            change: Its new features, as in {"size": "L"}. By default each single change in turn.
            by: Features of the subjects, "subject", "segment", or a Series of groups by subject.
                Each group then gets an answer of its own.
            among: "population" gives intervals for everyone whom the subjects stand for, and
                "fitted" for just these subjects. None is the first, unless `subjects` or
                by="subject" single some out.
            versus: One of the groups of `by`. Adds each group's `difference` from it.
            level: The probability of the intervals.

        Returns:
            By term, after any group: `estimate`, `lower` and `upper`, in the units of the price.

        Examples:
            >>> data = bp.datasets.electricity()
            >>> fit = bp.optimize(bp.Scale(["supplier", "tariff", "price", "contract"]), data)
            >>> pay = fit.willingness_to_pay(reference={"supplier": "unfamiliar"})
            >>> pay.loc["supplier=local"].round(1).to_dict()
            {'estimate': 2.3, 'lower': 2.0, 'upper': 2.6}
        """
        require_between("level", level, 0, 1)
        averaging = _averaging(self._solution.heaviest, None, by, among, level, versus)
        if market is None and (item is not None or change is not None):
            raise ValueError("item and change are about a product, so they need its market.")
        if market is None:
            return answering.willingness_to_pay(averaging, price, reference)
        if reference is not None:
            raise ValueError("In a market, the product itself is the reference, so leave that out.")
        return price_premiums(averaging, price, market, item, change)

    @answer
    def zero_centred_differences(
        self,
        *,
        subjects: Sequence[object] | None = None,
        by: Groups = None,
        among: str | None = None,
        versus: object = None,
        level: float | None = INTERVAL,
    ) -> pd.DataFrame:
        """Part-worths as Sawtooth reports them, in which every subject counts equally.

        A subject's estimated worths are centred within each feature, and scaled so that a feature's
        range is 100 on average. A number has a worth for each end of its trend. Columns that code
        one feature count as one. The same steps on people's true worths would give other figures
        than on a posterior's `subjects`, and an interval is wide enough for both.

        Args:
            subjects: The subjects to average over. By default all that were fitted.
            by: Features of the subjects, "subject", "segment", or a Series of groups by subject.
                Each group then gets an answer of its own.
            among: "population" gives intervals for everyone whom the subjects stand for, and
                "fitted" for just these subjects. None is the first, unless `subjects` or
                by="subject" single some out.
            versus: One of the groups of `by`. Adds each group's `difference` from it.
            level: The probability of the intervals. None leaves them out.

        Returns:
            By `feature=level`, after any group: `worth`, `worth_lower` and `worth_upper`.
        """
        averaging = _averaging(self._solution.heaviest, subjects, by, among, level, versus)
        return answering.zero_centred_differences(averaging)

    @answer
    def elasticities(
        self,
        market: Market,
        feature: str = "price",
        *,
        subjects: Sequence[object] | None = None,
        by: Groups = None,
        among: str | None = None,
        versus: object = None,
        level: float | None = INTERVAL,
    ) -> pd.DataFrame:
        """By how many percent each share changes, if one product's feature rises by 1%.

        Args:
            market: The products, as for `shares`.
            feature: A number, or levels with amounts. A product in which it is 0 is not changed.
            subjects: The subjects to average over. By default all that were fitted.
            by: Features of the subjects, "subject", "segment", or a Series of groups by subject.
                Each group then gets an answer of its own.
            among: "population" gives intervals for everyone whom the subjects stand for, and
                "fitted" for just these subjects. None is the first, unless `subjects` or
                by="subject" single some out.
            versus: One of the groups of `by`. Adds each group's `difference` from it.
            level: The probability of the intervals. None leaves them out.

        Returns:
            By (whose share, whose feature), after any group: `estimate`, `lower` and `upper`.

        Examples:
            >>> data = bp.datasets.electricity()
            >>> fit = bp.optimize(bp.Scale(["supplier", "tariff", "price", "contract"]), data)
            >>> found = fit.elasticities(bp.datasets.table("electricity_market"), "price")
            >>> found["estimate"].xs("Ours", level=1).round(1).tolist()
            [-3.4, 1.3, 1.3]
        """
        return elasticities(
            _averaging(self._solution, subjects, by, among, level, versus), market, feature
        )

    @answer
    def best_products(
        self,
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
        averaging = _averaging(self._solution, subjects, None, among, level)
        return best_products(averaging, market, options, goal, cost, price, prohibit, n_best)

    @answer
    def contrasts(self, reference: object, *, among: str = "population") -> pd.DataFrame:
        """Items or levels relative to one of them, with the uncertainty of each difference.

        Args:
            reference: An item. Or a level, as "brand=canon" or {"brand": "canon"}, to compare that
                feature's other levels with.
            among: "population" or "fitted", as for `shares`.

        Returns:
            By item or term: the difference in `score`, coordinates or `estimate`. An estimate adds
            `se`, and a posterior `sd`, `lower` and `upper`.
        """
        return answering.contrasts(Averaging.of(self._solution.heaviest, among=among), reference)

    @answer
    def rescaled_scores(
        self,
        *,
        subjects: Sequence[object] | None = None,
        by: Groups = None,
        among: str | None = None,
        versus: object = None,
        level: float | None = INTERVAL,
    ) -> pd.DataFrame:
        """The items' scores as MaxDiff studies report them: positive, and summing to 100.

        Each is in proportion to the item's chance of winning a task against average items.

        Args:
            subjects: The subjects to average over. By default all that were fitted.
            by: Features of the subjects, "subject", "segment", or a Series of groups by subject.
                Each group then gets an answer of its own.
            among: "population" gives intervals for everyone whom the subjects stand for, and
                "fitted" for just these subjects. None is the first, unless `subjects` or
                by="subject" single some out.
            versus: One of the groups of `by`. Adds each group's `difference` from it.
            level: The probability of the intervals. None leaves them out.

        Returns:
            By item, after any group: `score`, `score_lower` and `score_upper`.

        Examples:
            >>> fit = bp.optimize(bp.Scale(), bp.datasets.issues())
            >>> fit.rescaled_scores()["score"].nlargest(2).round().to_dict()
            {'healthcare': 14.0, 'economy': 13.0}
        """
        averaging = _averaging(self._solution, subjects, by, among, level, versus)
        return answering.rescaled_scores(averaging)

    @answer
    def reach(
        self,
        size: int,
        top: int = 1,
        *,
        items: Sequence[object] | None = None,
        subjects: Sequence[object] | None = None,
        n_best: int = 10,
        among: str | None = None,
        level: float | None = INTERVAL,
    ) -> pd.DataFrame:
        """The portfolios of items that reach the most people (TURF).

        Where there are too many portfolios to try all, it warns, and `attrs["exact"]` is False.

        Args:
            size: The number of items in a portfolio.
            top: A subject is reached by any of this many of their favourites.
            items: The items to choose from, and to find favourites among. By default all.
            subjects: The subjects to average over. By default all that were fitted.
            n_best: How many portfolios to list.
            among: "population" gives intervals for everyone whom the subjects stand for, and
                "fitted" for just these subjects. None is the first, unless `subjects` or
                by="subject" single some out.
            level: The probability of the intervals. None leaves them out.

        Returns:
            By portfolio, best first: the share of subjects that it reaches, as `reach`,
            `reach_lower` and `reach_upper`.
        """
        averaging = _averaging(self._solution, subjects, None, among, level)
        return answering.reach(averaging, size, top, items, n_best)

    def next_tasks(
        self,
        n: int,
        *,
        new_items: Source | Sequence[object] | None = None,
        alternatives: int | None = None,
        seed: int | None = None,
    ) -> pd.DataFrame:
        """The next comparisons that would teach most about a scale, as one batch.

        They set close items against each other, and favour those whose scores are least sure. Each
        allows for the ones before it, so a batch repeats nothing while anything is left to ask.

        Args:
            n: How many tasks.
            new_items: Items that have not been compared yet: their labels, or for a model with item
                features a table of those.
            alternatives: The items in each task. By default as many as the data usually had.
            seed: Makes the result repeatable.

        Returns:
            The most useful first, with the sides in random order. For pairs: `task`, `first` and
            `second`. Otherwise a row per item: `task`, `alternative` and `item`.

        Examples:
            >>> fit = bp.optimize(bp.Scale(), bp.datasets.analgesics())
            >>> "Advil" in fit.next_tasks(1, new_items=["Advil"]).iloc[0].tolist()
            True
        """
        return answering.next_tasks(self._solution, n, new_items, alternatives, seed)


def _averaging(
    solution: Solution,
    subjects: Sequence[object] | None,
    by: Groups,
    among: str | None,
    level: float | None,
    versus: object = None,
) -> Averaging:
    check_level(solution, level)
    return Averaging.of(solution, subjects, by, among, level, versus)
