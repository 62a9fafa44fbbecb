"""A user's own statistics of the data, and of replications in the same rows."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayespref.core.arrays import Array, Values
from bayespref.data import Judgments
from bayespref.errors import DataError, listing, quoted
from bayespref.io.labels import positions
from bayespref.models.problem import Problem

Statistics = Mapping[str, Callable[[pd.DataFrame], Any]]


@dataclass(frozen=True, eq=False)
class Computed:
    """One statistic, with labels if it is a Series. `ignored` is any column that it should use."""

    name: str
    labels: list[object] | None
    observed: Array
    replicated: Array
    ignored: str | None


def require_statistics(statistics: object, taken: set[str]) -> None:
    if not isinstance(statistics, Mapping) or not all(
        isinstance(name, str) and callable(one) for name, one in statistics.items()
    ):
        raise TypeError(
            'statistics must be a dict of functions by name, as in {"ties": count_ties}.'
        )
    if clash := taken.intersection(statistics):
        raise ValueError(
            f"check has a statistic of its own called {listing(clash)}. Use another name."
        )


def computed(
    problem: Problem, values: Values, statistics: Statistics, seed: int
) -> Iterator[Computed]:
    table = _table(problem.data)
    observed = {name: _result(name, one, table, "the data") for name, one in statistics.items()}
    replicated: dict[str, list[Array]] = {name: [] for name in statistics}
    for replica in map(_table, _replications(problem, values, np.random.default_rng([seed, 2]))):
        for name, function in statistics.items():
            result = _result(name, function, replica, "a replication")
            if len(result.index.symmetric_difference(observed[name].index)):
                raise DataError(
                    f"The statistic {quoted(name)} gave other labels for a replication than for "
                    "the data. Give it fixed ones, with reindex(labels, fill_value=0) if it counts."
                )
            replicated[name].append(result.reindex(observed[name].index).to_numpy())
    for name, result in observed.items():
        labels = None if result.name is _NUMBER else [_label(one) for one in result.index]
        ignored = _ignored_column(problem, name, statistics[name], table, replica)
        yield Computed(name, labels, result.to_numpy(), np.array(replicated[name]), ignored)


def _ignored_column(
    problem: Problem, name: str, function: Callable[[pd.DataFrame], Any], *tables: pd.DataFrame
) -> str | None:
    """In one table alone, a statistic that does use a column may come out the same without it."""
    columns = ["count"] if problem.survey_weights is None else ["count", "weight"]
    for column in columns:
        if (tables[0][column] == 1).all():
            continue
        given = [_result(name, function, table, "the data") for table in tables]
        without = [
            _result(name, function, table.assign(**{column: 1.0}), "the data") for table in tables
        ]
        if all(map(pd.Series.equals, given, without)):
            return column
    return None


_NUMBER = object()


def _table(data: Judgments) -> pd.DataFrame:
    table = data.to_frame()
    if data.weights is None:
        return table
    return table.assign(
        weight=data.relative_weights[positions(pd.Index(table["subject"]), data.subjects)]
    )


def _label(label: object) -> object:
    return ", ".join(map(str, label)) if isinstance(label, tuple) else str(label)


def _result(
    name: str, function: Callable[[pd.DataFrame], Any], table: pd.DataFrame, whose: str
) -> pd.Series:
    given = function(table.copy())
    is_number = isinstance(given, int | float | np.number | np.bool_)
    result = pd.Series([given], name=_NUMBER) if is_number else given
    if not (
        isinstance(result, pd.Series)
        and len(result)
        and result.index.is_unique
        and pd.api.types.is_numeric_dtype(result)
    ):
        raise TypeError(
            f"The statistic {quoted(name)} must give a number, or a Series of numbers with a label "
            f"each, not {type(given).__name__}."
        )
    if not np.isfinite((result := result.astype(float)).to_numpy()).all():
        raise DataError(f"The statistic {quoted(name)} is not a finite number for {whose}.")
    return result


def _replications(
    problem: Problem, values: Values, rng: np.random.Generator
) -> Iterator[Judgments]:
    """Each task stays where it was. One with a count has a row for each answer that it got."""
    data = problem.data
    lots, origin = data.tasks.in_lots()
    for score, draw, scored in problem.scoring(values, lots, rng).assigned(rng).each_draw():
        answers, lot = problem.response.replicate(score, draw, scored, rng)
        tasks = lots.take(lot).with_answers(answers)
        if len(tasks) > len(data.tasks) or (np.diff(lot) < 0).any():
            tasks = tasks.merged_within(origin[lot])
        yield data.with_tasks(tasks)
