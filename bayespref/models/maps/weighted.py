"""Ideal points whose subjects weight the dimensions: weighted, or three-way, unfolding."""

from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from bayespref.core.arrays import Array, Values
from bayespref.core.assembly import Part
from bayespref.core.cells import Cells
from bayespref.core.parameters import Reparameterisation
from bayespref.core.priors import PriorTerm
from bayespref.data.features.coordinates import dimension_names, given_start
from bayespref.data.features.tables import Roster
from bayespref.errors import counted, listing
from bayespref.models.base import Prior
from bayespref.models.geometry import Side, axis_swaps, procrustes, random_axes, turned
from bayespref.models.maps.configuration import swapped, transformed
from bayespref.models.maps.structure import JointSpace
from bayespref.models.populations import DimensionWeights, WeightedPoints, draw_rows
from bayespref.models.presentation import AXES, Presentation, with_weights
from bayespref.models.structure import Search, Setting, SubjectParameters, for_every_draw

_VANISHING = 0.01
"""Under ML, a weight below this share of the median is taken to be on its way to zero."""
_AXES_THICKNESS = 0.18
"""About how far near_identity in Stan lets the raw axes stray from an orthogonal matrix."""
_NO_DOUBT_OF_AXES = (
    "Only differences between the subjects' weights fix the axes, and an estimate takes its noise "
    "for such differences too. Use fit() to learn how firmly they are fixed."
)


class WeightedSpace(JointSpace):
    """The mirror of scores/preference_map.stan with scores/map_weights.stan.

    Where weights hardly differ, the axes are nearly free to turn. So under a prior the raw points
    keep an anchored orientation, and the axes are parameters that turn within it. Values are
    measured along those axes, which are stretched to give the weights a geometric mean of 1.

    Fixed coordinates neither turn nor stretch. Raw points are then in standard deviations of the
    fixed side, so that the units of its columns do not matter.
    """

    _population_type = WeightedPoints

    def __init__(self, setting: Setting, prior: Prior, items: Side, subjects: Side) -> None:
        n_dims = items.n_dims
        self._fixed = {
            f"{side.noun}_coords": side.fixed for side in (items, subjects) if side.is_fixed
        }
        self._centre = np.zeros(n_dims)
        self._size = np.ones(n_dims)
        if self._fixed:
            fixed = items.fixed if items.is_fixed else subjects.fixed
            self._centre = fixed.mean(0)
            self._size = np.where(np.ptp(fixed, axis=0) > 0, fixed.std(0), 1)
        items = self._standardised_side(items)
        subjects = self._standardised_side(subjects)
        super().__init__(setting, prior, items, subjects, ideal_point=True, axes="items")

        self.weights = DimensionWeights(
            (len(subjects), n_dims),
            setting.typical_spread,
            method=setting.method,
            cell_subject=setting.cells.subject,
            tangent=self._weight_tangent,
            zero=setting.response.thresholds.zero,
            has_mean=self.is_external,
            later=self.population,
        )
        self.populations = [self.weights, self.population]
        self._has_axes = not self.is_external and n_dims > 1 and setting.method != "ml"
        self.shapes |= self.weights.shapes
        self.shapes["axes_free"] = (n_dims if self._has_axes else 0, n_dims)
        if self._has_axes:
            self.rings = [("axes_free", _AXES_THICKNESS)]
        self.n_params += n_dims * len(subjects)
        if self.anchor:  # Rotations now matter, and the axes' lengths stand for one subject.
            self.n_params += self.anchor.n_rotations - n_dims
        self.space = replace(
            self.space,
            is_weighted=True,
            superimposed=None if self.is_external or n_dims == 1 else _superimposed,
        )
        self.dims |= {"weight": ("subject", "dimension"), "mean_log_weight": ("dimension",)}

    def _standardised_side(self, side: Side) -> Side:
        standardised = copy(side)
        standardised.fixed = (side.fixed - self._centre) / self._size
        return standardised

    def _origin_and_unit(self) -> tuple[Array, float]:
        return np.zeros(self.n_dims), 1.0

    # The Stan program

    def part(self) -> Part:
        part = super().part()
        options, data = self.weights.stan()
        options |= {"is_weighted": True, "has_axes": self._has_axes}
        return Part(part.file, {**part.options, **options}, {**part.data, **data})

    @property
    def priors(self) -> list[PriorTerm]:
        return super().priors + self.weights.priors

    @property
    def plain_form(self) -> list[Reparameterisation]:
        return [*super().plain_form, self.weights.plain_form]

    # From raw parameters to scores

    def _axes(self, raw: Values) -> Array:
        """Draws by axes by raw dimensions, by Gram-Schmidt."""
        identity = np.eye(self.n_dims)
        if not self._has_axes:
            return for_every_draw(identity, raw)
        orthogonal, triangle = np.linalg.qr((identity + raw["axes_free"]).mT)
        is_reversed = np.diagonal(triangle, axis1=1, axis2=2) < 0
        return np.where(is_reversed[..., None], -orthogonal.mT, orthogonal.mT)

    def natural(self, raw: Values) -> Values:
        log_weight = self.weights.log_weights(raw)
        if self.is_external:
            stretch = for_every_draw(self._size, raw)
        else:
            stretch = np.exp(log_weight.mean(1) / 2)
        onto_axes = self._axes(raw).mT * stretch[:, None]
        values = transformed(super().natural(raw), onto_axes, onto_axes)
        points = {"item_coords", "item_centre", "subject_coords", "subject_mean"}
        for name in values.keys() & points:
            values[name] = values[name] + self._centre
        values |= {name: for_every_draw(fixed, raw) for name, fixed in self._fixed.items()}
        values["weight"] = np.exp(log_weight - 2 * np.log(stretch)[:, None])
        if self.weights.is_learned:
            values["mean_log_weight"] = self.weights.mean_log_weight(raw) - 2 * np.log(stretch)
        return values | self.weights.natural(raw)

    def align(self, values: Values, reference: Values | None = None) -> Values:
        return values if self.is_external else swapped(values, reference)

    def scores(self, values: Values, cells: Cells) -> Array:
        subjects = values["subject_coords"]
        items = values["item_coords"]
        if AXES in values:
            subjects = subjects @ values[AXES].mT
            items = items @ values[AXES].mT
        score = np.zeros((len(items), len(cells)))
        for dim in range(self.n_dims):
            apart = subjects[..., dim][:, cells.subject] - items[..., dim][:, cells.item]
            score -= values["weight"][..., dim][:, cells.subject] * apart**2
        return score

    def typical_scores(self, values: Values, columns: Array) -> Array:
        mean = values.get("mean_log_weight", np.log(values["weight"]).mean(1))
        weight = np.repeat(np.exp(mean)[:, None], len(columns), axis=1)
        return super().typical_scores(values | {"weight": weight}, columns)

    # What the sampler's tuning asks for

    def _squared_slope(self, raw: Values) -> Array:
        subjects = self._subject_points(raw)
        apart = self._on_axes(raw, subjects, self.setting.cells.subject) - self._items_on_axes(raw)
        return np.mean((2 * self._cell_weights(raw) * apart) ** 2, axis=(0, 1))

    def _tangent(self, raw: Values, guess: Array) -> tuple[Array, Array]:
        weight = self._cell_weights(raw)
        item = self._items_on_axes(raw)
        near = np.zeros_like(item)  # In comparisons the subject's own squared length cancels.
        if not self.setting.response.is_relative:
            near = self._on_axes(raw, guess, self.setting.cells.subject)
        slope = self._axes(raw).mT @ (2 * weight * (item - near))
        return slope, np.sum(weight * (near**2 - item**2), axis=1)

    def _weight_tangent(self, raw: Values, guess: Array) -> tuple[Array, Array]:
        """The same in the log weights' parts, near a guess of those and of the ideal points."""
        subject = self.setting.cells.subject
        parts, ideals = np.hsplit(guess, 2)
        log_weight = (parts @ self.weights.basis)[subject].T
        if not self.population.is_learned:
            ideals = self._subject_points(raw)
        apart = self._on_axes(raw, ideals, subject) - self._items_on_axes(raw)
        slope = -np.exp(log_weight) * apart**2
        return self.weights.basis @ slope, np.sum(slope * (1 - log_weight), axis=1)

    def _on_axes(self, raw: Values, points: Array, cell_point: Array) -> Array:
        """Draws by axes by cells: the coordinates of each cell's item, or of its subject."""
        return (self._axes(raw) @ points.mT)[..., cell_point]

    def _items_on_axes(self, raw: Values) -> Array:
        return self._on_axes(raw, self._item_points(raw), self.setting.cells.item)

    def _cell_weights(self, raw: Values) -> Array:
        return np.exp(self.weights.log_weights(raw)).mT[..., self.setting.cells.subject]

    # The search for optima

    @property
    def search(self) -> Search:
        search = replace(super().search, limit_reached=self._vanishing_weights)
        return replace(search, match_modes=self._match_modes) if self._has_axes else search

    def _vanishing_weights(self, values: Values) -> str | None:
        """As such a weight falls its ideal point recedes, on a ridge too curved to seem flat."""
        weight = values["weight"][0]
        labels = self.subjects.labels[(weight < _VANISHING * np.median(weight, axis=0)).any(1)]
        return f"subject {listing(labels)} has a weight that tends to zero" if len(labels) else None

    def _why_unidentified(self) -> str | None:
        n_needed = 4 * self.n_dims
        if not self.is_external and self.n_dims > 1 and self.items.n_distinct < n_needed:
            dimensions = counted(self.n_dims, "dimension")
            return f"weighted ideal points in {dimensions} need {n_needed} distinct items"
        return super()._why_unidentified()

    def _given_points(self, tables: Mapping[str, Any], side: Side) -> Array | None:
        points = super()._given_points(tables, side)
        return None if points is None else (points - self._centre) / self._size

    def _start_from(self, tables: Mapping[str, Any], rng: np.random.Generator) -> Values:
        raw = super()._start_from(tables, rng)
        names = [f"{dim}_weight" for dim in dimension_names(self.n_dims)]
        if set(names) <= set(getattr(tables.get("subjects"), "columns", ())):
            weight = np.asarray(given_start(tables, self.subjects.labels, names)) * self._size**2
            raw["weight_free"] = self.weights.parts_of(np.log(weight.clip(1e-6)))
            raw["weight_mean"] = raw["weight_free"].mean(0)
        return raw

    def _rearranged(self, raw: Values, rng: np.random.Generator) -> Values | None:
        if not self.anchor or rng.random() < 0.6:
            return super()._rearranged(raw, rng)
        turn = random_axes(self.n_dims, self.n_dims, rng)  # The axes may lie the wrong way.
        points = {name: raw[name] @ turn for name in self.anchor.blocks if raw[name].size}
        return raw | points | {"weight_free": np.zeros_like(raw["weight_free"])}

    def _match_modes(self, modes: Values, curvature: Values) -> Values:
        """Anchor the points, turn the axes with them, and number those as in the first mode."""
        assert self.anchor
        matched = self.anchor.match_modes(modes, curvature)
        turns = procrustes(self._item_points(modes), self._item_points(matched))
        axes = self._axes(modes) @ turns
        swaps = axis_swaps(axes.mT, axes[0].T)
        matched["axes_free"] = swaps.mT @ axes - np.eye(self.n_dims)
        matched["weight_free"] = self.weights.parts_of(self.weights.log_weights(modes) @ abs(swaps))
        return matched

    # New subjects, and groups of subjects

    def extend(
        self,
        values: Values,
        subjects: Roster,
        items: Roster,
        cells: Cells,
        rng: np.random.Generator,
    ) -> Values:
        added = super().extend(values, subjects, items, cells, rng)
        if len(subjects.new):
            subjects.refuse_new_unless(self.weights.is_learned)
            covariance = self.weights.log_covariance(values)
            log_weight = draw_rows(values["mean_log_weight"], covariance, len(subjects.new), rng)
            added["weight"] = np.hstack([values["weight"], np.exp(log_weight)])
        return added

    @property
    def n_shifts(self) -> int:
        """The log weights, after any ideal points. None if features alone set those points."""
        if self.subjects.is_fixed:
            return self.n_dims
        return 2 * self.n_dims if self._subjects_vary else 0

    def shifted(self, values: Values, shift: Array) -> Values:
        of_points, of_weights = np.split(shift, [self.n_shifts - self.n_dims], axis=-1)
        values = values | {"weight": values["weight"] * np.exp(of_weights)}
        return values if self.subjects.is_fixed else super().shifted(values, of_points)

    def subject_parameters(self, values: Values) -> SubjectParameters:
        """Ideal points count from the items' own frame: doubt of the axes is no doubt of them."""
        n_dims = self.n_dims
        rows = np.log(values["weight"])
        expected = np.broadcast_to(values["mean_log_weight"][:, None], rows.shape)
        covariance = np.zeros((len(rows), self.n_shifts, self.n_shifts))
        covariance[:, -n_dims:, -n_dims:] = self.weights.log_covariance(values)
        back = np.tile(np.eye(self.n_shifts), (len(rows), 1, 1))
        if not self.subjects.is_fixed:
            turns = for_every_draw(np.eye(n_dims), values)
            if not self.is_external:
                turns = procrustes(values["item_coords"], values["item_coords"].mean(0))
            centres = np.broadcast_to(self._expected_subjects(values), rows.shape)
            rows = np.concatenate([values["subject_coords"] @ turns, rows], axis=2)
            expected = np.concatenate([centres @ turns, expected], axis=2)
            covariance[:, :n_dims, :n_dims] = turns.mT @ values["subject_covariance"] @ turns
            back[:, :n_dims, :n_dims] = turns.mT

        def moved(moves: Array, shift: Array) -> Values:
            of_points, of_weights = np.split(turned(shift, back), [self.n_shifts - n_dims], axis=1)
            means = {"mean_log_weight": values["mean_log_weight"] + of_weights}
            if not self.subjects.is_fixed:
                means["subject_mean"] = values["subject_mean"] + of_points
            return self.shifted(values, moves @ back) | means

        return SubjectParameters.from_rows(rows, expected, covariance, moved)

    # Tables and pictures

    @property
    def presentation(self) -> Presentation:
        shown = with_weights(super().presentation, self.subjects.labels)
        shown = replace(shown, coefficients=(*shown.coefficients, "weight_size_spread"))
        if self.space.superimposed and self.setting.method != "posterior":
            return replace(shown, notes=(_NO_DOUBT_OF_AXES,))
        return shown


def _superimposed(values: Values, items: Array) -> Values:
    turns = procrustes(values["item_coords"], items)
    return transformed(values, turns, turns) | {AXES: turns}
