"""Thurstone scaling by order statistics (Lipovetsky 2007).

This is the shortest score model, and the one to copy. `OrderStatistics` holds the options, and
`OrderScale` is that model set up for one set of data. Unlike most, it brings its own response.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import log_softmax

from bayespref.core.arrays import Array, Values, zero_sum, zero_sum_inverse
from bayespref.core.assembly import Part
from bayespref.core.cells import Cells
from bayespref.core.parameters import Method
from bayespref.core.priors import PriorTerm, normal
from bayespref.data import Judgments, Pairs, Rankings
from bayespref.data.features.coding import Coding
from bayespref.data.features.coordinates import given_start
from bayespref.data.features.tables import Roster
from bayespref.errors import DataError
from bayespref.models.base import DEFAULT_SCALE, Model
from bayespref.models.presentation import Presentation, scale_pictures
from bayespref.models.responses import Response
from bayespref.models.responses.links import log_cdf
from bayespref.models.responses.order_statistics import OrderStatisticResponse
from bayespref.models.structure import Search, Setting, Structure, for_every_draw


@dataclass(frozen=True, repr=False, eq=False)
class OrderStatistics(Model):
    """Lipovetsky's (2007) Thurstone scale, from `Rankings`, or `Pairs` as rankings of two.

    Its objective is not the probability of the data, so `sample` gives a quasi-posterior, and its
    fits cannot be compared with other models'. Counts are the paper's observation weights.

    Args:
        link: "probit" (the default), "logit" or "multinomial".
        subject_features: Let every item's score vary linearly with these (equation 16).
        prior: Only its `scale` applies.
        dispersion, order_effect, thresholds: These do not apply.
    """

    subject_features: Sequence[str] = ()

    in_words = "Each item has a scale value, found from the ranks that it was given."
    _links = ("probit", "logit", "multinomial")

    def __post_init__(self) -> None:
        super().__post_init__()
        self._freeze_names("subject_features")
        has_thresholds = self.thresholds not in (None, "common")
        if self.dispersion != "common" or self.order_effect or has_thresholds:
            raise ValueError(
                "dispersion, order_effect and thresholds do not apply to OrderStatistics."
            )

    @property
    def differs_by_subject(self) -> bool:
        return bool(self.subject_features)

    def features_of(self, noun: str) -> Sequence[str]:
        return self.subject_features if noun == "subject" else ()

    def response(self, data: Judgments, method: Method) -> Response:
        if not isinstance(data, Rankings | Pairs):
            raise DataError(
                f"OrderStatistics needs the rank of each item, so it takes Rankings or Pairs, not "
                f"{type(data).__name__}. Try Scale."
            )
        if not data.tasks.place.any():
            raise DataError(f"No {data.noun} puts one item above another.")
        return OrderStatisticResponse(data, self.link or "probit", self, method)

    def structure(self, setting: Setting) -> Structure:
        return OrderScale(self, setting)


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
        items.refuse_new("OrderStatistics has no item features to score a new item by.")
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
        return scale_columns(score, np.exp(log_cdf(score, self.setting.response.link)))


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
