"""The specification of the distance model."""

from dataclasses import dataclass

from bayespref.errors import DataError
from bayespref.models.distance.options import Geometry
from bayespref.models.distance.structure import MetricSpace
from bayespref.models.structure import Setting, Structure


@dataclass(frozen=True, repr=False, eq=False)
class Distance(Geometry):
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
        order_effect: Add a constant to the score of the item shown first (Pairs only).
        thresholds: For Ratings and Proximities: "common" to all subjects; "shifted" by each
            subject's own level; or every "subject"'s own. None takes "shifted" for preference maps,
            and otherwise "common".
        prior: The priors, if not the usual ones.
    """

    in_words = "Items are points on a map, and the nearer two are, the more alike they seem."

    def structure(self, setting: Setting) -> Structure:
        if setting.cells.other is None:
            raise DataError(
                f"Distance models how alike two items are, so it needs Similarities or "
                f"Proximities, not {type(setting.data).__name__}. For preferences, use "
                "IdealPoint or Vector."
            )
        if self.subject_weights and self.error == "additive":
            setting.refuse_dispersion("weights")
        return MetricSpace(self, setting)
