"""Choices with a whole task in one row, and a column for each feature of each alternative."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayespref.core.arrays import Array
from bayespref.core.spelling import option
from bayespref.data import doubts
from bayespref.data.intake import NONE_ITEM, Intake
from bayespref.data.layouts import availability
from bayespref.data.layouts.availability import Available
from bayespref.data.layouts.marks import MARKS
from bayespref.data.layouts.wide import lengthened, stacked
from bayespref.data.layouts.worded_positions import positions_in
from bayespref.errors import DataError, listing, quoted, state
from bayespref.io.labels import as_text, fold, natural_key
from bayespref.io.table import Column

ALTERNATIVE = "alternative"
NO_PREFERENCE = ("no preference", "no difference", "indifferent", "tie", "equal", "both equally")
_MANY_TASKS = 10
_NONE = -1
_TIE = -2
_NAMINGS = (
    r"STEM(?:[._: -]+|(?=\d))(.+)",
    r"(.+?)[._: -]+STEM",
    r"STEM(?-i:(?=[A-Z][a-z])|(?<=[a-z])(?=[A-Z]))(.+)",
    r"(.+?)(?-i:(?=[A-Z][a-z])|(?<=[a-z\d])(?=[A-Z]))STEM",
)
"""Where an alternative stands in a column's name, beside a feature's STEM."""
_WORST = re.compile(r"(?:worst|least).*|.*(?:worst|least)")


@dataclass(frozen=True)
class Codes:
    """What a column of answers may hold besides an alternative's name.

    Attributes:
        listed: The alternatives as the user listed them, whose positions are answers too.
        first_position: The number from which those count, if the user has said.
    """

    listed: Sequence[str]
    none: Sequence[object]
    tie: Sequence[object]
    first_position: int | None = None


def long_choices(
    wide: Intake,
    features: Sequence[str],
    answers: dict[str, str | None],
    available: Available,
    codes: Codes,
) -> pd.DataFrame:
    """A row per alternative shown. `answers` has the user's column for each of the long table's."""
    by_feature = {name: _by_alternative(wide, name, features, codes.listed) for name in features}
    of_task = {name: wide.find(name) for name, columns in by_feature.items() if not columns}
    if len(of_task) < len(features):
        by_feature = {name: own for name, own in by_feature.items() if not of_task.get(name)}
    names = sorted({name for columns in by_feature.values() for name in columns}, key=natural_key)
    names = _without_none(codes.listed or names, codes)
    ordered = {name: _in_order(wide, name, own, names) for name, own in by_feature.items()}
    is_empty = [[one.missing() & ~_says_none(one) for one in own] for own in ordered.values()]
    is_listed = ~np.all(is_empty, axis=0).T
    # An alternative with none of the features, such as staying at home, is always there.
    is_listed[:, [all(name not in own for own in by_feature.values()) for name in names]] = True
    is_shown = is_listed & _available(wide, available, names, is_listed)
    row, position = np.nonzero(is_shown)
    cells = {name: stacked(columns, row, position) for name, columns in ordered.items()}
    cells |= {name: column.series.array[row] for name, column in of_task.items() if column}
    cells[ALTERNATIVE] = pd.Categorical.from_codes(position, names)
    marks = {
        role: _marks(wide, name, names, (is_listed, is_shown), codes)
        for role in ("(chosen)", "(worst)")
        if (name := answers[role])
    }
    cells |= {role: own[is_shown] for role, own in marks.items()}
    if name := answers["(would buy)"]:
        cells["(would buy)"] = wide.answers(name).series.array[row]
    roles = wide.roles()
    _ = wide.subject_columns
    if "(chosen)" in marks:
        chosen = np.where(is_shown, _as_numbers(wide, marks["(chosen)"]), np.nan)
        if not codes.listed and codes.first_position is None and len(wide) >= _MANY_TASKS:
            _refuse_unchosen(wide, names, chosen)
        _check_unused(wide, names, chosen, available, "(worst)" in marks)
    return lengthened(wide, row, roles, task=row, **cells)


def _without_none(names: Sequence[str], codes: Codes) -> list[str]:
    """Where answers count from 0 and the columns from 1, the answer 3 is not the column 3."""
    nothing = set(map(fold, codes.none))
    if codes.first_position == 0 and "0" not in names:
        nothing = {str(int(code) + 1) if code.isdigit() else code for code in nothing}
    return [name for name in names if fold(name) not in nothing]


def _in_order(
    wide: Intake, feature: str, columns: dict[str, Column], names: Sequence[str]
) -> list[Column]:
    """A conditional feature is empty for the alternatives that have no column of it."""
    lacking = [name for name in names if name not in columns]
    if len(lacking) < len(names) and (not lacking or wide.is_conditional(feature)):
        blank = next(iter(columns.values())).only(np.zeros(len(wide), dtype=bool))
        return [columns.get(name, blank) for name in names]
    whose = f" for the alternative {listing(lacking)}" if columns else ""
    advice = wide.advice()
    if columns:
        conditional = option("conditional", [*wide.conditional, feature])
        advice = f" If it does not apply there, pass {conditional}."
    raise DataError(
        f"{wide.source} has no column of {quoted(feature)}{whose}. Expected names such as "
        f"{feature}_1 or {feature}.a among {listing(wide.names, 15)}.{advice}"
    )


def _available(wide: Intake, stem: Available, names: Sequence[str], is_listed: Array) -> Array:
    """An alternative with no column of its own was always available."""
    is_available = np.ones(is_listed.shape, dtype=bool)
    if not stem:
        return is_available
    columns = {fold(name): one for name, one in _by_alternative(wide, stem, (), names).items()}
    if not columns.keys() & set(map(fold, names)):
        raise DataError(
            f"{wide.source} has no column of {quoted(stem)} for any of {listing(names)}. Expected "
            f"names such as {names[0]}_{stem} or {stem}_{names[0]} among {listing(wide.names, 15)}."
        )
    strangers = [one.name for key, one in columns.items() if key not in map(fold, names)]
    lacking = [name for name in names if fold(name) not in columns]
    if strangers and lacking:
        raise DataError(
            f"{wide.source}: {listing(strangers)} names no alternative, and {listing(lacking)} has "
            f"no such column. Correct its name, or pass {option('ignore', strangers)}."
        )
    if strangers:
        state(f"{listing(strangers)} names no alternative, and was not used")
    for n, name in enumerate(names):
        if column := columns.get(fold(name)):
            is_open = column.missing() & ~is_listed[:, n]  # Its features are empty too.
            filled = Column(wide, column.name, column.series.astype(object).mask(is_open, 0))
            is_available[:, n] = availability.read_available(filled)
    wide.readings |= availability.left_out(int((is_listed & ~is_available).sum()))
    return is_available


def _as_numbers(wide: Intake, marks: Array) -> Array:
    return Column(wide, "", pd.Series(marks.ravel())).coded(MARKS).reshape(marks.shape)


def _check_unused(
    wide: Intake, names: Sequence[str], chosen: Array, available: Available, has_worst: bool
) -> None:
    unused = [one.name for one in wide.unused()]
    stems = {
        (column, name): found[1] or found[2]
        for column in unused
        for name in names
        if (
            found := re.fullmatch(
                rf"{re.escape(name)}[._: -]*(.+)|(.+?)[._: -]*{re.escape(name)}", column
            )
        )
    }
    if available is None:
        availability.check_wide(wide, names, chosen, stems)
    worst = [name for name in unused if _WORST.fullmatch(fold(name))]
    if worst and not has_worst:
        name = next((stem for (column, _), stem in stems.items() if column == worst[0]), worst[0])
        raise DataError(
            f"{wide.source} has the column {quoted(worst[0])}. If it says which alternative was "
            f"the worst, pass {option('worst', name)}; if not, pass {option('ignore', worst)}."
        )


def _refuse_unchosen(wide: Intake, names: Sequence[str], marks: Array) -> None:
    """A column such as price_paid is named just as an alternative's is."""
    unchosen = [
        name
        for name, own in zip(names, marks.T, strict=True)
        if (own == 0).any() and not (own == 1).any()
    ]
    if unchosen:
        raise DataError(
            f"{wide.source}: nobody chose {listing(unchosen)}, which the columns' names make an "
            f"alternative. List those that are, with it or without, in "
            f"{option('alternatives', [...])}."
        )


def _says_none(column: Column) -> Array:
    """Such as no warranty, which is a level and not an empty cell."""
    return column.by_row([fold(text) == "none" for text in column.texts])


def _by_alternative(
    wide: Intake, stem: str, stems: Sequence[str] = (), listed: Sequence[str] = ()
) -> dict[str, Column]:
    """Columns such as price.dannon, price_1, price1, alt1_price or PriceBus, by alternative."""

    def split(name: str, feature: str, pattern: str) -> str | None:
        found = re.fullmatch(pattern.replace("STEM", re.escape(as_text(feature))), name, re.I)
        return found[1] if found else None

    longer = [other for other in stems if len(other) > len(stem)]
    spelt = {fold(name): name for name in listed}
    known = "|".join(map(re.escape, listed)) or "(?!)"
    ways = []
    for pattern in (*_NAMINGS, f"STEM({known})", f"({known})STEM"):
        alternatives = {name: split(name, stem, pattern) for name in wide.names}
        ways.append(
            {
                spelt.get(fold(alternative), alternative): name
                for name, alternative in alternatives.items()
                if alternative and not any(split(name, other, pattern) for other in longer)
            }
        )
    best = max(ways, key=lambda way: (len(way.keys() & listed), min(len(way), 2)))
    return {alternative: wide.column(name) for alternative, name in best.items()}


def _marks(
    wide: Intake, name: str, names: Sequence[str], shown: tuple[Array, Array], codes: Codes
) -> Array:
    """Rows by alternatives, from a column that names the choice or from a column for each.

    `shown` says which alternatives have features, and which of those were available.
    """
    marks = {} if wide.find(name) else _by_alternative(wide, name, (), names)
    if set(marks) >= set(names):
        columns = [marks[one].without(wide.missing_codes) for one in names]
        cells = np.column_stack([one.series.to_numpy(object) for one in columns])
        is_picked = _as_numbers(wide, cells) == 1
    else:
        columns = [wide.answers(name)] * len(names)
        pick = _picks(columns[0], names, codes)
        is_picked = pick[:, None] == np.arange(len(names))
        cells = np.where(np.isnan(pick)[:, None], np.nan, is_picked | (pick == _TIE)[:, None])
    for is_there, fault in zip(
        shown, ("whose features are all empty", "that was not available"), strict=True
    ):
        for column, is_absent in zip(columns, (is_picked & ~is_there).T, strict=True):
            column.reject(is_absent, f"is an alternative {fault}.")
    return cells


def _picks(column: Column, names: Sequence[str], codes: Codes) -> Array:
    by_name = {fold(name): n for n, name in enumerate(names)}
    in_order = _in_order_of_positions(names, codes)
    first = 1 if codes.first_position is None else codes.first_position
    words = dict.fromkeys(NO_PREFERENCE, _TIE)
    ends = {re.sub(r"^\D+(?=\d+$)", "", name): n for n, name in enumerate(names)}
    is_series = len({re.sub(r"\d+$", "", name) for name in names}) == 1
    are_numbered = is_series or any(map(str.isdigit, codes.listed))
    if in_order and (first == 0 or not are_numbered):
        words |= {str(position): n for position, n in enumerate(in_order, first)}
        by_name = {name: n for name, n in by_name.items() if not name.isdigit()}
    elif len(ends) == len(names):  # 7 stands for alt7.
        words |= ends
    for text, position in positions_in(map(fold, column.texts)).items():  # Such as choice2.
        if position < len(in_order) and not re.fullmatch(r"[\d.]+", text):
            words[text] = in_order[position]
    pick = column.coded(words | by_name)
    if codes.first_position is None and "0" not in words | by_name:
        last_is_picked = not in_order or bool((column.numbers_or_nan() >= len(in_order)).any())
        is_numbered = np.isfinite(column.numbers_or_nan()[~column.missing()]).all()
        doubts.refuse_count_from_zero(column, column.holds([0]) & is_numbered, last_is_picked)
        is_zero = column.holds([0])
        is_rest_read = not (np.isnan(pick) & ~column.missing() & ~is_zero).any()
        if in_order and is_numbered and is_rest_read and not (codes.none or codes.tie):
            doubts.refuse_zero_and_last(column, is_zero)
    if first == 0 and in_order and list(codes.none) == [NONE_ITEM]:
        pick[column.holds([len(in_order)])] = _NONE
    pick[column.holds(codes.tie)] = _TIE
    pick[column.holds(codes.none)] = _NONE
    if (is_unread := np.isnan(pick) & (~column.missing() | _says_none(column))).any():
        code = column.text_by_row()[is_unread.argmax()]
        advice = doubts.if_missing(column, is_unread) + advice_on_code(code)
        if not (pick >= 0).any():  # Only the user knows their order.
            advice = f" If it is a position, list them in that order in {option('alternatives')}."
        column.reject(is_unread, f"is not one of the alternatives {listing(names)}.{advice}")
    return pick


def _in_order_of_positions(names: Sequence[str], codes: Codes) -> list[int]:
    """Which of the `names` each position means, if they are listed or are such as 1, 2 and 3."""
    if codes.listed and not all(map(str.isdigit, codes.listed)):
        return [names.index(name) if name in names else _NONE for name in codes.listed]
    found = positions_in(map(fold, names))
    if sorted(found.values()) != list(range(len(names))):
        return []
    return sorted(range(len(names)), key=lambda n: found[fold(names[n])])


def advice_on_code(code: str) -> str:
    return (
        f" If it means choosing nothing, pass {option('none', {ALTERNATIVE: code})}; if no "
        f"preference, {option('tie', code)}."
    )
