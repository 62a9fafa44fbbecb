"""Lipovetsky's (2007) objective, which stands where other models have a response process."""

from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from bayespref.core.arrays import Array, Values, group_rows, sum_by
from bayespref.core.assembly import Part
from bayespref.core.parameters import Method
from bayespref.data import Judgments, Pairs
from bayespref.data.tasks import Tasks
from bayespref.errors import DataError, option
from bayespref.models.responses.base import Offered, Options, Response
from bayespref.models.responses.blocks import Shown
from bayespref.models.responses.links import log_cdf, log_density
from bayespref.models.responses.picks import pick_hits

_PRIOR_DF = 5
"""The degrees of freedom of the guess that half of the ranks' variance is noise."""
_LEAST_OVERDISPERSION = 0.02
"""Even if everyone always gave the same ranking."""
_NEWTON_STEPS = 15
_STEP = 1e-3


@dataclass(frozen=True)
class Overdispersion:
    """How much a subject's ranks of one item vary, over what the objective's curvature implies.

    Attributes:
        is_measured: Whether enough subjects ranked an item again to show that.
    """

    factor: float
    is_measured: bool


class OrderStatisticResponse(Response):
    """Each ranked item adds log of F^below (1 - F)^above f, at its score (equation 14).

    Tied and unpicked items share their mean rank. For the multinomial link the score is the logit
    of F, which makes its terms those of the logit link.

    Args:
        overdispersion: Divides the objective, as in Wedderburn's quasi-likelihood. A population of
            subjects needs that, or it would take the wrong share of their differences for noise.
    """

    is_likelihood = False
    is_relative = False

    def __init__(
        self,
        data: Judgments,
        link: str,
        options: Options,
        method: Method,
        overdispersion: Overdispersion | None = None,
    ) -> None:
        super().__init__(data, link, options, method)
        self._on_pairs = isinstance(data, Pairs)
        self._is_quasi = overdispersion is not None
        self._divisor = overdispersion.factor if overdispersion else 1.0
        self.overdispersion = overdispersion
        self.notes = _notes(overdispersion)

    def _part(self, data: dict[str, Any]) -> Part:
        data = data | {"overdispersion": self._divisor}
        return Part("responses/order_statistics.stan", {"is_quasi": self._is_quasi}, data)

    def part(self, tasks: Tasks, shown: Shown) -> Part:
        below, above = _rivals(tasks)
        weight = tasks.count[tasks.task]
        data = {
            "n_ranked": sum_by(shown.cell, weight, shown.n_cells),
            "n_below": sum_by(shown.cell, weight * below, shown.n_cells),
            "n_above": sum_by(shown.cell, weight * above, shown.n_cells),
            "n_slots": len(below),
            "slot_cell": shown.cell + 1,
            "slot_below": below,
            "slot_above": above,
            "last_slot": tasks.size.cumsum(),
        }
        return self._part(data)

    def plain_part(self, tasks: Tasks, cell: Array) -> Part:
        below, above = _rivals(tasks)
        data = {
            "n_rows": len(cell),
            "cell": cell + 1,
            "n_below": below,
            "n_above": above,
            "first_row": tasks.start + 1,
            "last_row": tasks.size.cumsum(),
        }
        return self._part(data)

    def log_likelihood(self, score: Array, values: Values, tasks: Tasks) -> Array:
        terms = _terms(score, *_rivals(tasks), self.link)
        return sum_by(tasks.task, terms, len(tasks)) / self._divisor

    def shares(self, u: Array, values: Values, items: Offered, rule: str = "chance") -> Array:
        """The paper's: each item's F, over the sum of all."""
        if rule != "chance":
            raise DataError(
                f"OrderStatistics describes mean ranks, which do not say who comes first. For "
                f"{option('rule', rule)}, fit a Scale with {option('individual', True)}."
            )
        probability = np.exp(log_cdf(u, self.link))
        return probability / probability.sum(-1, keepdims=True)

    def predict(self, score: Array, values: Values, tasks: Tasks) -> Values:
        probability = np.exp(log_cdf(score, self.link))
        if not self._on_pairs:
            return {"probability": probability}
        return {
            name: np.repeat(probability[:, side::2], 2, axis=1)
            for side, name in enumerate(["probability_first", "probability_second"])
        }

    def simulate(self, *_: object) -> NoReturn:
        raise DataError(
            "OrderStatistics gives no probability to rankings, so it cannot simulate them."
        )

    def split(self, *_: object) -> NoReturn:
        self.simulate()

    def hits(self, score: Array, values: Values, tasks: Tasks) -> tuple[Array, Array]:
        return pick_hits(score[0], tasks)

    def predicted_hits(self, *_: object) -> NoReturn:
        self.simulate()


def _rivals(tasks: Tasks) -> tuple[Array, Array]:
    """How many were ranked below and above each slot."""
    n_rivals = tasks.size[tasks.task] - 1
    standing = tasks.standing()
    return n_rivals * (1 + standing) / 2, n_rivals * (1 - standing) / 2


def _terms(score: Array, below: Array, above: Array, link: str) -> Array:
    return below * log_cdf(score, link) + above * log_cdf(-score, link) + log_density(score, link)


def _notes(overdispersion: Overdispersion | None) -> list[str]:
    objective = "The order-statistics objective is not the probability of the data."
    if overdispersion is None:
        return [
            f"{objective} So ln L and AIC cannot be compared with other models', and errors and "
            "intervals (a quasi-posterior) are nominal."
        ]
    if overdispersion.is_measured:
        source = "to match how much a subject's ranks of the same item vary"
    else:
        source = (
            "which takes about half of the differences between subjects for noise, since few or "
            "none ranked an item twice"
        )
    return [
        f"{objective} It was divided by {overdispersion.factor:.2f}, {source}. So ln L and AIC "
        "cannot be compared with other fits'."
    ]


def estimate_overdispersion(tasks: Tasks, link: str, subject_design: Array) -> Overdispersion:
    """By Pearson's statistic, from the items that a subject ranked more than once.

    Without any, it is half of the variance that the subjects' features leave. A subject's score is
    then shrunk halfway, which gives it the same mean squared error whatever share is truly noise.

    Args:
        subject_design: Subjects by their coded features.
    """
    count = tasks.count[tasks.task]
    subject = tasks.subject[tasks.task]
    cell, example = group_rows([subject, tasks.item])
    # Ranks have a fixed sum, which takes the degrees of freedom of one of a subject's items.
    free_share = 1 - 1 / np.bincount(subject[example])[subject[example]]
    n_ranked = np.bincount(cell, count)
    n_repeats = n_ranked - np.minimum(np.bincount(cell, count**2) / n_ranked, 1)
    df = n_repeats @ free_share
    within = count @ _pearson_residuals(tasks, cell, link) ** 2

    residuals = _pearson_residuals(tasks, tasks.item, link) * np.sqrt(count)
    design = np.c_[np.ones(len(subject_design)), subject_design][subject] * np.sqrt(count)[:, None]
    for slots in np.split(np.argsort(tasks.item), np.bincount(tasks.item).cumsum()[:-1]):
        residuals[slots] -= design[slots] @ np.linalg.lstsq(design[slots], residuals[slots])[0]
    total_df = n_ranked @ free_share - design.shape[1] * (len(tasks.items) - 1)
    total = residuals @ residuals / max(total_df, 1)

    factor = (within + _PRIOR_DF * total / 2) / (df + _PRIOR_DF)
    is_measured = df >= max(free_share.sum() / 2, _PRIOR_DF)
    return Overdispersion(max(float(factor), _LEAST_OVERDISPERSION), bool(is_measured))


def _pearson_residuals(tasks: Tasks, group: Array, link: str) -> Array:
    """By slot: its term's slope over the root of its curvature, at the best score for its group."""
    count = tasks.count[tasks.task]
    below, above = _rivals(tasks)
    group = np.unique(group, return_inverse=True)[1]
    total = np.bincount(group, count)
    mean_below = np.bincount(group, count * below) / total
    mean_above = np.bincount(group, count * above) / total
    score = np.zeros(len(total))
    for _ in range(_NEWTON_STEPS):
        slope, curvature = _derivatives(score, mean_below, mean_above, link)
        score += slope / curvature
    slope, curvature = _derivatives(score[group], below, above, link)
    return slope / np.sqrt(curvature)


def _derivatives(score: Array, below: Array, above: Array, link: str) -> tuple[Array, Array]:
    """The terms' slopes, and minus their second derivatives, by central differences."""
    lower, at, upper = _terms(score + _STEP * np.c_[[-1, 0, 1]], below, above, link)
    return (upper - lower) / (2 * _STEP), (2 * at - lower - upper) / _STEP**2
