"""Sawtooth's .cho files, which list each respondent's tasks as lines of whole numbers."""

import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from bayespref.core import limits
from bayespref.core.spelling import option
from bayespref.errors import DataError, counted, listing, quoted
from bayespref.io.decoding import decode
from bayespref.io.packing import FilePath, read_bytes

NO_NONE, PLAIN_NONE, DUAL_NONE = range(3)


class _Lines:
    def __init__(self, path: FilePath) -> None:
        self.name = Path(path).name
        self.number = 0
        text = decode(read_bytes(path), self.name, reader="from_sawtooth")
        limits.require_cells(self.name, text.count("\n"), len(text) // 2)
        lines = enumerate(re.split(r"\r\n?|\n", text), 1)
        split = ((n, line.replace(",", " ").replace(";", " ").split()) for n, line in lines)
        self._left = [(n, cells) for n, cells in split if cells][::-1]

    def __bool__(self) -> bool:
        return bool(self._left)

    def cells(self, what: str, sizes: Sequence[int]) -> list[str]:
        if not self._left:
            raise DataError(
                f"{self.name} is cut short: after row {self.number}, {what} is missing."
            )
        self.number, cells = self._left.pop()
        if len(cells) not in sizes:
            raise self.fault(
                f"expected {what}, which is {counted(sizes[0], 'number')}, but found "
                f"{quoted(' '.join(cells))}. Is this a .cho file?"
            )
        return cells

    def whole(self, what: str, *sizes: int) -> list[int]:
        cells = self.cells(what, sizes)
        if not all(re.fullmatch("[0-9]{1,18}", one) for one in cells):
            raise self.fault(f"{what} must be whole numbers from 0, not {quoted(' '.join(cells))}.")
        return list(map(int, cells))

    def fault(self, problem: str) -> DataError:
        return DataError(f"{self.name}, row {self.number}: {problem}")


def read_cho(path: FilePath) -> tuple[pd.DataFrame, pd.DataFrame, int]:
    """A row per concept, indexed by line; the respondents' extra variables; and the kind of none.

    The features' columns are numbered from 0, and are NaN where the level is 0.
    """
    lines = _Lines(path)
    rows = []
    extras = {}
    form = None
    if not lines:
        raise DataError(f"{lines.name} is empty.")
    while lines:
        subject, n_extra, n_features, n_tasks, none = lines.whole("a respondent's first line", 5)
        if subject in extras:
            raise lines.fault(f"respondent {subject} is in the file twice.")
        if none > DUAL_NONE or not n_features:
            raise lines.fault("the third number must be above 0, and the fifth 0, 1 or 2.")
        form = form or (n_extra, n_features, none)
        if form != (n_extra, n_features, none):
            raise lines.fault(
                f"respondent {subject} differs from the first in the number of extra variables or "
                "of attributes, or in the none option."
            )
        extras[subject] = lines.cells("the extra variables", [n_extra]) if n_extra else []
        for task in range(1, n_tasks + 1):
            rows += [[subject, task, *row] for row in _concepts(lines, n_features, none)]
    if not rows or not form:
        raise DataError(f"{lines.name} has no tasks.")
    own = ["subject", "task", "line", "(alternative)", "(chosen)", "(would buy)"]
    long = pd.DataFrame(rows, columns=[*own, *range(form[1])]).set_index("line").rename_axis(None)
    long[list(range(form[1]))] = long[list(range(form[1]))].where(lambda levels: levels > 0)
    names = [f"extra{n + 1}" for n in range(form[0])]
    people = pd.DataFrame(list(extras.values()), pd.Index(list(extras), name="subject"), names)
    for table in (long, people):
        table.attrs.update(source=lines.name, separator=" ")
    people.attrs["row_noun"] = "respondent"
    return long, people, form[2]


def _concepts(lines: _Lines, n_features: int, none: int) -> Iterator[list[float]]:
    n_concepts, depth = lines.whole("a task's first line", 2)
    if depth != 1 or not n_concepts:
        raise lines.fault("only tasks with concepts and one choice, a depth of 1, can be read.")
    concepts = [
        (lines.whole("a concept's levels", n_features), lines.number) for _ in range(n_concepts)
    ]
    is_dual = none == DUAL_NONE
    chosen, *rest = lines.whole("a task's answer", *((4, 3) if is_dual else (2, 1)))
    if chosen > n_concepts + (none == PLAIN_NONE):
        raise lines.fault(f"concept {chosen} was chosen, but the task has {n_concepts}.")
    would_buy = rest[1] if is_dual else np.nan
    for position, (levels, line) in enumerate(concepts, 1):
        yield [line, position, chosen == position if chosen else np.nan, would_buy, *levels]


def feature_names(given: Sequence[str], n_features: int, in_codebook: Sequence[str]) -> list[str]:
    """The file names none, so they are the user's, or else a codebook's if it has as many."""
    plain = [f"attribute{n + 1}" for n in range(n_features)]
    is_named = len(in_codebook) == n_features and not set(in_codebook) & set(plain)
    names = list(given) or (list(in_codebook) if is_named else plain)
    if len(set(names)) != len(names) or len(names) != n_features:
        raise DataError(
            f"The file has {counted(n_features, 'attribute')}, so features needs that many "
            f"different names, unlike {listing(names, 15)}."
        )
    return names


def check_names(long: pd.DataFrame, levels: Mapping[str, Sequence[str]]) -> None:
    """A codebook in another order than the file's has the wrong number of levels somewhere."""
    if odd := [name for name, own in levels.items() if len(own) > long[name].max()]:
        raise DataError(
            f"The file has fewer levels of {listing(odd)} than the codebook, so its attributes may "
            f"be in another order. List their names in the file's order in "
            f"{option('features', [...])}."
        )
