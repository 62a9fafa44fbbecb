"""A preference map with one vector or ideal point for each segment."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayespref.core.arrays import Array, Values
from bayespref.core.assembly import Part
from bayespref.core.cells import Cells
from bayespref.core.parameters import pack, unpack
from bayespref.core.priors import PriorTerm
from bayespref.core.reparameterisation import Reparameterisation
from bayespref.data.features.coordinates import by_dimension, dimension_names, given_start
from bayespref.data.features.roster import Roster
from bayespref.models.maps.options import PreferenceMap
from bayespref.models.maps.structure import JointSpace
from bayespref.models.presentation import Presentation
from bayespref.models.search import Search
from bayespref.models.segments.base import Segmented
from bayespref.models.structure import Setting, Varying


class SegmentSpace(Segmented):
    """Its `joint` space has the segments in the place of subjects."""

    derived = ("membership",)
    segment_blocks = ("subject_free",)

    def __init__(self, model: PreferenceMap, setting: Setting, ideal_point: bool) -> None:
        assert model.segments
        setting.require_preferences(type(model).__name__)
        super().__init__(setting, model.segments, model.subject_features)
        self.joint = joint = JointSpace(model, setting, ideal_point, self.labels)
        self.is_curved = joint.is_curved
        self.has_free_items = joint.has_free_items
        self.residuals = joint.residuals
        self.hyperparameters = joint.hyperparameters
        self.anchor = joint.anchor
        self._unit = joint.unit
        self.space = replace(joint.space, sides=("items", "segments"))
        self.shapes = self.shapes | joint.shapes
        self.n_params += joint.n_params
        self.n_params_each = model.dims + 1
        self.dims = self.dims | joint.dims | {"segment_coords": ("segment", "dimension")}

    @property
    def coords(self) -> dict[str, pd.Index]:
        return self.joint.coords | super().coords

    @property
    def features(self) -> Varying | None:
        return self.joint.features

    @property
    def search(self) -> Search:
        own = self.joint.search
        return replace(
            super().search,
            tables=("items", "segments"),
            has_one_optimum=False,
            unit=own.unit,
            flat_reason=own.flat_reason,
            warnings=lambda values: own.warnings(_as_subjects(values)),
        )

    @property
    def presentation(self) -> Presentation:
        own = self.joint.presentation
        tables = {
            name: lambda values, table=table: table(_as_subjects(values))
            for name, table in own.tables.items()
        }
        return Presentation(
            own.item_columns,
            lambda: own.pictures() + self.segment_pictures(),
            ("gamma", "membership_slope", "item_spread"),
            tables=tables,
            draw_subjects=own.draw_subjects,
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
        return self.membership.natural(raw) | _as_segments(self.joint.natural(raw))

    def segment_scores(self, values: Values, items: Array) -> Array:
        cells = Cells(np.repeat(self.labels - 1, len(items)), np.tile(items, len(self.labels)))
        return self.joint.scores(_as_subjects(values), cells).reshape(
            -1, len(self.labels), len(items)
        )

    def _signature(self, values: Values) -> Array:
        points = values["item_coords"].reshape(len(values["item_coords"]), -1)
        return np.hstack([super()._signature(values), points * (not self.joint.items.is_fixed)])

    def align(self, values: Values, reference: Values | None = None) -> Values:
        labelled = _as_subjects(super().align(values, reference))
        return _as_segments(self.joint.align(labelled, reference and _as_subjects(reference)))

    def _match_modes(self, modes: Values, curvature: Values) -> Values:
        return self.joint.search.match_modes(super()._match_modes(modes, curvature), curvature)

    def start_near(self, liking: Array, rng: np.random.Generator) -> Values:
        return self.joint.start_near(liking)

    def _start_from(self, tables: Mapping[str, Any], rng: np.random.Generator) -> Values:
        names = list(dimension_names(self.joint.model.dims))
        raw = super()._start_from(tables, rng)
        near = self.joint.natural(unpack(pack(raw, self.shapes, 1), self.shapes))
        items = given_start(tables, self.setting.data.items, names)
        segments = given_start(tables, self.labels, names)
        return raw | self.joint.start_at(
            near["item_coords"][0] if items is None else items,
            near["subject_coords"][0] if segments is None else segments,
        )

    def _rearranged(self, raw: Values, rng: np.random.Generator) -> Values | None:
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
        return {"item_coords": self.joint.places(values, items, rng)}

    @property
    def n_shifts(self) -> int:
        return self.joint.n_shifts

    def shifted(self, values: Values, shift: Array) -> Values:
        return values | {"segment_coords": values["segment_coords"] + shift}

    def segment_columns(self, values: Values) -> Values:
        return by_dimension(values["segment_coords"])


def _as_subjects(values: Values) -> Values:
    return {name.replace("segment_coords", "subject_coords"): one for name, one in values.items()}


def _as_segments(values: Values) -> Values:
    return {name.replace("subject_coords", "segment_coords"): one for name, one in values.items()}
