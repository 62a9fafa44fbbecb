"""The response processes of paired comparisons: what all share, and wins and ties."""

from collections.abc import Sequence
from dataclasses import replace
from operator import itemgetter
from typing import Any

import numpy as np

from bayespref.core.arrays import Array, Values, coded_columns, group_rows, run_ends, sum_by
from bayespref.core.assembly import Part
from bayespref.core.parameters import Method, Shapes, exponentiated
from bayespref.core.priors import PriorTerm, lognormal, normal
from bayespref.data.features.coding import require_independent
from bayespref.data.judgments import Judgments
from bayespref.data.kinds.pairs import (
    Pairs,
    is_sorted_by_outcome,
    margins,
    places_of,
)
from bayespref.data.sides import size_gaps
from bayespref.data.tasks import AS_BEST, Tasks
from bayespref.errors import DataError, listing, option
from bayespref.models.responses.base import CategoricalResponse, Options, Response, modal_hits
from bayespref.models.responses.blocks import Shared, Shown
from bayespref.models.responses.links import log_between, log_cdf
from bayespref.models.responses.luce import LuceLikelihood
from bayespref.models.responses.picks import Chains
from bayespref.models.responses.plain_answers import PlainAnswers, coded_answers


class LeadResponse(CategoricalResponse):
    """A response to the first item's lead: its score less the second's, plus any order effect.

    The order effect multiplies the first item's *advantage*. That is 1 unless the data give it,
    and they may give several, which makes a regression on covariates of the comparison. Where
    teams differ in size, each extra member adds to the lead too, beyond that member's own score.
    """

    coefficients = ("order_effect", "extra_member", *Response.coefficients)

    def __init__(self, data: Pairs, link: str, options: Options, method: Method) -> None:
        super().__init__(data, link, options, method)
        has_home_side = bool(data.neutral and advantages(data.tasks).any())
        wanted = options.order_effect
        self.has_order_effect = has_home_side if wanted is None else wanted
        if not margins(data.tasks).any():
            raise DataError("Every comparison is a tie, so there is no preference to model.")
        self._knows_grounds = bool(data.neutral)
        self._covariates = _covariates(data)
        self._unit = np.ones(int(self.has_order_effect))
        """What each advantage is divided by for fitting. A single one stays as given."""
        if self.has_order_effect:
            _require_order(data.tasks, data.options["ordered"])
        if self.has_order_effect and self._covariates:
            self._unit = _root_mean_squares(advantages(data.tasks), self._covariates)
        elif self._covariates:
            self.notes = [
                f"The advantages {listing(self._covariates)} are used only with "
                f"{option('order_effect', True)}."
            ]
        if self._covariates:
            dim = "advantage"
            meaning = "The edge of the first item, per root mean square of each advantage."
        else:
            dim = ""
            meaning = "The edge of the first item."
        prior = PriorTerm("order_effect", normal(2), "real", meaning, itemgetter("order_effect"))
        shapes: Shapes = {"order_effect": self._unit.shape}
        self._blocks.append(
            Shared("order_effect", shapes, self._order_effect, dim, self._covariates, prior)
        )
        self.counts_outcomes = data.tasks.team is None and not data.probabilities
        self.has_extra_member = bool(size_gaps(data.tasks).any())
        self.check_tasks(data.tasks)
        if self.has_extra_member:
            self._add_extra_member(data.tasks, options)

    def _add_extra_member(self, tasks: Tasks, options: Options) -> None:
        if options.differs_by_subject:
            raise DataError(
                "Teams of unequal size need one scale for everyone: where subjects differ, each "
                "would need their own worth of an extra member. Fit a model in which they do not, "
                "or keep the comparisons between teams of equal size."
            )
        if self.has_order_effect:
            columns = np.column_stack([advantages(tasks), size_gaps(tasks)])
            _root_mean_squares(columns, [*(self._covariates or ["order effect"]), "team size"])
        meaning = "What an average item adds to a team."
        prior = PriorTerm("extra_member", normal(2), "real", meaning, _extra_member)
        shapes: Shapes = {"extra_member": (1,)}
        self._blocks.append(Shared("extra_member", shapes, _extra_member, prior=prior))

    def check_tasks(self, tasks: Tasks) -> None:
        if tasks.team is None:
            return
        if self.item_dispersion.is_estimated:
            raise DataError(
                f"{option('dispersion', 'item')} is for single items, and cannot go with teams."
            )
        if size_gaps(tasks).any() and not self.has_extra_member:
            raise DataError(
                "Some of these teams differ in size. In the fitted data none did, so the fit does "
                "not know what an extra member is worth."
            )

    def _order_effect(self, raw: Values) -> Array:
        effect = raw["order_effect"] / self._unit
        return effect if self._covariates else effect[:, 0]

    def prepared(self, data: Judgments, tasks: Tasks) -> Tasks:
        if not self.has_order_effect:
            return tasks
        if _covariates(data) != self._covariates:
            if self._covariates:
                wanted = option("advantage", self._covariates)
            else:
                wanted = f"{option('advantage')} with the name of one column"
            raise DataError(f"To suit this fit, the data need {wanted}.")
        if self._knows_grounds and tasks.advantage is None:
            raise DataError(
                "This fit tells home from neutral ground, and these data do not say which it is. "
                f"Name their column in {option('neutral')}. If the first item is always at home, "
                "add a column 'advantage' that is 1 in every row; 0 is neutral ground."
            )
        if data.options["ordered"] or tasks.advantage is not None:
            return tasks
        return replace(tasks, advantage=np.zeros(len(tasks)))  # Neither came first.

    def _lead(self, score: Array, values: Values, tasks: Tasks) -> Array:
        u = self.scaled(score, values, tasks)
        lead = u[:, ::2] - u[:, 1::2]
        if self.has_order_effect:
            effect = values["order_effect"].reshape(len(lead), -1)
            lead += effect @ np.atleast_2d(advantages(tasks).T)
        if self.has_extra_member:
            lead += values["extra_member"][:, None] * size_gaps(tasks)
        return lead

    def _error(self, values: Values, tasks: Tasks) -> Array:
        """The size of the error in each felt lead, as draws or one row by tasks."""
        if self.link == "logit":
            return np.ones((1, len(tasks)))
        sd = self.item_dispersion.sizes(values, tasks.item)
        return np.hypot(sd[:, ::2], sd[:, 1::2])

    def _tuned_part(
        self,
        tasks: Tasks,
        shown: Shown,
        is_bounded: Array | None = None,
        grade: Array | None = None,
    ) -> Part:
        """`pairs_part` with each task seen from its winner's side, and a tie from the first's."""
        task = np.arange(len(tasks))
        return self._decisions_part(tasks, shown, task, margins(tasks) < 0, is_bounded, grade)

    def _decisions_part(
        self,
        tasks: Tasks,
        shown: Shown,
        task: Array,
        second_won: Array,
        is_bounded: Array | None = None,
        grade: Array | None = None,
        weight: Array | None = None,
    ) -> Part:
        """The same for any decisions within these tasks."""
        sign = np.where(second_won, -1, 1)
        covariates = {}
        if self.has_order_effect:
            covariates["advantage"] = (sign * (advantages(tasks)[task] / self._unit).T).T
        if self.has_extra_member:
            covariates["size_gap"] = sign * size_gaps(tasks)[task].astype(float)
        winner = tasks.start[task] + second_won
        loser = tasks.start[task] + ~second_won
        part = pairs_part(
            task, winner, loser, tasks.count, shown, is_bounded, covariates, grade, weight
        )
        return self.item_dispersion.added_to(part, tasks, shown.cell, shown.n_cells)

    def _plain_part(self, name: str, tasks: Tasks, cell: Array, outcome: Array) -> Part:
        """One of the plain files that include responses/lead.stan."""
        options = {
            "has_order_effect": self.has_order_effect,
            "has_advantages": bool(self._covariates),
            "has_extra_member": self.has_extra_member,
        }
        data = {"first": cell[::2] + 1, "second": cell[1::2] + 1, "outcome": outcome}
        data["size_gap"] = size_gaps(tasks).astype(float)
        if self.has_order_effect:
            data |= {"advantage": advantages(tasks) / self._unit, "n_advantages": len(self._unit)}
        part = Part(f"responses/{name}.stan", options, data)
        return self.item_dispersion.added_to(part, tasks, cell)

    def _plain_wins(self, tasks: Tasks, cell: Array) -> Part:
        name = "thurstone" if self.link == "probit" else "bradley_terry"
        return self._plain_part(name, tasks, cell, margins(tasks))

    def _coded_wins(self, tasks: Tasks, categories: Array) -> PlainAnswers:
        """The answers of `_plain_wins`, given the categories of a loss and of a win."""
        coding = "1 where the first wins, and -1 where the second does"
        return self._coded(tasks, "vector[n_judgments]", coding, [-1, 1], categories)

    def _coded(
        self, tasks: Tasks, kind: str, coding: str, codes: Sequence[int], categories: Array
    ) -> PlainAnswers:
        def answered(position: Array) -> Tasks:
            return self._with_categories(tasks, categories[position])

        return coded_answers("outcome", kind, coding, tasks, codes, answered)


class PairResponse(LeadResponse):
    """P(first) is logistic(lead) (Bradley and Terry) or Phi(lead / sqrt 2) (Thurstone).

    With dispersions of items, the 2 is the sum of their squares (Lipovetsky 2007, equation 1).
    Ties in the data add Davidson's (1970) parameter for logit, and a threshold on the lead for
    probit.
    """

    coefficients = (
        "order_effect",
        "extra_member",
        "tie_parameter",
        "tie_threshold",
        *Response.coefficients,
    )

    def __init__(self, data: Pairs, link: str, options: Options, method: Method) -> None:
        super().__init__(data, link, options, method)
        self.has_ties = not margins(data.tasks).all()
        if link == "probit":
            self._tie_name = "tie_threshold"
            meaning = "The largest lead that feels like a tie."
        else:
            self._tie_name = "tie_parameter"
            meaning = "The odds of a tie between equal items, against a win for one of them."
        prior = PriorTerm(self._tie_name, lognormal(0, 2), "positive", meaning, _tie)
        shapes: Shapes = {"log_tie": (int(self.has_ties),)}
        positive = exponentiated(self._tie_name, "log_tie")
        self._blocks.append(Shared(self._tie_name, shapes, _tie, prior=prior, plain=positive))

    def answered(self, data: Judgments, tasks: Tasks) -> Tasks:
        if data.options.get("probabilities"):
            raise DataError(
                "This fit's outcomes were wins, so these cannot be probabilities. To predict, read "
                "them with outcome=None."
            )
        if tasks.value is not None:
            raise DataError("This fit's outcomes were not graded, so these cannot have levels.")
        return tasks

    def part(self, tasks: Tasks, shown: Shown) -> Part:
        part = self._tuned_part(tasks, shown, margins(tasks) == 0)
        # The chance of a tie lowers that of a win, even if these tasks have none.
        return replace(part, options={**part.options, "has_ties": self.has_ties})

    def plain_part(self, tasks: Tasks, cell: Array) -> Part:
        if not self.has_ties:
            return self._plain_wins(tasks, cell)
        if self.link == "probit":
            return self._plain_part("thurstone_ties", tasks, cell, margins(tasks) + 2)
        return self._plain_part("davidson", tasks, cell, margins(tasks))

    def plain_answers(self, tasks: Tasks, cell: Array) -> PlainAnswers:
        if not self.has_ties:
            return self._coded_wins(tasks, np.array([0, 2]))
        is_probit = self.link == "probit"
        kind = "array[n_judgments] int" if is_probit else "vector[n_judgments]"
        codes = [1, 2, 3] if is_probit else [-1, 0, 1]
        coding = "{} where the second wins, {} for a tie, and {} where the first wins"
        return self._coded(tasks, kind, coding.format(*codes), codes, np.arange(3))

    def quick_likelihood(self, tasks: Tasks, cell: Array, n_cells: int) -> LuceLikelihood | None:
        if self.link != "logit" or self.parameters.n_params or tasks.team is not None:
            return None
        first_won = margins(tasks) > 0
        slots = np.c_[tasks.start + first_won, tasks.start + ~first_won]  # The loser comes first.
        position = np.tile([0, 1], (len(tasks), 1))
        wins = Chains(np.arange(len(tasks)), slots, position == 1, position, AS_BEST)
        return LuceLikelihood([wins], tasks, cell, n_cells)

    def log_likelihood(self, score: Array, values: Values, tasks: Tasks) -> Array:
        lead = self._lead(score, values, tasks)
        error = self._error(values, tasks)
        margin = margins(tasks)
        is_tie = margin == 0
        result = self._log_win(np.where(margin < 0, -lead, lead), error, values)
        result[:, is_tie] = self._log_tie(lead[:, is_tie], error[:, is_tie], values)
        return result

    def predict(self, score: Array, values: Values, tasks: Tasks) -> Values:
        second, tie, first = np.moveaxis(self._probabilities(score, values, tasks), 2, 0)
        by_task = {"p_first": first, "p_second": second}
        if self.has_ties:
            by_task["p_tie"] = tie
        return for_both_slots(by_task)

    def predicted_hits(self, predictions: Values, tasks: Tasks) -> tuple[Array, Array]:
        first = predictions["p_first"][0, ::2]
        second = predictions["p_second"][0, ::2]
        return modal_hits(np.column_stack([second, 1 - first - second, first]), margins(tasks) + 1)

    def _with_categories(self, tasks: Tasks, category: Array) -> Tasks:
        return replace(tasks, place=places_of(category / 2))

    def _probabilities(self, score: Array, values: Values, tasks: Tasks) -> Array:
        """Of the second item, a tie and the first item, in that order."""
        lead = self._lead(score, values, tasks)
        error = self._error(values, tasks)
        logs = (
            self._log_win(-lead, error, values),
            self._log_tie(lead, error, values),
            self._log_win(lead, error, values),
        )
        return np.moveaxis(np.exp(logs), 0, 2)

    def _log_win(self, lead: Array, error: Array, values: Values) -> Array:
        tie = values[self._tie_name][:, None] if self.has_ties else 0.0
        if self.link == "probit":
            return log_cdf((lead - tie) / error, "probit")
        if not self.has_ties:
            return log_cdf(lead, "logit")
        return -np.logaddexp(np.logaddexp(0, -lead), np.log(tie) - lead / 2)

    def _log_tie(self, lead: Array, error: Array, values: Values) -> Array:
        if not self.has_ties:
            return np.full_like(lead, -np.inf)
        tie = values[self._tie_name][:, None]
        if self.link == "probit":
            return log_between((lead - tie) / error, (lead + tie) / error, "probit")
        return self._log_win(lead, error, values) + np.log(tie) - lead / 2


def pairs_part(
    task: Array,
    winner: Array,
    loser: Array,
    count: Array,
    shown: Shown,
    is_bounded: Array | None = None,
    covariates: Values | None = None,
    grade: Array | None = None,
    weight: Array | None = None,
) -> Part:
    """The tuned responses/pairs.stan for some decisions between two, with identical ones merged.

    Args:
        task, winner, loser: Each decision's task and slots.
        count: By task.
        is_bounded: Whether the lead has an upper bound, as for a tie or any grade but the top.
            Such decisions come last.
        covariates: The winner's "advantage" and "size_gap", where the lead has such terms.
        grade: By how many modelled grades each was won.
        weight: What each counts for within its task, if not 1.
    """
    covariates = covariates or {}
    advantage = covariates.get("advantage")
    if is_bounded is None:
        is_bounded = np.zeros(len(task), dtype=bool)
    winner = shown.cell[winner]
    loser = shown.cell[loser]
    columns = [is_bounded, winner, loser]
    for covariate in covariates.values():
        columns += coded_columns(covariate)
    if grade is not None:
        columns.append(grade)
    pair, kept = group_rows(columns)
    winner = winner[kept]
    loser = loser[kept]
    pair_count = sum_by(pair, count[task] if weight is None else count[task] * weight, len(kept))
    meeting, met = group_rows([np.minimum(winner, loser), np.maximum(winner, loser)])
    data: dict[str, Any] = {
        "n_pairs": len(kept),
        "winner": winner + 1,
        "loser": loser + 1,
        "count": pair_count,
        "n_tied": int(is_bounded[kept].sum()),
        "n_meetings": len(met),
        "one_side": winner[met] + 1,
        "other_side": loser[met] + 1,
        "meeting_count": sum_by(meeting, pair_count, len(met)),
        "wins": sum_by(winner, pair_count, shown.n_cells),
    }
    data |= {name: covariate[kept] for name, covariate in covariates.items()}
    if advantage is not None:
        data["n_advantages"] = advantage.shape[-1]
    if grade is not None:
        data["grade"] = grade[kept]
    last_decision = run_ends(task, len(count))
    if shown.is_pointwise:
        order = np.argsort(task, kind="stable")
        data |= {"judgment_pair": pair[order] + 1, "decision_pair": pair[order] + 1}
        if weight is not None:
            data["decision_weight"] = weight[order]
        data |= {"n_decisions": len(task), "last_decision": last_decision}
    options = {
        "has_ties": bool(is_bounded.any()),
        "is_graded": False,
        "has_order_effect": advantage is not None,
        "has_advantages": advantage is not None and advantage.ndim > 1,
        "has_extra_member": "size_gap" in covariates,
        "has_decision_weights": weight is not None,
        "has_plain_counts": len(kept) >= 64 and bool((pair_count == 1).all()),
        "has_one_pair_each": bool((np.diff(last_decision, prepend=0) == 1).all()),
    }
    return Part("responses/pairs.stan", options, data)


def for_both_slots(by_task: Values) -> Values:
    return {name: np.repeat(value, 2, axis=1) for name, value in by_task.items()}


def _extra_member(raw: Values) -> Array:
    return raw["extra_member"][:, 0]


def _tie(raw: Values) -> Array:
    return np.exp(raw["log_tie"][:, 0])


def _require_order(tasks: Tasks, is_ordered: bool) -> None:
    if not is_ordered and tasks.advantage is None:
        raise DataError(
            f"{option('order_effect', True)} needs to know which item came first, and these data "
            f"record only who won. Read them with {option('first')}, {option('second')} and "
            f"{option('outcome')}, or add an advantage column."
        )
    if not advantages(tasks).any():
        raise DataError(
            f"{option('order_effect', True)} needs an advantage that is not always zero."
        )
    if tasks.advantage is None and is_sorted_by_outcome(tasks):
        raise DataError(
            "The same column holds the winner of every comparison, so the items seem to be "
            f"listed by outcome and not as they were shown. {option('order_effect', True)} needs "
            "the order shown."
        )


def _covariates(data: Judgments) -> list[str]:
    """The names of the data's advantages, if they were given as a list."""
    named = data.options["advantage"]
    return [] if isinstance(named, str) else list(named)


def advantages(tasks: Tasks) -> Array:
    return np.ones(len(tasks)) if tasks.advantage is None else tasks.advantage


def _root_mean_squares(columns: Array, names: list[str]) -> Array:
    """Of each column. Collinear columns are refused."""
    size = np.sqrt(np.mean(columns**2, axis=0))
    require_independent(columns / (size + 1e-300), names, np.arange(len(names)), "comparison")
    return size
