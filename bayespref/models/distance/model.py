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
