"""What a report is about, and how it is to speak."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayespref.claims.study import Study
from bayespref.claims.words import Words
from bayespref.reporting.privacy import Screen
from bayespref.results import Fit, solution_of
from bayespref.results.summary import Summary


@dataclass(frozen=True)
class Brief:
    """`offer` is the market, and `answers` are the user's tables by title."""

    fit: Fit
    words: Words
    price: str | None
    offer: pd.DataFrame | None
    has_panel: bool
    screen: Screen
    answers: dict[str, pd.DataFrame]

    @cached_property
    def study(self) -> Study:
        return Study(solution_of(self.fit))

    @cached_property
    def summary(self) -> Summary:
        return self.fit.summary()

    @property
    def hides_items(self) -> bool:
        """A conjoint's profiles were only a means to ask about their features."""
        return bool(self.summary.of_profiles)

    def was_asked(self, answer: str, *keys: str) -> bool:
        """Whether the user's own table stands in for the one that the report would make."""
        return any(
            one.attrs.get("answer") == answer
            and tuple(one.index.names) == keys
            and not one.attrs.get("asked", {}).get("subjects")
            for one in self.answers.values()
        )

    def by_feature(self, terms: Iterable[str]) -> tuple[list[tuple[str, str]], list[int]]:
        """Each term's feature and level; and their order, in which amounts rise."""
        data = self.fit.data
        known = ["item", *data.item_table.feature_names(), *data.subject_table.feature_names()]
        known = sorted(
            {*known, *self.fit.model.features_of("item"), *self.study.combined},
            key=len,
            reverse=True,
        )
        labels = []
        for term in map(str, terms):
            name = next((one for one in known if term.startswith(f"{one}=")), "")
            is_several = any(f", {one}=" in term for one in known)
            labels.append((name, term[len(name) + 1 :]) if name and not is_several else ("", term))
        order: list[int] = []
        for name in dict.fromkeys(name for name, _ in labels):
            own = [n for n, label in enumerate(labels) if label[0] == name]
            amounts = (
                data.item_table.amounts_of(name, [labels[n][1] for n in own]) if name else None
            )
            order += own if amounts is None else np.array(own)[np.argsort(amounts)].tolist()
        return labels, order
