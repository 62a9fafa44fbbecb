"""The options that both preference maps take."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from typing import ClassVar

import pandas as pd

from bayespref.data import Judgments, Pairs
from bayespref.data.features.coordinates import dimension_names, numeric_table
from bayespref.errors import counted, require_flag, require_option, require_whole
from bayespref.models.base import Model, Prior
from bayespref.models.scale import Scale


@dataclass(frozen=True, repr=False, eq=False)
class PreferenceMap(Model):
    """Items and subjects in one space.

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

    dims: int = 2
    item_features: Sequence[str] = ()
    subject_features: Sequence[str] = ()
    fixed_items: pd.DataFrame | None = None
    fixed_subjects: pd.DataFrame | None = None
    axes: str = "items"
    thresholds: str | None = field(default=None, kw_only=True)
    segments: int | None = field(default=None, kw_only=True)
    individual: bool = field(default=False, kw_only=True)
    item_residual: bool | None = field(default=None, kw_only=True)

    free_without = ("item_features", "subject_features")
    _spare_segments: ClassVar[int] = 0
    """How many more segments than dimensions it takes to place the items."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require_whole("dims", self.dims)
        require_option("axes", self.axes, ("items", "subjects"))
        self._freeze_names("item_features", "subject_features")
        if self.segments is not None:
            self._check_segments(self.segments)
        self._check_item_residual(self.item_residual, bool(self.item_features))
        require_flag("individual", self.individual)
        if self.individual and (self.segments or self.fixed_subjects is not None):
            raise ValueError(
                "individual gives each subject a place of their own, so it goes with neither "
                "segments nor fixed_subjects."
            )
        for noun in ("item", "subject"):
            option = f"fixed_{noun}s"
            if self.options[option] is None:
                continue
            if self.features_of(noun):
                raise ValueError(f"{option} leaves nothing for {noun}_features to explain.")
            if self.axes != "items":
                raise ValueError(f"{option} already sets the axes, so axes does not apply.")
            table = numeric_table(self.options[option], noun, dimension_names(self.dims), option)
            object.__setattr__(self, option, table)

    def _check_segments(self, n_segments: int) -> None:
        require_whole("segments", n_segments)
        if self.fixed_subjects is not None:
            raise ValueError(
                "fixed_subjects places every subject, which leaves no segments to find."
            )
        if self.dims > self._most_dims(n_segments):
            needed = self.dims + self._spare_segments
            raise ValueError(
                f"{counted(n_segments, 'segment')} cannot place the items in "
                f"{counted(self.dims, 'dimension')}, which takes {needed}. "
                "Use more segments, fewer dims, fixed_items, or Scale(segments=...)."
            )

    def _most_dims(self, n_segments: int) -> int:
        return self.dims if self.fixed_items is not None else n_segments - self._spare_segments

    @property
    def n_segments(self) -> int:
        return self.segments or 0

    def with_segments(self, n_segments: int, data: Judgments) -> Model:
        """Too few to place the items get a scale each, or with features fewer dimensions."""
        dims = min(self.dims, self._most_dims(n_segments))
        predictors = self.subject_features if n_segments > 1 else ()
        # Ideal points on a line could not show what the same few would in the full map.
        if dims == self.dims or (dims and (self.item_features or not self._spare_segments)):
            prior = self.prior if predictors else self._prior_without("membership_slope")
            return replace(
                self, segments=n_segments, dims=dims, subject_features=predictors, prior=prior
            )
        shared = {option.name: self.options[option.name] for option in fields(Model)}
        response = self.response(data, "map")
        shared |= {"prior": Prior(), "link": response.link, "thresholds": response.thresholds.kind}
        shared["item_residual"] = self.item_residual
        return Scale(self.item_features, predictors, segments=n_segments, **shared)

    @property
    def differs_by_subject(self) -> bool:
        return True

    @property
    def has_subject_parameters(self) -> bool:
        return self.fixed_subjects is None

    @property
    def needs_several_subjects(self) -> bool:
        return (self.fixed_items is None and self.dims > 1) or self.n_segments > 1

    @property
    def n_dims(self) -> int:
        return self.dims

    @property
    def default_thresholds(self) -> str:
        return "shifted"  # Otherwise a dimension goes to how generous each rater is.

    def features_of(self, noun: str) -> Sequence[str]:
        return self.item_features if noun == "item" else self.subject_features

    def _default_link(self, data: Judgments) -> str:
        return "probit" if isinstance(data, Pairs) else super()._default_link(data)
