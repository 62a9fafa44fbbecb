"""Individual part-worths: the structure behind hierarchical conjoint and MaxDiff."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from bayespref.arrays import Array, Values, run_ends
from bayespref.assembly import Part
from bayespref.cells import Cells
from bayespref.features.coding import Coding
from bayespref.features.coordinates import given_start
from bayespref.features.roster import Roster
from bayespref.models.base import DEFAULT_SCALE, DEFAULT_SPREAD, Prior
from bayespref.models.offers import (
    Effects,
    Picture,
    scale_pictures,
)
from bayespref.models.scale.products import lookup_data
from bayespref.models.scale.tables import coefficient_effects
from bayespref.models.structure import Setting, Structure, for_every_draw
from bayespref.populations import CorrelatedPopulation, draw_rows

LEVEL = "(level)"


class Terms(Protocol):
    """What has a part-worth: the terms of a `Coding`, or of anything that can stand in for one."""

    terms: pd.Index
    basis: Array
    columns: Array

    @property
    def owner(self) -> Array:
        """By column of the basis: equal where they are contrasts of one feature's levels."""

    def all_columns(self, roster: Roster) -> Array: ...

    def cell_columns(self, columns: Array, cells: Cells) -> Array: ...


class OwnWorths(Structure):
    """The mirror of scores/part_worths.stan."""

    derived: Sequence[str] = ("item_score",)
    coefficients = ("beta", "interaction", "part_worth_sd")

    def __init__(self, setting: Setting, prior: Prior, items: Terms, subjects: Coding) -> None:
        self.setting, self.items, self.subjects = setting, items, subjects
        self.prior_scale = prior.scale or DEFAULT_SCALE
        self.has_level = setting.response.level_matters
        self.has_one_optimum = not setting.response.has_dispersion
        self.basis = block_diag(items.basis, np.eye(1)) if self.has_level else items.basis
        self.terms = items.terms.append(pd.Index([LEVEL])) if self.has_level else items.terms
        n_subjects, n_worths = len(setting.data.subjects), self.basis.shape[1]
        self.subject_design = np.hstack([np.ones((n_subjects, 1)), subjects.design])
        columns = items.cell_columns(items.columns, setting.cells)
        self.cell_design = self._with_level(columns) @ self.basis
        feature = np.r_[items.owner, items.owner[-1] + 1][:n_worths]
        self.worth = CorrelatedPopulation(
            "worth",
            setting.method,
            prior.spread or DEFAULT_SPREAD,
            self._expected,
            setting.cells.subject,
            self.cell_design,
            feature if prior.exchangeable else np.arange(n_worths),
        )
        self.populations = [self.worth]
        self.shapes = {"effect": (1 + len(subjects), n_worths), **self.worth.shapes}
        self.n_params = n_subjects * n_worths - self.has_level
        self.dims = {
            "item_score": ("item",),
            "beta": ("item_feature",),
            "interaction": ("item_feature", "subject_feature"),
            "part_worth": ("subject", "item_feature"),
            "part_worth_sd": ("item_feature",),
            "part_worth_correlation": ("item_feature", "other_feature"),
        }

    @property
    def coords(self) -> dict[str, pd.Index]:
        return {
            "item_feature": self.terms,
            "other_feature": self.terms,
            "subject_feature": self.subjects.terms,
        }

    def _expected(self, raw: Values) -> Array:
        return self.subject_design @ self.worth.widened(raw)

    @cached_property
    def _lookup(self) -> dict[str, Any]:
        return lookup_data(self.cell_design, self.setting.cells.subject)

    def part(self) -> Part:
        data = {
            "n_worths": self.worth.shape[1],
            "cell_design": self.cell_design,
            "first_cell": 1 + np.r_[0, run_ends(self.setting.cells.subject)[:-1]],
            "n_item_terms": len(self.terms),
            "item_basis": self.basis,
            "n_subject_features": len(self.subjects),
            "subject_design": self.subject_design,
            "prior_scale": self.prior_scale,
            "typical_spread": self.worth.typical_spread,
        }
        options = {
            "has_level": self.has_level,
            "is_correlated": self.worth.shape[1] > 1,
            "has_levels": self.worth.n_levels > 0,
            "is_looked_up": bool(self._lookup),
        }
        return Part(
            "scores/part_worths.stan", options, data | self._lookup | self.worth.stan_data()
        )

    def natural(self, raw: Values) -> Values:
        worth, effect = self.worth.rows(raw).copy(), self.worth.widened(raw)
        if self.setting.method == "ml":  # No population: describe the subjects' own estimates.
            effect = np.linalg.pinv(self.subject_design) @ worth
        if self.has_level:
            effect[:, 0, -1] -= worth[..., -1].mean(1)
            worth[..., -1] -= worth[..., -1].mean(1, keepdims=True)
        effect = self.basis @ effect.mT
        values = {"beta": effect[..., 0], "part_worth": worth @ self.basis.T}
        if len(self.subjects):
            values["interaction"] = effect[..., 1:] @ self.subjects.basis.T
        if self.worth.is_learned:
            covariance = self.basis @ self.worth.covariance(raw) @ self.basis.T
            sd = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
            values["part_worth_sd"] = sd
            values["part_worth_correlation"] = covariance / (sd[:, None] * sd[..., None])
        return values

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
            expected = self._expected_worths(values, columns)
            sd = values["part_worth_sd"]
            covariance = values["part_worth_correlation"] * sd[:, None] * sd[..., None]
            new = draw_rows(expected, covariance, len(subjects.new), rng)
            added["part_worth"] = np.concatenate([values["part_worth"], new], axis=1)
        return added

    def at_population_mean(self, values: Values) -> Values:
        expected = self._expected_worths(values, self.subjects.columns)
        return {"part_worth": np.broadcast_to(expected, values["part_worth"].shape)}

    def _expected_worths(self, values: Values, subject_columns: Array) -> Array:
        mean = values["beta"][:, None]
        return mean + subject_columns @ values["interaction"].mT if len(self.subjects) else mean

    def scores(self, values: Values, cells: Cells) -> Array:
        columns = self._with_level(self.items.cell_columns(values["_items"][0], cells))
        worth = values["part_worth"]
        score = np.zeros((len(worth), len(cells)))
        for term, column in enumerate(columns.T):
            score += worth[..., term][:, cells.subject] * column
        return score

    def subject_columns(self, values: Values) -> Values:
        return {term: values["part_worth"][..., n] for n, term in enumerate(self.terms)}

    def item_slopes(self, values: Values) -> Array:
        return self._with_level(self.items.columns) @ values["interaction"]

    def _with_level(self, columns: Array) -> Array:
        return np.hstack([columns, np.ones((len(columns), int(self.has_level)))])


class PartWorths(OwnWorths):
    """For the items' features."""

    def __init__(self, setting: Setting, prior: Prior, items: Coding, subjects: Coding) -> None:
        super().__init__(setting, prior, items, subjects)
        self.item_coding: Coding = items

    @property
    def effects(self) -> Effects:
        return coefficient_effects(self.item_coding)

    def pictures(self) -> list[Picture]:
        return scale_pictures(len(self.setting.data.items), self.effects)

    def natural(self, raw: Values) -> Values:
        values = super().natural(raw)
        beta = values["beta"][:, : len(self.items.terms)]
        return values | {"item_score": beta @ self.items.columns.T}

    def start_from(self, tables: Mapping[str, Any], rng: np.random.Generator) -> Values:
        worth, design = np.zeros(self.worth.shape[1]), self.item_coding.design
        score = given_start(tables, self.setting.data.items, ["score"])
        if score is not None:
            worth[: design.shape[1]] = np.linalg.lstsq(design, score[:, 0])[0]
        return {"worth_free": worth}

    def item_columns(self, values: Values) -> Values:
        return {"score": values["item_score"]}
