"""Models and data as plain JSON values and arrays, and back."""

from dataclasses import asdict, fields
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayespref import data as data_classes
from bayespref import models
from bayespref.core.arrays import Values
from bayespref.data import Judgments
from bayespref.data.features.tables import Features
from bayespref.data.judgments import Asked
from bayespref.data.tasks import Tasks
from bayespref.errors import require_option
from bayespref.io.table import Table
from bayespref.models import Model, Prior

Json = dict[str, Any]
_LABELS = ("subjects", "items")
_REMARKS = (
    "n_skipped",
    "origin",
    "note",
    "statements",
    "names_subjects",
    "numbers_subjects",
    "none_is_always_a_rival",
    "readings",
)
_OF_FEATURES = ("blank", "conditional", "amounts", "has_no_codes", "has_no_opt_out")


def describe_model(model: Model) -> Json:
    options = model.options
    tables = {name: value for name, value in options.items() if isinstance(value, pd.DataFrame)}
    return {
        "class": type(model).__name__,
        "options": {name: options[name] for name in options.keys() - {*tables, "prior"}},
        "tables": {name: _describe_frame(table) for name, table in tables.items()},
        "prior": asdict(model.prior),
    }


def model_from(about: Json) -> Model:
    require_option("The saved model", about["class"], models.__all__)
    tables = {name: _frame_from(table) for name, table in about["tables"].items()}
    return getattr(models, about["class"])(
        **about["options"], **tables, prior=Prior(**about["prior"])
    )


def describe_data(data: Judgments) -> tuple[Json, dict[str, Values]]:
    about = {
        "class": type(data).__name__,
        "options": data.options,
        "remarks": {name: getattr(data, name) for name in _REMARKS if hasattr(data, name)},
        "features": [_describe_features(one) for one in (data.item_table, data.subject_table)],
        "rows": _describe_index(data.asked.index),
    }
    arrays = {"rows": {"slot": data.asked.slot}}
    if data.asked.is_answered is not None:
        arrays["rows"]["is_answered"] = data.asked.is_answered.astype(np.int8)
    if data.weights is not None:
        arrays["survey"] = {"weight": data.weights.loc[data.subjects].to_numpy(float)}
    both = {"tasks": data.tasks} | (
        {} if data.asked.tasks is data.tasks else {"asked": data.asked.tasks}
    )
    for key, tasks in both.items():
        parts = {part.name: getattr(tasks, part.name) for part in fields(tasks)}
        about[key] = {name: _describe_index(parts.pop(name)) for name in _LABELS}
        arrays[key] = {name: array for name, array in parts.items() if array is not None}
    return about, arrays


def data_from(about: Json, arrays: dict[str, Values]) -> Judgments:
    def tasks_from(key: str) -> Tasks:
        labels: Json = {name: _index_from(index) for name, index in about[key].items()}
        return Tasks(**labels, **arrays[key])

    require_option("The saved data", about["class"], data_classes.__all__)
    tables = map(_features_from, about["features"])
    data = getattr(data_classes, about["class"]).assemble(
        tasks_from("tasks"), *tables, about["options"]
    )
    asked = tasks_from("asked") if "asked" in about else data.tasks
    rows = arrays["rows"]
    # Earlier files do not say which tasks were skipped, so none can serve as evidence.
    is_answered = rows.get("is_answered", np.full(len(asked), asked is data.tasks)).astype(bool)
    data.asked = Asked(asked, _index_from(about["rows"]), rows["slot"], is_answered)
    if "survey" in arrays:
        data.weights = pd.Series(arrays["survey"]["weight"], data.subjects)
    vars(data).update({name: one for name, one in about["remarks"].items() if name in _REMARKS})
    return data


def _describe_features(features: Features) -> Json:
    table = _describe_frame(features.table.frame) if features.table else None
    about = {name: getattr(features, name) for name in ("noun", "labels", "keys", *_OF_FEATURES)}
    return about | {"table": table}


def _features_from(about: Json) -> Features:
    table = Table(_frame_from(about["table"])) if about["table"] else None
    rest = {name: about[name] for name in _OF_FEATURES if name in about}
    return Features(about["noun"], table, about["labels"], about["keys"], **rest)


def _plain(cells: pd.Index | pd.Series) -> list[Any]:
    """Numbers stay numbers, empty cells become None, and anything else becomes its text."""
    return [
        None if is_empty else cell if isinstance(cell, Real | np.bool_) else str(cell)
        for cell, is_empty in zip(cells.tolist(), cells.isna(), strict=True)
    ]


def _describe_index(index: pd.Index) -> Json:
    names = [None if name is None else str(name) for name in index.names]
    if isinstance(index, pd.RangeIndex):
        return {"names": names, "range": [index.start, index.stop, index.step]}
    return {
        "names": names,
        "levels": [_plain(index.get_level_values(n)) for n in range(len(names))],
    }


def _index_from(about: Json) -> pd.Index:
    if "range" in about:
        return pd.RangeIndex(*about["range"], name=about["names"][0])
    if len(about["levels"]) == 1:
        return pd.Index(about["levels"][0], name=about["names"][0])
    return pd.MultiIndex.from_arrays(about["levels"], names=about["names"])


def _describe_frame(frame: pd.DataFrame) -> Json:
    columns = []
    for name, column in frame.items():
        is_categorical = isinstance(column.dtype, pd.CategoricalDtype)
        levels = _plain(column.cat.categories) if is_categorical else None
        about = {"levels": levels, "ordered": is_categorical and bool(column.cat.ordered)}
        columns.append({"name": str(name), "cells": _plain(column), **about})
    attrs = {
        key: frame.attrs[key]
        for key in frame.attrs.keys() & {"source", "decimal", "separator", "row_noun"}
    }
    return {"index": _describe_index(frame.index), "columns": columns, "attrs": attrs}


def _frame_from(about: Json) -> pd.DataFrame:
    columns = {
        n: one["cells"]
        if one["levels"] is None
        else pd.Categorical(one["cells"], one["levels"], one.get("ordered", False))
        for n, one in enumerate(about["columns"])
    }
    frame = pd.DataFrame(columns, index=_index_from(about["index"]))
    frame.columns = pd.Index([one["name"] for one in about["columns"]])
    frame.attrs.update(about["attrs"])
    return frame
