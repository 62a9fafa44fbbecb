"""The options that the readers share, each with its type and its default."""

import functools
import inspect
from collections.abc import Callable, Sequence
from typing import Any, ParamSpec, TypedDict, TypeVar

from bayespref.errors import collected_statements, listing, suggestion
from bayespref.io.table import Source

_P = ParamSpec("_P")
_R = TypeVar("_R")


class Options(TypedDict, total=False):
    """Each reader takes those from `items` on, and the others that it names to `reader`."""

    subject: str | None
    task: str | None
    count: str | None
    weight: str | None
    best: str
    direction: str
    ties: str
    continuous: bool | None
    knots: int | Sequence[float] | None
    items: Source | None
    subjects: Source | Sequence[str] | None
    missing: Sequence[object] | None
    ignore: Sequence[str]
    exact_labels: bool
    categorical: Sequence[str]
    conditional: Sequence[str]
    labels: Source | None


ROLES = ("subject", "task", "count")
"""The options that name a column. Each defaults to its own name."""
DEFAULTS: dict[str, Any] = dict.fromkeys(Options.__annotations__) | {role: role for role in ROLES}
DEFAULTS.update(best="low", direction="best_first", ties="exact", exact_labels=False)
DEFAULTS.update(ignore=(), categorical=(), conditional=())

_ALWAYS = ("items", "missing", "ignore", "exact_labels", "categorical", "conditional", "labels")
BY_SUBJECT = ("subject", "subjects", "weight")
BY_ROW = (*BY_SUBJECT, "count")
BY_TASK = (*BY_ROW, "task")


def reader(*shared: str) -> Callable[[Callable[_P, _R]], Callable[_P, _R]]:
    """Make a constructor's `**options` stand for the `shared` options, and those that all take.

    They appear in its signature, from which help and the command line's flags are made, and a
    misspelt one is answered with the nearest name. The constructor gets all of them, and its name
    as `reader`. What it states while reading is kept with the data.
    """
    defaults = {name: DEFAULTS[name] for name in DEFAULTS if name in (*shared, *_ALWAYS)}
    keywords = [
        inspect.Parameter(
            name, inspect.Parameter.KEYWORD_ONLY, default=defaults[name], annotation=kind
        )
        for name, kind in Options.__annotations__.items()
        if name in defaults
    ]

    def decorate(function: Callable[_P, _R]) -> Callable[_P, _R]:
        signature = inspect.signature(function)
        signature = signature.replace(parameters=[*signature.parameters.values()][:-1] + keywords)
        names = list(signature.parameters)[1:]
        title = function.__qualname__.removesuffix(".__init__")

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

        checked.__signature__ = signature  # type: ignore[attr-defined]
        return checked

    return decorate
