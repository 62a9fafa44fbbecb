"""The structure of a scale: one score per item, which subjects may shift."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayespref.arrays import Array, Values, zero_sum, zero_sum_inverse
from bayespref.assembly import Part
from bayespref.cells import Cells
from bayespref.data import Judgments
from bayespref.features.coding import Coding
from bayespref.features.coordinates import given_start
from bayespref.features.roster import Roster
from bayespref.models.base import DEFAULT_SCALE, DEFAULT_SPREAD, Prior
from bayespref.models.existence import require_finite_scale
from bayespref.models.offers import (
    Effects,
    Picture,
    scale_pictures,
)
from bayespref.models.scale.tables import coefficient_effects
from bayespref.models.structure import Setting, Structure, for_every_draw
from bayespref.populations import OwnScores


class LinearScale(Structure):
    """The mirror of scores/scale.stan."""

    coefficients = ("beta", "item_slope", "interaction", "level_slope", "subject_spread")

    def __init__(
        self, setting: Setting, prior: Prior, items: Coding, subjects: Coding, individual: bool
    ) -> None:
        self.setting, self.items, self.subjects = setting, items, subjects
        self.prior_scale = prior.scale or DEFAULT_SCALE
        self.has_free_items, self.item_coding = not len(items), items
        self.has_one_optimum = not setting.response.has_dispersion
        self.n_effects = len(items) or len(setting.data.items) - 1
        self.n_levels = len(subjects) * setting.response.level_matters
        self.own = OwnScores(
            setting.cells.subject[: len(setting.cells) * individual],
            setting.method,
            prior.spread or DEFAULT_SPREAD,
            self._expected,
            setting.response.is_relative,
        )
        self.derived = () if self.has_free_items else ("item_score",)
        self.populations, self.numbers_per_cell = [self.own], int(individual)
        self.shapes = {
            "effect": (self.n_effects, 1 + len(subjects)),
            "level_slope": (self.n_levels,),
            **self.own.shapes,
        }
        self.n_params = self.n_effects * (1 + len(subjects)) + self.n_levels
        if individual:
            n_subjects = len(setting.data.subjects)
            n_invariances = 1 if setting.response.level_matters else n_subjects
            self.n_params = len(setting.cells) - n_invariances
        self.dims = {
            "item_score": ("item",),
            "beta": ("item_feature",),
            "item_slope": ("item", "subject_feature"),
            "interaction": ("item_feature", "subject_feature"),
            "level_slope": ("subject_feature",),
            "deviation": ("cell",),
        }

    @property
    def coords(self) -> dict[str, pd.Index]:
        coords = {"item_feature": self.items.terms, "subject_feature": self.subjects.terms}
        if self.own.shape[0]:
            data, cells = self.setting.data, self.setting.cells
            pairs = zip(data.subjects[cells.subject], data.items[cells.item], strict=True)
            coords["cell"] = pd.Index([f"{subject}: {item}" for subject, item in pairs])
        return coords

    @property
    def effects(self) -> Effects | None:
        return None if self.has_free_items else coefficient_effects(self.items)

    def pictures(self) -> list[Picture]:
        return scale_pictures(len(self.setting.data.items), self.effects)

    def part(self) -> Part:
        cells = self.setting.cells
        options = {
            "item_features": not self.has_free_items,
            "subject_features": len(self.subjects) > 0,
            "has_level": self.n_levels > 0,
            "individual": self.own.shape[0] > 0,
        }
        data = {
            "n_items": len(self.setting.data.items),
            "cell_item": cells.item + 1,
            "n_effects": self.n_effects,
            "item_design": self.items.design,
            "n_item_terms": len(self.items.terms),
            "item_basis": self.items.basis,
            "n_subject_features": len(self.subjects),
            "cell_subject_design": self.subjects.design[cells.subject],
            "prior_scale": self.prior_scale,
            "typical_spread": self.own.typical_spread,
        }
        return Part("scores/scale.stan", options, data | self.own.stan_data())

    def natural(self, raw: Values) -> Values:
        if self.has_free_items:
            effect, slope_name = zero_sum(self.own.widened(raw), axis=1), "item_slope"
            values = {"item_score": effect[..., 0]}
        else:
            effect, slope_name = self.items.basis @ self.own.widened(raw), "interaction"
            values = {"item_score": effect[..., 0] @ self.items.columns.T, "beta": effect[..., 0]}
        if len(self.subjects):
            values[slope_name] = effect[..., 1:] @ self.subjects.basis.T
        if self.n_levels:
            values["level_slope"] = raw["level_slope"] @ self.subjects.basis.T
        if self.own.shape[0]:
            values["deviation"] = (self.own.rows(raw) - self._expected(raw))[..., 0]
        if self.own.is_learned:
            values["subject_spread"] = self.own.spread(raw)[:, 0]
        return values

    def _expected(self, raw: Values) -> Array:
        """Each cell's score before the subject's own deviation."""
        cells, effect = self.setting.cells, self.own.widened(raw)
        by_item = zero_sum(effect, axis=1) if self.has_free_items else self.items.design @ effect
        score = by_item[:, cells.item, 0]
        for n, feature in enumerate(self.subjects.design[cells.subject].T):
            level = raw["level_slope"][:, n, None] if self.n_levels else 0
            score += (by_item[:, cells.item, 1 + n] + level) * feature
        return score[..., None]

    def start_from(self, tables: Mapping[str, Any], rng: np.random.Generator) -> Values:
        effect = np.zeros(self.shapes["effect"])
        score = given_start(tables, self.setting.data.items, ["score"])
        if score is not None and self.has_free_items:
            effect[:, :1] = zero_sum_inverse(score)
        elif score is not None:
            effect[:, :1] = np.linalg.lstsq(self.items.design, score)[0]
        return {"effect": effect}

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
        columns = self.items.all_columns(items)
        added = {}
        if len(items.new):
            added["item_score"] = values["beta"] @ columns.T
        if len(self.subjects):
            added["_slope"] = self._slopes(values, columns)
            added["_subjects"] = for_every_draw(self.subjects.all_columns(subjects), values)
        if self.own.shape[0]:
            subjects.refuse_new_unless(self.own.is_learned)
            added |= self._deviations(values, cells, rng)
        return added

    def at_population_mean(self, values: Values) -> Values:
        return {name: np.zeros(values[name].shape) for name in ("deviation", "subject_spread")}

    def item_slopes(self, values: Values) -> Array:
        return self._slopes(values, self.items.columns)

    def _slopes(self, values: Values, columns: Array) -> Array:
        slope = values["item_slope"] if self.has_free_items else columns @ values["interaction"]
        return slope + (values["level_slope"][:, None] if self.n_levels else 0)

    def _deviations(self, values: Values, cells: Cells, rng: np.random.Generator) -> Values:
        """A cell that was never observed deviates as the population does: for MAP, not at all."""
        seen, wanted = self._key(self.setting.cells), self._key(cells)
        unseen = np.setdiff1d(wanted, seen)
        if not len(unseen):
            return {"_cell_key": for_every_draw(seen, values)}
        deviation = values["deviation"]
        spread = values["subject_spread"][:, None] if self.own.is_learned else 0
        new = spread * rng.standard_normal((len(deviation), len(unseen)))
        order = np.argsort(np.r_[seen, unseen])
        return {
            "deviation": np.hstack([deviation, new])[:, order],
            "_cell_key": for_every_draw(np.r_[seen, unseen][order], values),
        }

    def _key(self, cells: Cells) -> Array:
        return cells.subject * len(self.setting.data.items) + cells.item

    def scores(self, values: Values, cells: Cells) -> Array:
        score = values["item_score"][:, cells.item]
        for term in range(len(self.subjects.terms)):
            feature = values["_subjects"][0, cells.subject, term]
            score = score + values["_slope"][:, cells.item, term] * feature
        if self.own.shape[0]:
            cell = np.searchsorted(values["_cell_key"][0], self._key(cells))
            score = score + values["deviation"][:, cell]
        return score

    def item_columns(self, values: Values) -> Values:
        return {"score": values["item_score"]}

    def check_maximum_exists(self, data: Judgments) -> bool:
        if not self.has_free_items:
            return False
        require_finite_scale(data)
        return not len(self.subjects) and not self.setting.response.n_params
