"""A forced choice, and then whether it would be bought; or a MaxDiff, and then its anchor.

The likelihood is Diener, Orme and Yardley's (2006) DR-AnyMax. With utilities u, a choice j that is
bought has the probability exp(u_j) / (S + exp(u_none)), where S sums exp(u) over the products. One
that is not has exp(u_none) / (S + exp(u_none)) times exp(u_j) / S. Both are successive first
choices, so the likelihood is a ranking's. Only the number of picks now depends on the answer.
"""

from dataclasses import replace

import numpy as np

from bayespref.core.arrays import Array, Values, group_rows, sum_by
from bayespref.core.parameters import Method
from bayespref.data import Choices
from bayespref.data.layouts.follow_ups import order_with_none
from bayespref.data.tasks import AS_BEST, AS_WORST, Tasks
from bayespref.models.responses.base import Options
from bayespref.models.responses.links import first_choice
from bayespref.models.responses.rankings import FAR, RankResponse


class DualResponse(RankResponse):
    def __init__(self, data: Choices, link: str, options: Options, method: Method) -> None:
        super().__init__(data, link, options, method)
        self._none = data.none_position

    def predict(self, score: Array, values: Values, tasks: Tasks) -> Values:
        """`p_chosen` is for being chosen and bought; `p_forced` is for the first question."""
        predictions = super().predict(score, values, tasks)
        is_none = tasks.item == self._none
        u = self.scaled(score, values, tasks) - FAR * is_none
        predictions["p_forced"] = np.empty_like(u)
        for _, slots in tasks.by_size():
            predictions["p_forced"][:, slots] = first_choice(u[:, slots], self.link)
            if AS_WORST in self.picks and slots.shape[1] > 1:
                of_products = self._worst_after_best(u[:, slots], is_none[slots], 2 * FAR)
                of_none = predictions["p_worst"][:, slots]
                predictions["p_worst"][:, slots] = np.where(is_none[slots], of_none, of_products)
        return predictions

    def simulate(
        self, score: Array, values: Values, tasks: Tasks, rng: np.random.Generator
    ) -> Tasks:
        u = self.scaled(score, values, tasks)[0]
        is_none = tasks.item == self._none
        task = tasks.task
        noise = rng.normal if self.link == "probit" else rng.gumbel

        def picked(felt: Array, is_open: Array, none_is_open: Array) -> Array:
            """The product that is felt most, and the none option where it is felt even more."""
            top = np.maximum.reduceat(np.where(is_open, felt, -np.inf), tasks.start)[task]
            return (felt >= top) & (is_open | (none_is_open & np.isfinite(top)))

        is_best = picked(u + noise(size=len(u)), ~is_none, is_none)
        asks_worst = (np.bincount(task, tasks.pick == AS_WORST) > 0)[task]
        is_left = asks_worst & ~is_best
        is_anchor = is_left & is_none & ~self._spared(tasks)
        is_worst = picked(noise(size=len(u)) - u, is_left & ~is_none, is_anchor)
        pick = (AS_BEST * is_best + AS_WORST * is_worst).astype(np.int8)
        tie = group_rows([task, order_with_none(pick, is_none) + 2])[0]
        return replace(tasks, pick=pick, place=tie - np.minimum.reduceat(tie, tasks.start)[task])

    def split(
        self, score: Array, values: Values, tasks: Tasks, rng: np.random.Generator
    ) -> tuple[Tasks, Array]:
        single, origin = tasks.one_by_one()
        answers = self.simulate(score[:, tasks.slots_of(origin)], values, single, rng)
        alike, kept = group_rows([origin, answers.merged(by_subject=True)[1]])
        count = sum_by(alike, answers.count, len(kept))
        return replace(answers.take(kept), count=count), origin[kept]
