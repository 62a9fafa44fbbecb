"""The structure of the order-statistics scale."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import log_softmax

from bayespref.core.arrays import Array, Values, zero_sum, zero_sum_inverse
from bayespref.core.assembly import Part
from bayespref.core.cells import Cells
from bayespref.core.distributions import normal
from bayespref.core.priors import PriorTerm
from bayespref.data.features.coding import Coding
from bayespref.data.features.coordinates import given_start
from bayespref.data.features.roster import Roster
from bayespref.models.base import DEFAULT_SCALE, Prior
from bayespref.models.order_statistics.tables import scale_columns
from bayespref.models.presentation import Presentation, scale_pictures
from bayespref.models.responses.links import log_below
from bayespref.models.search import Search
from bayespref.models.structure import Setting, Structure, for_every_draw


class OrderScale(Structure):
    """The mirror of scores/order_statistics.stan."""

    has_free_items = True

    def __init__(self, setting: Setting, prior: Prior, subject_features: Sequence[str]) -> None:
        self.setting = setting
        data = setting.data
        self.items = data.items
        self.cells = setting.cells
        self.link = setting.response.link
        self.is_multinomial = self.link == "multinomial"
        self.prior_scale = prior.scale or DEFAULT_SCALE
        self.subjects = Coding(data.subject_table, data.subjects, subject_features)
        self.shapes = {"effect": (len(data.items) - self.is_multinomial, 1 + len(self.subjects))}
        self.n_params = int(np.prod(self.shapes["effect"]))
        self.dims = {"item_score": ("item",), "item_slope": ("item", "subject_feature")}

    @property
    def coords(self) -> dict[str, pd.Index]:
        return {"subject_feature": self.subjects.terms}

    @property
    def search(self) -> Search:
        return Search(self._start_from, has_one_optimum=True)

    @property
    def presentation(self) -> Presentation:
        pictures = partial(scale_pictures, len(self.items))
        return Presentation(self._item_columns, pictures, ("item_slope",))

    def part(self) -> Part:
        design = np.pad(self.subjects.design, [(0, 0), (1, 0)], constant_values=1)
        design = design if len(self.subjects) else design[:1]
        data = {
            "n_items": len(self.items),
            "n_groups": len(design),
            "n_columns": design.shape[1],
            "design": design,
            "cell_entry": self.cells.item * len(design) + self.cells.subject + 1,
            "prior_scale": self.prior_scale,
        }
        options = {"is_multinomial": self.is_multinomial, "subject_features": design.shape[1] > 1}
        return Part("scores/order_statistics.stan", options, data)

    @property
    def priors(self) -> list[PriorTerm]:
        meaning = "Each item's value, and its slope on any standardised feature of the subjects."
        scale = normal(self.prior_scale)
        return [PriorTerm("item_score", scale, "rotating", meaning, lambda raw: raw["effect"])]

    def natural(self, raw: Values) -> Values:
        effect = raw["effect"]
        if self.is_multinomial:  # As in equation 18, the first item is the zero.
            effect = zero_sum(effect, axis=1)
            effect = effect - effect[:, :1]
        values = {"item_score": effect[..., 0]}
        if len(self.subjects):
            values["item_slope"] = effect[..., 1:] @ self.subjects.basis.T
        return values

    def _start_from(self, tables: Mapping[str, Any], rng: np.random.Generator) -> Values:
        effect = np.zeros(self.shapes["effect"])
        score = given_start(tables, self.items, ["score"])
        if score is not None:
            effect[:, :1] = zero_sum_inverse(score) if self.is_multinomial else score
        return {"effect": effect}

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
        score = values["item_score"][:, None]
        subject = np.zeros_like(cells.subject)
        if len(self.subjects):
            present, subject = np.unique(cells.subject, return_inverse=True)
            score = score + values["_subjects"][0, present] @ values["item_slope"].mT
        if self.is_multinomial:
            log_f = log_softmax(score, axis=2)
            score = log_f - np.log(-np.expm1(log_f))
        return score[:, subject, cells.item]

    def _item_columns(self, values: Values) -> Values:
        score = values["item_score"]
        log_f = log_softmax(score, axis=-1) if self.is_multinomial else log_below(score, self.link)
        return scale_columns(score, np.exp(log_f))
