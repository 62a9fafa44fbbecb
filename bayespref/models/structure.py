"""A score model set up for some data: the NumPy counterpart of its half of the Stan program.

*Raw* parameters are those of the Stan program, unconstrained. *Values* are what they stand for, in
the user's units. Both are dicts of arrays with draws along the first axis. A fit uses a structure
in this order:

    part()             the Stan half and its data, from which the raw parameters are estimated
    natural(raw)       the values, which are shown and saved
    align(values)      the same, with rotations, reflections and segments' labels made to agree
    extend(values)     further values for any new subjects and items
    scores(values)     each cell's score, from which the response predicts judgments
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Protocol

import numpy as np
import pandas as pd
from numpy.random import Generator

from bayespref.core.arrays import Array, Values, n_draws, sum_by
from bayespref.core.assembly import Part
from bayespref.core.cells import Cells
from bayespref.core.parameters import Dims, Method, Reparameterisation, Shapes
from bayespref.core.priors import Distribution, PriorTerm
from bayespref.data import Judgments
from bayespref.data.features.coding import Coding
from bayespref.data.features.tables import Roster
from bayespref.data.tasks import Tasks
from bayespref.errors import DataError, option
from bayespref.models.geometry import Anchor
from bayespref.models.knots import Knots
from bayespref.models.mixture import Mixture
from bayespref.models.populations import ItemResiduals, LearnedSpread, Population
from bayespref.models.presentation import Presentation, Space, scale_pictures, score_column
from bayespref.models.responses import Response

NEEDS_FEATURES = "only a model with item_features can score a new item."
_FEWEST_SHOWINGS = 2
"""Of the average item. With fewer, a residual cannot be told from the noise of an answer."""


@dataclass(frozen=True)
class Setting:
    """What a score model is told about one fit.

    Attributes:
        cells: The distinct cells that were observed, sorted. The Stan half scores these.
        slot_cells, typical_spread: The model's methods of those names.
        named: The user's priors, by name.
        item_spread: For MAP, the items' spread once it has been learned.
    """

    data: Judgments
    cells: Cells
    method: Method
    response: Response
    slot_cells: Callable[[Tasks], Cells]
    named: Mapping[str, Distribution]
    typical_spread: Callable[[str, float], float]
    item_spread: LearnedSpread | None = None

    def rough_scores(self) -> tuple[Cells, Array]:
        """Each subject's observed cells, and a model-free score for each, to start from."""
        tasks = self.data.tasks
        cells, cell = self.slot_cells(tasks).distinct()
        weight = tasks.count[tasks.members.task]
        total = sum_by(cell, weight * tasks.by_member(self.data.rough_scores()), len(cells))
        return cells, total / sum_by(cell, weight, len(cells))

    def require_preferences(self, model_name: str) -> None:
        if self.cells.other is not None:
            raise DataError(
                f"{model_name} scores single items, but these are judgments of "
                "pairs of items. Use Distance, or Additive if the items have features."
            )

    def refuse_dispersion(self, parameters: str) -> None:
        """For subjects whose `parameters` can stretch their scores, as a dispersion would."""
        if (
            self.response.dispersion.by_subject
            and not self.response.thresholds.separates_size_from_dispersion
        ):
            raise DataError(
                f"{option('dispersion', 'subject')} cannot be told apart from each subject's own "
                f"{parameters}, which already allow for it."
            )

    def has_residual(self, wanted: bool | None, coding: Coding) -> bool:
        """Whether items vary around what these features predict, given the option `item_residual`.

        By default they do, unless there is no prior, the features leave nothing to explain, or the
        items are mere profiles of features or are seldom shown.
        """
        if wanted is not None:
            return wanted
        if self.method == "ml":
            return False
        tasks = self.data.tasks.members
        are_rare = tasks.count @ tasks.size < _FEWEST_SHOWINGS * len(self.data.items)
        are_just_features = len(coding) > 0 and (self.data.item_table.are_profiles or are_rare)
        has_room = len(coding) < len(self.data.items) - 1
        return has_room and not are_just_features

    def item_residuals(
        self,
        coding: Coding,
        usual: Distribution,
        typical: float,
        n_columns: int = 1,
        n_segments: int = 1,
        **options: Any,
    ) -> ItemResiduals:
        """The population of the items around what these features predict.

        Args:
            usual, typical: The default prior of their spread, and its typical value.
            options: Those of `ItemResiduals`.
        """
        if self.method == "ml":
            raise DataError(
                f"{option('item_residual', True)} needs a prior to tell the residuals from the "
                "features' effects, and maximum likelihood has none. Use MAP or fit()."
            )
        if len(coding) >= len(self.data.items) - 1:
            raise DataError(
                f"These features already give every item a score of its own, so "
                f"{option('item_residual', True)} has nothing to explain."
            )
        spread = self.typical_spread("item_spread", typical)
        if self.item_spread:
            spread = self.item_spread.estimate
        is_described = self.data.item_table.describes(self.data.items) | (not len(coding))
        cell_item = np.tile(self.cells.item, n_segments)
        return ItemResiduals(
            is_described, n_columns, len(coding), self.method, spread, usual, cell_item, **options
        )


@dataclass(frozen=True)
class Search:
    """What helps to find a structure's optima. The defaults start it at zero.

    A start is raw parameters without an axis of draws. Those that it leaves out are zero.

    Attributes:
        start_from: A start from the user's tables, which are like those of a fit.
        tables: The names of the tables that it reads.
        start: A start from the data if the flag is true, and otherwise a random one.
        rearranged: One raw optimum after a jump that climbing cannot make, or None.
        match_modes: From raw modes and their curvature: those modes, moved by the model's
            symmetries to match the first, for chains to start at.
        signature: Draws by the numbers in which distinct modes differ, if there can be several.
        has_one_optimum: Whether a single start is enough.
        start_factor: How many times the usual number of starts its optima call for.
        unit: The typical size of a raw parameter.
        flat_reason: Why the likelihood must be flat in more directions than `n_params` allows for.
        check_maximum_exists: Raises if the data prove that ML has no finite maximum, and is true
            if they prove that it has.
        limit_reached: From an ML estimate's values, a clause if they show that it has no maximum.
        constrained_steps: For each monotone step: its feature, and its effect on the fit's cells.
        squared: By raw block, 1 for the entries whose squares are such steps.
        warnings: From an estimate's values, what its user should know.
    """

    start_from: Callable[[Mapping[str, Any], Generator], Values] = lambda *_: {}
    tables: Sequence[str] = ("items",)
    start: Callable[[Generator, bool], Values] = lambda *_: {}
    rearranged: Callable[[Values, Generator], Values | None] = lambda *_: None
    match_modes: Callable[[Values, Values], Values] = lambda modes, _: modes
    signature: Callable[[Values], Array] | None = None
    has_one_optimum: bool = False
    start_factor: int = 1
    unit: float = 1.0
    flat_reason: str | None = None
    check_maximum_exists: Callable[[Judgments], bool] = lambda _: False
    limit_reached: Callable[[Values], str | None] = lambda _: None
    constrained_steps: Callable[[], list[tuple[str, Array]]] = list
    squared: Values = field(default_factory=dict)
    warnings: Callable[[Values], list[str]] = lambda _: []


@dataclass(frozen=True)
class SubjectParameters:
    """The subjects' parameters in a posterior, as members of a normal population.

    An *entry* is one subject's value in one of the population's columns. Draws come first.

    Attributes:
        subject, column: Of each entry, in the order of the subjects.
        of_subject: A subject's entries, and their means in the population.
        covariance: The population's; or just its variance, if the columns are independent.
        moved: The values after a move of each entry and a shift of the population's mean. That
            mean is the model's, without any survey weights.
    """

    subject: Array
    column: Array
    of_subject: Callable[[int], tuple[Array, Array]]
    covariance: Array
    moved: Callable[[Array, Array], Values]

    @classmethod
    def from_rows(
        cls,
        rows: Array,
        expected: Array,
        covariance: Array,
        moved: Callable[[Array, Array], Values],
    ) -> "SubjectParameters":
        """Where every subject has every column: `rows` and moves are draws by subjects by those."""
        subject, column = np.indices(rows.shape[1:]).reshape(2, -1)
        expected = np.broadcast_to(expected, rows.shape)
        return cls(
            subject,
            column,
            lambda n: (rows[:, n], expected[:, n]),
            covariance,
            lambda moves, shift: moved(moves.reshape(rows.shape), shift),
        )


@dataclass(frozen=True)
class RowScores:
    """How the cells' scores follow from the rows of the subjects' population.

    Attributes:
        design: Cells by columns. A score is its row here times its subject's row. With None, the
            population has a row for each cell, which is its score.
        steps: The columns of a row that first pass through a softplus.
        warped: Those steps whose columns of the design depend on shared parameters.
        departures: From the raw `shared_blocks`, draws by rows by items. The first row is added to
            the scores, and each further one to a `warped` column.
    """

    design: Array | None = None
    steps: Sequence[int] | Array = ()
    warped: Sequence[int] = ()
    departures: Callable[[Values], Array] | None = None


class Varying(Protocol):
    """Items' features that can be varied one at a time."""

    crossed: Sequence[tuple[str, str]]
    """The pairs that interact."""

    def sweeps(self, n_points: int) -> dict[str, tuple[Array, Array]]:
        """By feature: its levels or some numbers across its range, and the terms of such items."""


class Bending(Protocol):
    """Numeric features whose worths may leave their straight lines."""

    n_params: int
    levels: dict[str, Array]
    """By feature: the levels between which its worth is linear."""

    def shifted(self, values: Values, shift: Array) -> Values:
        """The values once a `shift`, as draws by `n_params`, is added to the bends' parameters."""


class Structure(ABC):
    """A score model set up for the data of one fit.

    A subclass sets `setting`, `shapes`, `n_params` and `dims`, and defines `part`, `priors`,
    `natural` and `scores`. Everything else has a default, which suits one free score per item.
    `RandomScale` in scale/random_effects.py is a short example.
    """

    # Required.

    setting: Setting
    shapes: Shapes
    """The shape of each raw block, without the response's. Points and saved fits keep the order."""
    n_params: int
    """The number of parameters, less one for each way in which they can change to no effect."""
    dims: Dims
    """For each value, the names of its axes after the draws."""

    @abstractmethod
    def part(self) -> Part:
        """Its file in stan_models/scores/, with the options and data of this fit."""

    @property
    @abstractmethod
    def priors(self) -> list[PriorTerm]:
        """The top-level priors of that file, with their default distributions."""

    @abstractmethod
    def natural(self, raw: Values) -> Values:
        """The values that these raw parameters stand for."""

    @abstractmethod
    def scores(self, values: Values, cells: Cells) -> Array:
        """Draws by cells, from extended values."""

    # Fitting.

    populations: Sequence[Population] = ()
    """Those of the subjects' parameters."""
    residuals: ItemResiduals | None = None
    derived: Sequence[str] = ()
    """The values that merely follow from others, and so need no diagnostics."""
    hyperparameters: Sequence[str] = ()
    """The values that the likelihood depends on only through other values."""
    shared_blocks: Sequence[str] = ()
    """The raw blocks that enter every subject's scores directly, and through no population."""
    anchor: Anchor | None = None
    """What holds the orientation while sampling, if the whole solution can rotate."""
    rings: Sequence[tuple[str, float]] = ()
    """Raw blocks whose draws may circle through equivalent solutions, and each ring's thickness."""
    compares_subjects = False
    """Whether a pooled fit always has errors by subject, and not only where they plainly differ."""
    has_free_items = False
    """Whether only comparisons, and no features, tie one item to another."""
    item_coding: Coding | None = None
    """The items' features, if scores are linear in them."""

    @property
    def search(self) -> Search:
        return Search()

    @property
    def uses_spread(self) -> bool:
        """Whether `Prior.spread` applies."""
        return any(population.shape[0] for population in self.populations)

    @property
    def plain_form(self) -> list[Reparameterisation]:
        """The conversions, in order, between the raw parameters and its plain Stan program's."""
        return []

    @property
    def row_scores(self) -> RowScores:
        """For `approximate`, if it has a population of subjects and one optimum."""
        return RowScores()

    def mixture(self, weights: Array | None) -> Mixture:
        """The response, summed over any segments. `weights` are the subjects' in the likelihood."""
        return Mixture(self.setting.response)

    def align(self, values: Values, reference: Values | None = None) -> Values:
        """Remove the invariances, matching the draws to each other or to one `reference` draw."""
        return values

    def absorbed(self, raw: Values) -> Values:
        """The shared blocks, with all that effects can explain of the residuals moved to those.

        The mean scores stay as they are, and the map is linear.
        """
        return raw

    # Predicting and showing.

    space: Space | None = None
    """Its map, if it makes one."""
    knots: Knots | None = None
    """Those of its scores, if they drift."""
    bends: Bending | None = None
    is_curved = False
    """Whether a score can rise and then fall along a numeric feature."""
    numbers_per_cell = 0
    """How many numbers `extend` adds to each draw for a cell that was not observed."""

    def extend(
        self, values: Values, subjects: Roster, items: Roster, cells: Cells, rng: Generator
    ) -> Values:
        """The entries to add or replace in `values` so that `scores` can score these cells.

        The cells number the subjects and items as the rosters do: first the fitted, then the new.
        """
        items.refuse_new(NEEDS_FEATURES)
        return {}

    @property
    def presentation(self) -> Presentation:
        return Presentation(score_column, partial(scale_pictures, len(self.setting.data.items)))

    @property
    def coords(self) -> dict[str, pd.Index]:
        """The labels of the axes in `dims`, other than "item" and "subject"."""
        return {}

    @property
    def features(self) -> Varying | None:
        """The features from which single items' scores follow, if any."""
        return self.item_coding or None

    @property
    def bent_levels(self) -> dict[str, Array]:
        """By numeric feature whose worth may bend: the levels between which it is linear."""
        return self.bends.levels if self.bends else {}

    def straightened(self, values: Values) -> Values:
        """The values with which new items are scored by their numbers' trends, without bends."""
        return values | {name: 0 * values[name] for name in ("bend", "warp") if name in values}

    def typical_scores(self, values: Values, columns: Array) -> Array:
        """Draws by subjects by items, for typical subjects with these centred features."""
        return values["item_score"][:, None] + columns @ values["item_slope"].mT

    # Groups of subjects that the model lacks (see groups.py). With no shifts they are refused.

    @property
    def n_shifts(self) -> int:
        """The number of parameters in which a group's scores may differ from the others'."""
        return 0

    def shifted(self, values: Values, shift: Array) -> Values:
        """The values after a `shift`, as draws by segments (1 if there are none) by `n_shifts`."""
        raise NotImplementedError

    def subject_parameters(self, values: Values) -> SubjectParameters:
        """For a posterior with a population of subjects. Its columns are those of `shifted`."""
        raise NotImplementedError

    def with_population_of(self, values: Values, shifted: Values) -> Values:
        """The population's values from `shifted`, while each subject's scores stay as they are."""
        return values | {
            name: array
            for name, array in shifted.items()
            if "subject" not in self.dims.get(name, ())
        }


def for_every_draw(constant: Array, values: Values) -> Array:
    """A view of a constant with a first axis of draws, so that it can be kept among `values`."""
    return np.broadcast_to(constant, (n_draws(values), *constant.shape))


def flattened(name: str) -> Callable[[Values], Array]:
    """A `Search.signature` that is just this value."""
    return lambda values: values[name].reshape(len(values[name]), -1)


def unweighted_mean(mean: Array, rows: Array, weights: Array) -> Array:
    """The model's mean of the subjects' `rows`: the inverse of `populations.weighted_mean`."""
    return rows.mean(1) + (mean - weights @ rows / len(weights)) / np.sqrt(np.mean(weights**2))
