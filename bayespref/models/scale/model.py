"""The options of a scale, and which structure they call for."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from bayespref.core.parameters import Method
from bayespref.data import Judgments
from bayespref.data.features.coding import Coding
from bayespref.errors import DataError, option, quoted, require_flag, require_whole, suggestion
from bayespref.models.base import Model
from bayespref.models.responses import Response
from bayespref.models.responses.nested import NestedResponse
from bayespref.models.responses.nests import Nesting, Nests, checked_nests
from bayespref.models.scale.bends import find_bends
from bayespref.models.scale.design import ItemDesign, Slopes, Terms
from bayespref.models.scale.drift import DriftingScale
from bayespref.models.scale.monotone import Constraints, Monotone, checked_monotone
from bayespref.models.scale.part_worths import PartWorths
from bayespref.models.scale.random_effects import RandomScale, cluster_design
from bayespref.models.scale.segments import SegmentScales
from bayespref.models.scale.structure import IndividualScale, LinearScale
from bayespref.models.structure import Setting, Structure


@dataclass(frozen=True, repr=False, eq=False)
class Scale(Model):
    """One score per item, or a part-worth for each feature.

    With the logit link this is the Bradley-Terry, Plackett-Luce or multinomial logit model, and
    with probit Thurstone's Case V.

    Args:
        item_features: Make the score a linear function of these, h_j . beta. "price:brand" adds the
            interaction of two of them, or of one with a feature of the subjects or the task.
        subject_features: Let every item's score (or feature's coefficient) vary linearly with
            these.
        individual: Give each subject scores of their own around the population's. With
            `item_features` these are correlated part-worths, as in hierarchical Bayes conjoint;
            `item_features=["item"]` makes each item its own feature, as in MaxDiff.
        monotone: Features whose worth may only go one way, for every subject: {"price":
            "decreasing"}, "increasing", or a list of the levels from worst to best.
        segments: Put each subject in one of this many latent segments, each with scores or
            part-worths of its own. `subject_features` then predict the segment.
        item_residual: By default, named items vary around what their features predict, and without
            features the items' spread is learned. True gives a conjoint's profiles residuals too.
            False is the exact form, with no residual and no bend, which ML always has.
        linear: Numeric features whose worth is a straight line. By default one that was shown at 3
            to 12 levels may bend, by a learned amount, and its coefficient is its trend.
        nests: For Choices: nested logit, in which the items of a nest are closer substitutes than
            others. "brand" makes a nest of each level of that feature, and {"mode": [["train",
            "car"]]} one of each list of levels. Each gets a coefficient from 0 to 1, where 1 is
            plain logit.
        drift: For data with a `time`: by default each item's score is a random walk, whose step is
            learned. False holds the scores constant, as ML always does.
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

    Examples:
        >>> bp.Scale(["brand", "price"], individual=True)  # Hierarchical Bayes conjoint.
        Scale(item_features=['brand', 'price'], individual=True)
    """

    item_features: Sequence[str] = ()
    subject_features: Sequence[str] = ()
    individual: bool = False
    monotone: Monotone | None = field(default=None, kw_only=True)
    segments: int | None = field(default=None, kw_only=True)
    item_residual: bool | None = field(default=None, kw_only=True)
    linear: Sequence[str] = field(default=(), kw_only=True)
    nests: Nesting | None = field(default=None, kw_only=True)
    drift: bool | None = field(default=None, kw_only=True)

    in_words = "Each item has a score, and the higher it is, the more the item is preferred."

    def __post_init__(self) -> None:
        super().__post_init__()
        self._freeze_names("item_features", "subject_features", "linear")
        for name in self.linear:
            if name not in self.item_features:
                raise ValueError(
                    f"linear names {quoted(name)}, which is not in item_features."
                    + suggestion(name, self.item_features)
                )
        require_flag("individual", self.individual)
        if self.drift is not None:
            require_flag("drift", self.drift)
        if self.segments is not None:
            require_whole("segments", self.segments)
        if self.segments and self.individual:
            raise ValueError(
                f"{option('individual', True)} gives each subject scores of their own, which "
                "leaves nothing for segments to explain. Choose one, or fit both and compare "
                "them."
            )
        is_one_scale = not (self.individual or self.subject_features or self.segments)
        self._check_item_residual(self.item_residual, bool(self.item_features) or is_one_scale)
        object.__setattr__(self, "monotone", checked_monotone(self.monotone, self.item_features))
        object.__setattr__(self, "_terms", Terms(tuple(self.item_features)))
        object.__setattr__(self, "nests", checked_nests(self.nests))
        for name, value in (("link", "probit"), ("dispersion", "item")):
            if self.nests and getattr(self, name) == value:
                raise ValueError(
                    f"{option('nests')} is nested logit, whose errors are Gumbel and of one size "
                    f"for all items, so it cannot go with {option(name, value)}."
                )

    def resolved(self, data: Judgments) -> "Scale":
        resolved = replace(self)
        object.__setattr__(resolved, "_terms", Terms.parsed(self.item_features, data))
        times = data.tasks.time
        has_times = times is not None and np.ptp(times) > 0
        if self.drift and not has_times:
            raise DataError(
                f"{option('drift', True)} needs judgments from several times. Name their column "
                f"in {option('time')}."
            )
        object.__setattr__(resolved, "_drifts", has_times and self.drift is not False)
        return resolved

    @property
    def cell_keys(self) -> Sequence[str]:
        return ("time",) if vars(self).get("_drifts") else ()

    @property
    def terms(self) -> Terms:
        """Its `item_features`. Interactions are taken apart by `resolved`, as that needs data."""
        return vars(self)["_terms"]

    @property
    def differs_by_subject(self) -> bool:
        return self.individual or bool(self.segments or self.features_of("subject"))

    @property
    def needs_several_subjects(self) -> bool:
        return self.individual or self.n_segments > 1

    @property
    def n_segments(self) -> int:
        return self.segments or 0

    def with_segments(self, n_segments: int, data: Judgments) -> "Scale":
        predictors = self.subject_features if n_segments > 1 else ()
        prior = self.prior if predictors else self._prior_without("membership_slope")
        return replace(self, segments=n_segments, subject_features=predictors, prior=prior)

    def features_of(self, noun: str) -> Sequence[str]:
        if noun == "item":
            return self.terms.plain
        crossed = [name for _, name in self.terms.with_subjects]
        return tuple(dict.fromkeys([*self.subject_features, *crossed]))

    @property
    def subject_interactions(self) -> Sequence[tuple[str, str]]:
        return [pair for pair in self.terms.with_subjects if pair[1] not in self.subject_features]

    @property
    def task_features(self) -> Sequence[str]:
        return self.terms.of_tasks

    def response(self, data: Judgments, method: Method) -> Response:
        if self.nests is None:
            return super().response(data, method)
        NestedResponse.require_choices(data)
        return NestedResponse(data, Nests.of(self.nests, data, self.terms.plain), self, method)

    def structure(self, setting: Setting) -> Structure:
        setting.require_preferences("Scale")
        data = setting.data
        item_features = self.terms.plain
        if self.individual:
            setting.refuse_dispersion("scores")
            if setting.method == "ml":  # With no population, each subject needs a whole scale.
                item_features = item_features or ("item",)
        items = Coding(
            data.item_table,
            data.items,
            item_features,
            crossed=self.terms.of_items,
            of_tasks=self.task_features,
        )
        if "time" in self.cell_keys:
            self._require_one_free_scale(setting)
            if setting.method != "ml":
                return self._drifting(setting, items)
        has_residual = bool(item_features) and setting.has_residual(self.item_residual, items)
        if isinstance(setting.response, NestedResponse):
            are_free = has_residual or not item_features
            setting.response.nests.require_identified(
                data.tasks, None if are_free else items.design
            )
        if not item_features and self._learns_item_spread(setting, items):
            if self.item_residual:
                return RandomScale(setting, items, clusters=np.zeros((len(data.items), 0)))
            clusters = cluster_design(data.tasks)
            if clusters is not None:  # With too many clusters, the fixed wide prior serves better.
                return RandomScale(setting, items, clusters)

        constraints = Constraints.of(items, self.monotone, setting.method)
        bends = find_bends(data, items, constraints, self._bending(setting, items), has_residual)
        design = ItemDesign(setting, self.prior, items, constraints, bends, has_residual)
        if self.segments:
            if self.terms.with_subjects:
                raise DataError(
                    "With segments, a subject's features predict their segment, so none can be in "
                    "an interaction. List them in subject_features."
                )
            return SegmentScales(setting, self.prior, design, self.segments, self.subject_features)

        subjects = Coding(data.subject_table, data.subjects, self.features_of("subject"))
        slopes = Slopes(
            subjects, data.relative_weights, self.subject_features, self.terms.with_subjects
        )
        if not self.individual:
            return LinearScale(setting, self.prior, design, slopes)
        if item_features:
            return PartWorths(setting, self.prior, design, slopes)
        return IndividualScale(setting, self.prior, design, slopes)

    def _require_one_free_scale(self, setting: Setting) -> None:
        """Refuse the options that a drift cannot go with."""
        if self.drift and setting.method == "ml":
            raise DataError(
                f"{option('drift', True)} needs a prior to tie one time to the next, and maximum "
                "likelihood has none. Use MAP or fit()."
            )
        rivals = {
            "item_features": self.item_features,
            "subject_features": self.subject_features,
            "individual": self.individual,
            "segments": self.segments,
            "item_residual": self.item_residual is False,
            "dispersion": self.dispersion != "common",
            "thresholds": setting.response.parameters.by_subject and self.dispersion == "common",
            "prior": self.prior.scale is not None,
        }
        for name, is_given in rivals.items():
            if is_given and (setting.method != "ml" or name == "individual"):
                raise DataError(
                    "These data have times, so the scores drift. Only one scale for everyone can, "
                    f"with free scores and a learned spread, so leave out {option(name)}. Or hold "
                    f"the scores constant with {option('drift', False)}; a wave can then be one of "
                    f"the {option('subject_features')}."
                )

    def _drifting(self, setting: Setting, no_features: Coding) -> DriftingScale:
        tasks = setting.data.tasks
        clusters = None if self.item_residual else cluster_design(tasks, may_fade=False)
        if clusters is None:
            clusters = np.zeros((len(tasks.items), 0))
        return DriftingScale(setting, no_features, clusters)

    def _learns_item_spread(self, setting: Setting, no_features: Coding) -> bool:
        """By default one free scale does, unless the user has given its scores a prior."""
        has_given_prior = self.prior.scale is not None or "item_score" in setting.named
        if self.item_residual is None and (self.differs_by_subject or has_given_prior):
            return False
        return setting.has_residual(self.item_residual, no_features)

    def _bending(self, setting: Setting, items: Coding) -> list[str]:
        """The features that may bend, if they are numbers."""
        for name in self.linear:
            if items.levels.get(name, True):
                raise DataError(
                    f"linear names {quoted(name)}, which was read as levels and not as numbers."
                )
        if setting.method == "ml" or self.item_residual is False:
            return []
        return [
            name for name in self.terms.plain if name not in (*self.linear, *self.task_features)
        ]
