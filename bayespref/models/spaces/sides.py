"""One side of a map: points that are fixed, follow from features, or are free."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayespref.core.arrays import Array, zero_sum, zero_sum_inverse
from bayespref.core.distributions import Distribution
from bayespref.core.priors import PriorTerm
from bayespref.data.features.coding import Coding
from bayespref.data.features.coordinates import rows_for
from bayespref.data.features.roster import Roster
from bayespref.data.features.tables import Features
from bayespref.errors import DataError, counted


class Side:
    def __init__(
        self,
        labels: pd.Index,
        features: Features,
        names: Sequence[str],
        table: pd.DataFrame | None,
        n_dims: int,
        has_residual: bool = False,
    ) -> None:
        """With a residual, the points lie around what their features predict."""
        self.labels = labels
        self.noun = features.noun
        self.table = table
        self.coding = Coding(features, labels, names)
        self.is_fixed = table is not None
        self.is_designed = bool(names)
        self.is_free = not (self.is_fixed or self.is_designed)
        self.has_residual = has_residual and self.is_designed
        self.kind = "fixed" if self.is_fixed else "designed" if self.is_designed else "free"
        self.fixed = np.zeros((0, n_dims))
        if table is not None:
            self.fixed = rows_for(table, labels, f"fixed_{self.noun}s")
        # However many features there are, the prior then spreads the points equally far.
        self._shrink = max(len(self.coding), 1) ** -0.5
        self.design = self.coding.design * self._shrink

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def n_effects(self) -> int:
        """The rows of parameters that place the points around their centre."""
        return 0 if self.is_fixed else len(self.coding) or len(self) - 1

    @property
    def n_placed(self) -> int:
        """How many points can move freely around their centre."""
        return len(self) - 1 if self.has_residual else self.n_effects

    def prior(self, scale: float, block: str) -> PriorTerm:
        """On the items' raw `block`. A posterior learns their size, which makes it a t."""
        meaning = (
            "The standardised features' effects on the items' coordinates."
            if self.is_designed
            else "The items' coordinates."
        )
        return PriorTerm(
            "gamma" if self.is_designed else "item_coords",
            Distribution("multi_student_t", (4, 0, scale)),
            "rotating",
            f"{meaning} MAP takes the usual prior as a normal.",
            lambda raw: raw[block],
        )

    def rank(self, centred: bool) -> int:
        """The most dimensions that the points can span, around their centre or the origin."""
        if self.is_fixed:
            return int(np.linalg.matrix_rank(self.fixed - centred * self.fixed.mean(0)))
        return self.n_placed + (not centred)

    def require_span(self, n_dims: int, centred: bool) -> None:
        most = self.rank(centred)
        if n_dims > most:
            source = (
                f"the fixed {self.noun}s"
                if self.is_fixed
                else f"the {self.noun} features"
                if self.is_designed and not self.has_residual
                else counted(len(self), self.noun)
            )
            raise DataError(
                f"dims={n_dims} is more than the data identify: {source} can span at most "
                f"{counted(most, 'dimension')}."
            )

    def around_centre(self, effect: Array) -> Array:
        return self.design @ effect if self.is_designed else zero_sum(effect, axis=1)

    def effect_of(self, points: Array) -> Array:
        """The parameters that come nearest to these points."""
        if self.is_designed:
            return np.linalg.lstsq(self.design, points)[0]
        return zero_sum_inverse(points)

    def precision(self, curvature: Array) -> Array:
        """A rough precision for every point, from the curvature of the log density in `effect`."""
        reach = np.sum(self.design**2) / self.n_effects if self.is_designed else 1
        return np.full(len(self), curvature.mean() / reach)

    def stan_data(self) -> dict[str, Any]:
        return {
            f"{self.noun}_coords": self.fixed,
            f"n_{self.noun}_effects": self.n_effects,
            f"{self.noun}_design": self.design,
            f"n_{self.noun}_terms": len(self.coding.terms),
            f"{self.noun}_basis": self._shrink * self.coding.basis,
        }

    def coefficients(self, effect: Array) -> Array:
        return self._shrink * self.coding.basis @ effect

    def with_new(self, points: Array, roster: Roster, coefficients: Array | None) -> Array:
        """Draws of the points, followed by those of the roster's new labels."""
        if not len(roster.new):
            return points
        if self.table is not None:
            new = rows_for(self.table, roster.new, f"fixed_{self.noun}s")
            new = np.broadcast_to(new, (len(points), *new.shape))
        else:
            if coefficients is None:
                roster.refuse_new(f"only a model with {self.noun}_features can place a new one.")
            columns = self.coding.all_columns(roster)[len(self) :]
            new = points.mean(1, keepdims=True) + columns @ np.asarray(coefficients)
        return np.concatenate([points, new], axis=1)
