"""The specifications of the two preference maps."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from bayespref.data import Judgments, Pairs
from bayespref.errors import require_option, require_whole
from bayespref.models.base import Model, Setting, Structure
from bayespref.models.joint_space import JointSpace
from bayespref.models.tables import dimension_names, numeric_table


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

    def __post_init__(self) -> None:
        super().__post_init__()
        require_whole("dims", self.dims)
        require_option("axes", self.axes, ("items", "subjects"))
        self._freeze_names("item_features", "subject_features")
        for noun in ("item", "subject"):
            option = f"fixed_{noun}s"
            if getattr(self, option) is None:
                continue
            if getattr(self, f"{noun}_features"):
                raise ValueError(f"{option} leaves nothing for {noun}_features to explain.")
            if self.axes != "items":
                raise ValueError(f"{option} already sets the axes, so axes does not apply.")
            table = numeric_table(getattr(self, option), noun, dimension_names(self.dims), option)
            object.__setattr__(self, option, table)

    @property
    def differs_by_subject(self) -> bool:
        return True

    def _default_link(self, data: Judgments) -> str:
        return "probit" if isinstance(data, Pairs) else "logit"


@dataclass(frozen=True, repr=False, eq=False)
class Vector(PreferenceMap):
    """Subjects are directions, and more is always better: the score is a_i . b_j.

    DeSarbo, Oliver and De Soete (1986). Their tau_i is 1 / dispersion, and applies when the
    vectors are fixed or follow from `subject_features`.
    """

    @property
    def has_fixed_size(self) -> bool:
        return self.fixed_items is not None and self.fixed_subjects is not None

    def structure(self, setting: Setting) -> Structure:
        if self.fixed_subjects is None and not self.subject_features:
            setting.refuse_dispersion("vector lengths")
        return JointSpace(self, setting, ideal_point=False)


@dataclass(frozen=True, repr=False, eq=False)
class IdealPoint(PreferenceMap):
    """Subjects are points, and nearer is better: the score is minus the squared distance.

    DeSarbo, De Soete and Eliashberg (1987).
    """

    @property
    def has_fixed_size(self) -> bool:
        return self.fixed_items is not None or self.fixed_subjects is not None

    def structure(self, setting: Setting) -> Structure:
        return JointSpace(self, setting, ideal_point=True)
