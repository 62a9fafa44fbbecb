"""Who belongs to which latent segment: the prior chances, and the subjects who must share them."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse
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
from bayespref.core.parameters import Reparameterisation, Shapes
from bayespref.core.priors import Distribution, PriorTerm, normal
from bayespref.data import Judgments
from bayespref.data.features.coding import Coding
from bayespref.data.tasks import Tasks


class Membership:
    """The chance of each segment before a subject's answers are seen.

    It is a multinomial logit on the subjects' features in `coding`. The raw block has an intercept
    and slopes for each contrast of the segments, so that no segment is the baseline.
    """

    def __init__(self, n_segments: int, data: Judgments, coding: Coding) -> None:
        self.labels = pd.RangeIndex(1, n_segments + 1, name="segment")
        self.coding = coding
        self.shapes: Shapes = {"membership_effect": (n_segments - 1, 1 + len(coding))}
        self.n_params = (n_segments - 1) * (1 + len(coding))
        constant = np.zeros(len(data.subjects), dtype=int)
        self.kind, example = group_rows([constant, *coded_columns(coding.columns)])
        """By subject: a number that is equal for those who have the same features."""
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
        return [sizes, slopes] if len(self.coding) else [sizes]

    @property
    def plain_form(self) -> Reparameterisation:
        return Reparameterisation(self._to_plain, self._to_raw)

    def _to_plain(self, raw: Values) -> Values:
        logit = zero_sum(raw["membership_effect"], axis=1)
        return {"segment_size": softmax(logit[..., 0], 1), "membership_slope": logit[..., 1:].mT}

    def _to_raw(self, plain: Values, _: Values) -> Values:
        slopes = [plain["membership_slope"].mT] if len(self.coding) else []
        logit = np.concatenate([np.log(plain["segment_size"])[..., None], *slopes], axis=2)
        return _raw_block(logit)

    def natural(self, raw: Values) -> Values:
        """The sizes are the chances averaged over the subjects, with any survey weights."""
        logit = zero_sum(raw["membership_effect"], axis=1)
        if not len(self.coding):
            return {"segment_size": np.exp(log_softmax(logit[..., 0], axis=1))}
        values = {
            "membership_logit": logit[..., 0],
            "membership_slope": logit[..., 1:] @ self.coding.basis.T,
        }
        size = self._share @ np.exp(self.log_chances(values, self._columns))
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

    def reordered(self, raw: Values, order: Array) -> Values:
        """Each draw's raw block with the segments that its row of `order` lists."""
        logit = np.take_along_axis(zero_sum(raw["membership_effect"], 1), order[..., None], 1)
        return _raw_block(logit)


def _raw_block(logit: Array) -> Values:
    """From draws by segments by the intercept and slopes."""
    return {"membership_effect": zero_sum_inverse(logit.swapaxes(0, 1)).swapaxes(0, 1)}


class Patterns:
    """Subjects of one `kind` who gave the same answers share a *pattern*.

    They have the same likelihood and the same chance of each segment, which are computed once.

    Attributes:
        judgments: The distinct tasks with their answers: whoever gave them, unless `by_subject`.
        example_task: One of the original tasks for each of those.
        counts: Patterns by those judgments.
        of_subject: Each subject's pattern. Saved fits rely on their order of first appearance.
        example: The first subject with each pattern.
    """

    def __init__(self, tasks: Tasks, kind: Array, by_subject: bool) -> None:
        judgments, judgment = tasks.merged(by_subject)
        self.judgments = replace(judgments, count=np.ones(len(judgments)))
        self.example_task = np.unique(judgment, return_index=True)[1]
        counts = sparse.csr_array((tasks.count, (tasks.subject, judgment)))
        counts.sum_duplicates()
        rows = zip(kind, counts.indptr[:-1], counts.indptr[1:], strict=True)
        keys = [
            (subject_kind, counts.indices[start:end].tobytes(), counts.data[start:end].tobytes())
            for subject_kind, start, end in rows
        ]
        self.of_subject = pd.factorize(pd.Series(keys))[0]
        self.example = np.unique(self.of_subject, return_index=True)[1]
        self.counts = counts[self.example]

    def __len__(self) -> int:
        return len(self.example)
