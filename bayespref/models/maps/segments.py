"""A preference map with one vector or ideal point for each segment."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayespref.core.arrays import Array, Values
from bayespref.core.assembly import Part
from bayespref.core.cells import Cells
from bayespref.core.parameters import Reparameterisation, pack, unpack
from bayespref.core.priors import PriorTerm
from bayespref.data.features.coordinates import by_dimension, dimension_names, given_start
from bayespref.data.features.tables import Features, Roster
from bayespref.models.base import Prior
from bayespref.models.geometry import Side
from bayespref.models.maps.structure import JointSpace
from bayespref.models.presentation import Presentation
from bayespref.models.segments import Segmented
from bayespref.models.structure import Search, Setting, Varying


class SegmentSpace(Segmented):
    """Its `joint` space has the segments in the place of subjects."""

    derived: Sequence[str] = ("membership",)
    segment_blocks = ("subject_free",)

    def __init__(
        self,
        setting: Setting,
        prior: Prior,
        items: Side,
        n_segments: int,
        subject_features: Sequence[str],
        ideal_point: bool,
        axes: str,
    ) -> None:
        super().__init__(setting, n_segments, subject_features)
        segments = Side(self.labels, Features("segment"), items.n_dims)
        self.joint = joint = JointSpace(setting, prior, items, segments, ideal_point, axes)
        self.is_curved = joint.is_curved
        self.has_free_items = joint.has_free_items
        self.residuals = joint.residuals
        self.derived = (*self.derived, *joint.derived)
        self.hyperparameters = joint.hyperparameters
        self.anchor = joint.anchor
        self._unit = joint.unit
        self.space = replace(joint.space, sides=("items", "segments"))
        self.shapes = self.shapes | joint.shapes
        self.n_params += joint.n_params
        self.n_params_each = joint.n_dims + 1
        self.dims = self.dims | joint.dims | {"segment_coords": ("segment", "dimension")}

    @property
    def coords(self) -> dict[str, pd.Index]:
        return self.joint.coords | super().coords

    @property
    def features(self) -> Varying | None:
        return self.joint.features

    @property
    def search(self) -> Search:
        joint = self.joint.search
        return replace(
            super().search,
            tables=("items", "segments"),
            has_one_optimum=False,
            unit=joint.unit,
            flat_reason=joint.flat_reason,
            warnings=joint.warnings,
        )

    @property
    def presentation(self) -> Presentation:
        joint = self.joint.presentation
        return replace(
            joint,
            pictures=lambda: joint.pictures() + self.segment_pictures(),
            coefficients=("gamma", "membership_slope", "item_spread"),
            subject_columns=lambda _: {},
        )

    def part(self) -> Part:
        part = self.joint.part()
        return replace(part, data={**part.data, **self.stan_cells()})

    @property
    def priors(self) -> list[PriorTerm]:
        return self.joint.priors + self.membership.priors

    @property
    def plain_form(self) -> list[Reparameterisation]:
        return [*self.joint.plain_form, self.membership.plain_form]

    def natural(self, raw: Values) -> Values:
        return self.membership.natural(raw) | self.joint.natural(raw)

    def segment_scores(self, values: Values, items: Array) -> Array:
        return self.joint.scores_for_all(values, items)

    def _signature(self, values: Values) -> Array:
        points = values["item_coords"].reshape(len(values["item_coords"]), -1)
        if self.joint.items.is_fixed:
            points = np.zeros_like(points)
        return np.hstack([super()._signature(values), points])

    def align(self, values: Values, reference: Values | None = None) -> Values:
        """First relabel the segments, and then turn the map."""
        return self.joint.align(super().align(values, reference), reference)

    def _match_modes(self, modes: Values, curvature: Values) -> Values:
        return self.joint.search.match_modes(super()._match_modes(modes, curvature), curvature)

    def start_near(self, liking: Array, rng: np.random.Generator) -> Values:
        return self.joint.start_near(liking)

    def _start_from(self, tables: Mapping[str, Any], rng: np.random.Generator) -> Values:
        raw = super()._start_from(tables, rng)
        default = self.joint.natural(unpack(pack(raw, self.shapes, 1), self.shapes))
        names = list(dimension_names(self.joint.n_dims))
        items = given_start(tables, self.setting.data.items, names)
        segments = given_start(tables, self.labels, names)
        return raw | self.joint.start_at(
            default["item_coords"][0] if items is None else items,
            default["segment_coords"][0] if segments is None else segments,
        )

    def _rearranged(self, raw: Values, rng: np.random.Generator) -> Values | None:
        """At random, a jump of the segments or of the items, among those that are possible."""
        jumps = [super()._rearranged(raw, rng), self.joint.search.rearranged(raw, rng)]
        return next((jumps[n] for n in rng.permutation(2) if jumps[n]), None)

    def extend(
        self,
        values: Values,
        subjects: Roster,
        items: Roster,
        cells: Cells,
        rng: np.random.Generator,
    ) -> Values:
        return {"item_coords": self.joint.with_new_items(values, items, rng)}

    @property
    def n_shifts(self) -> int:
        return self.joint.n_shifts

    def shifted(self, values: Values, shift: Array) -> Values:
        return self.joint.shifted(values, shift)

    def segment_columns(self, values: Values) -> Values:
        return by_dimension(values["segment_coords"])
