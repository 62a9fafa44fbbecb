"""The joint space of items and subjects, for both vectors and ideal points."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial
from operator import itemgetter
from typing import Any

import numpy as np
import pandas as pd

from bayespref.core import limits
from bayespref.core.arrays import Array, Values, batches, take_draws, unit_size
from bayespref.core.assembly import Part
from bayespref.core.cells import Cells
from bayespref.core.parameters import Reparameterisation
from bayespref.core.priors import PriorTerm, normal, spread_prior
from bayespref.data.features.coordinates import by_dimension, dimension_names, given_start
from bayespref.data.features.tables import Roster
from bayespref.errors import counted
from bayespref.models.base import Prior
from bayespref.models.geometry import Anchor, Side, anchor_data, flatness_warnings, random_jump
from bayespref.models.maps.configuration import RoughMap, aligned
from bayespref.models.populations import ConditionalPopulation, draw_rows
from bayespref.models.presentation import Presentation, Space, map_pictures
from bayespref.models.structure import (
    Search,
    Setting,
    Structure,
    SubjectParameters,
    Varying,
    flattened,
    for_every_draw,
)

_RESIDUAL_SHARE = 0.5
"""The typical spread of the items' residuals, as a share of that of their coordinates."""


class JointSpace(Structure):
    """The mirror of scores/preference_map.stan.

    Raw coordinates are measured from `origin`. The `subjects` may be segments, which are too few to
    learn a spread from.

    Attributes:
        subjects_name: The value that holds their points: "subject_coords" or "segment_coords".
        is_external: Whether a side is fixed, so that the map cannot turn.
        has_item_centre: Whether the items' centre is estimated. Otherwise it is at the origin.
        has_unit_items: Whether the items give only a shape, and the subjects' vectors the size.
        origin, unit: Where the priors are centred, and their default scale.
    """

    _population_type = ConditionalPopulation

    def __init__(
        self,
        setting: Setting,
        prior: Prior,
        items: Side,
        subjects: Side,
        ideal_point: bool,
        axes: str,
    ) -> None:
        if not (items.is_fixed and subjects.is_fixed):
            items.require_full_rank(centred=True)
        if not items.is_fixed:
            subjects.require_full_rank(centred=False)
        self.setting = setting
        self.items = items
        self.subjects = subjects
        self.ideal_point = ideal_point
        self.subjects_name = f"{subjects.noun}_coords"
        self._on_principal_axes = "item_coords" if axes == "items" else self.subjects_name
        self.n_dims = n_dims = items.n_dims
        self.is_curved = ideal_point
        self.has_free_items = items.is_free
        self.has_segments = subjects.noun == "segment"
        self.is_external = items.is_fixed or subjects.is_fixed
        self._subjects_vary = subjects.is_free or subjects.has_residual

        # An ideal-point map can be shifted as a whole; a vector map's items can be shifted alone,
        # unless the level of a subject's scores matters.
        thresholds = setting.response.thresholds
        centre_matters = subjects.is_fixed if ideal_point else thresholds.level_matters
        self.has_item_centre = centre_matters and not items.is_fixed
        self.has_unit_items = not (ideal_point or self.is_external or items.has_residual)
        self.origin, self.unit = self._origin_and_unit()
        self.prior_scale = prior.scale or self.unit
        self.prior_spread = prior.spread or self.unit

        self.population = self._population_type(
            "subject",
            (len(subjects) if self._subjects_vary else 0, n_dims),
            "map" if self.has_segments else setting.method,
            setting.typical_spread("subject_spread", self.prior_spread),
            setting.cells.subject,
            self._tangent,
            thresholds.zero,
            has_mean=True,
            one_spread=True,
            around=self._predicted_subjects if subjects.has_residual else None,
        )
        self.populations = [self.population]
        self.derived = ["item_centre"]
        if not self.population.is_learned:
            self.derived.append("subject_mean")
        self.shapes = {
            "item_effect": (items.n_effects, n_dims),
            "item_centre": (n_dims if self.has_item_centre else 0,),
            "subject_effect": (len(subjects.coding), n_dims),
            **self.population.shapes,
        }
        if subjects.is_fixed:
            self.shapes["subject_mean"] = (0,)
        rotating = ["item_effect", "item_centre", "subject_effect", "subject_free", "subject_mean"]
        if items.has_residual:
            typical = _RESIDUAL_SHARE * self.prior_scale
            self.residuals = setting.item_residuals(
                items.coding,
                spread_prior(typical),
                typical,
                n_dims,
                len(subjects) if self.has_segments else 1,
                expected=self._predicted_items,
                squared_slope=self._squared_slope,
            )
            self.hyperparameters = ("gamma", "item_covariance")
            self.shapes |= self.residuals.shapes
            rotating.append("item_free")
        if not self.is_external:
            self.anchor = Anchor(n_dims, rotating, self._anchored_points)
        self.n_params = self._count_parameters()
        self.space: Space = Space(
            n_dims, ("items", "subjects"), items.feature_names, has_directions=not ideal_point
        )
        self.dims = {
            "item_coords": ("item", "dimension"),
            "subject_coords": ("subject", "dimension"),
            "gamma": ("item_feature", "dimension"),
            "alpha": ("subject_feature", "dimension"),
            "item_centre": ("dimension",),
            "subject_mean": ("dimension",),
            "subject_covariance": ("dimension", "other_dimension"),
            "item_covariance": ("dimension", "other_dimension"),
        }

    def _origin_and_unit(self) -> tuple[Array, float]:
        """If just one side is fixed, the other's priors must suit its position and size."""
        zero = np.zeros(self.n_dims)
        if self.items.is_fixed == self.subjects.is_fixed:
            return zero, 1.0
        fixed = self.items.fixed if self.items.is_fixed else self.subjects.fixed
        centre = fixed.mean(0) if self.ideal_point or self.items.is_fixed else zero
        size = float(np.sqrt(np.mean((fixed - centre) ** 2))) or 1.0
        return (centre, size) if self.ideal_point else (zero, 1 / size)

    def _count_parameters(self) -> int:
        """Table 1 of each paper, with the subjects' intercept counted among their features."""
        n_dims = self.n_dims
        count = n_dims * self.items.degrees_of_freedom
        if not self.subjects.is_fixed:
            count += n_dims * (self.subjects.degrees_of_freedom + 1)
        if self.has_item_centre:
            # Thresholds absorb whatever shift of a vector map's items all subjects see alike.
            count += n_dims if self.ideal_point else min(n_dims, self.subjects.rank(centred=True))
        if self.anchor:
            count -= self.anchor.n_rotations if self.ideal_point else n_dims**2
        return count

    @property
    def coords(self) -> dict[str, pd.Index]:
        return {
            "dimension": dimension_names(self.n_dims),
            "other_dimension": dimension_names(self.n_dims),
            "item_feature": self.items.coding.terms,
            "subject_feature": self.subjects.coding.terms,
        }

    @property
    def uses_spread(self) -> bool:
        return not self.subjects.is_fixed

    @property
    def features(self) -> Varying | None:
        return self.items.coding if self.items.is_designed else None

    # The Stan program

    def part(self) -> Part:
        anchor = anchor_data(self.anchor)
        subjects_kind = "free" if self._subjects_vary else self.subjects.kind
        options = {
            "ideal_point": self.ideal_point,
            "items": self.items.kind,
            "subjects": "segments" if self.has_segments else subjects_kind,
            "has_own_centres": self.subjects.has_residual,
            "item_residual": self.items.has_residual,
            "has_item_centre": self.has_item_centre,
            "has_unit_items": self.has_unit_items,
            "must_span": self.has_segments and not self.is_external and self.n_dims > 1,
            "has_origin": bool(self.origin.any()),
            "is_anchored": bool(anchor),
            "is_weighted": False,
            "has_axes": False,
        }
        data = {
            "n_dims": self.n_dims,
            "n_items": len(self.items),
            "cell_item": self.setting.cells.item + 1,
            **self.items.stan_data(),
            **self.subjects.stan_data(),
            "origin": self.origin,
            "item_coords": self.items.fixed - self.origin,
            "subject_coords": self.subjects.fixed - self.origin,
            "prior_scale": self.prior_scale,
            "typical_spread": self.population.typical_spread,
            "alpha_scale": self.prior_spread,
        }
        if self.residuals:
            residual_options, residual_data = self.residuals.stan()
            options |= residual_options
            data |= residual_data
        return Part("scores/preference_map.stan", options, data | anchor)

    @property
    def priors(self) -> list[PriorTerm]:
        terms = []
        if not (self.items.is_fixed or self.has_unit_items):
            terms.append(self.items.item_prior(self.prior_scale, "item_effect"))
        if self.residuals:
            terms += self.residuals.priors

        def add_normal(name: str, block: str, scale: float, meaning: str) -> None:
            if all(self.shapes[block]):
                terms.append(PriorTerm(name, normal(scale), "rotating", meaning, itemgetter(block)))

        scale = self.prior_scale
        add_normal("item_centre", "item_centre", scale, "Each coordinate of the items' centre.")
        add_normal("subject_mean", "subject_mean", scale, "Each coordinate of the subjects' mean.")
        meaning = "The standardised features' effects on the subjects' coordinates."
        add_normal("alpha", "subject_effect", self.prior_spread, meaning)
        if not self.has_segments:
            terms += self.population.spread_priors("subject_spread", "subjects' coordinates differ")
        return terms

    @property
    def plain_form(self) -> list[Reparameterisation]:
        subjects = self.population.reparameterised(self.subjects_name, "subject_spread")
        return [self.residuals.plain_form, subjects] if self.residuals else [subjects]

    # From raw parameters to scores

    def _item_effect(self, raw: Values) -> Array:
        effect = raw["item_effect"]
        return unit_size(effect) if self.has_unit_items and self.setting.method != "ml" else effect

    def _item_points(self, raw: Values) -> Array:
        """Measured from the origin, as in Stan."""
        if self.items.is_fixed:
            return for_every_draw(self.items.fixed - self.origin, raw)
        centre = raw["item_centre"][:, None] if self.has_item_centre else 0
        residual = self.residuals.residuals(raw) if self.residuals else 0
        return centre + self.items.centred_points(self._item_effect(raw)) + residual

    def _subject_points(self, raw: Values) -> Array:
        """Measured from the origin too."""
        if self.subjects.is_fixed:
            return for_every_draw(self.subjects.fixed - self.origin, raw)
        return raw[self.population.free] if self._subjects_vary else self._predicted_subjects(raw)

    def natural(self, raw: Values) -> Values:
        items = self.items
        subjects = self.subjects
        values = {}
        if items.is_fixed:
            values["item_coords"] = for_every_draw(items.fixed, raw)
        else:
            values["item_coords"] = self.origin + self._item_points(raw)
        if subjects.is_fixed:
            values[self.subjects_name] = for_every_draw(subjects.fixed, raw)
        else:
            values[self.subjects_name] = self.origin + self._subject_points(raw)
        if subjects.is_designed:
            values["alpha"] = subjects.coefficients(raw["subject_effect"])
        if self.residuals and self.residuals.is_learned:
            spread = self.residuals.spread(raw)[:, 0]
            values["item_spread"] = spread
            values["item_covariance"] = spread[:, None, None] ** 2 * np.eye(self.n_dims)
        if items.is_designed:
            values["gamma"] = items.coefficients(self._item_effect(raw))
        if self.setting.method == "posterior":
            centres = [name for name in ("item_centre", "subject_mean") if all(self.shapes[name])]
            values |= {name: self.origin + raw[name] for name in centres}
        if self.population.is_learned:
            variance = self.population.spread(raw)[..., None] ** 2
            values["subject_covariance"] = variance * np.eye(self.n_dims)
        return values

    def align(self, values: Values, reference: Values | None = None) -> Values:
        if self.is_external:
            return values
        return aligned(
            values, reference, self.ideal_point, self.subjects_name, self._on_principal_axes
        )

    def scores(self, values: Values, cells: Cells) -> Array:
        score = np.zeros((len(values["item_coords"]), len(cells)))
        for dim in range(self.n_dims):
            subject = values[self.subjects_name][..., dim][:, cells.subject]
            item = values["item_coords"][..., dim][:, cells.item]
            score += -((subject - item) ** 2) if self.ideal_point else subject * item
        return score

    def scores_for_all(self, values: Values, items: Array) -> Array:
        """Draws by all the subjects in `values` by these items."""
        n_subjects = values[self.subjects_name].shape[1]
        return self.scores(values, _crossed(n_subjects, items)).reshape(-1, n_subjects, len(items))

    def typical_scores(self, values: Values, columns: Array) -> Array:
        centre = values.get("subject_mean", values[self.subjects_name].mean(1))
        typical = {self.subjects_name: centre[:, None] + columns @ values["alpha"]}
        return self.scores_for_all(values | typical, np.arange(len(self.items)))

    # What the sampler's tuning asks for

    def _predicted_items(self, raw: Values) -> Array:
        return self.items.centred_points(raw["item_effect"])

    def _predicted_subjects(self, raw: Values) -> Array:
        return raw["subject_mean"][:, None] + self.subjects.centred_points(raw["subject_effect"])

    def _squared_slope(self, raw: Values) -> Array:
        """By cell, the mean square of its score's derivative in one coordinate of its item."""
        cells = self.setting.cells
        if self.has_segments:
            cells = _crossed(len(self.subjects), cells.item)
        values = self.natural(raw)
        slope = values[self.subjects_name][:, cells.subject]
        if self.ideal_point:
            slope = 2 * (slope - values["item_coords"][:, cells.item])
        return np.mean(slope**2, axis=(0, 2))

    def _tangent(self, raw: Values, guess: Array) -> tuple[Array, Array | None]:
        """The scores' slopes and intercepts in the subjects' coordinates, near a `guess`."""
        cells = self.setting.cells
        items = self._item_points(raw)
        item = items.mT[..., cells.item]
        if not self.ideal_point:
            return item, None
        intercept = -np.sum(items**2, axis=2)[:, cells.item]
        if self.setting.response.is_relative:  # The subject's own squared length cancels.
            return 2 * item, intercept
        slope = 2 * (item - guess[cells.subject].T)
        return slope, intercept + np.sum(guess**2, axis=1)[cells.subject]

    def _anchored_points(self, raw: Values, curvature: Values) -> tuple[Array, Array]:
        if self.has_segments:  # So few of them leave the items' shape too uncertain to anchor.
            precision = curvature["subject_free"].mean()
            return raw["subject_free"], np.full(len(self.subjects), precision)
        if self.residuals:
            return self._item_points(raw), np.full(len(self.items), curvature["item_free"].mean())
        return self._item_points(raw), self.items.precision(curvature["item_effect"])

    # The search for optima

    @property
    def search(self) -> Search:
        search = Search(
            start_from=self._start_from,
            tables=("items", "subjects"),
            start=self._start,
            rearranged=self._rearranged,
            signature=None if self.items.is_fixed else flattened("item_coords"),
            unit=self.unit,
            flat_reason=self._why_unidentified(),
            warnings=self._warnings,
        )
        return replace(search, match_modes=self.anchor.match_modes) if self.anchor else search

    def _why_unidentified(self) -> str | None:
        """Ideal points need more items and subjects than it takes to span the dimensions."""
        if not self.ideal_point:
            return None
        items = self.items
        dimensions = counted(self.n_dims, "dimension")
        if not items.is_fixed and self.subjects.rank(centred=True) < self.n_dims:
            return f"the subjects do not span {dimensions}"
        n_needed = (self.n_dims + 1) * (self.n_dims + 2) // 2
        if not self.is_external and items.n_distinct < n_needed:
            return f"ideal points in {dimensions} need {n_needed} distinct items"
        return None

    def _warnings(self, values: Values) -> list[str]:
        return [] if self.is_external else flatness_warnings(values[self._on_principal_axes][0])

    def _rough_map(self, cells: Cells, scores: Array) -> RoughMap:
        size = self.population.typical_spread
        return RoughMap(cells, scores, self.items, self.subjects, size, self.ideal_point)

    @cached_property
    def _rough(self) -> RoughMap:
        return self._rough_map(*self.setting.rough_scores())

    def _start(self, rng: np.random.Generator, rational: bool) -> Values:
        if rational:
            return self.start_at(self._rough.items, self._rough.subjects)
        size = self.population.typical_spread
        items = self.origin + size * rng.standard_normal((len(self.items), self.n_dims))
        subjects = self.origin + size * rng.standard_normal((len(self.subjects), self.n_dims))
        return self.start_at(items, subjects)

    def _given_points(self, tables: Mapping[str, Any], side: Side) -> Array | None:
        return given_start(tables, side.labels, list(dimension_names(self.n_dims)))

    def _start_from(self, tables: Mapping[str, Any], rng: np.random.Generator) -> Values:
        items = self._given_points(tables, self.items)
        subjects = self._given_points(tables, self.subjects)
        if items is None:
            items = self._rough.items
        if subjects is None:
            subjects = self._rough.subjects_for(items)
        return self.start_at(items, subjects)

    def start_near(self, liking: Array) -> Values:
        """From rough scores for all subjects by all items."""
        rough = self._rough_map(_crossed(len(liking), np.arange(liking.shape[1])), liking.ravel())
        return self.start_at(rough.items, rough.subjects)

    def start_at(self, items: Array, subjects: Array) -> Values:
        """The raw parameters that come nearest to one map."""
        origin = items.mean(0) if self.ideal_point and not self.is_external else self.origin
        items = items - origin
        subjects = subjects - origin
        raw = {} if self.items.is_fixed else self._raw_items(items)
        if self.has_item_centre:
            raw["item_centre"] = items.mean(0)
        if not self.subjects.is_fixed:
            raw["subject_mean"] = subjects.mean(0)
        if self.subjects.is_designed:
            raw["subject_effect"] = self.subjects.effect_for(subjects)
        if self._subjects_vary:
            raw["subject_free"] = subjects
        return raw

    def _raw_items(self, points: Array) -> Values:
        raw = {"item_effect": self.items.effect_for(points)}
        if self.residuals:
            raw["item_free"] = points - points.mean(0)
        return raw

    def _rearranged(self, raw: Values, rng: np.random.Generator) -> Values | None:
        if self.items.is_fixed or not self.ideal_point:
            return None
        return raw | self._raw_items(random_jump(self._item_points(raw)[0], rng))

    # New items, new subjects, and groups of subjects

    def extend(
        self,
        values: Values,
        subjects: Roster,
        items: Roster,
        cells: Cells,
        rng: np.random.Generator,
    ) -> Values:
        return {
            "item_coords": self.with_new_items(values, items, rng),
            self.subjects_name: self._with_new_subjects(values, subjects, rng),
        }

    def with_new_items(self, values: Values, items: Roster, rng: np.random.Generator) -> Array:
        """Draws of the fitted items' points, followed by the new ones'."""
        points = self.items.with_new(values["item_coords"], items, values.get("gamma"))
        if self.residuals and len(items.new):
            residuals = values["item_coords"] - self.items.coding.columns @ values["gamma"]
            points[:, len(self.items) :] += self.residuals.of_new(items, residuals, values, rng)
        return points

    def _with_new_subjects(
        self, values: Values, subjects: Roster, rng: np.random.Generator
    ) -> Array:
        points = values[self.subjects_name]
        if not (self._subjects_vary and len(subjects.new)):
            return self.subjects.with_new(points, subjects, values.get("alpha"))
        subjects.refuse_new_unless(self.population.is_learned)
        mean = values["subject_mean"][:, None]
        if self.subjects.has_residual:
            columns = self.subjects.coding.all_columns(subjects)[len(self.subjects) :]
            mean = mean + columns @ values["alpha"]
        new = draw_rows(mean, values["subject_covariance"], len(subjects.new), rng)
        return np.hstack([points, new])

    @property
    def n_shifts(self) -> int:
        return self.n_dims

    def shifted(self, values: Values, shift: Array) -> Values:
        return values | {self.subjects_name: values[self.subjects_name] + shift}

    def _expected_subjects(self, values: Values) -> Array:
        mean = values["subject_mean"][:, None]
        if self.subjects.has_residual:
            return mean + self.subjects.coding.columns @ values["alpha"]
        return mean

    def subject_parameters(self, values: Values) -> SubjectParameters:
        def moved(moves: Array, shift: Array) -> Values:
            return self.shifted(values, moves) | {"subject_mean": values["subject_mean"] + shift}

        expected = self._expected_subjects(values)
        covariance = values["subject_covariance"]
        return SubjectParameters.from_rows(values[self.subjects_name], expected, covariance, moved)

    # Tables and pictures

    @property
    def presentation(self) -> Presentation:
        tables = {"selection_probabilities": self._selection_probabilities}
        return Presentation(
            item_columns=lambda values: by_dimension(values["item_coords"]),
            pictures=partial(map_pictures, self.space, len(self.items)),
            coefficients=("gamma", "alpha", "item_spread"),
            subject_columns=lambda values: by_dimension(values[self.subjects_name]),
            tables=tables if self.ideal_point else {},
        )

    def _selection_probabilities(self, values: Values) -> pd.DataFrame:
        """In inverse proportion to squared distance (1987, equation 14), averaged over draws."""
        subjects = values[self.subjects_name]
        items = values["item_coords"]
        numbers_per_draw = subjects[0].size * items.shape[1]
        limits.require_memory(3 * numbers_per_draw, "The table of scores", "Use predict()")
        total = np.zeros((subjects.shape[1], items.shape[1]))
        for draws in batches(len(items), numbers_per_draw):
            squared = -self.scores_for_all(take_draws(values, draws), np.arange(items.shape[1]))
            nearness = 1 / np.maximum(squared, 1e-300)
            total += (nearness / nearness.sum(2, keepdims=True)).sum(0)
        return pd.DataFrame(total / len(items), self.subjects.labels, self.items.labels)


def _crossed(n_subjects: int, items: Array) -> Cells:
    """Each subject in turn with all of these items."""
    return Cells(np.repeat(np.arange(n_subjects), len(items)), np.tile(items, n_subjects))
