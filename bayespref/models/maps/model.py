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

    Args:
        dims: The number of dimensions.
        item_features: Make the items' coordinates a linear function of these, B = H gamma.
        subject_features: Make the subjects' coordinates a linear function of these, A = Y alpha.
        fixed_items, fixed_subjects: Tables of coordinates by label, for an external analysis.
        axes: Turn the solution to the principal axes of the "items" or of the "subjects".
        segments: Put each subject in one of this many latent segments, each with one vector or
            ideal point. `subject_features` then predict the segment.
        individual: Let each subject's place vary around what their features predict, A = Y alpha +
            E. Without `subject_features` each has their own anyway.
        item_residual: The same for the items, B = H gamma + E. By default named items have it, and
            a conjoint's profiles do not. False is the papers' exact form, which ML always has.
        link: "logit" or "probit". None takes the model's default for the data.
        dispersion: "subject" gives each subject an error scale of their own. "common" is 1 for all.
            "estimated" is one for all, for fixed coordinates whose units are arbitrary.
        order_effect: Add a constant to the score of the item shown first (Pairs only).
        thresholds: For Ratings and Proximities: "common" to all subjects; "shifted" by each
            subject's own level; or every "subject"'s own. None takes "shifted" for preference maps,
            and otherwise "common".
        prior: The priors, if not the usual ones.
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

    Args:
        dims: The number of dimensions.
        item_features: Make the items' coordinates a linear function of these, B = H gamma.
        subject_features: Make the subjects' coordinates a linear function of these, A = Y alpha.
        fixed_items, fixed_subjects: Tables of coordinates by label, for an external analysis.
        axes: Turn the solution to the principal axes of the "items" or of the "subjects".
        segments: Put each subject in one of this many latent segments, each with one vector or
            ideal point. `subject_features` then predict the segment.
        individual: Let each subject's place vary around what their features predict, A = Y alpha +
            E. Without `subject_features` each has their own anyway.
        item_residual: The same for the items, B = H gamma + E. By default named items have it, and
            a conjoint's profiles do not. False is the papers' exact form, which ML always has.
        link: "logit" or "probit". None takes the model's default for the data.
        dispersion: "subject" gives each subject an error scale of their own. "common" is 1 for all.
            "estimated" is one for all, for fixed coordinates whose units are arbitrary.
        order_effect: Add a constant to the score of the item shown first (Pairs only).
        thresholds: For Ratings and Proximities: "common" to all subjects; "shifted" by each
            subject's own level; or every "subject"'s own. None takes "shifted" for preference maps,
            and otherwise "common".
        prior: The priors, if not the usual ones.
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
