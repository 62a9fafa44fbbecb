"""How two subjects of an additive model differ in the weights that they give its factors.

Noisier answers shrink all of a subject's weights alike. So a claim about one factor rests on the
ratio of two weights, or on a reversal. Any other gap is told as one of consistency.
"""

from dataclasses import dataclass

import numpy as np

from bayespref.claims.evidence import SURE, Evidence
from bayespref.core.arrays import Array


@dataclass(frozen=True, eq=False)
class WeightGap:
    """How the first subject clearly differs from the second.

    Attributes:
        factors: The position of any that it is about.
        gap: By member, the difference in that factor's weight or share, or else in the total.
    """

    phrase: str
    factors: list[int]
    probability: float
    gap: Array


@dataclass(frozen=True, eq=False)
class TwoWeightings:
    """Tests of two subjects' weights, each of which gives None unless it is sure.

    Attributes:
        weights: Members by the two subjects by factors.
        worths: The same, times each factor's largest effect. A test of a weight alone would be too
            ready where a factor has no mean effect, which leaves the effects free to suit the gap.
        names: The factors, as a sentence has them.
    """

    evidence: Evidence
    weights: Array
    worths: Array
    names: list[str]
    n_tests: int
    df: float

    def reweighting(self) -> WeightGap | None:
        """The two factors whose ratio differs most surely, by the cross-products of the worths."""
        evidence = self.evidence
        product = self.worths[:, 0, :, None] * self.worths[:, 1, None]
        z = abs(evidence.z(product - product.mT))
        sure = self._probability(z.max(), max(len(self.names) - 1, 1) / 2)
        if sure < SURE:
            return None
        pair = np.array(np.unravel_index(z.argmax(), z.shape))
        is_positive = (evidence.band(self.weights)[1] > 0).all(0)[pair]
        n, other = pair[np.lexsort([-self._z_of_gaps[pair], is_positive])]
        if not is_positive.all():  # One side may reverse the effects.
            return self._otherwise(n, sure)
        share = abs(self.weights[..., n]) / abs(self.weights[..., pair]).sum(-1)
        gap = share[:, 0] - share[:, 1]
        weight = f"weight to {self.names[n]}, relative to {self.names[other]},"
        return WeightGap(f"give {self._more_or_less(gap)} {weight}", [n], sure, gap)

    def reversal(self) -> WeightGap | None:
        """The factor whose effects most surely run in opposite ways for the two."""
        z = self.evidence.z(self.worths)
        opposed = np.where(z.prod(0) < 0, abs(z).min(0), 0)
        sure = self._probability(opposed.max())
        return self._otherwise(int(opposed.argmax()), sure) if sure >= SURE else None

    def consistency(self) -> WeightGap | None:
        """Whether the factors as a whole, or else one, settle more of one subject's answers."""
        gaps = abs(self.weights[:, 0]) - abs(self.weights[:, 1])
        n = int(self._z_of_gaps.argmax())
        for what, factors, gap in [
            ("the factors as a whole", [], gaps.sum(1)),
            (self.names[n], [n], gaps[:, n]),
        ]:
            sure = self._probability(min(abs(self.evidence.z(gap)), self._z_of_gaps[n]))
            if sure >= SURE:
                phrase = f"follow {what} {self._more_or_less(gap)} consistently"
                return WeightGap(phrase, factors, sure, gap)
        return None

    @property
    def _z_of_gaps(self) -> Array:
        return abs(self.evidence.z(self.worths[:, 0] - self.worths[:, 1]))

    def _probability(self, z: Array | float, n_each: float = 1) -> float:
        return float(self.evidence.probability(z, self.n_tests * n_each, self.df))

    def _more_or_less(self, gap: Array) -> str:
        return "more" if self.evidence.estimate(gap) > 0 else "less"

    def _otherwise(self, n: int, sure: float) -> WeightGap:
        gap = self.weights[:, 0, n] - self.weights[:, 1, n]
        return WeightGap(f"judge {self.names[n]} otherwise", [n], sure, gap)
