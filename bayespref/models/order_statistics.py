"""Thurstone scaling by order statistics (Lipovetsky 2007).

This is the shortest score model, and the one to copy. `OrderStatistics` holds the options, and
`OrderScale` is that model set up for one set of data. Unlike most, it brings its own response.
`IndividualOrderScale` joins that response to the half that gives each subject part-worths.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import log_softmax, logit, ndtri

from bayespref.core.arrays import Array, Values, zero_sum, zero_sum_basis, zero_sum_inverse
from bayespref.core.assembly import Part
from bayespref.core.cells import Cells
from bayespref.core.parameters import Method
from bayespref.core.priors import PriorTerm, normal
from bayespref.data import Judgments, Pairs, Rankings
from bayespref.data.features.coding import Coding
from bayespref.data.features.coordinates import given_start
from bayespref.data.features.tables import Roster
from bayespref.errors import DataError, option, require_flag
from bayespref.io.labels import as_text
from bayespref.models.base import DEFAULT_SCALE, Model
from bayespref.models.presentation import Presentation, scale_pictures
from bayespref.models.responses import Response
from bayespref.models.responses.links import log_cdf, log_density
from bayespref.models.responses.order_statistics import (
    OrderStatisticResponse,
    estimate_overdispersion,
)
from bayespref.models.scale.design import Slopes
from bayespref.models.scale.monotone import Constraints
from bayespref.models.scale.part_worths import IndividualWorths
from bayespref.models.structure import Search, Setting, Structure, for_every_draw

_NO_NEW_ITEMS = "OrderStatistics has no item features to score a new item by."


@dataclass(frozen=True, repr=False, eq=False)
class OrderStatistics(Model):
    """Lipovetsky's (2007) Thurstone scale, from `Rankings`, or `Pairs` as rankings of two.

    Its objective is not the probability of the data, so `sample` gives a quasi-posterior, and its
    fits cannot be compared with other models'. Counts are the paper's observation weights.

    Args:
        link: "probit" (the default), "logit" or "multinomial".
        subject_features: Let every item's score vary linearly with these (equation 16).
        individual: Give each subject scores of their own, around those of the population or of
            their features. The objective is then scaled to how much a subject's ranks vary.
        prior: The priors, if not the usual ones.
        dispersion, order_effect, thresholds: These do not apply.
    """

    subject_features: Sequence[str] = ()
    individual: bool = False

    in_words = "Each item has a scale value, found from the ranks that it was given."
    _links = ("probit", "logit", "multinomial")

    def __post_init__(self) -> None:
        super().__post_init__()
        self._freeze_names("subject_features")
        require_flag("individual", self.individual)
        if self.individual and self.link == "multinomial":
            raise ValueError(
                "The multinomial link has probabilities that sum to 1, so they cannot follow a "
                f"subject's mean ranks. With {option('individual', True)}, use the probit or the "
                "logit link."
            )
        has_thresholds = self.thresholds not in (None, "common")
        if self.dispersion != "common" or self.order_effect or has_thresholds:
            raise ValueError(
                "dispersion, order_effect and thresholds do not apply to OrderStatistics."
            )

    @property
    def differs_by_subject(self) -> bool:
        return self.individual or bool(self.subject_features)

    @property
    def needs_several_subjects(self) -> bool:
        return self.individual

    def features_of(self, noun: str) -> Sequence[str]:
        return self.subject_features if noun == "subject" else ()

    def response(self, data: Judgments, method: Method) -> Response:
        if not isinstance(data, Rankings | Pairs):
            raise DataError(
                f"OrderStatistics needs the rank of each item, so it takes Rankings or Pairs, not "
                f"{type(data).__name__}. Try Scale."
            )
        if data.tasks.team is not None or data.options.get("probabilities"):
            raise DataError(
                "OrderStatistics needs the rank of each item, which teams and probabilities do not "
                "give. Try Scale."
            )
        if not data.tasks.place.any():
            raise DataError(f"No {data.noun} puts one item above another.")
        link = self.link or "probit"
        overdispersion = None
        if self.individual:
            subjects = Coding(data.subject_table, data.subjects, self.subject_features)
            overdispersion = estimate_overdispersion(data.tasks, link, subjects.design)
        return OrderStatisticResponse(data, link, self, method, overdispersion)

    def structure(self, setting: Setting) -> Structure:
        return (IndividualOrderScale if self.individual else OrderScale)(self, setting)


class OrderScale(Structure):
    """The mirror of scores/order_statistics.stan.

    Its one raw parameter, `effect`, has a row for each item: the intercept of equation 16, and then
    the slopes on the subjects' standardised features. The multinomial link sees only differences
    between items, so its rows are their contrasts.
    """

    has_free_items = True

    def __init__(self, model: OrderStatistics, setting: Setting) -> None:
        data = setting.data
        self.setting = setting
        self.items = data.items
        self.subjects = Coding(data.subject_table, data.subjects, model.subject_features)
        self.has_slopes = len(self.subjects) > 0
        self.is_multinomial = model.link == "multinomial"
        self.prior_scale = model.prior.scale or DEFAULT_SCALE
        n_rows = len(self.items) - 1 if self.is_multinomial else len(self.items)
        self.shapes = {"effect": (n_rows, 1 + len(self.subjects))}
        self.n_params = prod(self.shapes["effect"])
        self.dims = {"item_score": ("item",), "item_slope": ("item", "subject_feature")}

    @property
    def coords(self) -> dict[str, pd.Index]:
        return {"subject_feature": self.subjects.terms}

    def part(self) -> Part:
        design = np.ones((1, 1))  # Without features, all subjects are one group.
        if self.has_slopes:
            design = np.insert(self.subjects.design, 0, 1, axis=1)
        cells = self.setting.cells
        options = {"is_multinomial": self.is_multinomial, "subject_features": self.has_slopes}
        data = {
            "n_items": len(self.items),
            "n_groups": len(design),
            "n_columns": design.shape[1],
            "design": design,
            "cell_entry": cells.item * len(design) + cells.subject + 1,
            "prior_scale": self.prior_scale,
        }
        return Part("scores/order_statistics.stan", options, data)

    @property
    def priors(self) -> list[PriorTerm]:
        meaning = "Each item's value, and its slope on any standardised feature of the subjects."
        prior = normal(self.prior_scale)
        return [PriorTerm("item_score", prior, "rotating", meaning, lambda raw: raw["effect"])]

    def natural(self, raw: Values) -> Values:
        effect = raw["effect"]
        if self.is_multinomial:  # As in equation 18, the first item is the zero.
            effect = zero_sum(effect, axis=1)
            effect = effect - effect[:, :1]
        values = {"item_score": effect[..., 0]}
        if self.has_slopes:
            values["item_slope"] = effect[..., 1:] @ self.subjects.basis.T
        return values

    def extend(
        self,
        values: Values,
        subjects: Roster,
        items: Roster,
        cells: Cells,
        rng: np.random.Generator,
    ) -> Values:
        items.refuse_new(_NO_NEW_ITEMS)
        return {"_subjects": for_every_draw(self.subjects.all_columns(subjects), values)}

    def scores(self, values: Values, cells: Cells) -> Array:
        score = values["item_score"][:, None]  # Draws by groups of subjects by items.
        group = np.zeros_like(cells.subject)
        if self.has_slopes:
            subjects, group = np.unique(cells.subject, return_inverse=True)
            score = score + values["_subjects"][0, subjects] @ values["item_slope"].mT
        if self.is_multinomial:  # The response takes the logit of each item's share.
            log_share = log_softmax(score, axis=2)
            score = log_share - np.log(-np.expm1(log_share))
        return score[:, group, cells.item]

    @property
    def search(self) -> Search:
        return Search(start_from=self._start_from, has_one_optimum=True)

    def _start_from(self, tables: Mapping[str, Any], rng: np.random.Generator) -> Values:
        effect = np.zeros(self.shapes["effect"])
        score = given_start(tables, self.items, ["score"])
        if score is not None:
            effect[:, :1] = zero_sum_inverse(score) if self.is_multinomial else score
        return {"effect": effect}

    @property
    def presentation(self) -> Presentation:
        return Presentation(
            item_columns=self._item_columns,
            pictures=lambda: scale_pictures(len(self.items)),
            coefficients=("item_slope",),
        )

    def _item_columns(self, values: Values) -> Values:
        score = values["item_score"]
        if self.is_multinomial:
            return scale_columns(score, np.exp(log_softmax(score, axis=-1)))
        return _with_probabilities(score, self.setting.response.link)


class ItemTerms:
    """Each item is a term. Unlike a `Coding`'s, their level is free, since the objective sees it.

    Attributes:
        basis: Items by their contrasts, and then by their level.
        owner: For each of those, 0 for a contrast and 1 for the level.
    """

    names = ("item",)

    def __init__(self, items: pd.Index) -> None:
        self.terms = pd.Index([f"item={as_text(item)}" for item in items])
        self.columns = np.eye(len(items))
        self.term_owner = np.zeros(len(items), dtype=int)
        self.basis = np.c_[zero_sum_basis(len(items)), np.full(len(items), len(items) ** -0.5)]
        self.owner = np.r_[self.term_owner[1:], 1]

    def all_columns(self, roster: Roster) -> Array:
        roster.refuse_new(_NO_NEW_ITEMS)
        return self.columns

    def cell_columns(self, columns: Array, cells: Cells) -> Array:
        return columns[cells.item]


class IndividualOrderScale(IndividualWorths):
    """Each subject's scores are their part-worths of the items: see scores/part_worths.stan.

    Their covariance is learned, because ranks have a fixed sum and vary least at the ends. "beta"
    is their mean. "item_score" is the score whose F is the population's mean F. That follows the
    items' mean ranks as the paper's scale does, however the subjects are distributed.
    """

    has_free_items = True
    derived: Sequence[str] = ("item_score", "item_slope")

    def __init__(self, model: OrderStatistics, setting: Setting) -> None:
        data = setting.data
        items = ItemTerms(data.items)
        subjects = Coding(data.subject_table, data.subjects, model.subject_features)
        slopes = Slopes(subjects, data.relative_weights, model.subject_features)
        constraints = Constraints(items.basis, items.owner, setting.method)
        super().__init__(setting, model.prior, items, slopes, constraints)
        self.dims["item_slope"] = ("item", "subject_feature")
        self.link = setting.response.link

    @property
    def priors(self) -> list[PriorTerm]:
        of_means, *others = super().priors
        return [replace(of_means, meaning="The mean of the subjects' scores for an item."), *others]

    def natural(self, raw: Values) -> Values:
        values = super().natural(raw)
        if len(self.subjects):
            values["item_slope"] = values["interaction"]
        return values | self._following(values, np.zeros(1))

    def _following(self, values: Values, change: Array) -> Values:
        """From the subjects' mean F, and in a posterior the error of having sampled them.

        That error is the gap from their mean score to the population's, in standard deviations.
        """
        weights = self.slopes.survey_weights / len(self.slopes.survey_weights)
        probability = np.exp(log_cdf(values["part_worth"], self.link))
        mean = weights @ probability
        score = ndtri(mean) if self.link == "probit" else logit(mean)
        if "part_worth_sd" in values:
            gap = values["beta"] + change - weights @ values["part_worth"]
            spread = np.sqrt(weights @ (probability - mean[:, None]) ** 2)
            score += gap / values["part_worth_sd"] * spread / np.exp(log_density(score, self.link))
        return {"item_score": score}

    def extend(
        self,
        values: Values,
        subjects: Roster,
        items: Roster,
        cells: Cells,
        rng: np.random.Generator,
    ) -> Values:
        if len(subjects.new) and not self._knows_spread:
            raise DataError(
                "Few or none of the fitted subjects ranked an item twice, so the fit cannot say "
                f"how much a new one may differ. Fit it without {option('individual', True)} to "
                "predict for the typical subject."
            )
        return super().extend(values, subjects, items, cells, rng)

    @property
    def _knows_spread(self) -> bool:
        response = self.setting.response
        assert isinstance(response, OrderStatisticResponse) and response.overdispersion
        return response.overdispersion.is_measured

    def typical_scores(self, values: Values, columns: Array) -> Array:
        return self._typical_worths(values, columns)

    @property
    def presentation(self) -> Presentation:
        return Presentation(
            item_columns=lambda values: _with_probabilities(values["item_score"], self.link),
            pictures=lambda: scale_pictures(len(self.setting.data.items)),
            coefficients=("item_slope",),
            subject_columns=self._worth_columns,
        )


def _with_probabilities(score: Array, link: str) -> Values:
    return scale_columns(score, np.exp(log_cdf(score, link)))


def scale_columns(score: Array, probability: Array) -> Values:
    """The columns of Lipovetsky's Table 2, for items along the last axis."""
    lowest = score.min(-1, keepdims=True)
    span = np.ptp(score, axis=-1, keepdims=True)
    return {
        "score": score,
        "unit_scale": (score - lowest) / np.where(span > 0, span, np.nan),
        "probability": probability,
        "share": probability / probability.sum(-1, keepdims=True),
    }
