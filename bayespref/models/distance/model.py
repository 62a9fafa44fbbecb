"""The distance model for similarities, and its options."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bayespref.data import Judgments
from bayespref.data.features.coordinates import dimension_names, numeric_table
from bayespref.errors import (
    DataError,
    listing,
    option,
    require_between,
    require_flag,
    require_option,
    require_whole,
)
from bayespref.io.labels import as_text
from bayespref.models.base import Model
from bayespref.models.distance.configuration import Configuration
from bayespref.models.distance.structure import MetricSpace
from bayespref.models.geometry import Side
from bayespref.models.structure import Setting, Structure


@dataclass(frozen=True, repr=False, eq=False)
class Distance(Model):
    """Items are points, and nearer is more alike. Takane and Carroll (1981).

    For `Similarities` and `Proximities`.

    Args:
        dims: The number of dimensions.
        error: "additive" makes the score -d. "multiplicative" makes it -c log d, with the exponent
            c estimated and the map scaled to a mean square of 1.
        item_features: Make the coordinates a linear function of these.
        equal_on: A feature for each dimension; items with the same level share that coordinate. One
            of them may be "item", which leaves its dimension free.
        subject_weights: Let each subject weight the dimensions (INDSCAL).
        power: The Minkowski power: 2 is Euclidean distance and 1 is city-block.
        fixed_items: A table of coordinates by label, which are then not estimated.
        order: For difference scaling in one dimension: the items in their physical order, or the
            numeric feature that gives it. d is then the later item's place less the earlier's.
        link: "logit" or "probit". None takes the model's default for the data.
        dispersion: "subject" gives each subject an error scale of their own. "common" is 1 for all.
            "estimated" is one for all, for fixed coordinates whose units are arbitrary.
        order_effect: Add a constant to the score of the item shown first (Pairs only). By default
            only if the data say which ground was `neutral`.
        thresholds: For Ratings and Proximities: "common" to all subjects; "shifted" by each
            subject's own level; or every "subject"'s own. None takes "shifted" for preference maps,
            and otherwise "common".
        prior: The priors, if not the usual ones.
    """

    dims: int = 2
    error: str = "additive"
    item_features: Sequence[str] = ()
    equal_on: Sequence[str] = ()
    subject_weights: bool = False
    power: float = 2
    fixed_items: pd.DataFrame | None = None
    order: Sequence[object] | str | None = field(default=None, kw_only=True)

    in_words = "Items are points on a map, and the nearer two are, the more alike they seem."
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
        constraints = [bool(self.item_features), bool(self.equal_on), self.fixed_items is not None]
        if sum(constraints) > 1:
            raise ValueError("Give only one of item_features, equal_on and fixed_items.")
        if self.equal_on and len(self.equal_on) != self.dims:
            raise ValueError(f"equal_on needs a feature for each of the {self.dims} dimensions.")
        if self.dims == 1 and (self.power != 2 or self.subject_weights):
            raise ValueError(
                "power and subject_weights need two or more dimensions. In one, a subject's "
                f"weight is the same as {option('dispersion', 'subject')}."
            )
        if self.order is not None:
            self._check_order(self.order)
        if self.fixed_items is not None:
            columns = dimension_names(self.dims)
            table = numeric_table(self.fixed_items, "item", columns, "fixed_items")
            object.__setattr__(self, "fixed_items", table)

    def _check_order(self, order: Sequence[object] | str) -> None:
        if self.dims != 1 or self.error != "additive":
            raise ValueError(
                f"order signs differences along one scale, and needs {option('dims', 1)} and "
                f"{option('error', 'additive')}."
            )
        if isinstance(order, str):
            return
        if isinstance(order, set | frozenset | dict) or not np.iterable(order):
            raise TypeError(f"order must list the items, or name a feature, not {order!r}.")
        labels = pd.Index(map(as_text, order))
        if labels.has_duplicates:
            raise ValueError(f"order lists {listing(labels[labels.duplicated()])} twice.")
        object.__setattr__(self, "order", tuple(labels))

    def has_unit_size(self, data: Judgments) -> bool:
        """Thresholds stretch along with a map, so its size says only how small the error is."""
        weights_carry_size = self.fixed_items is not None and self.subject_weights
        return self.error == "additive" and not (data.compares or weights_carry_size)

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

    def structure(self, setting: Setting) -> Structure:
        if setting.cells.other is None:
            raise DataError(
                f"Distance models how alike two items are, so it needs Similarities or "
                f"Proximities, not {type(setting.data).__name__}. For preferences, use "
                "IdealPoint or Vector."
            )
        if self.subject_weights and self.error == "additive":
            setting.refuse_dispersion("weights")
        data = setting.data
        items = Side(data.items, data.item_table, self.dims, self.item_features, self.fixed_items)
        is_isotropic = self.power == 2 and not self.subject_weights
        return MetricSpace(
            setting,
            self.prior,
            Configuration(setting, items, self.equal_on, self.order, is_isotropic),
            power=self.power,
            is_weighted=self.subject_weights,
            is_multiplicative=self.error == "multiplicative",
            has_unit_size=self.has_unit_size(data),
        )
