"""Individual part-worths: the structure behind hierarchical conjoint and MaxDiff."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Protocol

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from bayespref.core.arrays import Array, Values, run_ends
from bayespref.core.assembly import Part
from bayespref.core.cells import Cells
from bayespref.core.priors import PriorTerm
from bayespref.core.reparameterisation import Reparameterisation
from bayespref.data.features.coding import Coding
from bayespref.data.features.coordinates import given_start
from bayespref.data.features.roster import Roster
from bayespref.models.base import DEFAULT_SCALE, DEFAULT_SPREAD, Prior, subject_spread_prior
from bayespref.models.own_parameters import OwnParameters, unweighted_mean
from bayespref.models.populations import CorrelatedPopulation, draw_rows, weighted_mean
from bayespref.models.presentation import Presentation, scale_pictures, score_column
from bayespref.models.scale.bends import Bends
from bayespref.models.scale.design import Slopes
from bayespref.models.scale.monotone import Constraints
from bayespref.models.scale.priors import EffectPriors, slope_prior
from bayespref.models.scale.products import lookup_data
from bayespref.models.scale.residuals import (
    all_residuals,
    scale_residuals,
    with_departures,
    with_residuals,
)
from bayespref.models.scale.tables import coefficient_effects
from bayespref.models.search import Search
from bayespref.models.structure import Setting, Structure, for_every_draw

LEVEL = "(level)"


class HasTerms(Protocol):
    """What has a part-worth: the terms of a `Coding`, or of anything that can stand in for one."""

    terms: pd.Index
    columns: Array
    names: Any

    @property
    def owner(self) -> Array: ...

    @property
    def term_owner(self) -> Array: ...

    def all_columns(self, roster: Roster) -> Array: ...

    def cell_columns(self, columns: Array, cells: Cells) -> Array: ...


class IndividualWorths(Structure):
    """The mirror of scores/part_worths.stan."""

    derived: Sequence[str] = ("item_score",)

    def __init__(
        self,
        setting: Setting,
        prior: Prior,
        items: HasTerms,
        slopes: Slopes,
        constraints: Constraints,
    ) -> None:
        coding = items if isinstance(items, Coding) else None  # Only those can have interactions.
        self.setting = setting
        self.items = items
        self.slopes = slopes
        self.constraints = constraints
        self.subjects = subjects = slopes.coding
        self.prior_scale = prior.scale or DEFAULT_SCALE
        self._spread_prior = subject_spread_prior(prior)
        self.has_level = setting.response.thresholds.level_matters
        self.basis = block_diag(constraints.basis, np.eye(int(self.has_level)))
        self.terms = items.terms.append(pd.Index([LEVEL])) if self.has_level else items.terms
        n_subjects = len(setting.data.subjects)
        n_worths = self.basis.shape[1]
        self.subject_design = np.hstack([np.ones((n_subjects, 1)), subjects.design])
        columns = items.cell_columns(items.columns, setting.cells)
        self.cell_design = self._with_level(columns) @ self.basis
        feature = np.r_[constraints.feature, constraints.feature[-1] + 1][:n_worths]
        grids = constraints.feature[np.isin(coding.owner, coding.grids)] if coding else ()
        owners: list[str | None] = [coding.names[n] for n in coding.owner] if coding else []
        owners += [None] * (n_worths - len(owners))
        self.is_estimated = np.c_[np.ones(n_worths), slopes.allowed(owners)].T
        self.worth = CorrelatedPopulation(
            "worth",
            setting.method,
            setting.typical_spread("subject_spread", prior.spread or DEFAULT_SPREAD),
            self._expected,
            setting.cells.subject,
            self.cell_design,
            feature if prior.exchangeable else np.arange(n_worths),
            grids if prior.exchangeable else (),
            constraints.slope if constraints else None,
            self.has_level,
        )
        self.populations, level = [self.worth], [len(items.names)] * self.has_level
        owner = coding.owner if coding else items.term_owner[abs(constraints.basis).argmax(0)]
        self._effect_priors = EffectPriors(
            self.prior_scale,
            setting.named,
            [*items.names, *[LEVEL] * self.has_level],
            self.basis,
            np.r_[owner, level],
            np.r_[items.term_owner, level],
            constraints.steps,
        )
        self.shapes = {"effect": (1 + len(subjects), n_worths), **self.worth.shapes}
        self.n_params = n_subjects * n_worths - self.has_level
        self.dims = {
            "item_score": ("item",),
            "beta": ("item_feature",),
            "interaction": ("item_feature", "subject_feature"),
            "part_worth": ("subject", "item_feature"),
            "part_worth_sd": ("item_feature",),
            "part_worth_correlation": ("item_feature", "other_feature"),
            "free_mean": ("free_row", "free_worth"),
            "free_covariance": ("free_worth", "other_free_worth"),
        }

    @property
    def coords(self) -> dict[str, pd.Index]:
        worths = pd.RangeIndex(self.worth.shape[1])
        return {
            "free_row": pd.RangeIndex(len(self.is_estimated)),
            "free_worth": worths,
            "other_free_worth": worths,
            "item_feature": self.terms,
            "other_feature": self.terms,
            "subject_feature": self.subjects.terms,
        }

    def _expected(self, raw: Values) -> Array:
        return self.subject_design @ (self.worth.widened(raw) * self.is_estimated)

    @cached_property
    def _lookup(self) -> dict[str, Any]:
        return lookup_data(self.cell_design, self.setting.cells.subject)

    def part(self) -> Part:
        data = {
            "n_items": len(self.setting.data.items),
            "cell_item": self.setting.cells.item + 1,
            "n_worths": self.worth.shape[1],
            "cell_design": self.cell_design,
            "first_cell": 1 + np.r_[0, run_ends(self.setting.cells.subject)[:-1]],
            "n_item_terms": len(self.terms),
            "item_basis": self.basis,
            "n_subject_features": len(self.subjects),
            "subject_design": self.subject_design,
            "is_estimated": self.is_estimated,
            "prior_scale": self.prior_scale,
            "typical_spread": self.worth.typical_spread,
        }
        options = {
            "has_level": self.has_level,
            "is_correlated": self.worth.shape[1] > 1,
            "has_levels": self.worth.n_levels > 0,
            "is_looked_up": bool(self._lookup),
            "is_masked": not self.is_estimated.all(),
            "subject_features": len(self.subjects) > 0,
            "subject_spread_prior": self._spread_prior,
            "item_residual": False,
            "bends": (),
        }
        (limits, steps) = self.constraints.stan()
        (named, usual) = self._effect_priors.stan()
        data |= steps | usual | self._lookup | self.worth.stan_data()
        return Part("scores/part_worths.stan", options | limits | named, data)

    @property
    def priors(self) -> list[PriorTerm]:
        slopes = slope_prior(
            self.prior_scale,
            lambda raw: self.worth.widened(raw)[:, 1:][:, self.is_estimated[1:] > 0],
        )
        return [
            *self._effect_priors.terms(lambda raw: self.worth.widened(raw)[:, 0]),
            *[slopes] * bool(len(self.subjects)),
            *self.worth.priors(self._spread_prior),
            *(self.residuals.priors if self.residuals else []),
        ]

    @property
    def plain_form(self) -> list[Reparameterisation]:
        effect = Reparameterisation(
            lambda raw: {"effect": self.worth.widened(raw)},
            lambda _, raw: {"effect": self.worth.narrowed(raw["effect"], raw)},
        )
        residuals = [self.residuals.plain_form] if self.residuals else []
        return [self.worth.plain_form, effect, *residuals]

    @property
    def search(self) -> Search:
        start = {"worth_free": self.constraints.start(np.zeros(self.worth.shape[1]))}
        has_one_optimum = not self.setting.response.dispersion.is_estimated
        return Search(tables=(), start=lambda *_: start, has_one_optimum=has_one_optimum)

    def natural(self, raw: Values) -> Values:
        free = raw[self.worth.free]
        worth = self.constraints.constrained(free).copy()
        effect = self.worth.widened(raw) * self.is_estimated
        covariance = self.worth.covariance(raw) if self.worth.is_learned else None
        values = {}
        if self.setting.method == "ml":  # No population: describe the subjects' own estimates.
            effect = self._regressed(worth)
        elif self.constraints and covariance is None:
            # A mode does not learn the spread that a step's mean depends on, so the subjects' own
            # steps are averaged. The shift is nil at the mode, and carries the error of sampling.
            shift = self.subject_design @ (effect - self._regressed(free))
            effect = self._regressed(self.constraints.constrained(free + shift))
        elif self.constraints and covariance is not None:
            values = {"free_mean": effect, "free_covariance": covariance}
            effect = self._regressed(
                self._mean_constrained(self.subject_design, effect, covariance)
            )
        if (
            values
        ):  # Constrained worths are not normal, so their spread is taken from the subjects' own.
            residual = worth - self.subject_design @ effect
            covariance = residual.mT @ residual / residual.shape[1]
        if self.slopes.is_weighted:
            effect[:, 0] = weighted_mean(effect[:, 0], worth, self.slopes.survey_weights)
        if self.has_level:
            effect[:, 0, -1] -= worth[..., -1].mean(1)
            worth[..., -1] -= worth[..., -1].mean(1, keepdims=True)
        effect = self.basis @ effect.mT
        values = {"beta": effect[..., 0], "part_worth": worth @ self.basis.T} | values
        if len(self.subjects):
            values["interaction"] = effect[..., 1:] @ self.subjects.basis.T
        if covariance is not None:
            covariance = self.basis @ covariance @ self.basis.T
            sd = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
            values["part_worth_sd"] = sd
            values["part_worth_correlation"] = covariance / (sd[:, None] * sd[..., None])
        return values

    def _mean_constrained(self, design: Array, effect: Array, covariance: Array) -> Array:
        """The mean worths of people with these rows of the design."""
        rows = design if design.shape[1] > 1 else design[:1]
        width = np.sqrt(np.diagonal(covariance, 0, 1, 2))[:, None]
        mean = self.constraints.constrained(rows @ effect, width)
        return np.broadcast_to(mean, (len(mean), len(design), mean.shape[2]))

    def _regressed(self, worth: Array) -> Array:
        """The mean and slopes that come nearest to these, of those that the model has."""
        fits = [np.linalg.pinv(self.subject_design * own) for own in self.is_estimated.T]
        return np.einsum("wes,dsw->dew", fits, worth, optimize=True)

    def extend(
        self,
        values: Values,
        subjects: Roster,
        items: Roster,
        cells: Cells,
        rng: np.random.Generator,
    ) -> Values:
        added = {"_items": for_every_draw(self.items.all_columns(items), values)}
        if len(subjects.new):
            subjects.refuse_new_unless(self.worth.is_learned)
            columns = self.subjects.all_columns(subjects)[len(subjects.known) :]
            new = self._drawn(values, columns, rng)
            added["part_worth"] = np.concatenate([values["part_worth"], new], axis=1)
        return added

    def _drawn(self, values: Values, columns: Array, rng: np.random.Generator) -> Array:
        """The part-worths of new subjects with these features."""
        if self.constraints:
            design = np.c_[np.ones(len(columns)), columns @ self.subjects.basis]
            free = draw_rows(
                design @ values["free_mean"], values["free_covariance"], len(columns), rng
            )
            if self.has_level:
                free[..., -1] += (values["beta"][:, -1] - values["free_mean"][:, 0, -1])[:, None]
            return self.constraints.constrained(free) @ self.basis.T
        sd = values["part_worth_sd"]
        covariance = values["part_worth_correlation"] * sd[:, None] * sd[..., None]
        return draw_rows(self._expected_worths(values, columns), covariance, len(columns), rng)

    def _expected_worths(self, values: Values, subject_columns: Array) -> Array:
        mean = values["beta"][:, None]
        if not len(self.subjects):
            return mean
        return mean + (subject_columns - self.slopes.centre) @ values["interaction"].mT

    def scores(self, values: Values, cells: Cells) -> Array:
        worth = values["part_worth"]
        width = cells.grid_width
        if width:  # One product serves, as every subject has the same items.
            columns = self.items.cell_columns(values["_items"][0], cells.take(slice(width)))
            subjects = cells.subject[::width]
            own = worth if len(subjects) == worth.shape[1] else worth[:, subjects]
            return (own.reshape(-1, own.shape[2]) @ self._with_level(columns).T).reshape(
                len(own), -1
            )
        columns = self._with_level(self.items.cell_columns(values["_items"][0], cells))
        score = np.zeros((len(worth), len(cells)))
        for term, column in enumerate(columns.T):
            score += worth[..., term][:, cells.subject] * column
        return score

    @property
    def n_shifts(self) -> int:
        return self.worth.shape[1]

    def shifted(self, values: Values, shift: Array) -> Values:
        """The `shift` may also have a row for each subject."""
        worth = values["part_worth"]
        n_terms, n_worths = self.constraints.basis.shape
        change = self.constraints.change(worth[..., :n_terms], shift[..., :n_worths])
        level = np.broadcast_to(shift[..., n_worths:], (*change.shape[:2], int(self.has_level)))
        change = np.broadcast_to(np.concatenate([change, level], axis=2), worth.shape)
        beta = values["beta"] + self.slopes.survey_weights @ change / worth.shape[1]
        return self._with_mean(values | {"part_worth": worth + change}, beta)

    def _with_mean(self, values: Values, beta: Array) -> Values:
        change = (beta - values["beta"])[:, : len(self.items.terms)]
        return values | {"beta": beta} | self._following(values, change)

    def _following(self, values: Values, change: Array) -> Values:
        """The other values that move with this change in the mean part-worths."""
        raise NotImplementedError

    def own_parameters(self, values: Values) -> OwnParameters:
        to_free = np.linalg.pinv(self.basis)
        rows = self.constraints.freed(values["part_worth"] @ to_free.T)
        if self.constraints:
            design = self.subject_design if len(self.subjects) else self.subject_design[:1]
            expected = design @ values["free_mean"]
            covariance = values["free_covariance"]
            if self.has_level:  # The subjects' levels were centred, and so was only `beta`.
                expected[..., -1] += (values["beta"][:, -1] - values["free_mean"][:, 0, -1])[
                    :, None
                ]
        else:
            mean = unweighted_mean(values["beta"], values["part_worth"], self.slopes.survey_weights)
            expected = mean[:, None]
            if len(self.subjects):
                expected = expected + self.subjects.columns @ values["interaction"].mT
            expected = expected @ to_free.T
            sd = values["part_worth_sd"]
            correlation = values["part_worth_correlation"]
            covariance = to_free @ (correlation * sd[:, None] * sd[..., None]) @ to_free.T

        def moved(moves: Array, shift: Array) -> Values:
            width = np.sqrt(np.diagonal(covariance, 0, 1, 2))[:, None]
            means = self.constraints.constrained(expected + shift[:, None], width)
            mean = np.average(np.broadcast_to(means, rows.shape), 1, self.slopes.survey_weights)
            return self._with_mean(self.shifted(values, moves), mean @ self.basis.T)

        return OwnParameters.from_rows(rows, expected, covariance, moved)

    def _worth_columns(self, values: Values) -> Values:
        return {term: values["part_worth"][..., n] for n, term in enumerate(self.terms)}

    def typical_scores(self, values: Values, columns: Array) -> Array:
        slopes = {"item_slope": self._with_level(self.items.columns) @ values["interaction"]}
        return super().typical_scores(values | slopes, columns - self.slopes.centre)

    def _with_level(self, columns: Array) -> Array:
        return np.hstack([columns, np.ones((len(columns), int(self.has_level)))])


class PartWorths(IndividualWorths):
    """For the items' features."""

    def __init__(
        self,
        setting: Setting,
        prior: Prior,
        items: Coding,
        slopes: Slopes,
        constraints: Constraints,
        bends: Bends,
        has_residual: bool,
    ) -> None:
        super().__init__(setting, prior, items, slopes, constraints)
        self.item_coding: Coding = items
        self.bends = bends
        self.shared_blocks: list[str] = list(bends.shapes)
        self.shapes |= bends.shapes
        self.dims |= bends.dims
        if has_residual:
            self.residuals = scale_residuals(setting, items)
            self.shapes |= self.residuals.shapes
            self.n_params += self.residuals.n_params
            self.dims["item_residual"] = ("item",)
            self.shared_blocks.append(self.residuals.free)
        else:
            self.n_params += bends.n_params

    @property
    def coords(self) -> dict[str, pd.Index]:
        return super().coords | self.bends.coords

    @property
    def bent_levels(self) -> dict[str, Array]:
        return self.bends.levels

    @property
    def n_bend_shifts(self) -> int:
        return self.bends.n_params

    def with_bends_shifted(self, values: Values, shift: Array) -> Values:
        return values | self.bends.shifted(values, shift)

    def part(self) -> Part:
        return with_departures(super().part(), self.bends, self.residuals)

    @property
    def priors(self) -> list[PriorTerm]:
        return super().priors + self.bends.priors

    @property
    def search(self) -> Search:
        steps = partial(self.constraints.by_step, self.cell_design)
        return replace(
            super().search, start_from=self._start_from, tables=("items",), constrained_steps=steps
        )

    @property
    def presentation(self) -> Presentation:
        effects = coefficient_effects(self.item_coding)
        return Presentation(
            score_column,
            partial(scale_pictures, len(self.setting.data.items), effects),
            ("beta", "interaction", "bend", "part_worth_sd", "item_spread"),
            partial(self.slopes.listed, self.item_coding, self.has_level),
            self._worth_columns,
            effects=effects,
        )

    def natural(self, raw: Values) -> Values:
        values = super().natural(raw)
        beta = values["beta"][:, : len(self.items.terms)]
        values |= self.bends.natural(raw, beta)
        columns = self.items.columns
        values["item_score"] = beta @ columns.T + self.bends.average(values, columns)
        return with_residuals(values, self.residuals, raw) if self.residuals else values

    def extend(
        self,
        values: Values,
        subjects: Roster,
        items: Roster,
        cells: Cells,
        rng: np.random.Generator,
    ) -> Values:
        added = (
            {"_residual": all_residuals(values, self.residuals, items, rng)}
            if self.residuals
            else {}
        )
        return added | super().extend(values, subjects, items, cells, rng)

    def scores(self, values: Values, cells: Cells) -> Array:
        score = super().scores(values, cells)
        if self.bends:
            items, item = np.unique(cells.item, return_inverse=True)
            columns = values["_items"][0][items]
            score += self.bends.shared(values, columns)[:, item]
            for term, warp in self.bends.warps(values, columns):
                score += values["part_worth"][..., term][:, cells.subject] * warp[:, item]
        return score + values["_residual"][:, cells.item] if self.residuals else score

    def absorbed(self, raw: Values) -> Values:
        if not self.residuals:
            return raw
        design = self.items.columns @ self.constraints.basis
        design[:, self.constraints.steps] = 0  # The scores are not linear in those.
        coefficients, rest = self.residuals.regressed(raw, np.c_[design, self.bends.design])
        of_effects, of_bends = np.split(coefficients, [design.shape[1]], axis=1)
        moved = {"effect": raw["effect"].copy(), self.residuals.free: rest}
        moved["effect"][:, 0, : design.shape[1]] += of_effects
        if self.bends:
            moved["bend_free"] = raw["bend_free"] + of_bends
        return raw | moved

    def _following(self, values: Values, change: Array) -> Values:
        return self.bends.following(values, change)

    def _start_from(self, tables: Mapping[str, Any], rng: np.random.Generator) -> Values:
        worth = np.zeros(self.worth.shape[1])
        design = self.items.columns @ self.constraints.basis
        score = given_start(tables, self.setting.data.items, ["score"])
        if score is not None:
            worth[: design.shape[1]] = np.linalg.lstsq(design, score[:, 0])[0]
        return {"worth_free": self.constraints.start(worth)}
