"""The specifications of the two preference maps."""

from dataclasses import dataclass

from bayespref.models.maps.options import PreferenceMap
from bayespref.models.maps.segments import SegmentSpace
from bayespref.models.maps.structure import JointSpace
from bayespref.models.structure import Setting, Structure


@dataclass(frozen=True, repr=False, eq=False)
class Vector(PreferenceMap):
    """Subjects are directions, and more is always better: the score is a_i . b_j.

    DeSarbo, Oliver and De Soete (1986). Their tau_i is 1 / dispersion, and applies when the
    vectors are fixed or follow from `subject_features`.
    """

    in_words = (
        "Items are points on a map and each subject is a direction. The farther an item lies in a "
        "subject's direction, the more they like it."
    )

    @property
    def has_fixed_size(self) -> bool:
        return self.fixed_items is not None and self.fixed_subjects is not None

    def structure(self, setting: Setting) -> Structure:
        if self.segments:
            return SegmentSpace(self, setting, ideal_point=False)
        if self.fixed_subjects is None and not self.subject_features:
            setting.refuse_dispersion("vector lengths")
        return JointSpace(self, setting, ideal_point=False)


@dataclass(frozen=True, repr=False, eq=False)
class IdealPoint(PreferenceMap):
    """Subjects are points, and nearer is better: the score is minus the squared distance.

    DeSarbo, De Soete and Eliashberg (1987).
    """

    in_words = (
        "Items and subjects are points on one map. The nearer an item is to a subject's ideal "
        "point, the more they like it."
    )
    _spare_segments = 1  # Otherwise each item could as well be at its mirror image.

    @property
    def has_fixed_size(self) -> bool:
        return self.fixed_items is not None or self.fixed_subjects is not None

    def structure(self, setting: Setting) -> Structure:
        return (SegmentSpace if self.segments else JointSpace)(self, setting, ideal_point=True)
