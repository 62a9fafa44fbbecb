"""What a score model is: its options, and how it meets data."""

from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import MISSING, dataclass, field, fields, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from bayespref.core import spelling
from bayespref.core.cells import Cells
from bayespref.core.distributions import Distribution, lognormal, spread_prior
from bayespref.core.parameters import Method
from bayespref.data import Judgments
from bayespref.data.tasks import Tasks
from bayespref.errors import listing, require_between, require_flag, require_option, suggestion
from bayespref.models.responses import Response, response_for
from bayespref.models.responses.links import LINKS
from bayespref.models.responses.thresholds import THRESHOLDS
from bayespref.models.structure import Setting, Structure

DEFAULT_SCALE = 2.5
DEFAULT_SPREAD = 1.0
"""Of the priors on scores and effects. Maps have their own."""
WIDE_SPREAD = lognormal(0, 1)
"""A scale's prior of a spread. It peaks at DEFAULT_SPREAD, and has room for five times that."""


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
    """

    scale: float | None = None
    spread: float | None = None
    exchangeable: bool = True
    named: Mapping[str, str] | None = field(default=None, hash=False)

    def __repr__(self) -> str:
        unusual = "" if self.exchangeable else ", exchangeable=False"
        unusual += f", named={self.named!r}" * bool(self.named)
        return f"Prior(scale={self.scale!r}, spread={self.spread!r}{unusual})"

    def __post_init__(self) -> None:
        require_flag("exchangeable", self.exchangeable)
        for name, value in (("scale", self.scale), ("spread", self.spread)):
            if value is not None:
                require_between(name, value, 0, np.inf)
        if not isinstance(self.named, Mapping | None):
            raise TypeError(
                f'named must be like {{"order_effect": "normal(0, 1)"}}, not {self.named!r}.'
            )
        named = {name: str(one) for name, one in parsed_priors(self).items()}
        object.__setattr__(self, "named", dict(sorted(named.items())) or None)


def subject_spread_prior(prior: Prior) -> Distribution:
    """Of a scale, unless another is named."""
    return spread_prior(prior.spread) if prior.spread else WIDE_SPREAD


def parsed_priors(prior: Prior) -> dict[str, Distribution]:
    return {str(name): Distribution.parsed(text) for name, text in (prior.named or {}).items()}


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Model:
    """Options that models share.

    Args:
        link: "logit" or "probit". None takes the model's default for the data.
        dispersion: "subject" gives each subject an error scale of their own. "common" is 1 for
            all. "estimated" is one for all, for fixed coordinates whose units are arbitrary.
        order_effect: Add a constant to the score of the item shown first (Pairs only).
        thresholds: For Ratings and Proximities: "common" to all subjects; "shifted" by each
            subject's own level; or every "subject"'s own. None takes "shifted" for preference
            maps, and otherwise "common".
        prior: The priors, if not the usual ones.
    """

    link: str | None = None
    dispersion: str = "common"
    order_effect: bool = False
    thresholds: str | None = "common"
    prior: Prior = field(default=Prior())

    in_words: ClassVar[str]
    """The model for a reader who is not a statistician."""
    free_without: ClassVar[tuple[str, ...]] = ("item_features",)
    """The lists of features that constrain the model, so that it is largest without any."""
    _links: ClassVar[tuple[str, ...]] = LINKS

    def __new__(cls, *_: object, **options: object) -> Any:
        known = [option.name for option in fields(cls)]
        for name in options:
            if name not in known:
                raise TypeError(
                    f"{cls.__name__} has no option {name!r}.{suggestion(name, known)} "
                    f"Its options are {listing(known, 20)}."
                )
        return super().__new__(cls)

    def __post_init__(self) -> None:
        if self.link is not None:
            require_option("link", self.link, self._links)
        require_option("dispersion", self.dispersion, ("common", "subject", "estimated"))
        if self.thresholds is not None:
            require_option("thresholds", self.thresholds, THRESHOLDS)
        require_flag("order_effect", self.order_effect)
        if not isinstance(self.prior, Prior):
            raise TypeError(f"prior must be a bayespref.Prior, not {self.prior!r}.")

    def __repr__(self) -> str:
        shown = []
        for option in sorted(fields(self), key=lambda option: option.kw_only is True):
            value = getattr(self, option.name)
            if isinstance(value, pd.DataFrame):
                shown.append(f"{option.name}=<{len(value)} rows>")
            elif option.default is MISSING or value != option.default or option.name == "dims":
                shown.append(f"{option.name}={list(value) if type(value) is tuple else value!r}")
        return f"{type(self).__name__}({', '.join(shown)})"

    def __eq__(self, other: object) -> bool:
        if type(other) is not type(self):
            return NotImplemented
        pairs = zip(self.options.values(), other.options.values(), strict=True)
        return all(
            isinstance(a, pd.DataFrame) and a.equals(b)
            if isinstance(a, pd.DataFrame) or isinstance(b, pd.DataFrame)
            else a == b
            for a, b in pairs
        )

    def __hash__(self) -> int:
        return hash(repr(self))

    @property
    @abstractmethod
    def differs_by_subject(self) -> bool:
        """Whether two subjects can score an item differently."""

    @property
    def has_subject_parameters(self) -> bool:
        """Whether those differences are estimated, rather than given."""
        return self.differs_by_subject

    @property
    def needs_several_subjects(self) -> bool:
        """Whether it makes no sense for a single subject, or for a group taken as one."""
        return False

    @property
    def options(self) -> dict[str, Any]:
        """The keywords that make this model."""
        return {option.name: getattr(self, option.name) for option in fields(self)}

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

    def features_of(self, noun: str) -> Sequence[str]:
        """The features of each "item" or "subject" that the scores depend on."""
        return ()

    @property
    def subject_interactions(self) -> Sequence[tuple[str, str]]:
        """Pairs of an item feature and a subject feature, where that moves no other worth."""
        return ()

    @property
    def task_features(self) -> Sequence[str]:
        """The items' features that are the same throughout a task, and only modify others."""
        return ()

    @property
    def levelled_features(self) -> Sequence[str]:
        """Those that it takes as levels, even if they are numbers."""
        return ()

    @property
    def has_fixed_size(self) -> bool:
        """Whether the scores lack the freedom to grow or shrink all together."""
        return False

    def has_unit_size(self, data: Judgments) -> bool:
        """Whether the scores are held at one size, so that the response estimates its error."""
        return False

    @property
    def default_thresholds(self) -> str:
        return "common"

    def typical_spread(self, name: str, usual: float) -> float:
        """Under any prior of that name. MAP holds the spread there."""
        named = parsed_priors(self.prior)
        return named[name].typical if name in named else usual

    def meeting(self, data: Judgments) -> "Model":
        """An equal model that knows whatever its options leave to the data."""
        return self

    def response(self, data: Judgments, method: Method) -> Response:
        return response_for(data, self.link or self._default_link(data), self, method)

    def slot_cells(self, tasks: Tasks) -> Cells:
        """The cell that each slot shows."""
        return Cells(tasks.subject[tasks.task], tasks.item, tasks.other)

    @abstractmethod
    def structure(self, setting: Setting) -> Structure:
        """Meet the data, or refuse them with the reason."""

    def _check_item_residual(self, is_wanted: bool | None, is_possible: bool) -> None:
        if is_wanted is not None:
            require_flag("item_residual", is_wanted)
        if is_wanted and not is_possible:
            raise ValueError(
                f"{spelling.option('item_residual', True)} is what the items' features leave "
                f"unexplained, so in this model it needs {spelling.option('item_features')}."
            )

    def _prior_without(self, name: str) -> Prior:
        named = {other: one for other, one in (self.prior.named or {}).items() if other != name}
        return replace(self.prior, named=named)

    def _default_link(self, data: Judgments) -> str:
        return "probit" if data.is_measured else "logit"

    def _freeze_names(self, *options: str) -> None:
        """Store lists of column names as tuples, so that they cannot change afterwards."""
        for option in options:
            value = getattr(self, option)
            names = (value,) if isinstance(value, str) else () if value is None else value
            if not isinstance(names, Iterable) or not all(isinstance(name, str) for name in names):
                raise TypeError(f"{option} must be a list of column names, not {value!r}.")
            if len(set(names)) < len(tuple(names)):
                raise ValueError(f"{option} names a column twice: {listing(names)}.")
            object.__setattr__(self, option, tuple(names))
