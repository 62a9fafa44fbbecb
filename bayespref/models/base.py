"""What a score model is: a specification, and its structure once it meets data."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import MISSING, dataclass, field, fields
from inspect import cleandoc
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from bayespref.arrays import Array, Values, group_rows, sum_by
from bayespref.assembly import Part
from bayespref.data import Judgments
from bayespref.data.roster import Roster
from bayespref.data.tasks import Tasks
from bayespref.errors import (
    DataError,
    listing,
    require_between,
    require_flag,
    require_option,
    suggestion,
)
from bayespref.models.orientation import Anchor
from bayespref.parameters import Method, Shapes
from bayespref.populations import Population
from bayespref.responses import Response, response_for
from bayespref.responses.base import Dims
from bayespref.responses.links import LINKS

if TYPE_CHECKING:
    from bayespref.models.coding import Coding


@dataclass(frozen=True)
class Prior:
    """The width of a model's priors. None takes the model's default.

    Args:
        scale: The standard deviation of the normal prior on item scores, coordinates and effects.
            A posterior learns the size of a map, for which this is only the typical value.
        spread: The typical standard deviation of subjects around their population. A posterior
            learns the spread, under a gamma prior with this mean; MAP holds it at this value. It
            does not govern dispersions or thresholds.
    """

    scale: float | None = None
    spread: float | None = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if value is not None:
                require_between(name, value, 0, np.inf)


@dataclass(frozen=True)
class Cells:
    """The things that have a score: a subject and an item, or a subject and two items."""

    subject: Array
    item: Array
    other: Array | None = None

    def __len__(self) -> int:
        return len(self.item)

    def take(self, cells: Array | slice) -> "Cells":
        other = None if self.other is None else self.other[cells]
        return Cells(self.subject[cells], self.item[cells], other)

    def distinct(self) -> tuple["Cells", Array]:
        """The distinct cells, sorted, and the position of each of these among them."""
        others = [] if self.other is None else [self.other]
        group, example = group_rows([self.subject, self.item, *others])
        return self.take(example), group


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Model(ABC):
    """Options that models share.

    Args:
        link: "logit" or "probit". None takes the model's default for the data.
        dispersion: "subject" gives each subject an error scale of their own. "common" is 1 for
            all. "estimated" is one for all, for fixed coordinates whose units are arbitrary.
        order_effect: Add a constant to the score of the item shown first (Pairs only).
        thresholds: "subject" gives each subject their own category thresholds (Ratings only).
        prior: The width of the priors.
    """

    link: str | None = None
    dispersion: str = "common"
    order_effect: bool = False
    thresholds: str = "common"
    prior: Prior = field(default=Prior())

    _links: ClassVar[tuple[str, ...]] = LINKS

    def __init_subclass__(cls) -> None:
        # help() on a model then lists every option that it takes, not only its own.
        own, inherited = cls.__doc__ or "", cls.__mro__[1].__doc__ or ""
        cls.__doc__ = f"{cleandoc(own)}\n\n{cleandoc(inherited)}"

    def __new__(cls, *_: object, **options: object) -> Any:
        known = [option.name for option in fields(cls)]
        for name in options:
            if name not in known:
                raise TypeError(
                    f"{cls.__name__} has no option {name!r}.{suggestion(name, known)} "
                    f"Its options are {listing(known, 20)}."
                )
        return super().__new__(cls)

    def __post_init__(self) -> None:
        if self.link is not None:
            require_option("link", self.link, self._links)
        require_option("dispersion", self.dispersion, ("common", "subject", "estimated"))
        require_option("thresholds", self.thresholds, ("common", "subject"))
        require_flag("order_effect", self.order_effect)
        if not isinstance(self.prior, Prior):
            raise TypeError(f"prior must be a bayespref.Prior, not {self.prior!r}.")

    def __repr__(self) -> str:
        shown = []
        for option in sorted(fields(self), key=lambda option: option.kw_only is True):
            value = getattr(self, option.name)
            if isinstance(value, pd.DataFrame):
                shown.append(f"{option.name}=<{len(value)} rows>")
            elif option.default is MISSING or value != option.default or option.name == "dims":
                shown.append(f"{option.name}={list(value) if type(value) is tuple else value!r}")
        return f"{type(self).__name__}({', '.join(shown)})"

    def __eq__(self, other: object) -> bool:
        if type(other) is not type(self):
            return NotImplemented
        pairs = ((getattr(self, o.name), getattr(other, o.name)) for o in fields(self))
        return all(
            isinstance(a, pd.DataFrame) and a.equals(b)
            if isinstance(a, pd.DataFrame) or isinstance(b, pd.DataFrame)
            else a == b
            for a, b in pairs
        )

    def __hash__(self) -> int:
        return hash(repr(self))

    @property
    @abstractmethod
    def differs_by_subject(self) -> bool:
        """Whether two subjects can score an item differently."""

    @property
    def has_fixed_size(self) -> bool:
        """Whether the scores lack the freedom to grow or shrink all together."""
        return False

    def response(self, data: Judgments, method: Method) -> Response:
        return response_for(data, self.link or self._default_link(data), self, method)

    def slot_cells(self, tasks: Tasks) -> Cells:
        """The cell that each slot shows."""
        return Cells(tasks.subject[tasks.task], tasks.item, tasks.other)

    @abstractmethod
    def structure(self, setting: "Setting") -> "Structure":
        """Meet the data, or refuse them with the reason."""

    def _default_link(self, data: Judgments) -> str:
        return "logit"

    def _freeze_names(self, *options: str) -> None:
        """Store lists of column names as tuples, so that they cannot change afterwards."""
        for option in options:
            value = getattr(self, option)
            names = (value,) if isinstance(value, str) else () if value is None else value
            if not isinstance(names, Iterable) or not all(isinstance(name, str) for name in names):
                raise TypeError(f"{option} must be a list of column names, not {value!r}.")
            if len(set(names)) < len(tuple(names)):
                raise ValueError(f"{option} names a column twice: {listing(names)}.")
            object.__setattr__(self, option, tuple(names))


@dataclass(frozen=True)
class Setting:
    """The circumstances of one fit, as a score model needs to know them."""

    data: Judgments
    cells: Cells
    method: Method
    response: Response

    def rough_scores(self, model: Model) -> tuple[Cells, Array]:
        """The cells that were observed, and a model-free score for each."""
        tasks = self.data.tasks
        cells, cell = model.slot_cells(tasks).distinct()
        weight = tasks.count[tasks.task]
        total = sum_by(cell, weight * self.data.rough_scores(), len(cells))
        return cells, total / sum_by(cell, weight, len(cells))

    def require_preferences(self, model: Model) -> None:
        if self.cells.other is not None:
            raise DataError(
                f"{type(model).__name__} scores single items, but similarities are judgments of "
                "pairs of items. Use Distance, or Additive if the items have features."
            )

    def refuse_dispersion(self, own: str) -> None:
        """For scores that each subject can already stretch, which is all a dispersion would do."""
        if self.response.dispersion.shape[0] and not self.response.separates_size_from_dispersion:
            raise DataError(
                f'dispersion="subject" cannot be told apart from each subject\'s own {own}, '
                "which already allow for it."
            )


class Structure(ABC):
    """A score model set up for the data of one fit.

    *Raw* parameters are those of the Stan program, unconstrained. *Values* are what they stand
    for, in the user's units. Both have draws along the first axis.
    """

    shapes: Shapes
    """The program's parameters, in its order, without the response's."""
    n_params: int
    """Parameters less invariances."""
    dims: Dims
    coefficients: Sequence[str] = ()
    """The values that belong in the table of coefficients."""
    derived: Sequence[str] = ()
    """The values that merely follow from others, and so need no diagnostics of their own."""
    configuration: str | None = None
    """The value in which distinct modes differ, if the model can have any."""
    populations: Sequence[Population] = ()
    anchor: Anchor | None = None
    """Present if the whole solution can rotate."""
    unit = 1.0
    """The typical size of a raw parameter."""
    start_tables: Sequence[str] = ("items",)
    """The tables that `start_from` reads."""
    flat_reason: str | None = None
    """Why the likelihood must be flat in more directions than `n_params` allows for, if it must."""
    has_one_optimum = False
    start_factor = 1
    """How many times the usual number of starts its optima call for."""
    item_coding: "Coding | None" = None
    """The features, if scores are linear in them."""
    has_free_items = False
    """Whether only comparisons, and no features, tie one item to another."""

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

    @abstractmethod
    def natural(self, raw: Values) -> Values: ...

    def align(self, values: Values, reference: Values | None = None) -> Values:
        """Remove the invariances, matching the draws to each other or to one `reference` draw."""
        return values

    def settle(self, modes: Values, curvature: Values) -> Values:
        """Raw modes, moved by the model's symmetries to match the first, for chains to start at."""
        return self.anchor.settle(modes, curvature) if self.anchor else modes

    def start(self, rng: np.random.Generator, rational: bool) -> Values:
        """Raw parameters to optimise from, without an axis of draws. Those left out are zero."""
        return {}

    def rearranged(self, raw: Values, rng: np.random.Generator) -> Values | None:
        """One raw optimum after a jump that climbing cannot make, if the model knows any."""
        return None

    @abstractmethod
    def start_from(self, tables: Mapping[str, Any], rng: np.random.Generator) -> Values:
        """A start from tables like those of a fit."""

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

    @abstractmethod
    def item_columns(self, values: Values) -> Values:
        """The columns of the table of items, each as draws by items."""

    def subject_columns(self, values: Values) -> Values:
        return {}

    def typical_scores(self, values: Values, columns: Array) -> Array:
        """Draws by subjects by items, for typical subjects with these centred features."""
        return values["item_score"][:, None] + columns @ self.item_slopes(values).mT

    def item_slopes(self, values: Values) -> Array:
        """Draws by items by subject features, for scores that are linear in those."""
        return values["item_slope"]

    def check_maximum_exists(self, data: Judgments) -> bool:
        """Raise if the data prove that ML has no finite maximum; True if they prove it has."""
        return False

    def doubts(self, values: Values) -> list[str]:
        """Anything about an estimate that its owner should be warned of."""
        return []


def for_every_draw(constant: Array, values: Values) -> Array:
    """A view that lets a constant travel with `values`."""
    return np.broadcast_to(constant, (len(next(iter(values.values()))), *constant.shape))
