"""The options that both preference maps take."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import pandas as pd

from bayespref.data import Judgments, Pairs
from bayespref.errors import require_option, require_whole
from bayespref.features.coordinates import dimension_names, numeric_table
from bayespref.models.base import Model


@dataclass(frozen=True, repr=False, eq=False)
class PreferenceMap(Model):
    """Items and subjects in one space.

    Args:
        dims: The number of dimensions.
        item_features: Make the items' coordinates a linear function of these, B = H gamma.
        subject_features: Make the subjects' coordinates a linear function of these, A = Y alpha.
        fixed_items, fixed_subjects: Tables of coordinates by label, for an external analysis.
        axes: Turn the solution to the principal axes of the "items" or of the "subjects".
    """

    dims: int = 2
    item_features: Sequence[str] = ()
    subject_features: Sequence[str] = ()
    fixed_items: pd.DataFrame | None = None
    fixed_subjects: pd.DataFrame | None = None
    axes: str = "items"
    thresholds: str | None = field(default=None, kw_only=True)

    free_without = ("item_features", "subject_features")

    def __post_init__(self) -> None:
        super().__post_init__()
        require_whole("dims", self.dims)
        require_option("axes", self.axes, ("items", "subjects"))
        self._freeze_names("item_features", "subject_features")
        for noun in ("item", "subject"):
            option = f"fixed_{noun}s"
            if self.options[option] is None:
                continue
            if self.features_of(noun):
                raise ValueError(f"{option} leaves nothing for {noun}_features to explain.")
            if self.axes != "items":
                raise ValueError(f"{option} already sets the axes, so axes does not apply.")
            table = numeric_table(self.options[option], noun, dimension_names(self.dims), option)
            object.__setattr__(self, option, table)

    @property
    def differs_by_subject(self) -> bool:
        return True

    @property
    def has_subject_parameters(self) -> bool:
        return self.fixed_subjects is None

    @property
    def needs_several_subjects(self) -> bool:
        return self.fixed_items is None and self.dims > 1

    @property
    def n_dims(self) -> int:
        return self.dims

    @property
    def default_thresholds(self) -> str:
        return "shifted"  # Otherwise a dimension goes to how generous each rater is.

    def features_of(self, noun: str) -> Sequence[str]:
        return self.item_features if noun == "item" else self.subject_features

    def _default_link(self, data: Judgments) -> str:
        return "probit" if isinstance(data, Pairs) else "logit"
