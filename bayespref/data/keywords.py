"""Misspelt keyword arguments, answered with the nearest name."""

import functools
import inspect
from collections.abc import Callable
from typing import ParamSpec, TypeVar

from bayespref.errors import listing, suggestion

_P = ParamSpec("_P")
_R = TypeVar("_R")


def checks_keywords(*passed_on: str) -> Callable[[Callable[_P, _R]], Callable[_P, _R]]:
    """Decorate a reader. `passed_on` are the names that its `**options` may hold."""

    def decorate(reader: Callable[_P, _R]) -> Callable[_P, _R]:
        parameters = list(inspect.signature(reader).parameters.values())[1:]
        names = [one.name for one in parameters if one.kind != one.VAR_KEYWORD] + list(passed_on)
        title = reader.__qualname__.removesuffix(".__init__")

        @functools.wraps(reader)
        def checked(*args: _P.args, **kwargs: _P.kwargs) -> _R:
            for name in kwargs:
                if name not in names:
                    raise TypeError(
                        f"{title} has no option {name!r}.{suggestion(name, names)} "
                        f"Its options are {listing(names[1:], 20)}."
                    )
            return reader(*args, **kwargs)

        return checked

    return decorate
