"""What a score model gives to a fit's tables, pictures and report, beyond its scores."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from bayespref.core.arrays import Array, Values
from bayespref.core.cells import Cells
from bayespref.data.features.coordinates import by_dimension

Tables = Mapping[str, Callable[[Values], Any]]
"""Tables that only some models have, by the attribute under which a fit gives each."""
Columns = Callable[[Values], Values]
"""From a fit's values to named columns of a table, each as draws by rows."""
AXES = "_axes"
"""The value, draws by a weighted map's axes by dimensions, that `Space.superimposed` adds."""

_MOST_ITEMS_DRAWN = 60


@dataclass(frozen=True)
class Space:
    """A map. The draws of its points are the values "item_coords", "subject_coords" and so on."""

    n_dims: int
    sides: Sequence[str]
    """Which of "items", "subjects" and "segments" have coordinates."""
    features: Sequence[str]
    """The features that place the items."""
    has_directions: bool = False
    """Whether the subjects are vectors."""
    has_free_size: bool = False
    """Whether the map's size says only how precise the answers are, and nothing of its shape."""
    distances: Callable[[Values, Cells], Array] | None = None
    """Gives draws by cells, if it is a map of how alike items are."""
    physical_levels: pd.Series | None = None
    """By item, if the map is a scale of stimuli that have an order."""
    is_weighted: bool = False
    """Whether subjects with ideal points weight the dimensions, each in their own way."""
    superimposed: Callable[[Values, Array], Values] | None = None
    """If only those weights fix its axes: rotates each draw, with its axes, onto a map of items."""


@dataclass(frozen=True)
class Effects:
    """The terms whose sum is a score. `worths` gives the average subject's, as draws by terms."""

    terms: pd.Index
    group: Array
    """The feature or factor of each term."""
    worths: Callable[[Values], Array]

    @property
    def are_of_items(self) -> bool:
        """Whether each term is just one item's score."""
        return bool(self.terms.str.startswith("item=").all())


@dataclass(frozen=True)
class Picture:
    """A picture for a report: the name of a plot, its caption, and the rows that it lists."""

    plot: str
    caption: str
    n_rows: int | None = None
    options: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Presentation:
    """How a fit is shown.

    Attributes:
        item_columns, subject_columns: Those of the tables `items` and `subjects`.
        pictures: Those that a report should show.
        coefficients: The values that belong in the table of coefficients.
        listed: From a coefficient's name, its flattened entries that are not zero by design.
        weight_columns: The subjects' weights by factor or dimension.
        importance_columns: The subjects' importances by feature, if the model defines them itself.
        notes: What a reader of the fit should know about this model.
    """

    item_columns: Columns
    pictures: Callable[[], list[Picture]]
    coefficients: Sequence[str] = ()
    listed: Callable[[str], Array | slice] = lambda _: slice(None)
    subject_columns: Columns = lambda _: {}
    weight_columns: Columns = lambda _: {}
    importance_columns: Columns = lambda _: {}
    tables: Tables = field(default_factory=dict)
    effects: Effects | None = None
    notes: Sequence[str] = ()


def score_column(values: Values) -> Values:
    return {"score": values["item_score"]}


WEIGHTS_PICTURE = Picture("weights", "The weights of each one who answered.")


def with_weights(shown: Presentation, subjects: pd.Index) -> Presentation:
    """That of a map, with its subjects' weights of the dimensions."""

    def weight_columns(values: Values) -> Values:
        return by_dimension(values["weight"])

    def subject_columns(values: Values) -> Values:
        weights = {f"{dim}_weight": column for dim, column in weight_columns(values).items()}
        return shown.subject_columns(values) | weights

    def table(values: Values) -> pd.DataFrame:
        means = by_dimension(values["weight"].mean(0))
        return pd.DataFrame(means, subjects).rename_axis(columns="dimension")

    return replace(
        shown,
        pictures=lambda: [*shown.pictures(), WEIGHTS_PICTURE],
        coefficients=(*shown.coefficients, "weight_spread"),
        subject_columns=subject_columns,
        weight_columns=weight_columns,
        tables={**shown.tables, "weights": table},
    )


def scale_pictures(n_items: int, effects: Effects | None = None) -> list[Picture]:
    """The items' scores, unless they are many and follow from effects; then any effects."""
    pictures = []
    if n_items and (n_items <= _MOST_ITEMS_DRAWN or not effects):
        pictures.append(Picture("scale", "The items, highest first.", n_items))
    if effects and not (pictures and effects.are_of_items):
        caption = "What each level adds to the score, and each number across its range."
        pictures.append(Picture("effects", caption, len(effects.terms) + 2))
    return pictures


def map_pictures(space: Space, n_items: int) -> list[Picture]:
    """The first dimension against each of the others."""
    if space.n_dims == 1:
        return [Picture("map", "The items along one dimension.", n_items)]
    if len(space.sides) == 1:
        reading = "Items that lie close together are alike."
    elif space.has_directions:
        reading = "Those who answered put an item higher if it lies further in their own direction."
    else:
        reading = "Those who answered put an item higher if it lies nearer to their ideal point."
    if space.n_dims == 2:
        return [Picture("map", reading, options={"dims": (1, 2)})]
    return [
        Picture("map", f"The map in dimensions 1 and {n}. {reading}", options={"dims": (1, n)})
        for n in range(2, space.n_dims + 1)
    ]
