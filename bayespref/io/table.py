"""A user's table, with its columns found by name and its faults reported by place."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from typing import NoReturn, TypeAlias

import numpy as np
import pandas as pd

from bayespref.core.arrays import Array
from bayespref.core.spelling import file_option, option
from bayespref.errors import DataError, keep_statements, listing, quoted, suggestion
from bayespref.io.files import read_expecting
from bayespref.io.labels import as_text, fold, label_index
from bayespref.io.numbers import AmbiguousNumberError, is_missing, parse_numbers
from bayespref.io.packing import FilePath
from bayespref.io.qualtrics import without_survey_headers

Source: TypeAlias = pd.DataFrame | FilePath

ORIGIN = "(column)"
"""In a table that was made long, the column that names where each answer stood."""
OWN_NAMES = "own names"
"""The attribute of such a table that has the user's name for each role's column."""

_ERROR_CELLS = frozenset({"#DIV/0!", "#N/A", "#NAME?", "#NULL!", "#NUM!", "#REF!", "#VALUE!"})
_DECIMAL_COMMA = re.compile(r"\s*-?[0-9.]+,(?:[0-9]{1,2}|[0-9]{4,})\s*")
_NOT_MISSPELLINGS = frozenset({"account", "country", "county", "worth"})


@dataclass(frozen=True)
class Column:
    """A column as codes into its distinct cells, so that each cell is parsed once."""

    table: "Table"
    name: str
    series: pd.Series

    @cached_property
    def _coded(self) -> tuple[Array, list[object]]:
        try:
            codes, cells = pd.factorize(self.series)
        except (TypeError, NotImplementedError):
            raise DataError(
                f"{self.table.source}, column {quoted(self.name)}: each cell must hold one value."
            ) from None
        # Code -1 marks an empty cell, so one more entry makes it index as such.
        return codes, [*cells.tolist(), ""]

    @property
    def cells(self) -> list[object]:
        return self._coded[1]

    @cached_property
    def texts(self) -> list[str]:
        return [as_text(cell) for cell in self.cells]

    @property
    def has_gaps(self) -> bool:
        return bool(self._coded[0].min() < 0)

    def by_row(self, by_cell: Sequence[object] | Array) -> Array:
        return np.asarray(by_cell).take(self._coded[0])

    def text_by_row(self) -> Array:
        return self.by_row(np.array(self.texts, dtype=object))

    def missing(self) -> Array:
        return self.by_row([is_missing(cell) for cell in self.cells])

    def holds(self, codes: Collection[object]) -> Array:
        """Whether each row's cell is one of these words or numbers."""
        return self.by_row(self._among(self.cells, codes))

    def without(self, codes: Collection[object]) -> "Column":
        """The same column, but empty where it `holds` these."""
        if not len(codes):
            return self
        if isinstance(self.series.dtype, pd.CategoricalDtype):
            levels = self.series.cat.categories
            series = self.series.cat.remove_categories(levels[self._among(levels, codes)])
            return replace(self, series=series)
        return replace(self, series=self.series.mask(self.holds(codes)))

    def only(self, rows: Array) -> "Column":
        """The same column, but empty in all other rows."""
        return replace(self, series=self.series.where(rows))

    def _among(self, cells: Sequence[object], codes: Collection[object]) -> Array:
        meanings = self.table.frame.attrs.get("codes", {}).get(self.name, {})
        meant = _plain_numbers([as_text(meanings.get(cell, cell)) for cell in cells])
        words = set(map(fold, codes))
        numbers = _plain_numbers(list(map(as_text, codes)))
        return np.isin(meant, numbers) | np.array([fold(cell) in words for cell in cells], bool)

    def reject_error_cells(self) -> None:
        if not _ERROR_CELLS.isdisjoint(self.texts):
            is_error = self.by_row([text in _ERROR_CELLS for text in self.texts])
            self.reject(is_error, "is a spreadsheet error.")

    def fail(self, row: int, problem: str) -> NoReturn:
        cell = self.texts[self._coded[0][row]]
        value = quoted(cell) if cell else "an empty cell"
        raise DataError(f"{self.place(row)}: {value} {problem}")

    def place(self, row: int) -> str:
        frame = self.table.frame
        name = frame[ORIGIN].iloc[row] if frame.attrs.get(ORIGIN) == self.name else self.name
        name = frame.attrs.get(OWN_NAMES, {}).get(name, name)
        return f"{self.table.place(row)}, column {quoted(name)}"

    def reject(self, bad: Array, problem: str) -> None:
        """Raise for the first row marked `bad`, if there is one."""
        if bad.any():
            others = int(bad.sum()) - 1
            self.fail(int(bad.argmax()), problem + f" ({others:,} more like it.)" * bool(others))

    def numbers_or_nan(self) -> Array:
        if pd.api.types.is_any_real_numeric_dtype(self.series):
            return self.series.to_numpy(dtype=float, na_value=np.nan)
        attrs = self.table.frame.attrs
        codes = attrs.get("codes", {}).get(self.name, {})
        cells = [codes.get(cell, cell) for cell in self.cells] if codes else self.cells
        try:
            parsed = parse_numbers(cells, attrs.get("decimal"), self.table.may_use_decimal_commas)
        except AmbiguousNumberError as error:
            self.fail(
                int(np.argmax(self._coded[0] == error.position)),
                "could have a decimal mark or a thousands mark. Say which is the decimal mark, "
                f"as in {file_option('decimal', ',')}.",
            )
        return self.by_row(parsed)

    def numbers(self, allow_missing: bool | Array = False) -> Array:
        """`allow_missing` may be given by row."""
        values = self.numbers_or_nan()
        bad = ~np.isfinite(values)
        if bad.any():
            bad &= ~(self.missing() & allow_missing)
        self.reject(bad, "is not a finite number.")
        return values

    def coded(self, words: Mapping[str, float]) -> Array:
        """What each cell means, looked up as a word or else as a number; NaN if neither."""
        meanings = [words.get(fold(text), np.nan) for text in self.texts]
        as_numbers = [words.get(f"{number:.15g}", np.nan) for number in _plain_numbers(self.texts)]
        return self.by_row(np.where(np.isnan(meanings), as_numbers, meanings))


def as_code(cell: object) -> str:
    """One spelling for 2, "2.0" and "2e0", and for a word in any letter case."""
    number = _plain_numbers([as_text(cell)])[0]
    return fold(cell) if np.isnan(number) else f"{number:.15g}"


def _plain_numbers(texts: Sequence[str]) -> Array:
    """No code is large enough to have a thousands mark."""
    return parse_numbers([text.replace(",", ".") for text in texts], decimal=".")


class Table:
    """A DataFrame or file. The DataFrame is never changed."""

    def __init__(
        self, source: Source, expected: Collection[str | Sequence[str] | None] = ()
    ) -> None:
        groups = ([one] if isinstance(one, str) else one for one in expected if one)
        self.expected = [name for group in groups for name in group]
        if isinstance(source, str | PathLike):
            source = read_expecting(source, self.expected)
        if not isinstance(source, pd.DataFrame):
            raise TypeError(f"Expected a DataFrame or a path, not {type(source).__name__}.")
        self.frame = source = without_survey_headers(source)
        keep_statements(source.attrs.get("statements", ()))
        self.from_file = "source" in source.attrs
        self.source = source.attrs.get("source", "The table")
        self.readings: dict[str, str] = dict(source.attrs.get("readings", {}))
        """How anything that could be meant otherwise was read, for summaries to say."""
        if not len(source) or (self.index_is_row_numbers and source.empty):
            raise DataError(f"{self.source} has no rows of data.")

    def __len__(self) -> int:
        return len(self.frame)

    @property
    def names(self) -> list[str]:
        return [as_text(name) for name in self.frame.columns]

    @property
    def questions(self) -> dict[str, str]:
        """In a Qualtrics export, the wording of each column that holds answers."""
        asked = self.frame.attrs.get("questions", {})
        names = set(self.names)
        return {name: wording for name, wording in asked.items() if name in names}

    @property
    def wordings(self) -> dict[str, str]:
        """The same, or the variable labels in which an SPSS export has them."""
        return self.questions or self.frame.attrs.get("variable_labels", {})

    @property
    def index_is_row_numbers(self) -> bool:
        """Whether this is a file as it was read, before any `set_index`."""
        index = self.frame.index
        return self.from_file and index.name is None and pd.api.types.is_integer_dtype(index)

    @cached_property
    def may_use_decimal_commas(self) -> bool:
        return self.frame.attrs.get("separator") == ";" or any(
            isinstance(cell, str) and _DECIMAL_COMMA.fullmatch(cell)
            for cell in self.frame.head(200).to_numpy(object).ravel()
        )

    @property
    def stands_as_given(self) -> bool:
        """Whether the user has said that no cell is a code or a filler."""
        return False

    def place(self, row: int) -> str:
        return f"{self.source}, {self.frame.attrs.get('row_noun', 'row')} {self.frame.index[row]}"

    def at(self, position: int) -> Column:
        return Column(self, self.names[position], self.frame.iloc[:, position])

    def find(self, name: object) -> Column | None:
        """The column with this name, preferring the exact letter case."""
        names = self.names
        text = as_text(name)
        found = [n for n, own in enumerate(names) if own == text]
        found = found or [n for n, own in enumerate(names) if fold(own) == fold(text)]
        if len(found) > 1:
            advice = self.if_headless() if np.isfinite(_plain_numbers([text])[0]) else ""
            raise DataError(
                f"{self.source} has more than one column called {quoted(name)}.{advice}"
            )
        return self.at(found[0]) if found else None

    def column(self, name: object) -> Column:
        column = self.find(name)
        if column is None:
            raise DataError(
                f"{self.source} has no column {quoted(name)}.{suggestion(name, self.names)} "
                f"Its columns are {listing(self.names, 15)}.{self.advice()}"
            )
        return column

    def if_headless(self) -> str:
        return f" If the file has no header, read it with {file_option('header', False)}."

    def advice(self) -> str:
        """What to add to the news that a column is not there."""
        return ""

    def optional(self, name: str | None, role: str) -> Column | None:
        """A role's column: it may be absent under its default name, but not if it was named."""
        if not name:
            return None
        column = self.find(name) if name == role else self.column(name)
        if column is None:
            self._refuse_misspelling(role)
        return column

    def _refuse_misspelling(self, role: str) -> None:
        """An optional column that is nearly named would otherwise be ignored without a word."""
        known = {*_NOT_MISSPELLINGS, *map(fold, self.expected)}
        for name in self.names:
            if fold(name) not in known and suggestion(role, [name], cutoff=0.8):
                raise DataError(
                    f"{self.source} has no column {quoted(role)}, but has {quoted(name)}. If that "
                    f"is the {role}, pass {option(role, name)}; if not, pass "
                    f"{option('ignore', [name])}."
                )

    def drop(self, names: Iterable[object]) -> None:
        """Go on as if these columns were not there."""
        dropped = [self.column(name).name for name in names]
        if dropped:
            self.frame = self.frame.loc[:, ~np.isin(self.names, dropped)]

    def row_labels(self) -> Column:
        """The index; or in a file a first column that has no name, or else numbers from 0."""
        if self.index_is_row_numbers and not self.names[0]:
            return self.at(0)
        return Column(self, "", pd.Series(self.row_names, self.frame.index))

    @cached_property
    def row_names(self) -> pd.Index:
        """A file's rows are numbered as pandas would number them."""
        return pd.RangeIndex(len(self)) if self.index_is_row_numbers else self.frame.index

    def labels(self, columns: Sequence[Column], noun: str) -> tuple[list[Array], pd.Index]:
        """Code columns that share one set of labels."""
        for column in columns:
            column.reject_error_cells()
            blank = np.array([not text for text in column.texts])
            if blank[:-1].any() or column.has_gaps:
                column.reject(column.by_row(blank), f"cannot name the {noun}.")
        cells = [cell for column in columns for cell in column.cells[:-1]]
        numeric = self.from_file or not any(isinstance(cell, str) for cell in cells)
        index = label_index((text for c in columns for text in c.texts[:-1]), noun, numeric)
        where = {str(label): n for n, label in enumerate(index.tolist())} | {"": -1}
        return [column.by_row([where[text] for text in column.texts]) for column in columns], index
