"""A scale whose items are random effects, so that it learns how much they differ."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from bayespref.core.arrays import Array, Values
from bayespref.core.assembly import Part
from bayespref.core.cells import Cells
from bayespref.core.priors import PriorTerm
from bayespref.core.reparameterisation import Reparameterisation
from bayespref.features.coding import Coding
from bayespref.features.coordinates import given_start
from bayespref.features.roster import Roster
from bayespref.models.presentation import Presentation, scale_pictures, score_column
from bayespref.models.scale.residuals import scale_residuals
from bayespref.models.search import Search
from bayespref.models.structure import Setting, Structure
from bayespref.populations import ItemResiduals


class RandomScale(Structure):
    """The mirror of scores/random_scale.stan."""

    has_free_items = True
    residuals: ItemResiduals

    def __init__(self, setting: Setting, no_features: Coding) -> None:
        self.setting, self.residuals = setting, scale_residuals(setting, no_features)
        self.shapes, self.n_params = self.residuals.shapes, len(setting.data.items) - 1
        self.dims = {"item_score": ("item",)}

    @property
    def search(self) -> Search:
        has_one_optimum = not self.setting.response.dispersion.is_estimated
        return Search(self._start_from, has_one_optimum=has_one_optimum)

    def _start_from(self, tables: Mapping[str, Any], _: np.random.Generator) -> Values:
        score = given_start(tables, self.setting.data.items, ["score"])
        return {} if score is None else {self.residuals.free: score}

    @property
    def presentation(self) -> Presentation:
        pictures = partial(scale_pictures, len(self.setting.data.items))
        return Presentation(score_column, pictures, ("item_spread",))

    def part(self) -> Part:
        data = {"n_items": len(self.setting.data.items), "cell_item": self.setting.cells.item + 1}
        options, of_residuals = self.residuals.stan()
        return Part("scores/random_scale.stan", options, data | of_residuals)

    @property
    def priors(self) -> list[PriorTerm]:
        return self.residuals.priors

    @property
    def plain_form(self) -> list[Reparameterisation]:
        return [self.residuals.plain_form]

    def natural(self, raw: Values) -> Values:
        return {"item_score": self.residuals.residuals(raw)[..., 0]} | self.residuals.natural(raw)

    def extend(
        self,
        values: Values,
        subjects: Roster,
        items: Roster,
        cells: Cells,
        rng: np.random.Generator,
    ) -> Values:
        items.refuse_new("only a model with item_features can score a new item.")
        return {}

    @property
    def n_shifts(self) -> int:
        return len(self.setting.data.items)

    def shifted(self, values: Values, shift: Array) -> Values:
        return values | {"item_score": values["item_score"] + shift[:, 0]}

    def scores(self, values: Values, cells: Cells) -> Array:
        return values["item_score"][:, cells.item]
