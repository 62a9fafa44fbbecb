"""A scale, or a set of part-worths, for each segment."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayespref.core.arrays import Array, Values, zero_sum, zero_sum_inverse
from bayespref.core.assembly import Part
from bayespref.core.cells import Cells
from bayespref.core.priors import PriorTerm
from bayespref.core.reparameterisation import Reparameterisation
from bayespref.data import Judgments
from bayespref.data.features.coding import Coding
from bayespref.data.features.roster import Roster
from bayespref.models.base import DEFAULT_SCALE, DEFAULT_SPREAD, Prior
from bayespref.models.existence import require_finite_scale
from bayespref.models.presentation import Presentation, score_column
from bayespref.models.scale.bends import Bends
from bayespref.models.scale.monotone import Constraints
from bayespref.models.scale.priors import EffectPriors
from bayespref.models.scale.residuals import (
    all_residuals,
    scale_residuals,
    with_departures,
    with_residuals,
)
from bayespref.models.scale.tables import coefficient_effects
from bayespref.models.search import Search
from bayespref.models.segments.base import Segmented
from bayespref.models.structure import Setting, for_every_draw


class SegmentScales(Segmented):
    """The mirror of scores/segment_scales.stan."""

    derived = ("item_score", "membership")

    def __init__(
        self,
        setting: Setting,
        prior: Prior,
        items: Coding,
        constraints: Constraints,
        bends: Bends,
        n_segments: int,
        predictors: Sequence[str],
        has_residual: bool,
    ) -> None:
        super().__init__(setting, n_segments, predictors)
        self.prior = prior
        self.items = items
        self.constraints = constraints
        self.has_free_items = not len(items)
        self.item_coding = items
        self.design = items.columns @ constraints.basis
        self.has_level = setting.response.thresholds.level_matters and n_segments > 1
        n_effects = len(items) or len(setting.data.items) - 1
        self.segment_blocks = ["segment_effect", *["segment_level"] * self.has_level]
        self.shapes = self.shapes | {
            "segment_effect": (n_segments, n_effects),
            "mean_effect": (n_effects * (setting.method != "ml"),),
            "segment_level": (n_segments * self.has_level,),
        }
        self.n_params += n_segments * n_effects + self.has_level * (n_segments - 1)
        self.bends = bends
        self.shapes |= bends.shapes
        if has_residual:
            self.residuals = scale_residuals(setting, items, n_segments=n_segments)
            self.shapes |= self.residuals.shapes
            self.n_params += self.residuals.n_params
        else:
            self.n_params += bends.n_params
        self.n_params_each = n_effects + self.has_level + 1
        self._effect_priors = EffectPriors(
            prior.scale or DEFAULT_SCALE,
            setting.named,
            items.names,
            constraints.basis,
            items.owner,
            items.term_owner,
            constraints.steps,
        )
        self.dims = self.dims | {
            "item_score": ("item",),
            "beta": ("item_feature",),
            "segment_score": ("segment", "item"),
            "segment_beta": ("segment", "item_feature"),
            "segment_level": ("segment",),
            "item_residual": ("item",),
            **bends.dims,
        }

    @property
    def coords(self) -> dict[str, pd.Index]:
        return super().coords | {"item_feature": self.items.terms} | self.bends.coords

    @property
    def bent_levels(self) -> dict[str, Array]:
        return self.bends.levels

    @property
    def n_bend_shifts(self) -> int:
        return self.bends.n_params

    def with_bends_shifted(self, values: Values, shift: Array) -> Values:
        return values | self.bends.shifted(values, shift)

    @property
    def search(self) -> Search:
        return replace(
            super().search,
            check_maximum_exists=self._check_maximum_exists,
            constrained_steps=lambda: self.constraints.by_step(
                self.design[self.setting.cells.item]
            ),
            squared={"segment_effect": np.tile(self.constraints.squared, (len(self.labels), 1))}
            if self.constraints
            else {},
            warnings=self._warnings,
        )

    @property
    def presentation(self) -> Presentation:
        effects = None if self.has_free_items else coefficient_effects(self.items)
        coefficients = ("beta", "membership_slope", "bend", "item_spread")
        return Presentation(score_column, self.segment_pictures, coefficients, effects=effects)

    def part(self) -> Part:
        (limits, steps) = self.constraints.stan()
        (named, usual) = self._effect_priors.stan()
        options = {"item_features": not self.has_free_items, "has_level": self.has_level}
        data = {
            "n_items": len(self.setting.data.items),
            "n_effects": self.shapes["segment_effect"][1],
            "item_design": self.design,
            "n_item_terms": len(self.items.terms),
            "item_basis": self.constraints.basis,
            "prior_scale": self.prior.scale or DEFAULT_SCALE,
            "typical_spread": self.prior.spread or DEFAULT_SPREAD,
        }
        part = Part(
            "scores/segment_scales.stan",
            options | limits | named,
            data | steps | usual | self.stan_cells(),
        )
        return with_departures(part, self.bends, self.residuals)

    @property
    def priors(self) -> list[PriorTerm]:
        return [
            *self._effect_priors.terms(lambda raw: raw["mean_effect"]),
            *self.membership.priors,
            *self.bends.priors,
            *(self.residuals.priors if self.residuals else []),
        ]

    @property
    def plain_form(self) -> list[Reparameterisation]:
        residuals = [self.residuals.plain_form] if self.residuals else []
        return [self.membership.plain_form, *residuals]

    def natural(self, raw: Values) -> Values:
        values = self.membership.natural(raw)
        effect = self.constraints.constrained(raw["segment_effect"])
        size = values["segment_size"][:, None]
        if self.has_level:
            values["segment_level"] = raw["segment_level"] - raw["segment_level"].mean(1)[:, None]
        if self.has_free_items:
            score = zero_sum(effect)
            return values | {"segment_score": score, "item_score": (size @ score)[:, 0]}
        own = effect @ self.constraints.basis.T
        beta = (size @ own)[:, 0]
        values |= {"segment_beta": own, "beta": beta} | self.bends.natural(raw, beta)
        columns = self.items.columns
        values["item_score"] = beta @ columns.T + self.bends.average(values, columns)
        return with_residuals(values, self.residuals, raw) if self.residuals else values

    def segment_scores(self, values: Values, items: Array) -> Array:
        level = values["segment_level"][..., None] if self.has_level else 0
        if self.has_free_items:
            return values["segment_score"][..., items] + level
        columns = (values["_items"][0] if "_items" in values else self.items.columns)[items]
        score = values["segment_beta"] @ columns.T + level
        if self.bends:
            score += self.bends.shared(values, columns)[:, None]
            for term, warp in self.bends.warps(values, columns):
                score += values["segment_beta"][..., term, None] * warp[:, None]
        if self.residuals:
            score += values.get("_residual", values["item_residual"])[:, None, items]
        return score

    def start_near(self, liking: Array, rng: np.random.Generator) -> Values:
        if self.has_free_items:
            effect = zero_sum_inverse(liking.T).T
        else:
            effect = np.linalg.lstsq(self.design, liking.T)[0].T
        raw = {"segment_effect": np.array([self.constraints.start(row) for row in effect])}
        return raw | ({"segment_level": liking.mean(1)} if self.has_level else {})

    def _start_from(self, tables: Mapping[str, Any], rng: np.random.Generator) -> Values:
        raw = super()._start_from(tables, rng)
        score = self.given_scores(tables)
        return raw if score is None else raw | self.start_near(score, rng)

    def extend(
        self,
        values: Values,
        subjects: Roster,
        items: Roster,
        cells: Cells,
        rng: np.random.Generator,
    ) -> Values:
        if self.has_free_items:
            items.refuse_new("only a model with item_features can score a new item.")
            return {}
        added = {"_items": for_every_draw(self.items.all_columns(items), values)}
        if self.residuals:
            added["_residual"] = all_residuals(values, self.residuals, items, rng)
        return added

    @property
    def n_shifts(self) -> int:
        return len(self.setting.data.items) if self.has_free_items else len(self.items)

    def shifted(self, values: Values, shift: Array) -> Values:
        if self.has_free_items:
            return values | {"segment_score": values["segment_score"] + shift}
        beta = values["segment_beta"]
        return values | {"segment_beta": beta + self.constraints.change(beta, shift)}

    def segment_columns(self, values: Values) -> Values:
        return {"level": values["segment_level"]} if self.has_level else {}

    def _warnings(self, values: Values) -> list[str]:
        own = values["segment_beta"][0] if self.constraints else ()
        return list(dict.fromkeys(one for beta in own for one in self.constraints.warnings(beta)))

    def _check_maximum_exists(self, data: Judgments) -> bool:
        if self.has_free_items:
            require_finite_scale(data)
        return False
