"""The structure shared by the vector and ideal-point models."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from bayespref.core.arrays import Array, Values, unit_size
from bayespref.core.assembly import Part
from bayespref.core.cells import Cells
from bayespref.core.distributions import spread_prior
from bayespref.core.priors import PriorTerm
from bayespref.core.reparameterisation import Reparameterisation
from bayespref.core.spelling import option
from bayespref.data.features.coordinates import by_dimension, dimension_names, given_start
from bayespref.data.features.roster import Roster
from bayespref.data.features.tables import Features
from bayespref.errors import DataError, counted
from bayespref.models.maps.alignment import aligned
from bayespref.models.maps.options import PreferenceMap
from bayespref.models.maps.pictures import draw_subjects
from bayespref.models.maps.priors import map_priors
from bayespref.models.maps.starts import RoughMap
from bayespref.models.maps.tables import selection_probabilities
from bayespref.models.own_parameters import OwnParameters
from bayespref.models.populations import ConditionalPopulation, draw_rows
from bayespref.models.presentation import Presentation, Space, map_pictures
from bayespref.models.search import Search, flattened
from bayespref.models.spaces.orientation import Anchor, anchor_data, unused_dimensions, with_jumps
from bayespref.models.spaces.sides import Side
from bayespref.models.structure import Setting, Structure, Varying, for_every_draw

DEFAULT_SCALE = 1.0
DEFAULT_SPREAD = 1.0
_RESIDUAL_SHARE = 0.5
"""The typical spread of the items' residuals, against that of their places."""


class JointSpace(Structure):
    """The mirror of scores/preference_map.stan."""

    def __init__(
        self,
        model: PreferenceMap,
        setting: Setting,
        ideal_point: bool,
        segments: pd.Index | None = None,
    ) -> None:
        """Any `segments` stand for the subjects. They are too few to learn a spread from."""
        setting.require_preferences(type(model).__name__)
        data = setting.data
        n_dims = model.dims
        self.model = model
        self.setting = setting
        self.ideal_point = ideal_point
        self.is_curved = ideal_point
        self.items = Side(
            data.items,
            data.item_table,
            model.item_features,
            model.fixed_items,
            n_dims,
        )
        if self.items.is_designed:
            self.items.has_residual = setting.has_residual(model.item_residual, self.items.coding)
        self.has_segments = segments is not None
        if segments is None:
            features = data.subject_table, model.subject_features
            self.subjects = Side(
                data.subjects, *features, model.fixed_subjects, n_dims, model.individual
            )
        else:
            self.subjects = Side(segments, Features("segment"), (), None, n_dims)
        if self.subjects.has_residual and setting.method == "ml":
            raise DataError(
                f"{option('individual', True)} needs a prior to tell the subjects' own places from "
                "their features' effects, and maximum likelihood has none. Use MAP or sample()."
            )
        self._subjects_vary = self.subjects.is_free or self.subjects.has_residual
        self.has_free_items = self.items.is_free
        self.is_external = self.items.is_fixed or self.subjects.is_fixed
        if not (self.items.is_fixed and self.subjects.is_fixed):
            self.items.require_span(n_dims, centred=True)
        if not self.items.is_fixed:
            self.subjects.require_span(n_dims, centred=False)

        # An ideal-point map can be moved as a whole; the vector model's items can be moved alone,
        # unless the level of a subject's scores matters.
        is_pinned = (
            self.subjects.is_fixed if ideal_point else setting.response.thresholds.level_matters
        )
        self.has_item_centre = is_pinned and not self.items.is_fixed
        self.has_unit_items = not (ideal_point or self.is_external or self.items.has_residual)
        self.origin, self.unit = self._frame()
        self.prior_scale = model.prior.scale or DEFAULT_SCALE * self.unit
        self.spread = model.prior.spread or DEFAULT_SPREAD * self.unit
        self.population = ConditionalPopulation(
            "subject",
            (len(self.subjects) * self._subjects_vary, n_dims),
            "map" if self.has_segments else setting.method,
            setting.typical_spread("subject_spread", self.spread),
            setting.cells.subject,
            self._tangent,
            setting.response.thresholds.zero,
            has_mean=True,
            one_spread=True,
            around=self._predicted_subjects if self.subjects.has_residual else None,
        )
        self.populations = [self.population]
        self.shapes = {
            "item_effect": (self.items.n_effects, n_dims),
            "item_centre": (n_dims * self.has_item_centre,),
            "subject_effect": (len(self.subjects.coding), n_dims),
            **self.population.shapes,
        }
        if self.subjects.is_fixed:
            self.shapes["subject_mean"] = (0,)
        if self.items.has_residual:
            typical = _RESIDUAL_SHARE * self.prior_scale
            self.hyperparameters = ("gamma", "item_covariance")
            self.residuals = setting.item_residuals(
                self.items.coding,
                spread_prior(typical),
                typical,
                n_dims,
                len(self.subjects) if self.has_segments else 1,
                expected=self._predicted_items,
                squared_slope=self._squared_slope,
            )
            self.shapes |= self.residuals.shapes
        if not self.is_external:
            rotating = ["item_effect", "item_centre", "subject_effect", "subject_free"]
            rotating += ["item_free"] * self.items.has_residual
            self.anchor = Anchor(n_dims, [*rotating, "subject_mean"], self._weighed_points)
        self.n_params = self._count_parameters()
        self._flat_reason = self._ideal_point_limit() if ideal_point else None
        self.space: Space = Space(
            n_dims, ("items", "subjects"), model.item_features, has_directions=not ideal_point
        )
        self.dims = {
            "item_coords": ("item", "dimension"),
            "subject_coords": ("subject", "dimension"),
            "gamma": ("item_feature", "dimension"),
            "alpha": ("subject_feature", "dimension"),
            "subject_mean": ("dimension",),
            "subject_covariance": ("dimension", "other_dimension"),
            "item_covariance": ("dimension", "other_dimension"),
        }

    @property
    def uses_spread(self) -> bool:
        return not self.subjects.is_fixed

    @property
    def search(self) -> Search:
        search = Search(
            self._start_from,
            ("items", "subjects"),
            self._start,
            self._rearranged,
            signature=None if self.items.is_fixed else flattened("item_coords"),
            unit=self.unit,
            flat_reason=self._flat_reason,
            warnings=self._warnings,
        )
        return replace(search, match_modes=self.anchor.match_modes) if self.anchor else search

    @property
    def presentation(self) -> Presentation:
        selection = partial(selection_probabilities, self.subjects.labels, self.items.labels)
        return Presentation(
            lambda values: by_dimension(values["item_coords"]),
            partial(map_pictures, self.space, len(self.items)),
            ("gamma", "alpha", "item_spread"),
            subject_columns=lambda values: by_dimension(values["subject_coords"]),
            tables={"selection_probabilities": selection} if self.ideal_point else {},
            draw_subjects=partial(draw_subjects, as_points=self.ideal_point),
        )

    def _ideal_point_limit(self) -> str | None:
        """Ideal points need more items and subjects than it takes to span the dimensions."""
        n_dims = self.model.dims
        items = self.items
        if not items.is_fixed and self.subjects.rank(centred=True) < n_dims:
            return f"the subjects do not span {counted(n_dims, 'dimension')}"
        n_distinct = len(np.unique(items.design, axis=0)) if items.is_designed else len(items)
        needed = (n_dims + 1) * (n_dims + 2) // 2
        if not self.is_external and n_distinct < needed:
            return f"ideal points in {counted(n_dims, 'dimension')} need {needed} distinct items"
        return None

    def _frame(self) -> tuple[Array, float]:
        """Where priors are centred and their unit, both taken from the fixed side if one is."""
        origin = np.zeros(self.model.dims)
        if self.items.is_fixed == self.subjects.is_fixed:
            return origin, 1.0
        fixed = self.items.fixed if self.items.is_fixed else self.subjects.fixed
        centre = fixed.mean(0) if self.ideal_point or self.items.is_fixed else origin
        size = float(np.sqrt(np.mean((fixed - centre) ** 2))) or 1.0
        return (centre, size) if self.ideal_point else (origin, 1 / size)

    def _count_parameters(self) -> int:
        """Table 1 of each paper, with the subjects' intercept counted among their features."""
        n_dims = self.model.dims
        subject_rows = 0 if self.subjects.is_fixed else self.subjects.n_placed + 1
        count = n_dims * (self.items.n_placed + subject_rows)
        if self.has_item_centre:
            # Thresholds absorb whatever shift of the vector model's items all subjects see alike.
            count += n_dims if self.ideal_point else min(n_dims, self.subjects.rank(centred=True))
        if self.is_external:
            return count
        return count - (n_dims * (n_dims - 1) // 2 if self.ideal_point else n_dims**2)

    @property
    def coords(self) -> dict[str, pd.Index]:
        names = dimension_names(self.model.dims)
        return {
            "dimension": names,
            "other_dimension": names,
            "item_feature": self.items.coding.terms,
            "subject_feature": self.subjects.coding.terms,
        }

    def part(self) -> Part:
        anchor = anchor_data(self.anchor)
        options = {
            "ideal_point": self.ideal_point,
            "items": self.items.kind,
            "subjects": "segments"
            if self.has_segments
            else "free"
            if self._subjects_vary
            else self.subjects.kind,
            "has_own_centres": self.subjects.has_residual,
            "item_residual": self.items.has_residual,
            "has_item_centre": self.has_item_centre,
            "has_unit_items": self.has_unit_items,
            "must_span": self.has_segments and not self.is_external and self.model.dims > 1,
            "has_origin": bool(self.origin.any()),
            "is_anchored": bool(anchor),
        }
        data = {
            "n_dims": self.model.dims,
            "n_items": len(self.items),
            "cell_item": self.setting.cells.item + 1,
            **self.items.stan_data(),
            **self.subjects.stan_data(),
            "origin": self.origin,
            "item_coords": self.items.fixed - self.origin,
            "subject_coords": self.subjects.fixed - self.origin,
            "prior_scale": self.prior_scale,
            "typical_spread": self.population.typical_spread,
            "alpha_scale": self.spread,
        }
        if self.residuals:
            options = options | self.residuals.stan()[0]
            data = data | self.residuals.stan()[1]
        return Part("scores/preference_map.stan", options, data | anchor)

    @property
    def priors(self) -> list[PriorTerm]:
        items = [self.items.prior(self.prior_scale, "item_effect")]
        own = self.population.spread_priors("subject_spread", "subjects' coordinates differ")
        return [
            *items * (not (self.items.is_fixed or self.has_unit_items)),
            *(self.residuals.priors if self.residuals else []),
            *map_priors(self.shapes, self.prior_scale, self.spread),
            *own * (not self.has_segments),
        ]

    @property
    def plain_form(self) -> list[Reparameterisation]:
        rows = "segment_coords" if self.has_segments else "subject_coords"
        residuals = [self.residuals.plain_form] if self.residuals else []
        return [*residuals, self.population.reparameterised(rows, "subject_spread")]

    def _predicted_items(self, raw: Values) -> Array:
        return self.items.around_centre(raw["item_effect"])

    def _predicted_subjects(self, raw: Values) -> Array:
        return raw["subject_mean"][:, None] + self.subjects.around_centre(raw["subject_effect"])

    def _squared_slope(self, raw: Values) -> Array:
        """By cell: how fast its score changes as its item moves along one dimension."""
        cells = self.setting.cells
        values = self.natural(raw)
        if self.has_segments:
            segment = np.repeat(np.arange(len(self.subjects)), len(cells))
            cells = Cells(segment, np.tile(cells.item, len(self.subjects)))
        slope = values["subject_coords"][:, cells.subject]
        if self.ideal_point:
            slope = 2 * (slope - values["item_coords"][:, cells.item])
        return np.mean(slope**2, axis=(0, 2))

    def _item_points(self, raw: Values) -> Array:
        """Measured from the origin, as in Stan."""
        if self.items.is_fixed:
            return for_every_draw(self.items.fixed - self.origin, raw)
        centre = raw["item_centre"][:, None] if self.has_item_centre else 0
        residual = self.residuals.residuals(raw) if self.residuals else 0
        return centre + self.items.around_centre(self._item_effect(raw)) + residual

    def _tangent(self, raw: Values, guess: Array) -> tuple[Array, Array | None]:
        cells = self.setting.cells
        items = self._item_points(raw)
        slope = items.mT[..., cells.item]
        if not self.ideal_point:
            return slope, None
        base = -np.sum(items**2, axis=2)[:, cells.item]
        if self.setting.response.is_relative:
            return 2 * slope, base
        return 2 * (slope - guess[cells.subject].T), base + np.sum(guess**2, axis=1)[cells.subject]

    def natural(self, raw: Values) -> Values:
        items = self.items
        subjects = self.subjects
        values = {}
        if items.is_fixed:
            values["item_coords"] = for_every_draw(items.fixed, raw)
        else:
            values["item_coords"] = self.origin + self._item_points(raw)
        if subjects.is_fixed:
            values["subject_coords"] = for_every_draw(subjects.fixed, raw)
        elif self._subjects_vary:
            values["subject_coords"] = self.origin + raw[self.population.free]
        else:
            centre = self.origin + raw["subject_mean"][:, None]
            values["subject_coords"] = centre + subjects.around_centre(raw["subject_effect"])
        if subjects.is_designed:
            values["alpha"] = subjects.coefficients(raw["subject_effect"])
        if self.residuals and self.residuals.is_learned:
            values["item_spread"] = spread = self.residuals.spread(raw)[:, 0]
            values["item_covariance"] = spread[:, None, None] ** 2 * np.eye(self.model.dims)
        if items.is_designed:
            values["gamma"] = items.coefficients(self._item_effect(raw))
        if self.population.is_learned:
            variance = self.population.spread(raw)[..., None] ** 2
            values["subject_mean"] = self.origin + raw["subject_mean"]
            values["subject_covariance"] = variance * np.eye(self.model.dims)
        return values

    def _item_effect(self, raw: Values) -> Array:
        effect = raw["item_effect"]
        return unit_size(effect) if self.has_unit_items and self.setting.method != "ml" else effect

    def _weighed_points(self, raw: Values, curvature: Values) -> tuple[Array, Array]:
        if self.has_segments:  # So few of them leave the items' shape too loose to hold on to.
            return raw["subject_free"], np.full(
                len(self.subjects), curvature["subject_free"].mean()
            )
        if self.residuals:
            return self._item_points(raw), np.full(len(self.items), curvature["item_free"].mean())
        return self._item_points(raw), self.items.precision(curvature["item_effect"])

    def align(self, values: Values, reference: Values | None = None) -> Values:
        if self.is_external:
            return values
        return aligned(values, reference, self.ideal_point, self.model.axes == "items")

    def _start(self, rng: np.random.Generator, rational: bool) -> Values:
        n_dims = self.model.dims
        size = self.population.typical_spread
        if rational:
            return self.start_at(*self._rough.points)
        items = self.origin + size * rng.standard_normal((len(self.items), n_dims))
        subjects = self.origin + size * rng.standard_normal((len(self.subjects), n_dims))
        return self.start_at(items, subjects)

    def _start_from(self, tables: Mapping[str, Any], rng: np.random.Generator) -> Values:
        names = list(dimension_names(self.model.dims))
        items = given_start(tables, self.items.labels, names)
        subjects = given_start(tables, self.subjects.labels, names)
        items = self._rough.points[0] if items is None else items
        return self.start_at(items, self._rough.drawn_to(items) if subjects is None else subjects)

    def start_near(self, liking: Array) -> Values:
        """From rough scores for all subjects by all items."""
        cells = Cells(*np.indices(liking.shape).reshape(2, -1))
        size = self.population.typical_spread
        rough = RoughMap(cells, liking.ravel(), self.items, self.subjects, size, self.ideal_point)
        return self.start_at(*rough.points)

    def _rearranged(self, raw: Values, rng: np.random.Generator) -> Values | None:
        if self.items.is_fixed or not self.ideal_point:
            return None
        points = with_jumps(self._item_points(raw)[0], rng)
        return raw | self._placed(points)

    def _placed(self, points: Array) -> Values:
        """The raw parameters of the items that come nearest to these points."""
        own = {"item_free": points - points.mean(0)} if self.residuals else {}
        return own | {"item_effect": self.items.effect_of(points)}

    def start_at(self, items: Array, subjects: Array) -> Values:
        moves_as_whole = self.ideal_point and not self.is_external
        origin = items.mean(0) if moves_as_whole else self.origin
        items = items - origin
        subjects = subjects - origin
        raw = {}
        if not self.items.is_fixed:
            raw = self._placed(items)
        if self.has_item_centre:
            raw["item_centre"] = items.mean(0)
        if not self.subjects.is_fixed:
            raw["subject_mean"] = subjects.mean(0)
        if self.subjects.is_designed:
            raw["subject_effect"] = self.subjects.effect_of(subjects)
        if self._subjects_vary:
            raw["subject_free"] = subjects
        return raw

    @cached_property
    def _rough(self) -> RoughMap:
        size = self.population.typical_spread
        return RoughMap(
            *self.setting.rough_scores(), self.items, self.subjects, size, self.ideal_point
        )

    def places(self, values: Values, items: Roster, rng: np.random.Generator) -> Array:
        """Draws by the fitted items, and then the new, by dimensions."""
        places = self.items.with_new(values["item_coords"], items, values.get("gamma"))
        if self.residuals and len(items.new):
            fitted = values["item_coords"] - self.items.coding.columns @ values["gamma"]
            places[:, len(self.items) :] += self.residuals.of_new(items, fitted, values, rng)
        return places

    def extend(
        self,
        values: Values,
        subjects: Roster,
        items: Roster,
        cells: Cells,
        rng: np.random.Generator,
    ) -> Values:
        places = self.places(values, items, rng)
        points = values["subject_coords"]
        if self._subjects_vary and len(subjects.new):
            subjects.refuse_new_unless(self.population.is_learned)
            mean = values["subject_mean"][:, None]
            covariance = values["subject_covariance"]
            if self.subjects.has_residual:
                columns = self.subjects.coding.all_columns(subjects)[len(self.subjects) :]
                mean = mean + columns @ values["alpha"]
            points = np.hstack([points, draw_rows(mean, covariance, len(subjects.new), rng)])
        else:
            points = self.subjects.with_new(points, subjects, values.get("alpha"))
        return {"item_coords": places, "subject_coords": points}

    def scores(self, values: Values, cells: Cells) -> Array:
        score = np.zeros((len(values["item_coords"]), len(cells)))
        for t in range(self.model.dims):
            a = values["subject_coords"][..., t][:, cells.subject]
            b = values["item_coords"][..., t][:, cells.item]
            score += -((a - b) ** 2) if self.ideal_point else a * b
        return score

    @property
    def features(self) -> Varying | None:
        return self.items.coding if self.items.is_designed else None

    @property
    def n_shifts(self) -> int:
        return self.model.dims

    def shifted(self, values: Values, shift: Array) -> Values:
        return values | {"subject_coords": values["subject_coords"] + shift}

    def own_parameters(self, values: Values) -> OwnParameters:
        expected = values["subject_mean"][:, None]
        if self.subjects.has_residual:
            expected = expected + self.subjects.coding.columns @ values["alpha"]

        def moved(moves: Array, shift: Array) -> Values:
            return self.shifted(values, moves) | {"subject_mean": values["subject_mean"] + shift}

        covariance = values["subject_covariance"]
        return OwnParameters.from_rows(values["subject_coords"], expected, covariance, moved)

    def typical_scores(self, values: Values, columns: Array) -> Array:
        centre = values.get("subject_mean", values["subject_coords"].mean(1))
        subjects = centre[:, None] + columns @ values["alpha"]
        shape = len(columns), len(self.items)
        cells = Cells(*np.indices(shape).reshape(2, -1))
        return self.scores(values | {"subject_coords": subjects}, cells).reshape(-1, *shape)

    def _warnings(self, values: Values) -> list[str]:
        leading = "item_coords" if self.model.axes == "items" else "subject_coords"
        return [] if self.is_external else unused_dimensions(values[leading][0])
