"""The fit that a report is about, with the user's options."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayespref.claims.holes import holes_among_features, holes_among_items
from bayespref.claims.phrases import Words
from bayespref.claims.study import Study
from bayespref.claims.table import findings_for
from bayespref.core.questions import record_of
from bayespref.models.solution import Solution
from bayespref.reporting.privacy import Screen
from bayespref.results import Fit, solution_of
from bayespref.results.answers import registered
from bayespref.results.summary import Summary


@dataclass(frozen=True)
class Brief:
    """What every part of a report works from.

    Attributes:
        price: The feature in which worth is measured.
        offer: The products of the starting market, if the fit can have one.
        has_panel: Whether the reader can edit that market.
        answers: The user's tables, by title.
    """

    fit: Fit
    words: Words
    price: str | None
    offer: pd.DataFrame | None
    has_panel: bool
    screen: Screen
    answers: dict[str, pd.DataFrame]

    @property
    def solution(self) -> Solution:
        return solution_of(self.fit)

    @cached_property
    def study(self) -> Study:
        return Study(self.solution)

    @cached_property
    def findings(self) -> pd.DataFrame:
        """The fit's own."""
        return findings_for(self.fit, self.price, self.offer, self.words)

    @cached_property
    def warnings(self) -> list[str]:
        """Those of the design, and then the fit's own."""
        problem = self.solution.problem
        return [*holes_among_items(problem), *holes_among_features(problem), *self.fit.warnings]

    @cached_property
    def summary(self) -> Summary:
        return self.fit.summary()

    @property
    def hides_items(self) -> bool:
        """Whether the items are a conjoint's profiles, which matter only for their features."""
        return bool(self.summary.of_profiles)

    def was_asked(self, method: str, *keys: str) -> bool:
        """Whether the user passed this answer, indexed by `keys`, so that none need be made."""
        return any(
            record_of(table).title == registered()[method].title
            and tuple(table.index.names) == keys
            and not record_of(table).asked.get("subjects")
            and record_of(table).time == self.solution.time_in_words
            for table in self.answers.values()
        )

    def by_feature(self, terms: Iterable[str]) -> tuple[list[tuple[str, str]], list[int]]:
        """Each term as (feature, level), and an order that keeps each feature's levels together.

        Levels that are amounts are put in rising order. A term that is not one level of one
        feature, such as a number or an interaction, has an empty feature.
        """
        data = self.fit.data
        features = {
            "item",
            *data.item_table.feature_names(),
            *data.subject_table.feature_names(),
            *self.fit.model.features_of("item"),
            *self.study.combined,
        }
        labels = [_feature_and_level(str(term), features) for term in terms]
        order: list[int] = []
        for feature in dict.fromkeys(feature for feature, _ in labels):
            rows = [n for n, label in enumerate(labels) if label[0] == feature]
            levels = [labels[n][1] for n in rows]
            amounts = data.item_table.amounts_of(feature, levels) if feature else None
            order += rows if amounts is None else [rows[n] for n in np.argsort(amounts)]
        return labels, order


def _feature_and_level(term: str, features: set[str]) -> tuple[str, str]:
    matches = [feature for feature in features if term.startswith(f"{feature}=")]
    if not matches or any(f", {feature}=" in term for feature in features):
        return "", term
    feature = max(matches, key=len)
    return feature, term.removeprefix(f"{feature}=")
