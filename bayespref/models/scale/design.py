"""What a scale's scores are linear in: the items' effects, and their slopes on subjects' features.

A *term* is a numeric feature or one level of a feature, and its *part-worth* is in the user's
units. *Effects* are the standardised contrasts of those that Stan estimates. A scale without
features has *free* items, and its effects are contrasts of the items' scores.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayespref.core.arrays import Array, Values, zero_sum, zero_sum_inverse
from bayespref.core.assembly import Part
from bayespref.core.parameters import Reparameterisation, Shapes
from bayespref.core.priors import Distribution, Domain, PriorTerm, normal
from bayespref.data import Judgments
from bayespref.data.features.coding import NONE_TERM, Coding
from bayespref.data.features.tables import Roster
from bayespref.errors import DataError, quoted
from bayespref.models.base import DEFAULT_SCALE, DEFAULT_SPREAD, WIDE_SPREAD, Prior
from bayespref.models.presentation import Effects
from bayespref.models.scale.bends import Bends
from bayespref.models.scale.monotone import Constraints
from bayespref.models.structure import Setting

Pair = tuple[str, str]
StanInputs = tuple[Mapping[str, Any], Mapping[str, Any]]
"""Some options and some data of a Stan half."""


def stan_part(file: str, *inputs: StanInputs) -> Part:
    """A Stan half with all these options and data. Of two with one name, the later is taken."""
    options: dict[str, Any] = {}
    data: dict[str, Any] = {}
    for more_options, more_data in inputs:
        options |= more_options
        data |= more_data
    return Part(file, options, data)


@dataclass(frozen=True)
class Terms:
    """A scale's `item_features`, with each interaction "a:b" taken apart.

    Attributes:
        plain: The features of the items, including `of_tasks`.
        of_items: Interactions between two of those.
        with_subjects: Interactions of one of those, which comes first, with a subject's feature.
        of_tasks: Features that are named only in interactions, and never vary within a task.
    """

    plain: tuple[str, ...]
    of_items: tuple[Pair, ...] = ()
    with_subjects: tuple[Pair, ...] = ()
    of_tasks: tuple[str, ...] = ()

    @classmethod
    def parsed(cls, names: Sequence[str], data: Judgments) -> "Terms":
        is_of_items = data.item_table.knows
        plain = tuple(name for name in names if ":" not in name or is_of_items(name))
        of_items: list[Pair] = []
        with_subjects: list[Pair] = []
        of_tasks: list[str] = []
        for name in names:
            if name in plain:
                continue
            sides = sorted(map(str.strip, name.split(":")), key=lambda side: side not in plain)
            if len(sides) != 2 or sides[0] == sides[1] or not all(sides):
                raise DataError(f"An interaction joins two different features, unlike {name!r}.")
            first, second = sides
            if second in plain:
                of_items.append((first, second))
            elif first in plain and not is_of_items(second):
                with_subjects.append((first, second))
            elif first in plain and _is_constant_within_tasks(data, second):
                of_items.append((first, second))
                of_tasks.append(second)
            else:
                lacking = [side for side in sides if is_of_items(side) and side not in plain]
                raise DataError(
                    f"The interaction {name!r} needs {quoted(lacking[0] if lacking else first)} in "
                    "item_features as well. One side must be a feature of the items."
                )
        pairs = of_items + with_subjects
        if len(set(map(frozenset, pairs))) < len(pairs):
            raise DataError("item_features names an interaction twice.")
        distinct = tuple(dict.fromkeys(of_tasks))
        return cls((*plain, *distinct), tuple(of_items), tuple(with_subjects), distinct)


def _is_constant_within_tasks(data: Judgments, name: str) -> bool:
    tasks = data.tasks.members
    values = data.item_table.select(name, data.described_items, with_gaps=True)
    shown = values.reindex(data.items).iloc[tasks.item]
    return data.compares and shown.groupby(tasks.task).nunique().max() == 1


@dataclass(frozen=True, eq=False)
class Slopes:
    """The subjects' features, and which part-worths each of them changes.

    Attributes:
        survey_weights: The subjects', with a mean of 1.
        general: The features that change every part-worth.
        crossed: Pairs of an item feature and a subject feature that changes only its part-worth.
    """

    coding: Coding
    survey_weights: Array
    general: Sequence[str] = ()
    crossed: Sequence[Pair] = ()

    @property
    def is_weighted(self) -> bool:
        return bool(np.ptp(self.survey_weights))

    @cached_property
    def centre(self) -> Array:
        """The terms of the average subject, which are zero unless there are survey weights."""
        return (self.survey_weights - 1) @ self.coding.columns / len(self.survey_weights)

    def is_estimated(self, features: Sequence[str | None]) -> Array:
        """Effects by an intercept and the subjects' columns: 1 where the model has a coefficient.

        `features` has the item feature of each effect, or None for a free item or a level.
        """
        return np.c_[np.ones(len(features)), self._has_slope(features)[:, self.coding.owner]]

    def listed(self, items: Coding, n_levels: int, name: str) -> Array | slice:
        """The entries of a coefficient that are estimated. Any level follows the items' terms."""
        has_effect = np.r_[items.has_effect, np.ones(n_levels, dtype=bool)]
        if name in ("beta", "part_worth_sd") and not has_effect.all():
            return has_effect
        if name != "interaction":
            return slice(None)
        features = [*(items.names[n] for n in items.term_owner), *[None] * n_levels]
        has_slope = self._has_slope(features)[:, self.coding.term_owner]
        return (has_slope & has_effect[:, None]).ravel()

    def _has_slope(self, features: Sequence[str | None]) -> Array:
        """These item features by the subjects' features.

        Someone who minds price less also buys more often, so the none option has every slope.
        """
        table = [
            [
                feature in (None, NONE_TERM)
                or name in self.general
                or (feature, name) in self.crossed
                for name in self.coding.names
            ]
            for feature in features
        ]
        return np.array(table, dtype=bool).reshape(len(features), -1)

    def priors(self, scale: float, slopes: Callable[[Values], Array]) -> list[PriorTerm]:
        """`slopes` gives the estimated slopes from the raw parameters."""
        if not len(self.coding):
            return []
        meaning = (
            "How a score or a standardised part-worth changes with a subject's standardised "
            "feature."
        )
        return [PriorTerm("subject_slope", normal(scale), "rotating", meaning, slopes)]


@dataclass(frozen=True, eq=False)
class EffectPriors:
    """The priors on the average subject's effects, which a user can set feature by feature.

    Attributes:
        scale: The standard deviation of the default prior.
        named: The user's priors.
        features: Their names. With none, the effects are those of free items.
        basis: Terms by effects.
        owner, term_owner: The position in `features` of each effect, and of each term.
        steps: The effects that are monotone.
    """

    scale: float
    named: Mapping[str, Distribution]
    features: Sequence[str]
    basis: Array
    owner: Array
    term_owner: Array
    steps: Collection[int]

    def terms(self, effects: Callable[[Values], Array]) -> list[PriorTerm]:
        """`effects` gives draws by effects from the raw parameters."""
        if self.features:  # A feature of the task owns no effect.
            return [self._term(n, effects) for n in range(len(self.features)) if n in self.owner]
        # The default prior is on the scores' contrasts, which gives the same density.
        of = (lambda raw: zero_sum(effects(raw))) if "item_score" in self.named else effects
        meaning = "Each item's score, for the average subject. They sum to zero."
        return [PriorTerm("item_score", normal(self.scale), "centred", meaning, of)]

    def _term(self, n: int, effects: Callable[[Values], Array]) -> PriorTerm:
        feature = self.features[n]
        is_its_effect = self.owner == n
        its_terms = self.basis[self.term_owner == n]
        unit = float(np.linalg.norm(its_terms[:, is_its_effect][:, 0]))
        domain: Domain
        if np.isin(np.flatnonzero(is_its_effect), list(self.steps)).any():
            domain = "step"
            meaning = f"The free number behind each monotone step of {feature}."
            unit = 1.0
        elif len(its_terms) > 1:
            domain = "centred"
            meaning = f"The average part-worth of each level of {feature}. They sum to zero."
        else:
            domain = "real"
            meaning = f"The average part-worth of one unit of {feature}."
        # A user's prior is on the part-worths, and the default on the effects in the same units.
        name = self._name(n)
        rows = its_terms if name in self.named else unit * np.eye(len(self.owner))[is_its_effect]
        default = normal(self.scale * unit)
        return PriorTerm(name, default, domain, meaning, lambda raw: effects(raw) @ rows.T)

    def stan(self) -> StanInputs:
        given = [n for n in range(len(self.features)) if self._name(n) in self.named]
        named = []
        for n in given:
            terms = np.flatnonzero(self.term_owner == n) + 1
            named.append((int(terms[0]), int(terms[-1]), self.named[self._name(n)]))
        usual = np.flatnonzero(~np.isin(self.owner, given))
        options = {"named_effects": tuple(named), "has_usual_effects": len(usual) > 0}
        return options, {"n_usual_effects": len(usual), "usual_effect": usual + 1}

    def _name(self, n: int) -> str:
        return f"beta[{self.features[n]}]"


class ItemDesign:
    """The items' side of a scale, which is the same whether or not its subjects differ.

    Attributes:
        coding: The items' features.
        matrix: Items by effects, unless the items are free.
    """

    def __init__(
        self,
        setting: Setting,
        prior: Prior,
        coding: Coding,
        constraints: Constraints,
        bends: Bends,
        has_residual: bool,
    ) -> None:
        self.setting = setting
        self.coding = coding
        self.constraints = constraints
        self.bends = bends
        self.has_residual = has_residual
        self.are_free = not len(coding)
        self.n_items = len(setting.data.items)
        self.n_effects = self.n_items - 1 if self.are_free else len(coding)
        self.n_shifts = self.n_items if self.are_free else len(coding)
        self.matrix = coding.columns @ constraints.basis
        self.priors = EffectPriors(
            prior.scale or DEFAULT_SCALE,
            setting.named,
            coding.names,
            constraints.basis,
            coding.owner,
            coding.term_owner,
            constraints.steps,
        )

    @property
    def coords(self) -> dict[str, pd.Index]:
        return {"item_feature": self.coding.terms} | self.bends.coords

    def stan(self) -> StanInputs:
        data = {
            "n_items": self.n_items,
            "n_effects": self.n_effects,
            "item_design": self.matrix,
            "n_item_terms": len(self.coding.terms),
            "item_basis": self.constraints.basis,
            "prior_scale": self.priors.scale,
        }
        step_options, step_data = self.constraints.stan()
        prior_options, prior_data = self.priors.stan()
        options = {"item_features": not self.are_free, **step_options, **prior_options}
        return options, {**data, **step_data, **prior_data}

    def nearest_effects(self, scores: Array) -> Array:
        """The least-squares effects for some scores, which have the items on their first axis."""
        if self.are_free:
            return zero_sum_inverse(scores)
        return np.linalg.lstsq(self.matrix, scores)[0]

    def constrained_steps(self) -> list[tuple[str, Array]]:
        return self.constraints.by_step(self.matrix[self.setting.cells.item])

    def mean_scores(self, values: Values, columns: Array) -> Array:
        """Draws by items with these terms: the average subject's scores, without residuals."""
        beta = values["beta"][:, : len(self.coding.terms)]
        return beta @ columns.T + self.bends.average(values, columns)

    def effects_shown(self) -> Effects | None:
        """What each level adds, or a number from its lowest to its highest, all else average."""
        if self.are_free:
            return None
        coding = self.coding
        labels = list(coding.terms)
        rows = np.eye(len(labels))
        for n, name in enumerate(coding.names):
            terms = np.flatnonzero(coding.term_owner == n)
            if name not in coding.levels:  # An interaction, or the none option.
                rows[terms] *= np.ptp(coding.columns[:, terms], axis=0)[:, None]
                continue
            grid, columns = coding.sweep(name, n_points=2)
            if coding.levels[name]:
                rows[terms] = columns - columns.mean(0)
            else:
                rows[terms] = columns[1] - columns[0]
                labels[terms[0]] = f"{name} ({grid[0]:g} to {grid[1]:g})"

        def worths(values: Values) -> Array:
            return values["beta"][:, : len(labels)] @ rows.T

        return Effects(pd.Index(labels), coding.term_owner, worths)


class Departures:
    """How the items' scores depart from a linear function of their features: bends and residuals.

    All subjects and segments share them. A scale may have either, both or neither.

    Args:
        expected: From the raw parameters, the scores that the raw residual block is centred on. By
            default it is centred on zero.
    """

    def __init__(
        self,
        design: ItemDesign,
        expected: Callable[[Values], Array] | None = None,
        n_segments: int = 1,
    ) -> None:
        self._design = design
        self.bends = design.bends
        self.residuals = None
        self.shapes: Shapes = dict(self.bends.shapes)
        self.n_params = self.bends.n_params
        self.residual_priors: list[PriorTerm] = []
        if design.has_residual:
            self.residuals = design.setting.item_residuals(
                design.coding, WIDE_SPREAD, DEFAULT_SPREAD, n_segments=n_segments, expected=expected
            )
            self.shapes |= self.residuals.shapes
            self.n_params = self.residuals.n_params  # They can mimic any bend.
            self.residual_priors = self.residuals.priors

    @property
    def plain_form(self) -> list[Reparameterisation]:
        return [self.residuals.plain_form] if self.residuals else []

    def stan(self) -> StanInputs:
        options, data = self.bends.stan()
        options["item_residual"] = self.residuals is not None
        if self.residuals:
            residual_options, residual_data = self.residuals.stan()
            options |= residual_options
            data |= residual_data
        return options, data

    def natural(self, raw: Values, beta: Array) -> Values:
        """Their values and the average subject's "item_score", from that subject's part-worths."""
        values = self.bends.natural(raw, beta)
        score = self._design.mean_scores(values | {"beta": beta}, self._design.coding.columns)
        if not self.residuals:
            return values | {"item_score": score}
        residual = self.residuals.residuals(raw)[..., 0]
        values["item_score"] = score + residual
        return values | self.residuals.natural(raw) | {"item_residual": residual}

    def by_item(self, raw: Values) -> Array:
        """As `RowScores.departures`."""
        departures = self.bends.by_item(raw)
        if self.residuals:
            departures[:, 0] += self.residuals.residuals(raw)[..., 0]
        return departures

    def extend(self, values: Values, items: Roster, rng: np.random.Generator) -> Values:
        """Any "_residual", as draws by the fitted items and then the new."""
        if not self.residuals:
            return {}
        fitted = values["item_residual"]
        if not len(items.new):
            return {"_residual": fitted}
        new = self.residuals.of_new(items, fitted[..., None], values, rng)[..., 0]
        return {"_residual": np.hstack([fitted, new])}

    def add_to(self, score: Array, values: Values, worths: Array, row: Array, item: Array) -> None:
        """Add the departures to the linear scores of subjects or segments, in place.

        Args:
            score: Draws by the shape to which `row` and `item` broadcast.
            worths: Draws by subjects or segments by terms.
            row, item: The subject or segment of each score, and its item.
        """
        if self.bends:
            columns = values["_items"][0] if "_items" in values else self._design.coding.columns
            distinct = np.unique(item)
            position = np.searchsorted(distinct, item)
            score += self.bends.shared(values, columns[distinct])[:, position]
            for term, warp in self.bends.warps(values, columns[distinct]):
                score += worths[..., term][:, row] * warp[:, position]
        if self.residuals:
            score += values.get("_residual", values["item_residual"])[:, item]
