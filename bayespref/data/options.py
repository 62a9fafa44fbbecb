"""The options that readers share. Each is declared, given its default and described once."""

import functools
import inspect
from collections.abc import Callable, Sequence
from typing import Any, ParamSpec, TypedDict, TypeVar, get_args

from bayespref.errors import collected_statements, listing, suggestion
from bayespref.io.table import Source

_P = ParamSpec("_P")
_R = TypeVar("_R")


class ItemOptions(TypedDict, total=False):
    """What every reader takes."""

    items: Source | None
    missing: Sequence[object] | None
    ignore: Sequence[str]
    exact_labels: bool
    categorical: Sequence[str]
    conditional: Sequence[str]
    labels: Source | None


class FeatureOptions(ItemOptions, total=False):
    subjects: Source | Sequence[str] | None


class SubjectOptions(FeatureOptions, total=False):
    subject: str | None
    weight: str | None


class RowOptions(SubjectOptions, total=False):
    """For tables with a judgment in each row."""

    count: str | None


class TaskOptions(RowOptions, total=False):
    """For tables in which a subject may have several tasks of several alternatives."""

    task: str | None


class ScaleOptions(TypedDict, total=False):
    """For answers that may be measurements."""

    continuous: bool | None
    knots: int | Sequence[float] | None


class RatingOptions(RowOptions, ScaleOptions):
    pass


class MatrixOptions(SubjectOptions, ScaleOptions):
    pass


class TieOptions(TypedDict, total=False):
    ties: str


class OutcomeOptions(RowOptions, TieOptions):
    pass


class ChoiceOptions(TaskOptions, TieOptions):
    pass


class PickOptions(TieOptions, total=False):
    direction: str


class ListOptions(FeatureOptions, PickOptions):
    pass


class FileOptions(FeatureOptions, TieOptions, total=False):
    """For files that name their subjects themselves."""

    weight: str | None


class OrderingOptions(TaskOptions, PickOptions):
    pass


class RankOptions(OrderingOptions, total=False):
    best: str


ROLES = ("subject", "task", "count")
"""The options that name a column. Each defaults to its own name."""

_SHARED: dict[str, tuple[object, str]] = {
    "subject": ("subject", "The column that names who judged, if there is one."),
    "task": ("task", "The column that tells one subject's tasks apart, if there is one."),
    "count": ("count", "The column of non-negative weights, if any. A task has just one."),
    "weight": (None, "The column of subjects' survey weights. They add no information."),
    "best": ("low", 'Whether the best item, or most alike pair, has the "low" or "high" rank.'),
    "direction": ("best_first", 'Whether subjects picked "best_first" or "worst_first".'),
    "ties": (
        "exact",
        '"exact" sums over the orders within a tie. Takane and Carroll\'s "weak" (never compared) '
        'and "strong" (found alike) bias the size of the scores.',
    ),
    "continuous": (None, "True takes numbers as measurements, and False as categories."),
    "knots": (
        None,
        "For measurements: the scale's two ends and any points between at which its transformation "
        "may bend, or how many to place. 2 makes it linear. By default at most 13.",
    ),
    "items": (None, "A table of the items' features, keyed by an item column or by the index."),
    "subjects": (None, "The same for the subjects; or a list of the table's own columns."),
    "missing": (
        None,
        "Codes that mean an empty answer, such as [-99]. Features are not affected. [] says that "
        "no cell is such a code, whatever it looks like.",
    ),
    "ignore": ((), "Columns to leave unread, whatever they look like."),
    "exact_labels": (False, "True keeps labels apart that differ only by letter case or a dot."),
    "categorical": ((), "Features whose numbers are codes for levels, and not amounts."),
    "conditional": ((), 'Features of the items in which an empty cell means "does not apply".'),
    "labels": (
        None,
        "A codebook: a table of `feature`, `level`, `label` and, for prices, `amount`. Its "
        'features get these levels in place of their codes. The feature "item" labels the items.',
    ),
}


def reader(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Spell out a reader's `**options: Unpack[...]` in its signature and its help.

    The reader then always gets all of them, and its own name as `reader`. A misspelt option is
    answered with the nearest name.
    """
    signature = inspect.signature(function)
    *own, gathered = signature.parameters.values()
    types = get_args(gathered.annotation)[0].__annotations__
    defaults: dict[str, Any] = {name: _SHARED[name][0] for name in _SHARED if name in types}
    shared = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=one, annotation=types[name])
        for name, one in defaults.items()
    ]
    names = [one.name for one in [*own[1:], *shared]]
    title = function.__qualname__.removesuffix(".__init__").replace("ChoiceReaders", "Choices")

    @functools.wraps(function)
    def checked(*args: _P.args, **kwargs: _P.kwargs) -> _R:
        for name in kwargs:
            if name not in names:
                raise TypeError(
                    f"{title} has no option {name!r}.{suggestion(name, names)} "
                    f"Its options are {listing(names[1:], 20)}."
                )
        with collected_statements() as statements:
            data = function(*args, **(defaults | kwargs), reader=title)  # type: ignore[arg-type]
        judgments: Any = args[0] if data is None else data
        judgments.statements = statements
        return data

    checked.__qualname__ = title + ".__init__" * (function.__name__ == "__init__")
    checked.__signature__ = signature.replace(parameters=[*own, *shared])  # type: ignore[attr-defined]
    return checked
