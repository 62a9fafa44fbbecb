"""The specification of the order-statistics scale."""

from collections.abc import Sequence
from dataclasses import dataclass

from bayespref.core.parameters import Method
from bayespref.data import Judgments, Pairs, Rankings
from bayespref.errors import DataError
from bayespref.models.base import Model
from bayespref.models.order_statistics.structure import OrderScale
from bayespref.models.responses import Response
from bayespref.models.responses.order_statistics import OrderStatisticResponse
from bayespref.models.structure import Setting, Structure


@dataclass(frozen=True, repr=False, eq=False)
class OrderStatistics(Model):
    """Lipovetsky's (2007) Thurstone scale, from `Rankings`, or `Pairs` as rankings of two.

    Its objective is not the probability of the data, so `sample` gives a quasi-posterior, and its
    fits cannot be compared with other models'. Counts are the paper's observation weights.

    Args:
        link: "probit" (the default), "logit" or "multinomial".
        subject_features: Let every item's score vary linearly with these (equation 16).
        prior: Only its `scale` applies.
        dispersion, order_effect, thresholds: These do not apply.
    """

    subject_features: Sequence[str] = ()

    in_words = "Each item has a scale value, found from the ranks that it was given."
    _links = ("probit", "logit", "multinomial")

    def __post_init__(self) -> None:
        super().__post_init__()
        self._freeze_names("subject_features")
        if self.order_effect or {self.dispersion, self.thresholds or "common"} != {"common"}:
            raise ValueError(
                "dispersion, order_effect and thresholds do not apply to OrderStatistics."
            )

    @property
    def differs_by_subject(self) -> bool:
        return bool(self.subject_features)

    def features_of(self, noun: str) -> Sequence[str]:
        return self.subject_features if noun == "subject" else ()

    def response(self, data: Judgments, method: Method) -> Response:
        if not isinstance(data, Rankings | Pairs):
            raise DataError(
                f"OrderStatistics needs the rank of each item, so it takes Rankings or Pairs, not "
                f"{type(data).__name__}. Try Scale."
            )
        if not data.tasks.place.any():
            raise DataError(f"No {data.noun} puts one item above another.")
        return OrderStatisticResponse(data, self.link or "probit", self, method)

    def structure(self, setting: Setting) -> Structure:
        return OrderScale(setting, self.prior, self.subject_features)
