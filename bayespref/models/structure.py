"""What a score model becomes once it meets data."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd

from bayespref.core.arrays import Array, Values, sum_by
from bayespref.core.assembly import Part
from bayespref.core.cells import Cells
from bayespref.core.distributions import Distribution
from bayespref.core.parameters import Dims, Method, Shapes
from bayespref.core.priors import PriorTerm
from bayespref.core.reparameterisation import Reparameterisation
from bayespref.core.spelling import option
from bayespref.data import Judgments
from bayespref.data.features.coding import Coding
from bayespref.data.features.roster import Roster
from bayespref.data.tasks import Tasks
from bayespref.errors import DataError
from bayespref.models.mixture import Mixture
from bayespref.models.own_parameters import OwnParameters
from bayespref.models.populations import ItemResiduals, LearnedSpread, Population
from bayespref.models.presentation import Presentation, Space
from bayespref.models.responses import Response
from bayespref.models.search import Search
from bayespref.models.spaces.orientation import Anchor

_FEWEST_SHOWINGS = 2
"""Of the average item. With fewer, a residual cannot be told from the noise of an answer."""


@dataclass(frozen=True)
class Setting:
    """The circumstances of one fit, as a score model needs to know them."""

    data: Judgments
    cells: Cells
    method: Method
    response: Response
    slot_cells: Callable[[Tasks], Cells]
    named: Mapping[str, Distribution]
    """The user's priors."""
    typical_spread: Callable[[str, float], float]
    """From a prior's name and the usual spread, the spread that is typical under it."""
    item_spread: LearnedSpread | None = None
    """For a mode, once it has been learned."""

    def rough_scores(self) -> tuple[Cells, Array]:
        """The cells that were observed, and a model-free score for each."""
        tasks = self.data.tasks
        cells, cell = self.slot_cells(tasks).distinct()
        weight = tasks.count[tasks.task]
        total = sum_by(cell, weight * self.data.rough_scores(), len(cells))
        return cells, total / sum_by(cell, weight, len(cells))

    def require_preferences(self, model_name: str) -> None:
        if self.cells.other is not None:
            raise DataError(
                f"{model_name} scores single items, but these are judgments of "
                "pairs of items. Use Distance, or Additive if the items have features."
            )

    def has_residual(self, wanted: bool | None, coding: Coding) -> bool:
        """By default, wherever a prior allows items to be more than these features."""
        if wanted is not None:
            return wanted
        tasks = self.data.tasks
        are_rare = tasks.count @ tasks.size < _FEWEST_SHOWINGS * len(self.data.items)
        are_just_features = len(coding) > 0 and (self.data.item_table.are_profiles or are_rare)
        has_room = len(coding) < len(self.data.items) - 1
        return self.method != "ml" and has_room and not are_just_features

    def item_residuals(
        self,
        coding: Coding,
        usual: Distribution,
        typical: float,
        n_columns: int = 1,
        n_segments: int = 1,
        **options: Any,
    ) -> ItemResiduals:
        """Around what these features predict. The options are those of `ItemResiduals`.

        Args:
            usual, typical: The default prior of their spread, and its peak on the log scale.
        """
        is_described = self.data.item_table.describes(self.data.items) | (not len(coding))
        if self.method == "ml":
            raise DataError(
                f"{option('item_residual', True)} needs a prior to tell the residuals from the "
                "features' effects, and maximum likelihood has none. Use MAP or sample()."
            )
        if len(coding) >= len(self.data.items) - 1:
            raise DataError(
                f"These features already give every item a score of its own, so "
                f"{option('item_residual', True)} has nothing to explain."
            )
        spread = self.typical_spread("item_spread", typical)
        if self.item_spread:
            spread = self.item_spread.estimate
        cell_item = np.tile(self.cells.item, n_segments)
        return ItemResiduals(
            is_described, n_columns, len(coding), self.method, spread, usual, cell_item, **options
        )

    def refuse_dispersion(self, own: str) -> None:
        """For scores that each subject can already stretch, which is all a dispersion would do."""
        if (
            self.response.dispersion.by_subject
            and not self.response.thresholds.separates_size_from_dispersion
        ):
            raise DataError(
                f"{option('dispersion', 'subject')} cannot be told apart from each subject's own "
                f"{own}, which already allow for it."
            )


class Varying(Protocol):
    """Items' features that can be varied one at a time."""

    crossed: Sequence[tuple[str, str]]
    """The pairs that interact."""

    def sweeps(self, n_points: int) -> dict[str, tuple[Array, Array]]:
        """By feature: its levels or some numbers across its range, and the terms of such items."""


class Structure(ABC):
    """A score model set up for the data of one fit.

    *Raw* parameters are those of the Stan program, unconstrained. *Values* are what they stand
    for, in the user's units. Both have draws along the first axis.
    """

    setting: Setting
    shapes: Shapes
    """The program's parameters, in its order, without the response's."""
    n_params: int
    """Parameters less invariances."""
    dims: Dims
    derived: Sequence[str] = ()
    """The values that merely follow from others, and so need no diagnostics of their own."""
    hyperparameters: Sequence[str] = ()
    """The values that the answers see only through other values."""
    shared_blocks: Sequence[str] = ()
    """The raw blocks that enter every subject's scores directly, and through no population."""
    populations: Sequence[Population] = ()
    """Those of subjects."""
    residuals: ItemResiduals | None = None
    anchor: Anchor | None = None
    """Present if the whole solution can rotate."""
    item_coding: Coding | None = None
    """The features, if scores are linear in them."""
    is_curved = False
    """Whether a score can rise and then fall along a numeric feature."""
    has_free_items = False
    """Whether only comparisons, and no features, tie one item to another."""
    numbers_per_cell = 0
    """How many of each draw's values it takes to score a cell that was not observed."""
    space: Space | None = None

    def mixture(self, weights: Array | None) -> Mixture:
        """`weights` are the subjects', if they enter the likelihood."""
        return Mixture(self.setting.response)

    @property
    def search(self) -> Search:
        return Search()

    @property
    @abstractmethod
    def presentation(self) -> Presentation: ...

    @property
    def features(self) -> Varying | None:
        """What single items' scores follow from, if anything."""
        return self.item_coding if self.item_coding else None

    @property
    def bent_levels(self) -> dict[str, Array]:
        """By numeric feature whose worth may bend: the levels between which it is linear."""
        return {}

    def straightened(self, values: Values) -> Values:
        """The values with which new items are scored by their numbers' trends, without bends."""
        return values | {name: 0 * values[name] for name in ("bend", "warp") if name in values}

    @property
    def coords(self) -> dict[str, pd.Index]:
        """Labels for the dimensions other than item and subject."""
        return {}

    @property
    def uses_spread(self) -> bool:
        return any(population.shape[0] for population in self.populations)

    @abstractmethod
    def part(self) -> Part:
        """Its file in stan_models/scores/, with the options and data of this fit."""

    @property
    @abstractmethod
    def priors(self) -> list[PriorTerm]:
        """The top-level ones, as the posterior has them unless the user names others."""

    @property
    def plain_form(self) -> list[Reparameterisation]:
        """How the parameters of its file's plain form differ from the raw ones, in order."""
        return []

    @abstractmethod
    def natural(self, raw: Values) -> Values: ...

    def align(self, values: Values, reference: Values | None = None) -> Values:
        """Remove the invariances, matching the draws to each other or to one `reference` draw."""
        return values

    @abstractmethod
    def extend(
        self,
        values: Values,
        subjects: Roster,
        items: Roster,
        cells: Cells,
        rng: np.random.Generator,
    ) -> Values:
        """The entries to add or replace in `values` so that `scores` can score these cells."""

    @abstractmethod
    def scores(self, values: Values, cells: Cells) -> Array:
        """Draws by cells, from extended values."""

    def typical_scores(self, values: Values, columns: Array) -> Array:
        """Draws by subjects by items, for typical subjects with these centred features."""
        return values["item_score"][:, None] + columns @ values["item_slope"].mT

    def absorbed(self, raw: Values) -> Values:
        """Shared blocks with the same mean scores, and with the least residuals. It is linear."""
        return raw

    @property
    def n_shifts(self) -> int:
        """In how many ways `shifted` can make a group's scores differ from the others'."""
        return 0

    def shifted(self, values: Values, shift: Array) -> Values:
        """With a `shift` of draws by one row for all, or one for each segment, by `n_shifts`."""
        raise NotImplementedError

    @property
    def n_bend_shifts(self) -> int:
        """In how many ways a group's numbers can bend otherwise."""
        return 0

    def with_bends_shifted(self, values: Values, shift: Array) -> Values:
        """With a `shift` of draws by `n_bend_shifts`."""
        raise NotImplementedError

    def own_parameters(self, values: Values) -> OwnParameters:
        """Of a posterior in which subjects have their own. Its columns are those of `shifted`."""
        raise NotImplementedError

    def with_population_of(self, values: Values, shifted: Values) -> Values:
        """The population's values from `shifted`, while each subject's scores stay as they are."""
        return values | {
            name: array
            for name, array in shifted.items()
            if "subject" not in self.dims.get(name, ())
        }


def for_every_draw(constant: Array, values: Values) -> Array:
    """A view that lets a constant travel with `values`."""
    return np.broadcast_to(constant, (len(next(iter(values.values()))), *constant.shape))
