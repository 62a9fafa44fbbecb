"""A score model as the user specifies it: its options and priors, before there are data."""

from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import MISSING, dataclass, field, fields, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from bayespref.core.cells import Cells
from bayespref.core.parameters import Method
from bayespref.core.priors import Distribution, lognormal, spread_prior
from bayespref.data import Judgments, Rankings
from bayespref.data.tasks import Tasks
from bayespref.errors import (
    DataError,
    listing,
    option,
    require_between,
    require_flag,
    require_option,
    require_whole,
    suggestion,
)
from bayespref.models.responses import Response, response_for
from bayespref.models.responses.links import LINKS
from bayespref.models.responses.thresholds import THRESHOLDS
from bayespref.models.structure import Setting, Structure

DEFAULT_SCALE = 2.5
"""The standard deviation of the normal prior on scores and effects. Maps have their own."""
DEFAULT_SPREAD = 1.0
"""The typical standard deviation of subjects, or of items, around their population's mean."""
WIDE_SPREAD = lognormal(0, 1)
"""A scale's prior on such a spread. Its median is DEFAULT_SPREAD, and it allows five times that."""


@dataclass(frozen=True)
class Prior:
    """A model's priors. None takes the model's default.

    Args:
        scale: The standard deviation of the normal prior on item scores, coordinates and effects.
            Giving it stops a scale from learning its items' spread. A posterior learns the size of
            a map, for which this is only the typical value.
        spread: The typical standard deviation of subjects around their population. A posterior
            learns the spread, under a gamma prior with this mean; MAP holds it at this value. It
            does not govern dispersions, thresholds or raters' levels. By default a scale's spread
            has the wider prior lognormal(0, 1).
        exchangeable: False gives each contrast of a feature's levels a spread of its own, so that
            individual part-worths depend on what the levels are called. Only to repeat old fits.
        named: Priors in place of the usual ones, by the names that `priors` lists. Each is one of
            Stan's distributions with numbers only, as in {"subject_spread": "lognormal(-1, 0.2)"}.
        factors: How many factors make the correlations between subjects' part-worths, or "all" to
            leave every correlation free. By default "all" for up to 36 part-worths, and
            otherwise from 5 to 20, as the data call for.
        sparse_loadings: False gives those factors normal loadings, which understate the
            correlations within small groups of items. Only to repeat old fits.
    """

    scale: float | None = None
    spread: float | None = None
    exchangeable: bool = True
    named: Mapping[str, str] | None = field(default=None, hash=False)
    factors: int | str | None = None
    sparse_loadings: bool = True

    def __repr__(self) -> str:
        shown = f"scale={self.scale!r}, spread={self.spread!r}"
        if not self.exchangeable:
            shown += ", exchangeable=False"
        if self.named:
            shown += f", named={self.named!r}"
        if self.factors:
            shown += f", factors={self.factors!r}"
        if not self.sparse_loadings:
            shown += ", sparse_loadings=False"
        return f"Prior({shown})"

    def __post_init__(self) -> None:
        require_flag("exchangeable", self.exchangeable)
        require_flag("sparse_loadings", self.sparse_loadings)
        if isinstance(self.factors, str):
            require_option("factors", self.factors, ("all",))
        elif self.factors is not None:
            require_whole("factors", self.factors)
        for name, value in (("scale", self.scale), ("spread", self.spread)):
            if value is not None:
                require_between(name, value, 0, np.inf)
        if not isinstance(self.named, Mapping | None):
            raise TypeError(
                f'named must be like {{"order_effect": "normal(0, 1)"}}, not {self.named!r}.'
            )
        named = {name: str(distribution) for name, distribution in parsed_priors(self).items()}
        object.__setattr__(self, "named", dict(sorted(named.items())) or None)


def subject_spread_prior(prior: Prior) -> Distribution:
    """A scale's prior on its subjects' spread, unless the user names another."""
    return spread_prior(prior.spread) if prior.spread else WIDE_SPREAD


def parsed_priors(prior: Prior) -> dict[str, Distribution]:
    return {str(name): Distribution.parsed(text) for name, text in (prior.named or {}).items()}


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Model:
    """The options that all score models share.

    A subclass is a frozen dataclass whose fields are its options. It must define `in_words`,
    `differs_by_subject` and `structure`. The defaults of the rest suit a model that has no
    features, map or segments.

    Args:
        link: "logit" or "probit". None takes the model's default for the data.
        dispersion: "subject" gives each subject an error scale of their own, and "item" each
            item (Thurstone's Case III). "common" is 1 for all. "estimated" is one for all, for
            fixed coordinates whose units are arbitrary.
        order_effect: Add a constant to the score of the item shown first (Pairs only). By default
            only if the data say which ground was `neutral`.
        thresholds: For Ratings and Proximities: "common" to all subjects; "shifted" by each
            subject's own level; or every "subject"'s own. None takes "shifted" for preference
            maps, and otherwise "common".
        prior: The priors, if not the usual ones.
    """

    link: str | None = None
    dispersion: str = "common"
    order_effect: bool | None = None
    thresholds: str | None = "common"
    prior: Prior = field(default=Prior())

    in_words: ClassVar[str]
    """The model for a reader who is not a statistician."""
    free_without: ClassVar[tuple[str, ...]] = ("item_features",)
    """The options whose features restrict the model, so that it is most general without any."""
    _links: ClassVar[tuple[str, ...]] = LINKS

    def __new__(cls, *_: object, **options: object) -> Any:
        known = [setting.name for setting in fields(cls)]
        for name in options:
            if name not in known:
                raise TypeError(
                    f"{cls.__name__} has no setting {name!r}.{suggestion(name, known)} "
                    f"Its options are {listing(known, 20)}."
                )
        return super().__new__(cls)

    def __post_init__(self) -> None:
        if self.link is not None:
            require_option("link", self.link, self._links)
        require_option("dispersion", self.dispersion, ("common", "subject", "item", "estimated"))
        if self.thresholds is not None:
            require_option("thresholds", self.thresholds, THRESHOLDS)
        if self.order_effect is not None:
            require_flag("order_effect", self.order_effect)
        if not isinstance(self.prior, Prior):
            raise TypeError(f"prior must be a bayespref.Prior, not {self.prior!r}.")

    def __repr__(self) -> str:
        shown = []
        for setting in sorted(fields(self), key=lambda setting: setting.kw_only is True):
            value = getattr(self, setting.name)
            if isinstance(value, pd.DataFrame):
                shown.append(f"{setting.name}=<{len(value)} rows>")
            elif setting.default is MISSING or value != setting.default or setting.name == "dims":
                shown.append(f"{setting.name}={list(value) if type(value) is tuple else value!r}")
        return f"{type(self).__name__}({', '.join(shown)})"

    def __eq__(self, other: object) -> bool:
        if type(other) is not type(self):
            return NotImplemented
        return all(map(_are_equal, self.options.values(), other.options.values()))

    def __hash__(self) -> int:
        return hash(repr(self))

    @property
    def options(self) -> dict[str, Any]:
        """The keywords that make this model."""
        return {option.name: getattr(self, option.name) for option in fields(self)}

    # Required.

    @property
    @abstractmethod
    def differs_by_subject(self) -> bool:
        """Whether two subjects can score an item differently."""

    @abstractmethod
    def structure(self, setting: Setting) -> Structure:
        """Set the model up for these data, or raise a DataError that says why it cannot be."""

    # What the scores depend on.

    @property
    def cell_keys(self) -> Sequence[str]:
        """What scores depend on besides subject and items: names of numbers by task in `Tasks`.

        Each becomes a key of the cells. Tasks that have None there, and cells that no task shows,
        lack the key. The structure scores those at a reference value of its choice.
        """
        return ()

    def slot_cells(self, tasks: Tasks) -> Cells:
        """The cell that each slot of these tasks shows, or with teams each of their `members`."""
        tasks = tasks.members
        by_task = {name: getattr(tasks, name) for name in ("subject", *self.cell_keys)}
        by_slot = {name: key[tasks.task] for name, key in by_task.items() if key is not None}
        return Cells(item=tasks.item, other=tasks.other, **by_slot)

    def features_of(self, noun: str) -> Sequence[str]:
        """The features of each "item" or "subject" that the scores depend on."""
        return ()

    @property
    def subject_interactions(self) -> Sequence[tuple[str, str]]:
        """Pairs of an item feature and a subject feature that changes only its part-worth."""
        return ()

    @property
    def task_features(self) -> Sequence[str]:
        """The items' features that are the same throughout a task, and only modify others."""
        return ()

    @property
    def levelled_features(self) -> Sequence[str]:
        """The features that are taken as levels, even if they are numbers."""
        return ()

    def resolved(self, data: Judgments) -> "Model":
        """An equal model that has resolved whatever its options leave to the data."""
        return self

    # Subjects, maps and segments.

    @property
    def has_subject_parameters(self) -> bool:
        """Whether the subjects' differences are estimated, rather than given."""
        return self.differs_by_subject

    @property
    def has_free_subject_scores(self) -> bool:
        """Whether each subject has a parameter for every item's score."""
        features = self.features_of("item")
        is_individual = bool(self.options.get("individual")) and not self.n_dims
        return is_individual and (not features or "item" in features)

    @property
    def needs_several_subjects(self) -> bool:
        """Whether it makes no sense for a single subject, or for a group taken as one."""
        return False

    @property
    def n_dims(self) -> int:
        """The dimensions of its map, or 0 if it makes none."""
        return 0

    @property
    def n_segments(self) -> int:
        """Its latent segments, or 0 if it has none."""
        return 0

    def with_segments(self, n_segments: int, data: Judgments) -> "Model":
        """The nearest model that has fewer segments, to compare with."""
        raise TypeError(f"{self!r} has no segments to compare.")

    # The response process that it is joined to.

    def response(self, data: Judgments, method: Method) -> Response:
        return response_for(data, self.link or self._default_link(data), self, method)

    def _default_link(self, data: Judgments) -> str:
        return "probit" if data.is_measured or self.dispersion == "item" else "logit"

    @property
    def default_thresholds(self) -> str:
        return "common"

    @property
    def has_fixed_size(self) -> bool:
        """Whether the scores lack the freedom to grow or shrink all together."""
        return False

    def has_unit_size(self, data: Judgments) -> bool:
        """Whether the scores are held at one size, so that the response estimates its error."""
        return False

    # Tools for subclasses.

    def typical_spread(self, name: str, usual: float) -> float:
        """The typical value of the user's prior of this name, or else `usual`. MAP holds it."""
        named = parsed_priors(self.prior)
        return named[name].typical if name in named else usual

    def _prior_without(self, name: str) -> Prior:
        named = dict(self.prior.named or {})
        named.pop(name, None)
        return replace(self.prior, named=named)

    def _check_item_residual(self, is_wanted: bool | None, is_possible: bool) -> None:
        if is_wanted is not None:
            require_flag("item_residual", is_wanted)
        if is_wanted and not is_possible:
            raise ValueError(
                f"{option('item_residual', True)} is what the items' features leave "
                f"unexplained, so in this model it needs {option('item_features')}."
            )

    def _freeze_names(self, *options: str) -> None:
        """Store lists of column names as tuples, so that they cannot change afterwards."""
        for setting in options:
            names = getattr(self, setting)
            if names is None:
                names = ()
            elif isinstance(names, str):
                names = (names,)
            if not isinstance(names, Iterable) or not all(isinstance(name, str) for name in names):
                raise TypeError(f"{setting} must be a list of column names, not {names!r}.")
            if len(set(names)) < len(tuple(names)):
                raise ValueError(f"{setting} names a column twice: {listing(names)}.")
            object.__setattr__(self, setting, tuple(names))


def _are_equal(first: object, second: object) -> bool:
    if isinstance(first, pd.DataFrame):
        return first.equals(second)
    return not isinstance(second, pd.DataFrame) and first == second


def as_modelled(model: Model, data: Judgments) -> Judgments:
    """The data to fit, where they name no subjects and the model gives each subject parameters.

    A ranking with a count of n is then that of n subjects, and not one subject's n times over.
    Other judgments with counts are refused, since nothing says which of them go together.
    """
    # `Problem` refuses arguments of the wrong type.
    if not (isinstance(model, Model) and isinstance(data, Judgments)) or data.names_subjects:
        return data
    if not data.counts_people:
        are_ballots = isinstance(data, Rankings) and len(data.subjects) == 1 < len(data.tasks)
        return data.one_subject_each() if are_ballots and model.needs_several_subjects else data
    response_differs = model.dispersion == "subject" or model.thresholds not in (None, "common")
    if not (response_differs or model.has_subject_parameters):
        return data
    if isinstance(data, Rankings):
        return data.one_subject_each()
    if len(data.subjects) == 1 and not (response_differs or model.needs_several_subjects):
        return data
    raise DataError(
        f"{model!r} gives each subject parameters, but these data have counts and no subject "
        f"column, so they do not say which {data.noun}s one subject made. Add that column, or fit "
        "one Scale() for all. If each count is another subject, use data.one_subject_each()."
    )
