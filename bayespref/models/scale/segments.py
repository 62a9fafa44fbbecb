"""A scale, or a set of part-worths, for each latent segment."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from bayespref.core.arrays import Array, Values, zero_sum
from bayespref.core.assembly import Part
from bayespref.core.cells import Cells
from bayespref.core.parameters import Reparameterisation
from bayespref.core.priors import PriorTerm
from bayespref.data import Judgments
from bayespref.data.features.coordinates import given_start
from bayespref.data.features.tables import Roster
from bayespref.models.base import DEFAULT_SPREAD, Prior
from bayespref.models.existence import require_finite_scale
from bayespref.models.presentation import Presentation, score_column
from bayespref.models.scale.design import Departures, ItemDesign, stan_part
from bayespref.models.segments import Segmented
from bayespref.models.structure import Search, Setting, for_every_draw


class SegmentScales(Segmented):
    """The counterpart of scores/segment_scales.stan.

    Under a prior the segments' effects lie around a "mean_effect". For ratings each segment also
    has a level. The values "beta" and "item_score" are means over the segments, by their sizes.
    """

    derived = ("item_score", "membership")

    def __init__(
        self,
        setting: Setting,
        prior: Prior,
        design: ItemDesign,
        n_segments: int,
        predictors: Sequence[str],
    ) -> None:
        super().__init__(setting, n_segments, predictors)
        self.design = design
        self.constraints = design.constraints
        self.has_free_items = design.are_free
        self.item_coding = design.coding
        self.departures = Departures(design, n_segments=n_segments)
        self.bends = self.departures.bends
        self.residuals = self.departures.residuals
        self.has_level = setting.response.thresholds.level_matters and n_segments > 1
        self._spread = prior.spread or DEFAULT_SPREAD
        self.shapes = self.shapes | {
            "segment_effect": (n_segments, design.n_effects),
            "mean_effect": (0 if setting.method == "ml" else design.n_effects,),
            "segment_level": (n_segments if self.has_level else 0,),
            **self.departures.shapes,
        }
        self.segment_blocks = ["segment_effect"]
        self.n_params += n_segments * design.n_effects + self.departures.n_params
        self.n_params_each = design.n_effects + 1  # And its size.
        if self.has_level:
            self.segment_blocks.append("segment_level")
            self.n_params += n_segments - 1
            self.n_params_each += 1
        self.dims = self.dims | {
            "item_score": ("item",),
            "beta": ("item_feature",),
            "segment_score": ("segment", "item"),
            "segment_beta": ("segment", "item_feature"),
            "segment_level": ("segment",),
            "item_residual": ("item",),
            **design.bends.dims,
        }

    @property
    def coords(self) -> dict[str, pd.Index]:
        return super().coords | self.design.coords

    @property
    def presentation(self) -> Presentation:
        coefficients = ("beta", "membership_slope", "bend", "item_spread")
        effects = self.design.effects_shown()
        return Presentation(score_column, self.segment_pictures, coefficients, effects=effects)

    def segment_columns(self, values: Values) -> Values:
        return {"level": values["segment_level"]} if self.has_level else {}

    def part(self) -> Part:
        inputs = {"has_level": self.has_level}, {"typical_spread": self._spread} | self.stan_cells()
        return stan_part(
            "scores/segment_scales.stan", inputs, self.design.stan(), self.departures.stan()
        )

    @property
    def priors(self) -> list[PriorTerm]:
        return [
            *self.design.priors.terms(lambda raw: raw["mean_effect"]),
            *self.membership.priors,
            *self.design.bends.priors,
            *self.departures.residual_priors,
        ]

    @property
    def plain_form(self) -> list[Reparameterisation]:
        return [self.membership.plain_form, *self.departures.plain_form]

    def natural(self, raw: Values) -> Values:
        values = self.membership.natural(raw)
        effect = self.constraints.constrained(raw["segment_effect"])
        size = values["segment_size"][:, None]
        if self.has_level:
            values["segment_level"] = raw["segment_level"] - raw["segment_level"].mean(1)[:, None]
        if self.has_free_items:
            score = zero_sum(effect)
            return values | {"segment_score": score, "item_score": (size @ score)[:, 0]}
        values["segment_beta"] = effect @ self.constraints.basis.T
        values["beta"] = (size @ values["segment_beta"])[:, 0]
        return values | self.departures.natural(raw, values["beta"])

    def extend(
        self, values: Values, subjects: Roster, items: Roster, cells: Cells, rng: Generator
    ) -> Values:
        if self.has_free_items:
            return super().extend(values, subjects, items, cells, rng)
        columns = for_every_draw(self.design.coding.all_columns(items), values)
        return {"_items": columns} | self.departures.extend(values, items, rng)

    def segment_scores(self, values: Values, items: Array) -> Array:
        level = values["segment_level"][..., None] if self.has_level else 0
        if self.has_free_items:
            return values["segment_score"][..., items] + level
        columns = values["_items"][0] if "_items" in values else self.design.coding.columns
        score = values["segment_beta"] @ columns[items].T + level
        segment = np.arange(len(self.labels))
        self.departures.add_to(score, values, values["segment_beta"], segment[:, None], items[None])
        return score

    @property
    def n_shifts(self) -> int:
        return self.design.n_shifts

    def shifted(self, values: Values, shift: Array) -> Values:
        if self.has_free_items:
            return values | {"segment_score": values["segment_score"] + shift}
        beta = values["segment_beta"]
        return values | {"segment_beta": beta + self.constraints.change(beta, shift)}

    @property
    def search(self) -> Search:
        squared = {"segment_effect": np.tile(self.constraints.squared, (len(self.labels), 1))}
        return replace(
            super().search,
            check_maximum_exists=self._check_maximum_exists,
            constrained_steps=self.design.constrained_steps,
            squared=squared if self.constraints else {},
            warnings=self._warnings,
        )

    def start_near(self, liking: Array, rng: Generator) -> Values:
        effects = self.design.nearest_effects(liking.T).T
        raw = {"segment_effect": np.array([self.constraints.start(row) for row in effects])}
        if self.has_level:
            raw["segment_level"] = liking.mean(1)
        return raw

    def _start_from(self, tables: Mapping[str, Any], rng: Generator) -> Values:
        raw = super()._start_from(tables, rng)
        key = "segment_scores"
        if tables.get(key) is None:
            return raw
        by_item = pd.DataFrame(tables[key])["score"].unstack("segment")
        segments = list(map(str, self.labels))
        score = given_start({key: by_item}, self.setting.data.items, segments, key)
        return raw | self.start_near(np.asarray(score).T, rng)

    def _check_maximum_exists(self, data: Judgments) -> bool:
        if self.has_free_items:
            require_finite_scale(data)
        return False

    def _warnings(self, values: Values) -> list[str]:
        if not self.constraints:
            return []
        by_segment = map(self.constraints.warnings, values["segment_beta"][0])
        return list(dict.fromkeys(text for warnings in by_segment for text in warnings))
