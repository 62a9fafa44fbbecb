"""The structures of the additive models."""

from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from bayespref.core.arrays import Array, Values, run_ends, sum_by, unit_size
from bayespref.core.assembly import Part
from bayespref.core.cells import Cells
from bayespref.core.distributions import normal
from bayespref.core.priors import Domain, PriorTerm
from bayespref.core.reparameterisation import Reparameterisation
from bayespref.data.features.coding import Coding
from bayespref.data.features.coordinates import given_start
from bayespref.data.features.roster import Roster
from bayespref.errors import DataError, listing
from bayespref.io.labels import as_text
from bayespref.models.additive.factors import Differences, Factors
from bayespref.models.additive.intervals import BLUR
from bayespref.models.additive.tables import (
    effects_of,
    factor_columns,
    normalised,
    oriented,
    spans,
    tables_of,
)
from bayespref.models.base import DEFAULT_SCALE, DEFAULT_SPREAD, Prior
from bayespref.models.own_parameters import OwnParameters, unweighted_mean
from bayespref.models.populations import ConditionalPopulation, draw_rows, weighted_mean
from bayespref.models.presentation import (
    WEIGHTS_PICTURE,
    Presentation,
    scale_pictures,
    score_column,
)
from bayespref.models.scale.design import Slopes
from bayespref.models.scale.monotone import Constraints
from bayespref.models.scale.part_worths import IndividualWorths
from bayespref.models.search import Search, flattened
from bayespref.models.structure import Setting, Structure, for_every_draw

_DIMS = {
    "item_score": ("item",),
    "effect": ("term",),
    "weight": ("subject", "factor"),
    "mean_weight": ("factor",),
    "weight_spread": ("factor",),
}


class _InFactors(Structure):
    """What both structures offer."""

    setting: Setting
    factors: Factors
    is_weighted = False
    _coefficients: Sequence[str]

    @abstractmethod
    def _subject_columns(self, values: Values) -> Values: ...

    @property
    def presentation(self) -> Presentation:
        factors = self.factors
        effects = effects_of(self.factors)
        data = self.setting.data
        pictures = scale_pictures(len(data.items) * self._scores_items, effects)
        return Presentation(
            score_column if self._scores_items else lambda _: {},
            lambda: pictures + [WEIGHTS_PICTURE] * self.is_weighted,
            self._coefficients,
            subject_columns=self._subject_columns,
            weight_columns=partial(self._by_factor, "weight", factors.names),
            importance_columns=partial(self._by_factor, "importance", factors.features),
            tables=tables_of(factors, data.subjects, self._subject_columns),
            effects=effects,
        )

    @property
    def features(self) -> Factors | None:
        return self.factors if self._scores_items else None

    def _by_factor(self, kind: str, names: Iterable[str], values: Values) -> Values:
        columns = self._subject_columns(values)
        return {name: columns[f"{name}_{kind}"] for name in names}

    @property
    def _scores_items(self) -> bool:
        return self.setting.cells.other is None

    def _item_scores(self, effects: Array) -> Values:
        if not self._scores_items:
            return {}
        level = self.factors.columns
        return {"item_score": np.sum(effects[:, level + self.factors.first_term] * (level >= 0), 2)}


class WeightedSum(_InFactors):
    """The mirror of scores/additive.stan: shared effects, with or without a weight per subject."""

    derived = ("item_score",)
    _coefficients = ("effect", "mean_weight", "weight_spread")

    def __init__(self, setting: Setting, prior: Prior, factors: Factors, is_weighted: bool) -> None:
        self.prior = prior
        self.setting = setting
        self.factors = factors
        self.item_coding = factors.item_coding
        self.is_weighted = is_weighted
        n_factors = len(factors.names)
        self.spanned = np.zeros((2, 0), dtype=int)
        if isinstance(factors, Differences) and factors.is_ordered:
            self.spanned = factors.spanned()
        self.is_ordered = bool(self.spanned.size)
        self.is_one_way = self.is_ordered or factors.power is not None
        """Whether the effects cannot change sign, which leaves that to the weights."""
        self.has_weights = self.is_weighted or self.is_one_way
        self._has_one_optimum = not (self.has_weights or setting.response.dispersion.is_estimated)
        shape = (len(setting.data.subjects) * self.is_weighted, n_factors)
        spread = setting.typical_spread("weight_spread", prior.spread or DEFAULT_SPREAD)
        self.weights = ConditionalPopulation(
            "weight",
            shape,
            setting.method,
            spread,
            setting.cells.subject,
            self._tangent,
            setting.response.thresholds.zero,
            has_mean=True,
        )
        self.populations = [self.weights]
        self.shapes = {"effect": (len(factors),), **self.weights.shapes}
        self.shapes["weight_mean"] = (n_factors * self.has_weights,)
        self.n_params = len(factors) + n_factors * max(shape[0] - 1, 0)
        self.dims = _DIMS

    @property
    def coords(self) -> dict[str, pd.Index]:
        return {"term": self.factors.terms, "factor": self.factors.names}

    @property
    def search(self) -> Search:
        return Search(
            self._start_from,
            ("effects", "weights"),
            self._start,
            match_modes=self._match_modes,
            signature=flattened("effect") if self.has_weights else None,
            has_one_optimum=self._has_one_optimum,
        )

    def part(self) -> Part:
        factors = self.factors
        term, sign = factors.cell_terms(factors.columns, self.setting.cells)
        is_own = factors.effect_factor == np.arange(len(factors.names))[:, None]
        options = {
            "term": factors.term_meaning,
            "is_weighted": self.is_weighted,
            "is_ordered": self.is_ordered,
            "has_power": factors.power is not None,
            "is_signed": sign is not None,
        }
        data = {
            "n_factors": len(factors.names),
            "n_terms": len(factors.terms),
            "n_effects": len(factors),
            "last_effect": run_ends(factors.effect_factor),
            "effect_factor": factors.effect_factor + 1,
            "factor_mean": is_own / is_own.sum(1, keepdims=True),
            "basis": factors.basis,
            "spanned_low": self.spanned[0] + 1,
            "spanned_high": self.spanned[1] + 1,
            "minkowski": factors.power,
            "blur": BLUR,
            "cell_term": term.T + 1,
            "cell_sign": None if sign is None else sign.T,
            "prior_scale": self.prior.scale or DEFAULT_SCALE,
            "typical_spread": self.weights.typical_spread,
        }
        return Part("scores/additive.stan", options, data)

    @property
    def priors(self) -> list[PriorTerm]:
        scale = normal(self.prior.scale or DEFAULT_SCALE)
        if not self.has_weights:
            meaning = "Each contrast of a factor's effects, on the scale of the scores."
            return [PriorTerm("effect", scale, "rotating", meaning, lambda raw: raw["effect"])]
        meaning = "Each factor's mean weight, for effects whose contrasts have a mean square of 1."
        domain: Domain = "real" if self.is_one_way else "centred"
        mean = PriorTerm("mean_weight", scale, domain, meaning, lambda raw: raw["weight_mean"])
        return [mean, *self.weights.spread_priors("weight_spread", "subjects' weights differ")]

    @property
    def plain_form(self) -> list[Reparameterisation]:
        return [self.weights.reparameterised("weight", "weight_spread")]

    def _by_term(self, raw: Values) -> Array:
        factors = self.factors
        shape = raw["effect"].copy()
        if self.has_weights and self.setting.method != "ml":
            for own in factors.effect_factor == np.arange(len(factors.names))[:, None]:
                shape[:, own] = unit_size(shape[:, own])
        by_term = shape**2 if self.is_ordered else factors.term_effects(shape)
        for term, inside in enumerate(self.spanned.T):
            if inside[0] >= 0:
                by_term[:, term] += by_term[:, inside].max(1)
        return by_term

    def _tangent(self, raw: Values, guess: Array) -> tuple[Array, None]:
        term, sign = self.factors.cell_terms(self.factors.columns, self.setting.cells)
        return self._by_term(raw)[:, term.T] * (1 if sign is None else sign.T), None

    def natural(self, raw: Values) -> Values:
        factors = self.factors
        effects, size = normalised(self._by_term(raw), factors)
        mean = size * self.weights.mean(raw) if self.has_weights else size
        values = {"effect": effects, "mean_weight": mean}
        if self.is_weighted:
            values["weight"] = size[:, None] * raw[self.weights.free]
            survey = self.setting.data.relative_weights
            values["mean_weight"] = mean = weighted_mean(mean, values["weight"], survey)
        if self.weights.is_learned:
            values["weight_spread"] = size * self.weights.spread(raw)
        return values | self._item_scores(effects * mean[:, factors.term_factor])

    def align(self, values: Values, reference: Values | None = None) -> Values:
        return values if self.is_one_way else oriented(values, self.factors, reference)

    def _match_modes(self, modes: Values, curvature: Values) -> Values:
        effect = modes["effect"]
        factor = self.factors.effect_factor
        if self.is_ordered:
            return modes | {"effect": abs(effect)}
        if not self.has_weights:
            return modes
        sign = np.where(sum_by(factor, effect * effect[0], len(self.factors.names)) < 0, -1, 1)
        if self.is_one_way:  # A line of levels can be reversed, and the weights stay as they are.
            return modes | {"effect": effect * sign[:, factor]}
        return modes | {
            "effect": effect * sign[:, factor],
            "weight_free": modes["weight_free"] * sign[:, None],
            "weight_mean": modes["weight_mean"] * sign,
        }

    def _start(self, rng: np.random.Generator, rational: bool) -> Values:
        if self._has_one_optimum:
            return {}
        effect = self._rough_effect if rational else rng.standard_normal(len(self.factors))
        return self._start_at(effect, np.ones(len(self.factors.names)))

    @cached_property
    def _rough_effect(self) -> Array:
        cells, rough = self.setting.rough_scores()
        return self.factors.fitted_to(cells, 2 * rough)

    def _start_from(self, tables: Mapping[str, Any], rng: np.random.Generator) -> Values:
        factors = self.factors
        effect = self._rough_effect
        if tables.get("effects") is not None:
            given = pd.Series(tables["effects"]).rename(index=as_text)
            absent = factors.index.difference(given.index)
            if len(absent):
                raise DataError(f"init['effects'] has no value for {listing(absent)}.")
            effect = factors.parameters_for(given[factors.index].to_numpy(float))
        weights = given_start(tables, self.setting.data.subjects, list(factors.names), "weights")
        return self._start_at(effect, np.ones(len(factors.names)) if weights is None else weights)

    def _start_at(self, effect: Array, weights: Array) -> Values:
        factor = self.factors.effect_factor
        mean = np.atleast_2d(weights).mean(0)
        if not self.has_weights:
            return {"effect": effect * mean[factor]}
        size = np.sqrt(np.bincount(factor, effect**2) / np.bincount(factor)) + 1e-3
        if self.is_ordered:  # Even steps, in the direction that the effects suggest.
            size, effect = size * np.where(np.bincount(factor, effect) < 0, -1, 1), size[factor]
        shape = effect / abs(size[factor]) + 1e-3
        size = size ** (self.factors.power or 1)
        raw = {"effect": shape, "weight_mean": mean * size}
        return raw | ({"weight_free": weights * size} if self.is_weighted else {})

    def extend(
        self,
        values: Values,
        subjects: Roster,
        items: Roster,
        cells: Cells,
        rng: np.random.Generator,
    ) -> Values:
        added = {"_items": for_every_draw(self.factors.all_columns(items), values)}
        if self.is_weighted and len(subjects.new):
            subjects.refuse_new_unless(self.weights.is_learned)
            new = draw_rows(values["mean_weight"], values["weight_spread"], len(subjects.new), rng)
            added["weight"] = np.hstack([values["weight"], new])
        return added

    def scores(self, values: Values, cells: Cells) -> Array:
        term, sign = self.factors.cell_terms(values["_items"][0], cells)
        weights = values["weight"] if self.is_weighted else values["mean_weight"][:, None]
        score = np.zeros((len(weights), len(cells)))
        for f in range(term.shape[1]):
            part = values["effect"][:, term[:, f]] * weights[:, cells.subject * self.is_weighted, f]
            score += part if sign is None else part * sign[:, f]
        return score

    @property
    def n_shifts(self) -> int:
        return len(self.factors.names) if self.is_weighted else 0

    def shifted(self, values: Values, shift: Array) -> Values:
        change = np.broadcast_to(shift, values["weight"].shape)
        mean = values["mean_weight"] + self.setting.data.relative_weights @ change / change.shape[1]
        return self._with_weights(values, values["weight"] + change, mean)

    def _with_weights(self, values: Values, weight: Array, mean: Array) -> Values:
        scores = self._item_scores(values["effect"] * mean[:, self.factors.term_factor])
        return values | {"weight": weight, "mean_weight": mean} | scores

    def own_parameters(self, values: Values) -> OwnParameters:
        rows = values["weight"]
        mean = unweighted_mean(values["mean_weight"], rows, self.setting.data.relative_weights)
        covariance = values["weight_spread"][..., None] ** 2 * np.eye(self.n_shifts)

        def moved(moves: Array, shift: Array) -> Values:
            return self._with_weights(values, rows + moves, mean + shift)

        return OwnParameters.from_rows(rows, mean[:, None], covariance, moved)

    def _subject_columns(self, values: Values) -> Values:
        shape = (len(values["effect"]), len(self.setting.data.subjects), len(self.factors.names))
        own = values["weight"] if self.is_weighted else values["mean_weight"][:, None]
        weights = np.broadcast_to(own, shape)
        ranges = abs(weights) * spans(self.factors, values["effect"])[:, None]
        return factor_columns(self.factors, weights, ranges)


class OwnEffects(_InFactors, IndividualWorths):
    """A simple additive model per subject: part-worths, reported in Takane's terms as well.

    `effect` is the shape of the average subject's effects, and a subject's weight is the size
    (root mean square) of their own.
    """

    _coefficients = ("effect", "mean_weight", "part_worth_sd")
    derived = ("item_score", "effect", "mean_weight")

    def __init__(self, setting: Setting, prior: Prior, factors: Factors) -> None:
        data = setting.data
        slopes = Slopes(Coding(data.subject_table, data.subjects, ()), data.relative_weights)
        free = Constraints(factors.basis, factors.owner, setting.method)
        super().__init__(setting, prior, factors, slopes, free)
        self.factors = factors
        self.item_coding = factors.item_coding
        self.dims = self.dims | _DIMS

    @property
    def coords(self) -> dict[str, pd.Index]:
        return super().coords | {"term": self.factors.terms, "factor": self.factors.names}

    def natural(self, raw: Values) -> Values:
        values = super().natural(raw)
        mean = values["beta"][:, : len(self.factors.terms)]
        values["effect"], values["mean_weight"] = normalised(mean, self.factors)
        return values | self._item_scores(mean)

    def align(self, values: Values, reference: Values | None = None) -> Values:
        return oriented(values, self.factors, reference)

    def _following(self, values: Values, change: Array) -> Values:
        mean = values["beta"][:, : len(self.factors.terms)] + change
        effect, size = normalised(mean, self.factors)
        moved = {"effect": effect, "mean_weight": size} | self._item_scores(mean)
        return oriented(moved, self.factors, values)

    def _subject_columns(self, values: Values) -> Values:
        own = values["part_worth"][..., : len(self.factors.terms)]
        summaries = factor_columns(
            self.factors, normalised(own, self.factors)[1], spans(self.factors, own)
        )
        return summaries | self._worth_columns(values)
