"""What a fit with segments can tell."""

from collections.abc import Sequence

import pandas as pd

from bayespref.answers import segments
from bayespref.answers.profiles import profile
from bayespref.core.ensembles import INTERVAL
from bayespref.core.questions import answer
from bayespref.data import Judgments
from bayespref.models.solution import Solution


class SegmentTables:
    """Segments are numbered from 1, largest first. Most answers also take by="segment"."""

    _solution: Solution

    @property
    def segments(self) -> pd.DataFrame:
        """A row per segment: its `size` as a share of the population, and any place on the map."""
        return segments.segment_table(self._solution)

    @property
    def membership(self) -> pd.DataFrame:
        """Subjects by segments: the probability of each, given the subject's answers."""
        return segments.membership(self._solution)

    @property
    def segment_scores(self) -> pd.DataFrame:
        """By (segment, item): the score, measured from that of the segment's average item."""
        return segments.segment_scores(self._solution)

    @property
    def segment_worths(self) -> pd.DataFrame:
        """By (segment, term): the part-worths of a `Scale` with item features, in their units."""
        return segments.segment_worths(self._solution)

    @property
    def separation(self) -> float:
        """How cleanly subjects fall into segments: 1 if every membership is sure, and 0 if even.

        It is 1 less the memberships' mean entropy over its largest possible; NaN for one segment.
        """
        return segments.separation(self._solution)

    def classify(self, data: Judgments) -> pd.DataFrame:
        """`membership` for the subjects of any data, from just their answers and features there.

        Args:
            data: Judgments of the kind that was fitted, by any subjects.

        Returns:
            Subjects by segments: the probability of each.
        """
        return segments.classify(self._solution, data)

    @answer
    def profile(
        self,
        features: Sequence[str] | str | None = None,
        *,
        among: str = "population",
        level: float | None = INTERVAL,
    ) -> pd.DataFrame:
        """Who is in each segment.

        Subjects count by their membership. Where that is unsure, `mean` understates differences in
        a feature that is not in the model, and the population's interval allows for that.

        Args:
            features: The subjects' features to describe. By default all that the data have.
            among: "population" or "fitted", as for `shares`.
            level: The probability of the intervals. None leaves them out.

        Returns:
            By (term, segment): a number's `mean` or a level's share, with `mean_lower` and
            `mean_upper`, beside the `overall` one.
        """
        return profile(self._solution, features, among, level)

    def _segment_tables(self) -> dict[str, pd.DataFrame]:
        if "segment_size" not in self._solution.values:
            return {}
        if "segment_beta" in self._solution.values:
            return {"Segments": self.segments, "Segment worths": self.segment_worths}
        return {"Segments": self.segments, "Segment scores": self.segment_scores}


def members_table(membership: pd.DataFrame) -> pd.DataFrame:
    """To export: each subject's likeliest segment, and then the probability of each."""
    table = membership.rename(columns="p_{}".format).rename_axis(columns=None)
    table.insert(0, "segment", membership.idxmax(axis=1))
    return table
