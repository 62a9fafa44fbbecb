"""The chance of each segment before a subject's answers are seen: a multinomial logit."""

import numpy as np
import pandas as pd
from scipy.special import log_softmax, softmax

from bayespref.core.arrays import (
    Array,
    Values,
    coded_columns,
    group_rows,
    sum_by,
    zero_sum,
    zero_sum_inverse,
)
from bayespref.core.distributions import Distribution, normal
from bayespref.core.parameters import Shapes
from bayespref.core.priors import PriorTerm
from bayespref.core.reparameterisation import Reparameterisation
from bayespref.data import Judgments
from bayespref.data.features.coding import Coding


class Membership:
    def __init__(self, n_segments: int, data: Judgments, coding: Coding) -> None:
        self.labels = pd.RangeIndex(1, n_segments + 1, name="segment")
        self.coding = coding
        self.shapes: Shapes = {"membership_effect": (n_segments - 1, 1 + len(coding))}
        self.n_params = (n_segments - 1) * (1 + len(coding))
        nobody = np.zeros(len(data.subjects), dtype=int)
        self.kind, example = group_rows([nobody, *coded_columns(coding.columns)])
        """Equal for subjects who have the same features."""
        self._columns = coding.columns[example]
        self._share = sum_by(self.kind, data.relative_weights, len(example)) / len(self.kind)

    @property
    def priors(self) -> list[PriorTerm]:
        sizes = PriorTerm(
            "segment_size",
            Distribution("dirichlet", (4,)),
            "simplex",
            "The segments' sizes, among subjects with average features.",
            lambda raw: self._to_plain(raw)["segment_size"],
        )
        slopes = PriorTerm(
            "membership_slope",
            normal(1.5),
            "rotating",
            "How a segment's log odds change with a subject's standardised feature.",
            lambda raw: raw["membership_effect"][..., 1:],
        )
        return [sizes] + [slopes] * bool(len(self.coding))

    @property
    def plain_form(self) -> Reparameterisation:
        return Reparameterisation(self._to_plain, self._to_raw)

    def _to_plain(self, raw: Values) -> Values:
        logit = zero_sum(raw["membership_effect"], axis=1)
        return {"segment_size": softmax(logit[..., 0], 1), "membership_slope": logit[..., 1:].mT}

    def _to_raw(self, plain: Values, _: Values) -> Values:
        slopes = [plain["membership_slope"].mT] if len(self.coding) else []
        logit = np.concatenate([np.log(plain["segment_size"])[..., None], *slopes], axis=2)
        return {"membership_effect": zero_sum_inverse(logit.swapaxes(0, 1)).swapaxes(0, 1)}

    def natural(self, raw: Values) -> Values:
        logit = zero_sum(raw["membership_effect"], axis=1)
        values = {}
        if len(self.coding):
            values = {
                "membership_logit": logit[..., 0],
                "membership_slope": logit[..., 1:] @ self.coding.basis.T,
            }
            size = self._share @ np.exp(self.log_chances(values, self._columns))
        else:
            size = np.exp(log_softmax(logit[..., 0], axis=1))
        return {"segment_size": size} | values

    def log_chances(self, values: Values, columns: Array) -> Array:
        """Draws by subjects by segments, for subjects whose features have these terms."""
        if len(self.coding):
            logit = values["membership_logit"][:, None] + columns @ values["membership_slope"].mT
            return log_softmax(logit, axis=2)
        log_size = np.log(values["segment_size"] + 1e-300)[:, None]
        return np.broadcast_to(log_size, (len(log_size), len(columns), len(self.labels)))

    def start(self, sizes: Array) -> Values:
        effect = np.zeros(self.shapes["membership_effect"])
        effect[:, 0] = zero_sum_inverse(np.log(np.maximum(sizes / sizes.sum(), 1e-3)))
        return {"membership_effect": effect}

    def taken(self, raw: Values, order: Array) -> Values:
        """Each draw's raw block with the segments that its row of `order` lists."""
        logit = np.take_along_axis(zero_sum(raw["membership_effect"], 1), order[..., None], 1)
        return {"membership_effect": zero_sum_inverse(logit.swapaxes(0, 1)).swapaxes(0, 1)}
