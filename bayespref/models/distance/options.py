"""The options of the distance model."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayespref.errors import require_between, require_flag, require_option, require_whole
from bayespref.features.coordinates import dimension_names, numeric_table
from bayespref.models.base import Model


@dataclass(frozen=True, repr=False, eq=False)
class Geometry(Model):
    """The space, and how distances in it become scores.

    Args:
        dims: The number of dimensions.
        error: "additive" makes the score -d. "multiplicative" makes it -c log d, with the
            exponent c estimated and the map scaled to a mean square of 1.
        item_features: Make the coordinates a linear function of these.
        equal_on: A feature for each dimension; items with the same level share that coordinate.
            One of them may be "item", which leaves its dimension free.
        subject_weights: Let each subject weight the dimensions (INDSCAL).
        power: The Minkowski power: 2 is Euclidean distance and 1 is city-block.
        fixed_items: A table of coordinates by label, which are then not estimated.
    """

    dims: int = 2
    error: str = "additive"
    item_features: Sequence[str] = ()
    equal_on: Sequence[str] = ()
    subject_weights: bool = False
    power: float = 2
    fixed_items: pd.DataFrame | None = None

    free_without = ("item_features", "equal_on")

    def __post_init__(self) -> None:
        super().__post_init__()
        require_whole("dims", self.dims)
        require_option("error", self.error, ("additive", "multiplicative"))
        require_flag("subject_weights", self.subject_weights)
        require_between("power", self.power, 0, np.inf)
        self._freeze_names("item_features", "equal_on")
        if not 1 <= self.power <= 20:
            raise ValueError(f"power must be from 1 to 20, not {self.power!r}.")
        if bool(self.item_features) + bool(self.equal_on) + (self.fixed_items is not None) > 1:
            raise ValueError("Give only one of item_features, equal_on and fixed_items.")
        if self.equal_on and len(self.equal_on) != self.dims:
            raise ValueError(f"equal_on needs a feature for each of the {self.dims} dimensions.")
        if self.dims == 1 and (self.power != 2 or self.subject_weights):
            raise ValueError(
                "power and subject_weights need two or more dimensions. In one, a subject's "
                'weight is the same as dispersion="subject".'
            )
        if self.fixed_items is not None:
            table = numeric_table(
                self.fixed_items, "item", dimension_names(self.dims), "fixed_items"
            )
            object.__setattr__(self, "fixed_items", table)

    @property
    def differs_by_subject(self) -> bool:
        return self.subject_weights

    @property
    def has_fixed_size(self) -> bool:
        return (
            self.fixed_items is not None and self.error == "additive" and not self.subject_weights
        )

    @property
    def n_dims(self) -> int:
        return self.dims

    @property
    def levelled_features(self) -> Sequence[str]:
        return self.equal_on

    def features_of(self, noun: str) -> Sequence[str]:
        return (*self.item_features, *self.equal_on) if noun == "item" else ()
