"""Takane's (1984) additive models, and their options."""

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from bayespref.core.cells import Cells
from bayespref.data import Judgments
from bayespref.data.features.coding import Coding
from bayespref.data.tasks import Tasks
from bayespref.errors import DataError, option, require_flag, require_option
from bayespref.io.labels import as_text
from bayespref.models.additive.factors import (
    Differences,
    Factors,
    Intervals,
    Matches,
    MinkowskiIntervals,
)
from bayespref.models.additive.structure import SubjectEffects, WeightedSum
from bayespref.models.base import Model
from bayespref.models.scale.design import Slopes
from bayespref.models.structure import Setting, Structure


@dataclass(frozen=True, repr=False, eq=False)
class Additive(Model):
    """The score is the sum over factors of weight_if * effect_f[level]. Takane (1984).

    For data about pairs of items, such as `Similarities`, a factor's two effects are by default
    those of sharing its level and of not sharing it (13-43 to 13-46).

    Args:
        factors: The item features that make up the design. Numbers count as levels too.
        by_subject: "weights" for the weighted model, in which subjects share the effects; "none"
            for one simple model; "effects" for a simple model each.
        subject_features: Let the mean of the subjects' weights, or of their effects, vary linearly
            with these. With by_subject="none", the weights follow from them alone.
        intervals: For pairs of items, give each interval between two levels an effect of its own.
            Sharing a level has none, so an effect is Takane's delta with the sign reversed.
        power: Implies `intervals`, and makes each delta a length on a line to this Minkowski power
            (13-47). The order of the levels is estimated. Compare fits to find the best power.
        link: "logit" or "probit". None takes the model's default for the data.
        dispersion: "subject" gives each subject an error scale of their own, and "item" each item
            (Thurstone's Case III, with probit). "common" is 1 for all.
            "estimated" is one for all, for fixed coordinates whose units are arbitrary.
        order_effect: Add a constant to the score of the item shown first (Pairs only). By default
            only if the data say which ground was `neutral`.
        thresholds: For Ratings and Proximities: "common" to all subjects; "shifted" by each
            subject's own level; or every "subject"'s own. None takes "shifted" for preference maps,
            and otherwise "common".
        prior: The priors, if not the usual ones.
    """

    factors: Sequence[str]
    by_subject: str = "weights"
    subject_features: Sequence[str] = field(default=(), kw_only=True)
    intervals: bool = field(default=False, kw_only=True)
    power: float | None = field(default=None, kw_only=True)

    in_words = "A score is the sum of what each factor's level adds, times the factor's weight."

    def __post_init__(self) -> None:
        super().__post_init__()
        self._freeze_names("factors", "subject_features")
        require_option("by_subject", self.by_subject, ("weights", "none", "effects"))
        if not self.factors:
            raise ValueError("factors must name at least one feature of the items.")
        require_flag("intervals", self.intervals)
        if self.power is None:
            return
        is_number = isinstance(self.power, numbers.Real) and not isinstance(self.power, bool)
        if not (is_number and 1 <= self.power < math.inf):
            raise ValueError(f"power must be a number of at least 1, not {self.power!r}.")
        self._require_shared_effects("power")
        object.__setattr__(self, "intervals", True)

    def _require_shared_effects(self, needer: str) -> None:
        if self.by_subject == "effects":
            raise ValueError(
                f'{needer} needs shared effects: use {option("by_subject", "weights")} or "none".'
            )

    @property
    def differs_by_subject(self) -> bool:
        return self.by_subject != "none" or bool(self.subject_features)

    @property
    def levelled_features(self) -> Sequence[str]:
        return self.factors

    def features_of(self, noun: str) -> Sequence[str]:
        return self.factors if noun == "item" else self.subject_features

    def structure(self, setting: Setting) -> Structure:
        if self.by_subject != "none":
            setting.refuse_dispersion(self.by_subject)
        data = setting.data
        factors = self.terms_for(data, setting.cells)
        subjects = Coding(data.subject_table, data.subjects, self.subject_features)
        slopes = Slopes(subjects, data.relative_weights, self.subject_features)
        if self.by_subject == "effects":
            return SubjectEffects(setting, self.prior, factors, slopes)
        return WeightedSum(setting, self.prior, factors, slopes, self.by_subject == "weights")

    def terms_for(self, data: Judgments, cells: Cells) -> Factors:
        """What each factor adds to these cells."""
        if cells.other is None:
            if self.intervals:
                raise DataError(
                    "intervals and power describe how alike two items are, but "
                    f"{type(data).__name__} are judgments of single items. Leave them out."
                )
            return Factors(data, self.factors, cells)
        if self.power is not None:
            return MinkowskiIntervals(data, self.factors, cells, float(self.power))
        if self.intervals:
            return Intervals(data, self.factors, cells)
        return Matches(data, self.factors, cells)


@dataclass(frozen=True, repr=False, eq=False)
class AdditiveDifference(Additive):
    """For `Pairs`: each pair of a factor's levels has its own advantage. Takane (1984), 13-54.

    Advantages are skew-symmetric but need not add up, so choices can be intransitive. `Additive`
    is the special case in which they do add up, and the two can be compared on the same data.

    Args:
        ordered: Require a wider difference to be at least as large as those that it spans. True
            takes levels in their natural order, or a categorical's own; a dict gives the order for
            some factors, as in {"size": ["S", "M", "L"]}.
        factors: The item features that make up the design. Numbers count as levels too.
        by_subject: "weights" for the weighted model, in which subjects share the effects; "none"
            for one simple model; "effects" for a simple model each.
        subject_features: Let the mean of the subjects' weights, or of their effects, vary linearly
            with these. With by_subject="none", the weights follow from them alone.
        intervals: For pairs of items, give each interval between two levels an effect of its own.
            Sharing a level has none, so an effect is Takane's delta with the sign reversed.
        power: Implies `intervals`, and makes each delta a length on a line to this Minkowski power
            (13-47). The order of the levels is estimated. Compare fits to find the best power.
        link: "logit" or "probit". None takes the model's default for the data.
        dispersion: "subject" gives each subject an error scale of their own, and "item" each item
            (Thurstone's Case III, with probit). "common" is 1 for all.
            "estimated" is one for all, for fixed coordinates whose units are arbitrary.
        order_effect: Add a constant to the score of the item shown first (Pairs only). By default
            only if the data say which ground was `neutral`.
        thresholds: For Ratings and Proximities: "common" to all subjects; "shifted" by each
            subject's own level; or every "subject"'s own. None takes "shifted" for preference maps,
            and otherwise "common".
        prior: The priors, if not the usual ones.
    """

    ordered: bool | Mapping[str, Sequence[object]] = False

    in_words = "Two items are compared factor by factor, and the advantages are summed."

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.intervals:
            raise ValueError("intervals and power are for Additive, with data on similarity.")
        if isinstance(self.ordered, Mapping):
            for name in self.ordered:
                require_option("each key of ordered", name, self.factors)
            orders = {name: list(map(as_text, order)) for name, order in self.ordered.items()}
            object.__setattr__(self, "ordered", orders)
        else:
            require_flag("ordered", self.ordered)
        if self.ordered is not False:
            self._require_shared_effects("ordered")

    def slot_cells(self, tasks: Tasks) -> Cells:
        if tasks.other is not None or (tasks.size != 2).any():
            raise DataError(
                "AdditiveDifference describes how two items are compared, so it needs Pairs, or "
                "tasks of two items. Use Additive for these data."
            )
        if tasks.team is not None:
            raise DataError(
                "AdditiveDifference compares the levels of two single items, which teams lack. Use "
                "Additive for these data."
            )
        rival = tasks.item.reshape(-1, 2)[:, ::-1].ravel()
        return super().slot_cells(tasks).with_keys(other=rival)

    def terms_for(self, data: Judgments, cells: Cells) -> Factors:
        if isinstance(self.ordered, Mapping):
            return Differences(data, self.factors, cells, self.ordered)
        return Differences(data, self.factors, cells, {} if self.ordered else None)
