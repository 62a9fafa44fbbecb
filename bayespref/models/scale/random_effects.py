"""A scale whose items are random effects, so that it learns how much they differ."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from bayespref.core.arrays import Array, Values
from bayespref.core.assembly import Part
from bayespref.core.cells import Cells
from bayespref.core.distributions import normal
from bayespref.core.priors import PriorTerm
from bayespref.core.reparameterisation import Reparameterisation
from bayespref.data.features.coding import Coding
from bayespref.data.features.coordinates import given_start
from bayespref.data.features.roster import Roster
from bayespref.models.base import DEFAULT_SCALE
from bayespref.models.populations import ItemResiduals
from bayespref.models.presentation import Presentation, scale_pictures, score_column
from bayespref.models.scale.residuals import scale_residuals
from bayespref.models.search import Search
from bayespref.models.structure import Setting, Structure


class RandomScale(Structure):
    """The mirror of scores/random_scale.stan."""

    has_free_items = True
    residuals: ItemResiduals

    def __init__(self, setting: Setting, no_features: Coding, clusters: Array) -> None:
        """`clusters` has the contrasts between items that get a wide prior of their own."""
        self.setting = setting
        self._clusters = clusters
        self.residuals = scale_residuals(setting, no_features, self._expected)
        self.residuals.n_params -= clusters.shape[1]
        self.shapes = self.residuals.shapes | {"cluster_effect": (clusters.shape[1],)}
        self.n_params = len(setting.data.items) - 1
        self.dims = {"item_score": ("item",)}

    def _expected(self, raw: Values) -> Array:
        return (raw["cluster_effect"] @ self._clusters.T)[..., None]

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
        data: dict[str, Any] = {"n_items": len(self.setting.data.items)}
        data["cell_item"] = self.setting.cells.item + 1
        options, of_residuals = self.residuals.stan()
        n_clusters = self._clusters.shape[1]
        data |= {"n_contrasts": n_clusters, "cluster_design": self._clusters}
        data["prior_scale"] = DEFAULT_SCALE
        options["has_clusters"] = n_clusters > 0
        return Part("scores/random_scale.stan", options, data | of_residuals)

    @property
    def priors(self) -> list[PriorTerm]:
        if not self._clusters.size:
            return self.residuals.priors
        of_clusters = PriorTerm(
            "cluster_effect",
            normal(DEFAULT_SCALE),
            "rotating",
            "How far apart lie clusters of items that mostly meet each other.",
            lambda raw: raw["cluster_effect"],
        )
        return [*self.residuals.priors, of_clusters]

    @property
    def plain_form(self) -> list[Reparameterisation]:
        return [self.residuals.plain_form]

    def natural(self, raw: Values) -> Values:
        score = raw[self.residuals.free][..., 0]
        return {"item_score": score - score.mean(1, keepdims=True)} | self.residuals.natural(raw)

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
