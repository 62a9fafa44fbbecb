"""The structure of a scale: one score per item, which subjects may shift."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayespref.core.arrays import Array, Values, sum_by, zero_sum, zero_sum_inverse
from bayespref.core.assembly import Part
from bayespref.core.cells import Cells
from bayespref.core.distributions import normal, spread_prior
from bayespref.core.priors import PriorTerm
from bayespref.core.reparameterisation import Reparameterisation
from bayespref.core.spelling import option
from bayespref.data import Judgments
from bayespref.data.features.coding import Coding
from bayespref.data.features.coordinates import given_start
from bayespref.data.features.roster import Roster
from bayespref.errors import DataError
from bayespref.models.base import DEFAULT_SCALE, DEFAULT_SPREAD, Prior, subject_spread_prior
from bayespref.models.existence import require_finite_scale
from bayespref.models.own_parameters import OwnParameters
from bayespref.models.populations import IndividualScores
from bayespref.models.presentation import Presentation, scale_pictures, score_column
from bayespref.models.scale.bends import Bends
from bayespref.models.scale.design import Slopes
from bayespref.models.scale.monotone import Constraints
from bayespref.models.scale.priors import EffectPriors, slope_prior
from bayespref.models.scale.residuals import (
    all_residuals,
    scale_residuals,
    with_departures,
    with_residuals,
)
from bayespref.models.scale.tables import coefficient_effects
from bayespref.models.search import Search
from bayespref.models.structure import Setting, Structure, for_every_draw

_COEFFICIENTS = (
    "beta",
    "item_slope",
    "interaction",
    "level_slope",
    "bend",
    "subject_spread",
    "item_spread",
)

_FEW_SUBJECTS = 50
"""If nothing limits their spread, more would carry it far along the tail of a wide prior."""


def _are_judged_once(setting: Setting) -> bool:
    """Whether subjects seldom met an item twice, so that their differences look like noise."""
    tasks = setting.data.tasks
    n_met = len(np.unique(tasks.subject[tasks.task] * len(tasks.items) + tasks.item))
    return bool(tasks.count @ tasks.size < 1.2 * n_met)


class LinearScale(Structure):
    """The mirror of scores/scale.stan."""

    def __init__(
        self,
        setting: Setting,
        prior: Prior,
        items: Coding,
        slopes: Slopes,
        constraints: Constraints,
        bends: Bends,
        individual: bool,
        has_residual: bool,
    ) -> None:
        self.setting = setting
        self.items = items
        self.slopes = slopes
        self.constraints = constraints
        self.subjects = subjects = slopes.coding
        self.bends = bends
        self._spread_prior = subject_spread_prior(prior)
        is_unlimited = individual and not prior.spread and _are_judged_once(setting)
        if is_unlimited and len(setting.data.subjects) > _FEW_SUBJECTS:
            self._spread_prior = spread_prior(DEFAULT_SPREAD)
        self.design = items.columns @ constraints.basis
        self.prior_scale = prior.scale or DEFAULT_SCALE
        self.has_free_items = not len(items)
        self.item_coding = items
        self.n_effects = len(items) or len(setting.data.items) - 1
        owners = [items.names[n] for n in items.owner] if len(items) else [None] * self.n_effects
        self.is_estimated = np.c_[np.ones(self.n_effects), slopes.allowed(owners)]
        if self.is_estimated[constraints.steps, 1:].any():
            raise DataError(
                "A monotone feature can vary with the subjects' features only if "
                f"{option('individual', True)}. A plain slope would reverse it for some subject."
            )
        self.n_levels = len(subjects) * setting.response.thresholds.level_matters
        self.own = IndividualScores(
            setting.cells.subject[: len(setting.cells) * individual],
            setting.method,
            setting.typical_spread("subject_spread", prior.spread or DEFAULT_SPREAD),
            self._expected,
            setting.response.is_relative,
        )
        self.derived = () if self.has_free_items else ("item_score",)
        self.populations = [self.own]
        self.numbers_per_cell = int(individual)
        self.shapes = {
            "effect": (self.n_effects, 1 + len(subjects)),
            "level_slope": (self.n_levels,),
            **self.own.shapes,
            **bends.shapes,
        }
        self.n_params = int(self.is_estimated.sum()) + self.n_levels
        if individual:
            n_subjects = len(setting.data.subjects)
            n_invariances = 1 if setting.response.thresholds.level_matters else n_subjects
            self.n_params = len(setting.cells) - n_invariances
        if has_residual:
            self.residuals = scale_residuals(setting, items, self._predicted)
            self.shapes |= self.residuals.shapes
            self.n_params += self.residuals.n_params
            self.derived = ()
            self.hyperparameters = ("beta", "bend", "warp", "item_residual")
        else:
            self.n_params += bends.n_params
        self._effect_priors = EffectPriors(
            self.prior_scale,
            setting.named,
            items.names,
            constraints.basis,
            items.owner,
            items.term_owner,
            constraints.steps,
        )
        self.dims = {
            "item_score": ("item",),
            "item_residual": ("item",),
            "beta": ("item_feature",),
            "item_slope": ("item", "subject_feature"),
            "interaction": ("item_feature", "subject_feature"),
            "level_slope": ("subject_feature",),
            "deviation": ("cell",),
            **bends.dims,
        }

    @property
    def coords(self) -> dict[str, pd.Index]:
        coords = {"item_feature": self.items.terms, "subject_feature": self.subjects.terms}
        coords |= self.bends.coords
        if self.own.shape[0]:
            data = self.setting.data
            cells = self.setting.cells
            pairs = zip(data.subjects[cells.subject], data.items[cells.item], strict=True)
            coords["cell"] = pd.Index([f"{subject}: {item}" for subject, item in pairs])
        return coords

    @property
    def bent_levels(self) -> dict[str, Array]:
        return self.bends.levels

    @property
    def n_bend_shifts(self) -> int:
        return self.bends.n_params

    def with_bends_shifted(self, values: Values, shift: Array) -> Values:
        return values | self.bends.shifted(values, shift)

    @property
    def search(self) -> Search:
        return Search(
            self._start_from,
            start=lambda rng, _: self._start_from({}, rng),
            has_one_optimum=not self.setting.response.dispersion.is_estimated,
            check_maximum_exists=self._check_maximum_exists,
            constrained_steps=lambda: self.constraints.by_step(
                self.design[self.setting.cells.item]
            ),
            squared={"effect": self.constraints.squared[:, None] * self.is_estimated}
            if self.constraints
            else {},
            warnings=self._warnings,
        )

    @property
    def presentation(self) -> Presentation:
        effects = None if self.has_free_items else coefficient_effects(self.items)
        return Presentation(
            score_column,
            partial(scale_pictures, len(self.setting.data.items), effects),
            _COEFFICIENTS,
            partial(self.slopes.listed, self.items, 0),
            effects=effects,
        )

    def part(self) -> Part:
        cells = self.setting.cells
        options = {
            "item_features": not self.has_free_items,
            "subject_features": len(self.subjects) > 0,
            "has_level": self.n_levels > 0,
            "individual": self.own.shape[0] > 0,
            "is_masked": not self.is_estimated.all(),
            "subject_spread_prior": self._spread_prior,
        }
        (limits, steps) = self.constraints.stan()
        (named, usual) = self._effect_priors.stan()
        data = {
            "n_items": len(self.setting.data.items),
            "cell_item": cells.item + 1,
            "n_effects": self.n_effects,
            "item_design": self.design,
            "n_item_terms": len(self.items.terms),
            "item_basis": self.constraints.basis,
            "is_estimated": self.is_estimated,
            "n_subject_features": len(self.subjects),
            "cell_subject_design": self.subjects.design[cells.subject],
            "prior_scale": self.prior_scale,
            "typical_spread": self.own.typical_spread,
        }
        part = Part("scores/scale.stan", options | limits | named, data | steps | usual)
        return with_departures(part, self.bends, self.residuals)

    @property
    def priors(self) -> list[PriorTerm]:
        slopes = slope_prior(
            self.prior_scale,
            lambda raw: self.own.widened(raw)[..., 1:][:, self.is_estimated[:, 1:] > 0],
        )
        levels = PriorTerm(
            "level_slope",
            normal(self.prior_scale),
            "rotating",
            "How all of a subject's scores change with their standardised feature.",
            lambda raw: raw["level_slope"],
        )
        return [
            *self._effect_priors.terms(lambda raw: self.own.widened(raw)[..., 0]),
            *[slopes] * bool(len(self.subjects)),
            *[levels] * bool(self.n_levels),
            *self.own.spread_priors(
                "subject_spread", "subjects' scores differ", self._spread_prior
            ),
            *self.bends.priors,
            *(self.residuals.priors if self.residuals else []),
        ]

    @property
    def plain_form(self) -> list[Reparameterisation]:
        residuals = [self.residuals.plain_form] if self.residuals else []
        own = self.own.reparameterised("score", "subject_spread")
        return [own, Reparameterisation(self._to_plain, self._to_raw), *residuals]

    def _to_plain(self, raw: Values) -> Values:
        effect = self.own.widened(raw)
        if not self.has_free_items:
            return {"effect": effect[..., 0], "slope": effect[..., 1:]}
        by_item = zero_sum(effect, axis=1)
        return {"item_score": by_item[..., 0], "item_slope": by_item[..., 1:].mT}

    def _to_raw(self, plain: Values, raw: Values) -> Values:
        columns = [plain["item_score" if self.has_free_items else "effect"][..., None]]
        if len(self.subjects):
            columns.append(plain["item_slope"].mT if self.has_free_items else plain["slope"])
        effect = np.concatenate(columns, axis=2)
        if self.has_free_items:
            effect = zero_sum_inverse(effect.swapaxes(0, 1)).swapaxes(0, 1)
        return {"effect": self.own.narrowed(effect, raw)}

    def _predicted(self, raw: Values) -> Array:
        """The items' scores that their features give."""
        return self.design @ self._effect(raw)[..., :1]

    def _effect(self, raw: Values) -> Array:
        effect = self.own.widened(raw) * self.is_estimated
        effect[..., 0] = self.constraints.constrained(effect[..., 0])
        return effect

    def natural(self, raw: Values) -> Values:
        effect = self._effect(raw)
        effect = (
            zero_sum(effect, axis=1) if self.has_free_items else self.constraints.basis @ effect
        )
        slope = effect[..., 1:] @ self.subjects.basis.T
        average = effect[..., 0] + slope @ self.slopes.centre
        if self.has_free_items:
            values = {"item_score": average}
        else:
            values = {"beta": average} | self.bends.natural(raw, average)
            values = {"item_score": self._by_features(values, self.items.columns)} | values
        if self.residuals:
            values = with_residuals(values, self.residuals, raw)
        if len(self.subjects):
            values["item_slope" if self.has_free_items else "interaction"] = slope
        if self.n_levels:
            values["level_slope"] = raw["level_slope"] @ self.subjects.basis.T
        if self.own.shape[0]:
            values["deviation"] = (raw[self.own.free] - self._expected(raw))[..., 0]
        if self.own.shape[0] and self.slopes.is_weighted:
            cells = self.setting.cells
            weights = self.slopes.survey_weights
            # As in weighted_mean, for rows that have only the cells that were observed.
            factor = (weights - np.sqrt(np.mean(weights**2))) / len(weights)
            weighted = values["deviation"] * factor[cells.subject]
            excess = sum_by(cells.item, weighted, len(self.setting.data.items))
            excess -= excess.mean(1, keepdims=True)
            values["item_score"] = values["item_score"] + excess
            values["deviation"] -= excess[:, cells.item]
        if self.own.is_learned:
            values["subject_spread"] = self.own.spread(raw)[:, 0]
        return values

    def _by_features(self, values: Values, columns: Array) -> Array:
        """Draws by items with these terms: the average subject's score, without any residual."""
        return values["beta"] @ columns.T + self.bends.average(values, columns)

    def _expected(self, raw: Values) -> Array:
        """Each cell's score before the subject's own deviation."""
        cells = self.setting.cells
        effect = self._effect(raw)
        by_item = zero_sum(effect, axis=1) if self.has_free_items else self.design @ effect
        score = by_item[:, cells.item, 0]
        for n, feature in enumerate(self.subjects.design[cells.subject].T):
            level = raw["level_slope"][:, n, None] if self.n_levels else 0
            score += (by_item[:, cells.item, 1 + n] + level) * feature
        return score[..., None]

    def _start_from(self, tables: Mapping[str, Any], rng: np.random.Generator) -> Values:
        effect = np.zeros(self.shapes["effect"])
        score = given_start(tables, self.setting.data.items, ["score"])
        if score is not None and self.has_free_items:
            effect[:, :1] = zero_sum_inverse(score)
        elif score is not None:
            effect[:, :1] = np.linalg.lstsq(self.design, score)[0]
        effect[:, 0] = self.constraints.start(effect[:, 0])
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
            added["item_score"] = self._by_features(values, columns)
        if len(items.new) and self.residuals:
            added["item_score"] += all_residuals(values, self.residuals, items, rng)
        if len(self.subjects):
            added["_slope"] = self._slopes(values, columns)
            added["_subjects"] = for_every_draw(self.subjects.all_columns(subjects), values)
        if self.own.shape[0]:
            subjects.refuse_new_unless(self.own.is_learned)
            added |= self._deviations(values, cells, rng)
        return added

    def _slopes(self, values: Values, columns: Array) -> Array:
        slope = values["item_slope"] if self.has_free_items else columns @ values["interaction"]
        return slope + (values["level_slope"][:, None] if self.n_levels else 0)

    def _deviations(self, values: Values, cells: Cells, rng: np.random.Generator) -> Values:
        """A cell that was never observed deviates as the population does: for MAP, not at all."""
        seen = self._key(self.setting.cells)
        wanted = self._key(cells)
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
        score = values["item_score"][:, cells.item] + self._level_at_centre(values)
        for term, centre in enumerate(self.slopes.centre):
            feature = values["_subjects"][0, cells.subject, term] - centre
            score = score + values["_slope"][:, cells.item, term] * feature
        if self.own.shape[0]:
            cell = np.searchsorted(values["_cell_key"][0], self._key(cells))
            score = score + values["deviation"][:, cell]
        return score

    def typical_scores(self, values: Values, columns: Array) -> Array:
        slopes = {"item_slope": self._slopes(values, self.items.columns)}
        return super().typical_scores(values | slopes, columns - self.slopes.centre)

    @property
    def n_shifts(self) -> int:
        return self.n_effects + self.has_free_items

    def shifted(self, values: Values, shift: Array) -> Values:
        if self.has_free_items:
            return values | {"item_score": values["item_score"] + shift[:, 0]}
        change = self.constraints.change(values["beta"], shift[:, 0])
        return values | {"beta": values["beta"] + change} | self.bends.following(values, change)

    def own_parameters(self, values: Values) -> OwnParameters:
        cells = self.setting.cells
        first_cell = np.r_[0, np.bincount(cells.subject).cumsum()]
        excess = self._excess(values)

        def of_subject(subject: int) -> tuple[Array, Array]:
            its_cells = slice(first_cell[subject], first_cell[subject + 1])
            item = cells.item[its_cells]
            expected = values["item_score"][:, item] - excess[:, item]
            if len(self.subjects):
                columns = self.subjects.columns[subject] - self.slopes.centre
                expected = expected + self._slopes(values, self.items.columns)[:, item] @ columns
            return expected + excess[:, item] + values["deviation"][:, its_cells], expected

        def moved(moves: Array, shift: Array) -> Values:
            change = shift - excess
            change -= change.mean(1, keepdims=True)
            return values | {
                "item_score": values["item_score"] + change,
                "deviation": values["deviation"] + moves - change[:, cells.item],
            }

        variance = values["subject_spread"] ** 2
        return OwnParameters(cells.subject, cells.item, of_subject, variance, moved)

    def _excess(self, values: Values) -> Array:
        """What `natural` moved from the deviations to the items' scores, for survey weights."""
        cells = self.setting.cells
        weights = self.slopes.survey_weights
        factor = ((weights - np.sqrt(np.mean(weights**2))) / len(weights))[cells.subject]
        gain = 1 / (1 - sum_by(cells.item, factor, self.n_shifts))
        excess = gain * sum_by(cells.item, values["deviation"] * factor, self.n_shifts)
        return excess - gain * excess.sum(1, keepdims=True) / gain.sum()

    def with_population_of(self, values: Values, shifted: Values) -> Values:
        change = shifted["item_score"] - values["item_score"]
        change -= change.mean(1, keepdims=True)
        return values | {
            "item_score": values["item_score"] + change,
            "deviation": values["deviation"] - change[:, self.setting.cells.item],
        }

    def _level_at_centre(self, values: Values) -> Array | float:
        """The thresholds are those of the plain average subject, and not of the weighted one."""
        return (values["level_slope"] @ self.slopes.centre)[:, None] if self.n_levels else 0.0

    def _warnings(self, values: Values) -> list[str]:
        return self.constraints.warnings(values["beta"][0]) if self.constraints else []

    def _check_maximum_exists(self, data: Judgments) -> bool:
        if not self.has_free_items:
            return False
        require_finite_scale(data)
        return not len(self.subjects) and not self.setting.response.parameters.n_params
