"""The additive models, set up for one set of data. Equations are Takane's (1984)."""

from collections.abc import Mapping
from functools import cached_property
from operator import itemgetter
from typing import Any

import numpy as np
import pandas as pd

from bayespref.core.arrays import Array, Values, run_ends, sum_by, unit_size
from bayespref.core.assembly import Part
from bayespref.core.cells import Cells
from bayespref.core.parameters import Reparameterisation
from bayespref.core.priors import Domain, PriorTerm, normal
from bayespref.data.features.coordinates import given_start
from bayespref.data.features.tables import Roster
from bayespref.errors import DataError, listing
from bayespref.io.labels import as_text
from bayespref.models.additive.factors import BLUR, Differences, Factors
from bayespref.models.additive.tables import DIMS, AdditiveStructure
from bayespref.models.base import DEFAULT_SCALE, DEFAULT_SPREAD, Prior
from bayespref.models.populations import ConditionalPopulation, draw_rows, weighted_mean
from bayespref.models.scale.design import Slopes
from bayespref.models.scale.monotone import Constraints
from bayespref.models.scale.part_worths import IndividualWorths
from bayespref.models.structure import (
    Search,
    Setting,
    SubjectParameters,
    flattened,
    for_every_draw,
    unweighted_mean,
)


class WeightedSum(AdditiveStructure):
    """The mirror of scores/additive.stan: shared effects, times any subjects' weights (13-10).

    The raw block "weight_effect" has the weights' slopes on the subjects' standardised features.

    Attributes:
        is_weighted: Whether each subject has free weights. Otherwise any features settle them.
        has_fixed_signs: Whether the effects cannot change sign, which leaves that to the weights.
        has_weights: Whether the raw effects give only each factor's shape, and weights its size.
    """

    derived = ("item_score",)
    _coefficients = ("effect", "mean_weight", "weight_slope", "weight_spread")

    def __init__(
        self, setting: Setting, prior: Prior, factors: Factors, slopes: Slopes, is_weighted: bool
    ) -> None:
        self.setting = setting
        self.factors = factors
        self.slopes = slopes
        self.subjects = slopes.coding
        self.has_slopes = len(self.subjects) > 0
        # Differences between subjects that are too slight to detect still blur the slopes.
        self.compares_subjects = self.has_slopes
        self.item_coding = factors.item_coding
        self.prior_scale = prior.scale or DEFAULT_SCALE
        self.is_weighted = is_weighted
        self._inner_terms = np.zeros((2, 0), dtype=int)
        if isinstance(factors, Differences) and factors.is_ordered:
            self._inner_terms = factors.inner_terms()
        self.is_ordered = bool(self._inner_terms.size)
        self.has_fixed_signs = self.is_ordered or factors.power is not None
        self.has_weights = is_weighted or self.has_slopes or self.has_fixed_signs
        self._has_one_optimum = not (self.has_weights or setting.response.dispersion.is_estimated)
        self.n_factors = len(factors.names)
        n_weighted = len(setting.data.subjects) if is_weighted else 0
        self.weights = ConditionalPopulation(
            "weight",
            (n_weighted, self.n_factors),
            setting.method,
            setting.typical_spread("weight_spread", prior.spread or DEFAULT_SPREAD),
            setting.cells.subject,
            self._tangent,
            setting.response.thresholds.zero,
            has_mean=True,
            around=self._expected if self.has_slopes else None,
        )
        self.populations = [self.weights]
        self.shapes = {"effect": (len(factors),), **self.weights.shapes}
        self.shapes["weight_mean"] = (self.n_factors if self.has_weights else 0,)
        self.shapes["weight_effect"] = (len(self.subjects), self.n_factors)
        n_contrasts = n_weighted - 1 if is_weighted else len(self.subjects)
        self.n_params = len(factors) + self.n_factors * n_contrasts
        self.dims = DIMS

    @property
    def coords(self) -> dict[str, pd.Index]:
        return {
            "term": self.factors.terms,
            "factor": self.factors.names,
            "subject_feature": self.subjects.terms,
        }

    # The Stan program

    def part(self) -> Part:
        factors = self.factors
        term, sign = factors.cell_terms(factors.columns, self.setting.cells)
        is_of_factor = factors.effect_factor == np.arange(self.n_factors)[:, None]
        options = {
            "term": factors.term_meaning,
            "is_weighted": self.is_weighted,
            "subject_features": self.has_slopes,
            "has_own_centres": self.has_slopes,
            "is_ordered": self.is_ordered,
            "has_power": factors.power is not None,
            "is_signed": sign is not None,
        }
        data = {
            "n_factors": self.n_factors,
            "n_terms": len(factors.terms),
            "n_effects": len(factors),
            "last_effect": run_ends(factors.effect_factor),
            "effect_factor": factors.effect_factor + 1,
            "factor_mean": is_of_factor / is_of_factor.sum(1, keepdims=True),
            "basis": factors.basis,
            "spanned_low": self._inner_terms[0] + 1,
            "spanned_high": self._inner_terms[1] + 1,
            "minkowski": factors.power,
            "blur": BLUR,
            "cell_term": term.T + 1,
            "cell_sign": None if sign is None else sign.T,
            "n_subject_features": len(self.subjects),
            "subject_design": self.subjects.design,
            "prior_scale": self.prior_scale,
            "typical_spread": self.weights.typical_spread,
        }
        return Part("scores/additive.stan", options, data)

    @property
    def priors(self) -> list[PriorTerm]:
        prior = normal(self.prior_scale)
        if not self.has_weights:
            meaning = "Each contrast of a factor's effects, on the scale of the scores."
            return [PriorTerm("effect", prior, "rotating", meaning, lambda raw: raw["effect"])]
        meaning = "Each factor's mean weight, for effects whose contrasts have a mean square of 1."
        domain: Domain = "real" if self.has_fixed_signs else "centred"
        priors = [PriorTerm("mean_weight", prior, domain, meaning, itemgetter("weight_mean"))]
        if self.has_slopes:
            meaning = "How such a weight changes with a subject's standardised feature."
            slopes = itemgetter("weight_effect")
            priors.append(PriorTerm("subject_slope", prior, "rotating", meaning, slopes))
        return priors + self.weights.spread_priors("weight_spread", "subjects' weights differ")

    @property
    def plain_form(self) -> list[Reparameterisation]:
        return [self.weights.reparameterised("weight", "weight_spread")]

    # From raw parameters to scores

    def _term_effects(self, raw: Values) -> Array:
        """Draws by terms, before they are normalised."""
        parameters = raw["effect"].copy()
        if self.has_weights and self.setting.method != "ml":
            for factor in range(self.n_factors):
                block = self.factors.effect_factor == factor
                parameters[:, block] = unit_size(parameters[:, block])
        if not self.is_ordered:
            return self.factors.term_effects(parameters)
        # Each difference exceeds the larger of the two inside it by its parameter's square.
        effects = parameters**2
        for term, inner in enumerate(self._inner_terms.T):
            if inner[0] >= 0:
                effects[:, term] += effects[:, inner].max(1)
        return effects

    def _expected(self, raw: Values) -> Array:
        """The raw weights that the features predict, as draws by subjects by factors."""
        return raw["weight_mean"][:, None] + self.subjects.design @ raw["weight_effect"]

    def _tangent(self, raw: Values, guess: Array) -> tuple[Array, None]:
        """The scores' slopes in the subjects' weights, in which they are linear."""
        term, sign = self.factors.cell_terms(self.factors.columns, self.setting.cells)
        slope = self._term_effects(raw)[:, term.T]
        return slope if sign is None else slope * sign.T, None

    def natural(self, raw: Values) -> Values:
        effects, size = self.factors.normalised(self._term_effects(raw))
        mean = size * self.weights.mean(raw) if self.has_weights else size
        values = {"effect": effects, "mean_weight": mean}
        if self.has_slopes:
            effect = raw["weight_effect"]
            if self.is_weighted and self.setting.method == "ml":  # No population: regress them.
                effect = np.linalg.pinv(self.subjects.design) @ raw[self.weights.free]
            values["weight_slope"] = size[..., None] * (self.subjects.basis @ effect).mT
            values["mean_weight"] = mean + values["weight_slope"] @ self.slopes.centre
        if self.is_weighted:
            values["weight"] = size[:, None] * raw[self.weights.free]
            survey_weights = self.slopes.survey_weights
            values["mean_weight"] = weighted_mean(mean, values["weight"], survey_weights)
        if self.weights.is_learned:
            values["weight_spread"] = size * self.weights.spread(raw)
        return values | self._item_scores(self._weighted_effects(values))

    def align(self, values: Values, reference: Values | None = None) -> Values:
        return values if self.has_fixed_signs else self.factors.oriented(values, reference)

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
            columns = self.subjects.all_columns(subjects)[len(subjects.known) :]
            mean = self._typical_weights(values, columns)
            new = draw_rows(mean, values["weight_spread"], len(subjects.new), rng)
            added["weight"] = np.hstack([values["weight"], new])
        elif self.has_slopes and not self.is_weighted:
            added["weight"] = self._typical_weights(values, self.subjects.all_columns(subjects))
        return added

    def _typical_weights(self, values: Values, columns: Array) -> Array:
        """Draws by subjects with these terms by factors. Without features, one subject serves."""
        mean = values["mean_weight"][:, None]
        if not self.has_slopes:
            return mean
        return mean + (columns - self.slopes.centre) @ values["weight_slope"].mT

    def typical_scores(self, values: Values, columns: Array) -> Array:
        weights = self._typical_weights(values, columns)[..., self.factors.term_factor]
        return weights * values["effect"][:, None] @ self._item_design().T

    def scores(self, values: Values, cells: Cells) -> Array:
        term, sign = self.factors.cell_terms(values["_items"][0], cells)
        score = np.zeros((len(values["effect"]), len(cells)))
        for factor in range(self.n_factors):
            if self.is_weighted or self.has_slopes:
                weight = values["weight"][:, cells.subject, factor]
            else:
                weight = values["mean_weight"][:, factor, None]
            part = values["effect"][:, term[:, factor]] * weight
            score += part if sign is None else part * sign[:, factor]
        return score

    def _weights_and_ranges(self, values: Values) -> tuple[Array, Array]:
        shape = (len(values["effect"]), len(self.setting.data.subjects), self.n_factors)
        if self.is_weighted:
            weights = values["weight"]
        else:
            weights = np.broadcast_to(self._typical_weights(values, self.subjects.columns), shape)
        return weights, abs(weights) * self.factors.ranges(values["effect"])[:, None]

    # The search for optima

    @property
    def search(self) -> Search:
        return Search(
            start_from=self._start_from,
            tables=("effects", "weights"),
            start=self._start,
            match_modes=self._match_modes,
            signature=flattened("effect") if self.has_weights else None,
            has_one_optimum=self._has_one_optimum,
        )

    def _match_modes(self, modes: Values, curvature: Values) -> Values:
        """Reverse each factor that points the other way than in the first mode."""
        effect = modes["effect"]
        if self.is_ordered:
            return modes | {"effect": abs(effect)}
        if not self.has_weights:
            return modes
        factor = self.factors.effect_factor
        sign = np.where(sum_by(factor, effect * effect[0], self.n_factors) < 0, -1, 1)
        matched = {"effect": effect * sign[:, factor]}
        if not self.has_fixed_signs:  # Reversing a line of levels changes none of its intervals.
            matched["weight_free"] = modes["weight_free"] * sign[:, None]
            matched["weight_mean"] = modes["weight_mean"] * sign
            matched["weight_effect"] = modes["weight_effect"] * sign[:, None]
        return modes | matched

    @cached_property
    def _rough_effect(self) -> Array:
        cells, rough = self.setting.rough_scores()
        return self.factors.fitted_to(cells, 2 * rough)

    def _start(self, rng: np.random.Generator, rational: bool) -> Values:
        if self._has_one_optimum:
            return {}
        effect = self._rough_effect if rational else rng.standard_normal(len(self.factors))
        return self._start_at(effect, np.ones(self.n_factors))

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
        return self._start_at(effect, np.ones(self.n_factors) if weights is None else weights)

    def _start_at(self, effect: Array, weights: Array) -> Values:
        """From the factors' parameters, and weights by subject or for all."""
        factor = self.factors.effect_factor
        mean_weight = np.atleast_2d(weights).mean(0)
        if not self.has_weights:
            return {"effect": effect * mean_weight[factor]}
        size = np.sqrt(np.bincount(factor, effect**2) / np.bincount(factor)) + 1e-3
        if self.is_ordered:  # Even steps, in the direction that the effects suggest.
            shape = np.ones(len(effect))
            size *= np.where(np.bincount(factor, effect) < 0, -1, 1)
        else:
            shape = effect / size[factor]
        size = size ** (self.factors.power or 1)
        raw = {"effect": shape + 1e-3, "weight_mean": mean_weight * size}
        if self.is_weighted:
            raw["weight_free"] = weights * size
        return raw

    # Groups of subjects

    @property
    def n_shifts(self) -> int:
        return self.n_factors if self.is_weighted else 0

    def shifted(self, values: Values, shift: Array) -> Values:
        change = np.broadcast_to(shift, values["weight"].shape)
        mean = values["mean_weight"] + self.setting.data.relative_weights @ change / change.shape[1]
        return self._with_weights(values, values["weight"] + change, mean)

    def _with_weights(self, values: Values, weight: Array, mean_weight: Array) -> Values:
        values = values | {"weight": weight, "mean_weight": mean_weight}
        return values | self._item_scores(self._weighted_effects(values))

    def subject_parameters(self, values: Values) -> SubjectParameters:
        weight = values["weight"]
        mean = unweighted_mean(values["mean_weight"], weight, self.setting.data.relative_weights)
        expected = mean[:, None]
        if self.has_slopes:
            expected = expected + self.subjects.columns @ values["weight_slope"].mT
        covariance = values["weight_spread"][..., None] ** 2 * np.eye(self.n_shifts)

        def moved(moves: Array, shift: Array) -> Values:
            centre = self.slopes.survey_weights @ np.broadcast_to(expected, weight.shape)
            return self._with_weights(values, weight + moves, centre / weight.shape[1] + shift)

        return SubjectParameters.from_rows(weight, expected, covariance, moved)


class SubjectEffects(AdditiveStructure, IndividualWorths):
    """A simple additive model per subject: part-worths, reported in Takane's terms as well.

    `effect` is the shape of the average subject's effects, and a subject's weight is the size
    (root mean square) of their own.
    """

    derived = ("item_score", "effect", "mean_weight")
    _coefficients = ("effect", "mean_weight", "interaction", "part_worth_sd")

    def __init__(self, setting: Setting, prior: Prior, factors: Factors, slopes: Slopes) -> None:
        no_constraints = Constraints(factors.basis, factors.owner, setting.method)
        super().__init__(setting, prior, factors, slopes, no_constraints)
        self.factors = factors
        self.item_coding = factors.item_coding
        self.dims = self.dims | DIMS

    @property
    def coords(self) -> dict[str, pd.Index]:
        return super().coords | {"term": self.factors.terms, "factor": self.factors.names}

    def _of_terms(self, worths: Array) -> Array:
        """Without the subject's level, which follows the terms' part-worths if it matters."""
        return worths[..., : len(self.factors.terms)]

    def _derived_from(self, mean_worths: Array) -> Values:
        effect, size = self.factors.normalised(mean_worths)
        return {"effect": effect, "mean_weight": size} | self._item_scores(mean_worths)

    def natural(self, raw: Values) -> Values:
        values = super().natural(raw)
        return values | self._derived_from(self._of_terms(values["beta"]))

    def align(self, values: Values, reference: Values | None = None) -> Values:
        return self.factors.oriented(values, reference)

    def typical_scores(self, values: Values, columns: Array) -> Array:
        return self._typical_worths(values, columns) @ self._with_level(self._item_design()).T

    def _following(self, values: Values, change: Array) -> Values:
        derived = self._derived_from(self._of_terms(values["beta"]) + change)
        return self.factors.oriented(derived, values)

    def _weights_and_ranges(self, values: Values) -> tuple[Array, Array]:
        worths = self._of_terms(values["part_worth"])
        return self.factors.normalised(worths)[1], self.factors.ranges(worths)

    def _subject_columns(self, values: Values) -> Values:
        return super()._subject_columns(values) | self._worth_columns(values)
