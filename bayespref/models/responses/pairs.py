"""The response process of paired comparisons."""

from dataclasses import replace
from operator import itemgetter

import numpy as np

from bayespref.core.arrays import Array, Values
from bayespref.core.assembly import Part
from bayespref.core.distributions import lognormal, normal
from bayespref.core.parameters import Method, Shapes
from bayespref.core.priors import PriorTerm
from bayespref.core.reparameterisation import exponentiated
from bayespref.core.spelling import option
from bayespref.data.features.coding import require_independent
from bayespref.data.judgments import Judgments
from bayespref.data.kinds.pairs import Pairs, is_sorted_by_outcome, margins, places_of
from bayespref.data.tasks import Tasks
from bayespref.errors import DataError, listing
from bayespref.models.responses import plain
from bayespref.models.responses.base import CategoricalResponse, Options, Response, modal_hits
from bayespref.models.responses.blocks import Shared
from bayespref.models.responses.links import log_below, log_between
from bayespref.models.responses.terms import Shown, pairs_part


class LeadResponse(CategoricalResponse):
    """A response that depends on lead = u1 + order effect - u2."""

    coefficients = ("order_effect", *Response.coefficients)

    def __init__(self, data: Pairs, link: str, options: Options, method: Method) -> None:
        super().__init__(data, link, options, method)
        self.has_order_effect = options.order_effect
        if not margins(data.tasks).any():
            raise DataError("Every comparison is a tie, so there is no preference to model.")
        named = data.options["advantage"]
        self._advantages = [] if isinstance(named, str) else list(named)
        self._unit = np.ones(int(self.has_order_effect))
        """What each advantage is measured in. A single one stays as given."""
        if self.has_order_effect:
            _require_order(data.tasks, data.options["ordered"])
        if self.has_order_effect and self._advantages:
            self._unit = _sizes(_advantage(data.tasks), self._advantages)
        elif self._advantages:
            self.notes = [
                f"The advantages {listing(named)} are used only with "
                f"{option('order_effect', True)}."
            ]
        shapes: Shapes = {"order_effect": self._unit.shape}
        dim = "advantage" * bool(self._advantages)
        meaning = "The edge of the first item" + ", per root mean square of each advantage" * bool(
            dim
        )
        prior = PriorTerm(
            "order_effect", normal(2), "real", f"{meaning}.", itemgetter("order_effect")
        )
        self._blocks.append(
            Shared("order_effect", shapes, self._effect, dim, self._advantages, prior)
        )

    def _effect(self, raw: Values) -> Array:
        effect = raw["order_effect"] / self._unit
        return effect if self._advantages else effect[:, 0]

    def prepared(self, data: Judgments, tasks: Tasks) -> Tasks:
        named = data.options["advantage"]
        if self.has_order_effect and self._advantages != ([] if isinstance(named, str) else named):
            wanted = option("advantage", self._advantages or None)
            one = " with the name of one column" * (not self._advantages)
            raise DataError(f"To suit this fit, the data need {wanted}{one}.")
        if not self.has_order_effect or data.options["ordered"] or tasks.advantage is not None:
            return tasks
        return replace(tasks, advantage=np.zeros(len(tasks)))  # Neither came first.

    def _lead(self, score: Array, values: Values, tasks: Tasks) -> Array:
        u = self.scaled(score, values, tasks)
        lead = u[:, ::2] - u[:, 1::2]
        if self.has_order_effect:
            lead += values["order_effect"].reshape(len(lead), -1) @ np.atleast_2d(
                _advantage(tasks).T
            )
        return lead

    @staticmethod
    def _oriented(tasks: Tasks) -> tuple[Array, Array, Array, Array]:
        """Each task, its winner's slot and its loser's, and its count."""
        margin = margins(tasks)
        winner = tasks.start + (margin < 0)
        loser = tasks.start + (margin >= 0)
        return np.arange(len(tasks)), winner, loser, tasks.count

    def _plain_pairs(self, tasks: Tasks, cell: Array, outcome: Array, **options: object) -> Part:
        advantage = _advantage(tasks) / self._unit if self.has_order_effect else None
        return plain.pairs_part(cell, outcome, advantage, **options)

    def _edge(self, tasks: Tasks) -> Array | None:
        """The winner's advantages."""
        if not self.has_order_effect:
            return None
        return (np.where(margins(tasks) < 0, -1, 1) * (_advantage(tasks) / self._unit).T).T


class PairResponse(LeadResponse):
    """P(first) is logistic(lead) or Phi(lead / sqrt 2).

    Ties in the data add Davidson's (1970) parameter for logit, and a threshold on the lead for
    probit.
    """

    coefficients = ("order_effect", "tie_parameter", "tie_threshold", *Response.coefficients)

    def __init__(self, data: Pairs, link: str, options: Options, method: Method) -> None:
        super().__init__(data, link, options, method)
        self.has_ties = not margins(data.tasks).all()
        self._tie_name = "tie_threshold" if link == "probit" else "tie_parameter"
        meaning = (
            "The largest lead that feels like a tie."
            if link == "probit"
            else "The odds of a tie between equal items, against a win for one of them."
        )
        prior = PriorTerm(self._tie_name, lognormal(0, 2), "positive", meaning, _tie)
        shapes: Shapes = {"log_tie": (int(self.has_ties),)}
        positive = exponentiated(self._tie_name, "log_tie")
        self._blocks.append(Shared(self._tie_name, shapes, _tie, prior=prior, plain=positive))

    def answered(self, data: Judgments, tasks: Tasks) -> Tasks:
        if tasks.value is not None:
            raise DataError("This fit's outcomes were not graded, so these cannot have levels.")
        return tasks

    def part(self, tasks: Tasks, shown: Shown) -> Part:
        return pairs_part(*self._oriented(tasks), shown, margins(tasks) == 0, self._edge(tasks))

    def plain_part(self, tasks: Tasks, cell: Array) -> Part:
        outcome = margins(tasks) + 2 * (self.has_ties and self.link == "probit")
        return self._plain_pairs(tasks, cell, outcome, has_ties=self.has_ties, is_graded=False)

    def log_likelihood(self, score: Array, values: Values, tasks: Tasks) -> Array:
        lead = self._lead(score, values, tasks)
        margin = margins(tasks)
        result = self._log_win(np.where(margin < 0, -lead, lead), values)
        result[:, margin == 0] = self._log_tie(lead[:, margin == 0], values)
        return result

    def predict(self, score: Array, values: Values, tasks: Tasks) -> Values:
        second, tie, first = np.moveaxis(self._probabilities(score, values, tasks), 2, 0)
        by_task = {"p_first": first, "p_second": second} | ({"p_tie": tie} if self.has_ties else {})
        return {name: np.repeat(value, 2, axis=1) for name, value in by_task.items()}

    def _with_categories(self, tasks: Tasks, category: Array) -> Tasks:
        return replace(tasks, place=places_of(category / 2))

    def predicted_hits(self, predictions: Values, tasks: Tasks) -> tuple[Array, Array]:
        first, second = (predictions[name][0, ::2] for name in ("p_first", "p_second"))
        return modal_hits(np.column_stack([second, 1 - first - second, first]), margins(tasks) + 1)

    def _probabilities(self, score: Array, values: Values, tasks: Tasks) -> Array:
        """Of the second item, a tie and the first item, in that order."""
        lead = self._lead(score, values, tasks)
        logs = (
            self._log_win(-lead, values),
            self._log_tie(lead, values),
            self._log_win(lead, values),
        )
        return np.moveaxis(np.exp(logs), 0, 2)

    def _log_win(self, lead: Array, values: Values) -> Array:
        tie = values[self._tie_name][:, None] if self.has_ties else 0.0
        if self.link == "probit":
            return log_below((lead - tie) / np.sqrt(2), "probit")
        if not self.has_ties:
            return log_below(lead, "logit")
        return -np.logaddexp(np.logaddexp(0, -lead), np.log(tie) - lead / 2)

    def _log_tie(self, lead: Array, values: Values) -> Array:
        if not self.has_ties:
            return np.full_like(lead, -np.inf)
        tie = values[self._tie_name][:, None]
        if self.link == "probit":
            return log_between((lead - tie) / np.sqrt(2), (lead + tie) / np.sqrt(2), "probit")
        return self._log_win(lead, values) + np.log(tie) - lead / 2


def _tie(raw: Values) -> Array:
    return np.exp(raw["log_tie"][:, 0])


def _require_order(tasks: Tasks, is_ordered: bool) -> None:
    if not is_ordered and tasks.advantage is None:
        raise DataError(
            f"{option('order_effect', True)} needs to know which item came first, and these data "
            f"record only who won. Read them with {option('first')}, {option('second')} and "
            f"{option('outcome')}, or add an advantage column."
        )
    if not _advantage(tasks).any():
        raise DataError(
            f"{option('order_effect', True)} needs an advantage that is not always zero."
        )
    if tasks.advantage is None and is_sorted_by_outcome(tasks):
        raise DataError(
            "The same column holds the winner of every comparison, so the items seem to be "
            f"listed by outcome and not as they were shown. {option('order_effect', True)} needs "
            "the order shown."
        )


def _advantage(tasks: Tasks) -> Array:
    return np.ones(len(tasks)) if tasks.advantage is None else tasks.advantage


def _sizes(advantages: Array, names: list[str]) -> Array:
    size = np.sqrt(np.mean(advantages**2, axis=0))
    require_independent(advantages / (size + 1e-300), names, np.arange(len(names)), "comparison")
    return size
