"""Errors, warnings, and the helpers that word them."""

import difflib
import inspect
import numbers
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from pathlib import Path
from types import FrameType
from weakref import WeakKeyDictionary

_PACKAGE = str(Path(__file__).parent)
_Lists = ContextVar[tuple[list[str], ...]]
_WARNINGS: _Lists = ContextVar("warnings", default=())
_STATEMENTS: _Lists = ContextVar("statements", default=())
_SAID_OF_FITS: WeakKeyDictionary[object, set[str]] = WeakKeyDictionary()
_SAID: ContextVar[set[str] | None] = ContextVar("said", default=None)


class DataError(ValueError):
    """The data cannot be read, or cannot support what was asked of them."""


class FitWarning(UserWarning):
    """A reason to doubt a fit."""


class DataWarning(FitWarning):
    """A statement of what was done in reading the data, such as rows that were skipped."""


def warn(message: str, category: type[Warning] = FitWarning) -> None:
    """Warn at the first line outside this package, which is the user's own."""
    frame: FrameType | None = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame = frame.f_back
        level += 1
    if category is FitWarning:
        _collect(message, _WARNINGS)
        said = _SAID.get()
        if said is not None and not _has_filter(message):
            if message in said:
                return
            said.add(message)
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def without_repeats(fit: object) -> Iterator[None]:
    """Leave out the warnings that this fit's answers have given before, unless a filter rules them.

    Python's own memory does not serve: it goes by the line, and pandas often clears it.
    """
    token = _SAID.set(_SAID_OF_FITS.setdefault(fit, set()))
    try:
        yield
    finally:
        _SAID.reset(token)


def _has_filter(message: str) -> bool:
    return any(
        issubclass(FitWarning, category) and (pattern is None or pattern.match(message))
        for _, pattern, category, _, _ in warnings.filters
    )


def state(done: str, where: str = "") -> None:
    """Say what was done in reading. Fits and reports repeat `done`, so it must name no subject."""
    keep_statements([f"{done}."])
    where = re.sub("^The table(?:, |$)", "", where)  # A DataFrame has no name to give.
    warn(f"{done} ({where})." if where else f"{done}.", DataWarning)


def keep_statements(statements: Iterable[str]) -> None:
    """Add these to any `collected_statements`, with no warning."""
    for statement in statements:
        _collect(statement, _STATEMENTS)


def collected_warnings() -> AbstractContextManager[list[str]]:
    """A list of each FitWarning that `warn` gives within the block, even if filters hide it."""
    return _collecting(_WARNINGS)


def collected_statements() -> AbstractContextManager[list[str]]:
    """A list of what `state` says within the block."""
    return _collecting(_STATEMENTS)


@contextmanager
def _collecting(lists: _Lists) -> Iterator[list[str]]:
    said: list[str] = []
    token = lists.set((*lists.get(), said))
    try:
        yield said
    finally:
        lists.reset(token)


def _collect(message: str, lists: _Lists) -> None:
    for said in lists.get():
        if message not in said:
            said.append(message)


def quoted(value: object, width: int = 60) -> str:
    """A value as it should appear in a message: in quotes, on one line, not too long."""
    text = str(value)
    return repr(text if len(text) <= width else text[: width - 3] + "...")


def listing(values: Iterable[object], most: int = 8) -> str:
    """Quoted values separated by commas, cut short after `most`."""
    values = list(values)
    shown = ", ".join(quoted(value) for value in values[:most])
    return shown if len(values) <= most else f"{shown} and {len(values) - most:,} more"


def counted(number: float, noun: str) -> str:
    """'1 item' or '1,200 items'."""
    amount = f"{number:,.0f}" if number == round(number) else f"{number:,.2f}"
    return f"{amount} {noun}{'' if number == 1 else 's'}"


def suggestion(name: object, options: Iterable[object], cutoff: float = 0.6) -> str:
    """A sentence that offers the nearest option, or nothing if none is near."""
    by_lower_case = {str(known).lower(): known for known in options}
    near = difflib.get_close_matches(str(name).lower(), by_lower_case, 1, cutoff)
    return f" Did you mean {quoted(by_lower_case[near[0]])}?" if near else ""


def require_option(name: str, value: object, options: Sequence[str]) -> None:
    if not isinstance(value, str) or value not in options:
        raise ValueError(
            f"{name} must be one of {listing(options, 20)}, not {value!r}."
            + suggestion(value, options)
        )


def require_whole(name: str, value: object, least: int = 1) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def require_between(name: str, value: object, low: float, high: float) -> None:
    """Both ends are excluded."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and low < value < high):  # type: ignore[operator]
        bounds = f"above {low:g}" if high == float("inf") else f"between {low:g} and {high:g}"
        raise ValueError(f"{name} must be a number {bounds}, not {value!r}.")


def require_level(level: float | None) -> None:
    """The probability of an interval, or None for no interval."""
    if level is not None:
        require_between("level", level, 0, 1)


def require_flag(name: str, value: object) -> None:
    if not isinstance(value, bool):
        raise ValueError(f"{name} must be True or False, not {value!r}.")


class Spelling:
    """How messages name options and functions. This is Python's; the command line has its own."""

    def option(self, name: str, value: object) -> str:
        return f"{name}={'' if value is None else self.value(value)}"

    def value(self, value: object) -> str:
        if isinstance(value, list):
            return f"[{', '.join(map(_literal, value))}]"
        if isinstance(value, dict):
            pairs = (f"{self.value(key)}: {self.value(entry)}" for key, entry in value.items())
            return "{" + ", ".join(pairs) + "}"
        if isinstance(value, str) and '"' not in value:
            return f'"{value}"'
        return _literal(value)

    def method(self, name: str) -> str:
        functions = {"auto": "fit()", "posterior": "sample()", "approximate": "approximate()"}
        return functions.get(name, "optimize()")

    def reader(self, name: str) -> str:
        return name

    def named_prior(self, name: str, distribution: str) -> str:
        return f"prior=Prior(named={{{self.value(name)}: {self.value(distribution)}}})"

    def file_option(self, name: str, value: object, reader: str) -> str:
        return f"{reader}(path, {self.option(name, value)})"


def _literal(value: object) -> str:
    if value is ...:
        return "..."
    return f"{value:g}" if isinstance(value, float) else repr(value)


_spellings = [Spelling()]


def option(name: str, value: object = None) -> str:
    """An option, with any value, as the user would type it."""
    return _spellings[-1].option(name, value)


def method(name: str) -> str:
    """A way to fit, by its name on the command line."""
    return _spellings[-1].method(name)


def file_option(name: str, value: object, reader: str = "read_table") -> str:
    """An option that says how a file is to be read."""
    return _spellings[-1].file_option(name, value, reader)


def named_prior(name: str, distribution: str) -> str:
    return _spellings[-1].named_prior(name, distribution)


def reader_name(name: str) -> str:
    return _spellings[-1].reader(name)


@contextmanager
def spelled(spelling: Spelling) -> Iterator[None]:
    """Use this spelling in all messages until the block ends."""
    _spellings.append(spelling)
    try:
        yield
    finally:
        _spellings.pop()
