"""A user's table, with its columns found by name and its faults reported by cell."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from os import PathLike
from typing import NoReturn, Self, TypeAlias

import numpy as np
import pandas as pd

from bayespref.core import limits
from bayespref.core.arrays import Array
from bayespref.errors import (
    DataError,
    file_option,
    keep_statements,
    listing,
    option,
    quoted,
    suggestion,
)
from bayespref.io.files import FilePath, read_expecting
from bayespref.io.headers import without_survey_headers
from bayespref.io.labels import as_text, factorized, fold, label_index, lookalikes
from bayespref.io.numbers import (
    AmbiguousNumberError,
    is_missing,
    numbers_written_with,
    parse_numbers,
)

Source: TypeAlias = pd.DataFrame | FilePath

_ERROR_CELLS = frozenset({"#DIV/0!", "#N/A", "#NAME?", "#NULL!", "#NUM!", "#REF!", "#VALUE!"})
_DECIMAL_COMMA = re.compile(r"\s*-?[0-9.]+,(?:[0-9]{1,2}|[0-9]{4,})\s*")
_NOT_MISSPELLINGS = frozenset({"account", "country", "county", "worth"})
_MOST_CODES = 4


@dataclass(frozen=True)
class Origin:
    """What is known of the file that cells came from.

    A DataFrame from `read_table` carries these in its `attrs`, which a `Table` reads just once.

    Attributes:
        source: The file's name, or None for the user's own DataFrame.
        row_noun: What the index counts.
        codes: In SPSS, the code of each value label, by column. A rank may have labels too.
        variable_labels, questions: The wording of each column in SPSS, and in Qualtrics.
    """

    source: str | None = None
    row_noun: str = "row"
    decimal: str | None = None
    separator: str | None = None
    has_header: bool = True
    codes: Mapping[str, Mapping[object, object]] = field(default_factory=dict)
    variable_labels: Mapping[str, str] = field(default_factory=dict)
    questions: Mapping[str, str] | None = None

    def on(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Put these facts in the `attrs` of a new frame that will be kept without its `Table`."""
        frame.attrs.update(vars(self))
        return frame


@dataclass(frozen=True)
class Column:
    """A column as codes into its distinct cells, so that each cell is parsed once."""

    table: "Table"
    name: str
    series: pd.Series

    @cached_property
    def _coded(self) -> tuple[Array, list[object]]:
        try:
            codes, cells = factorized(self.series)
        except (TypeError, NotImplementedError):
            raise DataError(
                f"{self.table.source}, column {quoted(self.name)}: each cell must hold one value."
            ) from None
        # Code -1 marks an empty cell, so one more entry makes it index as such.
        narrowest = np.min_scalar_type(-1 - len(cells))
        return codes.astype(narrowest), [*cells.tolist(), ""]

    @property
    def cells(self) -> list[object]:
        """The distinct cells, and last the empty one."""
        return self._coded[1]

    @cached_property
    def texts(self) -> list[str]:
        return [as_text(cell) for cell in self.cells]

    def by_row(self, by_cell: Sequence[object] | Array) -> Array:
        """A value for each row, from a value for each of `cells`."""
        return np.asarray(by_cell).take(self._coded[0])

    def text_by_row(self) -> Array:
        return self.by_row(np.array(self.texts, dtype=object))

    def missing(self) -> Array:
        return self.by_row([is_missing(cell) for cell in self.cells])

    def blank(self) -> Array:
        """Whether each row's cell is empty. Unlike `missing`, this takes "NA" for a word."""
        return self.by_row([not text for text in self.texts])

    @property
    def has_blanks(self) -> bool:
        """Whether any row is `blank`, without a look at each."""
        return not all(self.texts[:-1]) or self._coded[0].min(initial=0) < 0

    def matches(self, test: Callable[[str], object]) -> Array:
        """Whether each row's folded text passes the test."""
        return self.by_row([bool(test(fold(text))) for text in self.texts])

    def holds(self, codes: Collection[object]) -> Array:
        """Whether each row's cell is one of these words or numbers."""
        return self.by_row(self._among(self.cells, codes))

    def with_cells(self, cells: Array | pd.Series) -> "Column":
        """Other cells, whose faults are reported in this column's place."""
        return replace(self, series=pd.Series(cells))

    def without(self, codes: Collection[object]) -> "Column":
        """The same column, but empty where it `holds` these."""
        if not len(codes):
            return self
        if isinstance(self.series.dtype, pd.CategoricalDtype):
            levels = self.series.cat.categories
            dropped = levels[self._among(levels, codes)]
            return self.with_cells(self.series.cat.remove_categories(dropped))
        return self.with_cells(self.series.mask(self.holds(codes)))

    def without_missing(self) -> "Column":
        """The same column, but empty where it holds one of the user's codes for no answer."""
        return self.without(self.table.missing or ())

    def only(self, rows: Array) -> "Column":
        """The same column, but empty in all other rows."""
        return self.with_cells(self.series.where(rows))

    def unlabelled(self, cells: Sequence[object]) -> Sequence[object]:
        """These cells, with any value labels of SPSS turned back into their codes."""
        codes = self.table.origin.codes.get(self.name)
        return [codes.get(cell, cell) for cell in cells] if codes else cells

    def _among(self, cells: Sequence[object], codes: Collection[object]) -> Array:
        words = set(map(fold, codes))
        is_number = np.isin(_plain_numbers(self.unlabelled(cells)), _plain_numbers(codes))
        return is_number | np.array([fold(cell) in words for cell in cells], bool)

    def numbers_or_nan(self) -> Array:
        if pd.api.types.is_any_real_numeric_dtype(self.series):
            return self.series.to_numpy(dtype=float, na_value=np.nan)
        cells = self.unlabelled(self.cells)
        try:
            parsed = parse_numbers(
                cells, self.table.origin.decimal, self.table.may_use_decimal_commas
            )
        except AmbiguousNumberError as error:
            self.fail(
                int(np.argmax(self._coded[0] == error.args[0])),
                "could have a decimal mark or a thousands mark. Say which is the decimal mark, "
                f"as in {file_option('decimal', ',')}.",
            )
        return self.by_row(parsed)

    def numbers(self, allow_missing: bool | Array = False) -> Array:
        """Finite numbers, or NaN for an empty cell where `allow_missing`, which may be by row."""
        values = self.numbers_or_nan()
        bad = ~np.isfinite(values)
        if bad.any():
            self.reject(bad & ~(self.missing() & allow_missing), "is not a finite number.")
        return values

    def counts(self, allow_missing: bool | Array) -> Array:
        """The same, for numbers that say how often."""
        counts = self.numbers(allow_missing)
        self.reject(counts < 0, "is negative, and a count cannot be.")
        self.reject(counts > limits.COUNT, f"is above {limits.COUNT:g}, the limit for a count.")
        return counts

    def coded(self, words: Mapping[str, float]) -> Array:
        """What each cell means, looked up as a word or else as a number; NaN if neither."""
        meanings = [words.get(fold(text), np.nan) for text in self.texts]
        as_numbers = [words.get(f"{number:.15g}", np.nan) for number in _plain_numbers(self.texts)]
        return self.by_row(np.where(np.isnan(meanings), as_numbers, meanings))

    def unread(self, values: Array) -> Array:
        """The rows that have a cell, but no finite number in `values`."""
        is_unread = ~np.isfinite(values)
        return is_unread & ~self.missing() if is_unread.any() else is_unread

    def place(self, row: int) -> str:
        headers = self.table.headers.get(self.name)
        name = self.name if headers is None else headers[row]
        return f"{self.table.place(row)}, column {quoted(name)}"

    def fail(self, row: int, problem: str) -> NoReturn:
        cell = self.texts[self._coded[0][row]]
        value = quoted(cell) if cell else "an empty cell"
        raise DataError(f"{self.place(row)}: {value} {problem}")

    def reject(self, bad: Array, problem: str) -> None:
        """Raise for the first row marked `bad`, if there is one."""
        if bad.any():
            self.fail(int(bad.argmax()), problem + more_like_it(bad.sum()))

    def reject_error_cells(self) -> None:
        if not _ERROR_CELLS.isdisjoint(self.texts):
            is_error = self.by_row([text in _ERROR_CELLS for text in self.texts])
            self.reject(is_error, "is a spreadsheet error.")

    def reject_unread(self, is_unread: Array, problem: str) -> None:
        """Raise for answers that could not be read, and offer to skip them."""
        if is_unread.any():
            self.reject(is_unread, problem + self.advice_to_skip(is_unread))

    def advice_to_skip(self, is_unread: Array) -> str:
        """A sentence on `missing`, unless these cells seem to be answers in another spelling."""
        texts = self.text_by_row()
        codes = list(pd.unique(texts[is_unread]))
        numbers = numbers_written_with(codes, ".")
        has_figure = np.array([bool(re.search(r"\d", code)) for code in codes], dtype=bool)
        if not 0 < len(codes) <= _MOST_CODES or (has_figure & np.isnan(numbers)).any():
            return ""
        rest = set(texts[~is_unread & ~self.missing()])
        share = is_unread.mean()
        leaves_one_answer = len(rest) < 2 and share > 0.1 and is_unread.sum() > 1
        if not rest or leaves_one_answer or (len(codes) > 1 and share > 0.5):
            return ""
        codes = [code if np.isnan(n) else float(n) for code, n in zip(codes, numbers, strict=True)]
        return f" If that means no answer, list it in {option('missing', codes)}."

    def reject_codes(self, is_code: Array, why: str, otherwise: str = "an answer") -> None:
        """Raise for cells that can be read, but may be codes for no answer."""
        if is_code.any() and not self.table.stands_as_given:
            codes = pd.unique(self.text_by_row()[is_code])
            numbers = numbers_written_with(codes, ".")
            listed = list(codes) if np.isnan(numbers).any() else sorted(set(numbers.tolist()))
            self.reject(
                is_code,
                f"{why} If it means no answer, list it in {option('missing', listed)}. If it is "
                f"{otherwise}, pass {option('missing', [])}.",
            )


def more_like_it(n_faults: int) -> str:
    return f" ({n_faults - 1:,} more like it.)" if n_faults > 1 else ""


def names_of(columns: Iterable[Column]) -> list[str]:
    return [column.name for column in columns]


def numbers_in(columns: Iterable[Column]) -> Array:
    """Rows by columns, with NaN for any cell that is no number."""
    return np.column_stack([column.numbers_or_nan() for column in columns])


def as_code(cell: object) -> str:
    """One spelling for 2, "2.0" and "2e0", and for a word in any letter case."""
    number = _plain_numbers([cell])[0]
    return fold(cell) if np.isnan(number) else f"{number:.15g}"


def _plain_numbers(cells: Iterable[object]) -> Array:
    """Codes as numbers. No code is large enough to have a thousands mark."""
    return numbers_written_with([as_text(cell).replace(",", ".") for cell in cells], ".")


def refuse_lookalikes(
    columns: Sequence[Column], labels: pd.Index, noun: str, otherwise: str
) -> None:
    """Raise for the rarest of any labels that differ only by letter case, spaces or a final dot."""
    if alike := lookalikes(labels):
        texts = np.concatenate([column.text_by_row() for column in columns])
        rarest = min(alike, key=lambda label: np.sum(texts == label))
        others = listing(label for label in alike if label != rarest)
        problem = f"is nearly the same as {others}. If they are one {noun}, spell them alike."
        for column in columns:
            column.reject(column.text_by_row() == rarest, f"{problem} {otherwise}")


class Table:
    """A DataFrame or file, or a long form of one. The DataFrame is never changed.

    Args:
        source: The cells. Each row's label in the index says where it stood.
        expected: The names of columns that it should have, by which a file's header is found.
        origin: Where the cells came from. By default a file, or the frame's `attrs`, say so.

    Attributes:
        missing: The user's codes for no answer. An empty list says that there are none.
        exact_labels: Whether labels that are nearly alike are meant to differ.
        readings: How anything that could be meant otherwise was read, for summaries to say.
        headers: In a long form, by column: the user's column that each row's cell stood in.
        skip_reason: What leaves a task without an answer, besides an empty cell.
    """

    missing: list[object] | None = None
    exact_labels = True
    skip_reason: str = ""
    frame: pd.DataFrame
    origin: Origin

    def __init__(
        self,
        source: "Source | Table",
        expected: Iterable[str | Iterable[str] | None] = (),
        origin: Origin | None = None,
    ) -> None:
        groups = ([names] if isinstance(names, str) else names for names in expected if names)
        self.expected = [name for group in groups for name in group]
        self.headers: dict[str, Array] = {}
        if isinstance(source, Table):
            self.headers = source.headers
            self.skip_reason = source.skip_reason
            origin = source.origin
            source = source.frame
        elif isinstance(source, str | PathLike):
            source = read_expecting(source, self.expected)
        if not isinstance(source, pd.DataFrame):
            raise TypeError(f"Expected a DataFrame or a path, not {type(source).__name__}.")
        if origin is None:
            source = without_survey_headers(source)
            keep_statements(source.attrs.get("statements", ()))
            known = source.attrs.keys() & {fact.name for fact in fields(Origin)}
            origin = Origin(**{fact: source.attrs[fact] for fact in known})
        self.frame = self._whole = source
        self.origin = origin
        self.from_file = origin.source is not None
        self.source = origin.source or "The table"
        self.readings: dict[str, str] = {}
        self._used: set[str] = set()
        if not len(source) or (self.index_is_row_numbers and source.empty):
            raise DataError(f"{self.source} has no rows of data.")
        # A file's rows are numbered as pandas would number them.
        self.row_names = pd.RangeIndex(len(self)) if self.index_is_row_numbers else source.index

    def __len__(self) -> int:
        return len(self.frame)

    @property
    def names(self) -> list[str]:
        return [as_text(name) for name in self.frame.columns]

    @property
    def columns(self) -> list[Column]:
        return [Column(self, as_text(name), cells) for name, cells in self.frame.items()]

    @property
    def questions(self) -> dict[str, str]:
        """In a Qualtrics export, the wording of each column that holds answers."""
        names = set(self.names)
        return {name: text for name, text in (self.origin.questions or {}).items() if name in names}

    @property
    def wordings(self) -> Mapping[str, str]:
        """The same, or the variable labels in which an SPSS export has them."""
        return self.questions or self.origin.variable_labels

    @property
    def index_is_row_numbers(self) -> bool:
        """Whether this is a file as it was read, before any `set_index`."""
        index = self.frame.index
        return self.from_file and index.name is None and pd.api.types.is_integer_dtype(index)

    @cached_property
    def may_use_decimal_commas(self) -> bool:
        """Judged from the whole table, so that a part of it reads its numbers the same way."""
        return self.origin.separator == ";" or any(
            isinstance(cell, str) and _DECIMAL_COMMA.fullmatch(cell)
            for cell in self._whole.head(200).to_numpy(object).ravel()
        )

    @property
    def stands_as_given(self) -> bool:
        """Whether the user has said that no cell is a code or a filler."""
        return self.missing == []

    def place(self, row: int) -> str:
        return f"{self.source}, {self.origin.row_noun} {self.frame.index[row]}"

    def at(self, position: int) -> Column:
        return Column(self, self.names[position], self.frame.iloc[:, position])

    def find(self, name: object) -> Column | None:
        """The column with this name, preferring the exact letter case. It then counts as used."""
        names = self.names
        found = [n for n, header in enumerate(names) if header == as_text(name)]
        found = found or [n for n, header in enumerate(names) if fold(header) == fold(name)]
        if len(found) > 1:
            advice = self.if_headless() if np.isfinite(_plain_numbers([name])[0]) else ""
            raise DataError(
                f"{self.source} has more than one column called {quoted(name)}.{advice}"
            )
        self._used.update(names[n] for n in found)
        return self.at(found[0]) if found else None

    def column(self, name: object) -> Column:
        column = self.find(name)
        if column is None:
            raise DataError(
                f"{self.source} has no column {quoted(name)}.{suggestion(name, self.names)} "
                f"Its columns are {listing(self.names, 15)}.{self.advice()}"
            )
        return column

    def answers(self, name: object) -> Column:
        """A column of answers, in which the codes for no answer are empty."""
        return self.column(name).without_missing()

    def optional(self, name: str | None, role: str) -> Column | None:
        """A role's column: it may be absent under its default name, but not if it was named."""
        if not name:
            return None
        if column := self.find(name) if name == role else self.column(name):
            return column
        # A column that is nearly named would otherwise be ignored without a word.
        known = {*_NOT_MISSPELLINGS, *map(fold, self.expected)}
        for header in self.names:
            if fold(header) not in known and suggestion(role, [header], cutoff=0.8):
                raise DataError(
                    f"{self.source} has no column {quoted(role)}, but has {quoted(header)}. If "
                    f"that is the {role}, pass {option(role, header)}; if not, pass "
                    f"{option('ignore', [header])}."
                )
        return None

    def use(self, names: Iterable[object]) -> None:
        """Keep these columns from being doubted as `unused`."""
        self._used.update(self.column(name).name for name in names)

    def unused(self) -> list[Column]:
        """The columns that have not been asked for so far."""
        return [column for column in self.columns if column.name not in self._used]

    def roles(self) -> dict[str, Column]:
        """The columns that say who judged and how often, which every long form keeps."""
        return {}

    def columns_with_roles(self) -> list[str]:
        """The names of the columns that hold no answers."""
        return names_of(self.roles().values())

    def if_headless(self) -> str:
        return f" If the file has no header, read it with {file_option('header', False)}."

    def advice(self) -> str:
        """What to add to the news that a column is not there."""
        return ""

    def row_labels(self) -> Column:
        """The index; or in a file a first column that has no name, or else numbers from 0."""
        if self.index_is_row_numbers and not self.names[0]:
            return self.at(0)
        return Column(self, "", pd.Series(self.row_names, self.frame.index))

    def labels(
        self, columns: Sequence[Column], noun: str, may_be_blank: bool = False
    ) -> tuple[list[Array], pd.Index]:
        """The distinct labels in some columns, and for each the position of each row's, or -1."""
        for column in columns:
            column.reject_error_cells()
            if column.has_blanks and not may_be_blank:
                column.reject(column.blank(), f"cannot name the {noun}.")
        cells = [cell for column in columns for cell in column.cells[:-1]]
        numeric = self.from_file or not any(isinstance(cell, str) and cell for cell in cells)
        index = label_index((text for c in columns for text in c.texts if text), noun, numeric)
        if index.dtype.kind != "i" and not self.exact_labels:
            otherwise = f"If not, pass {option('exact_labels', True)}."
            separator = self.origin.separator
            joined = [text for text in index if separator and separator in text and "\n" in text]
            if joined:
                problem = "looks like rows that stray quotes have joined. If so, remove those."
                for column in columns:
                    column.reject(np.isin(column.text_by_row(), joined), f"{problem} {otherwise}")
            refuse_lookalikes(columns, index, noun, otherwise)
        where = {str(label): n for n, label in enumerate(index.tolist())} | {"": -1}
        return [column.by_row([where[text] for text in column.texts]) for column in columns], index

    def with_frame(self, frame: pd.DataFrame) -> Self:
        """A table that is read as this one is, with other cells."""
        table = copy(self)
        table.frame = frame
        return table

    def with_columns(self, cells: Mapping[str, object]) -> Self:
        """The same table, with other cells in the columns of these names."""
        frame = self.frame.copy(deep=False)
        for n, name in enumerate(self.names):
            if name in cells:
                frame.isetitem(n, cells[name])
        return self.with_frame(frame)

    def drop(self, names: Iterable[object]) -> None:
        """Go on as if these columns were not there."""
        if dropped := names_of(map(self.column, names)):
            self.frame = self._whole = self.frame.loc[:, ~np.isin(self.names, dropped)]

    def take(self, rows: Array) -> Self:
        """The rows at these positions, or under this mask. Each keeps its place in the file."""
        table = self.with_frame(self.frame.iloc[rows])
        table.row_names = self.row_names[rows]
        table.headers = {name: headers[rows] for name, headers in self.headers.items()}
        return table

    def lengthened(self, row: Array, cells: Mapping[str, object]) -> "Table":
        """A long table whose row n comes from `row[n]`, and which keeps this table's `roles`.

        Each of `cells` is a column of this table, or else has a value for each long row.
        """
        cells = {**self.roles(), **cells}
        kept = {name: column for name, column in cells.items() if isinstance(column, Column)}
        cells |= {name: column.series.array[row] for name, column in kept.items()}
        frame = pd.DataFrame(cells, self.frame.index[row])
        long = Table(frame, origin=replace(self.origin, questions=None))
        long.headers = {name: np.full(len(row), kept[name].name, object) for name in kept}
        return long

    def melt(self, is_shown: Array, cells: Mapping[str, object]) -> "Table":
        """A long table with a row for each True in `is_shown`, which is rows by positions.

        Each of `cells` is a column, which is repeated; a list with a column for each position,
        which are stacked; or an array that broadcasts to `is_shown`.
        """
        row, position = np.nonzero(is_shown)
        values = dict(cells)
        headers = {}
        for name, given in cells.items():
            if isinstance(given, list):
                values[name], headers[name] = stacked(given, row, position)
            elif isinstance(given, np.ndarray):
                values[name] = np.broadcast_to(given, is_shown.shape)[is_shown]
        long = self.lengthened(row, values)
        long.headers |= headers
        return long

    def melt_tasks(self, is_shown: Array, cells: Mapping[str, object]) -> "Table":
        """The same, where each row of this table is a task."""
        return self.melt(is_shown, {**cells, "task": np.arange(len(self))[:, None]})


def stacked(columns: Sequence[Column], row: Array, position: Array) -> tuple[object, Array]:
    """The cells at these rows of these columns, and the name of each cell's column."""
    parts = [column.series for column in columns]
    if any(part.dtype != parts[0].dtype for part in parts):
        # In SPSS only some may have value labels.
        parts = [pd.Series(c.by_row(np.array(c.unlabelled(c.cells), object))) for c in columns]
    cells = pd.concat(parts, ignore_index=True).array[position * len(parts[0]) + row]
    return cells, np.array(names_of(columns), object)[position]
