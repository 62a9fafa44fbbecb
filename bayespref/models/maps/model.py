"""The two preference maps, `Vector` and `IdealPoint`, and their options."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from typing import ClassVar

import numpy as np
import pandas as pd

from bayespref.data import Judgments, Pairs
from bayespref.data.features.coordinates import dimension_names, numeric_table
from bayespref.errors import DataError, counted, option, require_flag, require_option, require_whole
from bayespref.models.base import Model, Prior
from bayespref.models.geometry import Side
from bayespref.models.maps.segments import SegmentSpace
from bayespref.models.maps.structure import JointSpace
from bayespref.models.maps.weighted import WeightedSpace
from bayespref.models.scale import Scale
from bayespref.models.structure import Setting, Structure


@dataclass(frozen=True, repr=False, eq=False)
class PreferenceMap(Model):
    """Items and subjects in one space. `Vector` and `IdealPoint` describe the options."""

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
    _ideal_point: ClassVar[bool] = False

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
            name = f"fixed_{noun}s"
            if self.options[name] is None:
                continue
            if self.features_of(noun):
                raise ValueError(f"{name} leaves nothing for {noun}_features to explain.")
            if self.axes != "items":
                raise ValueError(f"{name} already sets the axes, so axes does not apply.")
            table = numeric_table(self.options[name], noun, dimension_names(self.dims), name)
            object.__setattr__(self, name, table)

    def _check_segments(self, n_segments: int) -> None:
        require_whole("segments", n_segments)
        if self.fixed_subjects is not None:
            raise ValueError(
                "fixed_subjects places every subject, which leaves no segments to find."
            )
        n_lacking = self.dims - self._most_dims(n_segments)
        if n_lacking > 0:
            raise ValueError(
                f"{counted(n_segments, 'segment')} cannot place the items in "
                f"{counted(self.dims, 'dimension')}, which takes {n_segments + n_lacking}. "
                "Use more segments, fewer dims, fixed_items, or Scale(segments=...)."
            )

    def _most_dims(self, n_segments: int) -> int:
        """The dimensions in which so many segments can place the items."""
        if self.fixed_items is not None:
            return self.dims
        # With no ideal point to spare, each item could as well be at its mirror image.
        return n_segments - 1 if self._ideal_point else n_segments

    def with_segments(self, n_segments: int, data: Judgments) -> Model:
        """Segments that are too few for this map get fewer dimensions, or else a scale each."""
        dims = min(self.dims, self._most_dims(n_segments))
        predictors = self.subject_features if n_segments > 1 else ()
        # Among free items, fewer dimensions would restrict ideal points more than the full map did.
        can_lose_dims = bool(self.item_features) or not self._ideal_point
        if dims == self.dims or (dims > 0 and can_lose_dims):
            prior = self.prior if predictors else self._prior_without("membership_slope")
            return replace(
                self, segments=n_segments, dims=dims, subject_features=predictors, prior=prior
            )
        response = self.response(data, "map")
        options = {shared.name: self.options[shared.name] for shared in fields(Model)}
        options["prior"] = Prior()
        options["link"] = response.link
        options["thresholds"] = response.thresholds.kind
        options["item_residual"] = self.item_residual
        return Scale(self.item_features, predictors, segments=n_segments, **options)

    @property
    def n_dims(self) -> int:
        return self.dims

    @property
    def n_segments(self) -> int:
        return self.segments or 0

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
    def default_thresholds(self) -> str:
        return "shifted"  # Otherwise a dimension goes to how generous each rater is.

    def features_of(self, noun: str) -> Sequence[str]:
        return self.item_features if noun == "item" else self.subject_features

    def _default_link(self, data: Judgments) -> str:
        return "probit" if isinstance(data, Pairs) else super()._default_link(data)

    def structure(self, setting: Setting) -> Structure:
        setting.require_preferences(type(self).__name__)
        data = setting.data
        items = Side(data.items, data.item_table, self.dims, self.item_features, self.fixed_items)
        if items.is_designed:
            items.has_residual = setting.has_residual(self.item_residual, items.coding)
        features = self.subject_features
        if self.segments:
            return SegmentSpace(
                setting, self.prior, items, self.segments, features, self._ideal_point, self.axes
            )
        subjects = Side(data.subjects, data.subject_table, self.dims, features, self.fixed_subjects)
        subjects.has_residual = self.individual and subjects.is_designed
        if subjects.has_residual and setting.method == "ml":
            raise DataError(
                f"{option('individual', True)} needs a prior to tell the subjects' own places from "
                "their features' effects, and maximum likelihood has none. Use MAP or fit()."
            )
        return self._space(setting, items, subjects)

    def _space(self, setting: Setting, items: Side, subjects: Side) -> Structure:
        return JointSpace(setting, self.prior, items, subjects, self._ideal_point, self.axes)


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

    in_words = (
        "Items are points on a map and each subject is a direction. The farther an item lies in a "
        "subject's direction, the more they like it."
    )

    @property
    def has_fixed_size(self) -> bool:
        return self.fixed_items is not None and self.fixed_subjects is not None

    def structure(self, setting: Setting) -> Structure:
        if not (self.segments or self.subject_features) and self.fixed_subjects is None:
            setting.refuse_dispersion("vector lengths")
        return super().structure(setting)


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
        subject_weights: Let each subject weight the dimensions' squared distances (weighted
            unfolding). The axes then have a meaning, and are never rotated.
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

    subject_weights: bool = field(default=False, kw_only=True)

    in_words = (
        "Items and subjects are points on one map. The nearer an item is to a subject's ideal "
        "point, the more they like it."
    )
    _ideal_point = True

    def __post_init__(self) -> None:
        super().__post_init__()
        require_flag("subject_weights", self.subject_weights)
        if self.subject_weights and self.segments:
            raise ValueError(
                "subject_weights gives each subject weights of their own, but the subjects of one "
                "segment share all their scores. Leave out one of subject_weights and segments."
            )
        if self.subject_weights and self.axes != "items":
            raise ValueError("subject_weights already sets the axes, so axes does not apply.")

    @property
    def has_subject_parameters(self) -> bool:
        return self.subject_weights or super().has_subject_parameters

    @property
    def has_fixed_size(self) -> bool:
        is_external = self.fixed_items is not None or self.fixed_subjects is not None
        return is_external and not self.subject_weights

    def _space(self, setting: Setting, items: Side, subjects: Side) -> Structure:
        if not self.subject_weights:
            return super()._space(setting, items, subjects)
        setting.refuse_dispersion("weights")
        follows_features = subjects.is_designed and not subjects.has_residual
        if follows_features and np.ptp(setting.data.relative_weights):
            raise DataError(
                "With subject_weights, survey weights cannot reach ideal points that follow from "
                f"subject_features alone. Add {option('individual', True)}."
            )
        return WeightedSpace(setting, self.prior, items, subjects)
