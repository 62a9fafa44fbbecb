"""A command's data and model, from its flags."""

import csv
import inspect
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from bayespref.cli.flags import (
    COLUMN_FLAGS,
    DATA_FLAGS,
    FILE_FLAGS,
    MODEL_FLAGS,
    MODELS,
    READERS,
    flag_of,
)
from bayespref.data import Judgments
from bayespref.errors import DataError
from bayespref.io.decoding import encoding_of, is_unicode
from bayespref.io.files import is_binary, read_expecting
from bayespref.io.packing import TABLE_SUFFIXES, read_bytes
from bayespref.io.table import Source
from bayespref.models import Model, Prior

Options = dict[str, Any]
_CONJOINTS = ("design", "sawtooth", "qualtrics")
_BY_TASK = ("chosen", "worst", "would_buy")


def given_flags(options: Options, flags: Iterable[str]) -> Options:
    return {name: options[name] for name in flags if name in options}


def require_applicable(given: Options, taker: Callable[..., object], choice: str) -> None:
    parameters = inspect.signature(taker).parameters
    for name in given:
        if name not in parameters:
            raise ValueError(f"{flag_of(name)} does not apply to {choice}.")


def settle_files(options: Options) -> None:
    """These flags take one value or several, and so swallow a FILE that comes just after."""
    subjects = options.get("subjects", [])
    for name in ("subjects", "advantage", "version", "none", "ignore", *_BY_TASK):
        values = options.get(name) or []
        if "file" not in options and len(values) > 1 and Path(values[-1]).expanduser().is_file():
            options["file"] = values.pop()
    if "file" not in options:
        raise ValueError("Name the FILE of judgments. See --help.")
    if len(subjects) == 1:
        path = Path(subjects[0]).expanduser()
        is_file = path.is_file() or path.parent.name or path.suffix.lower() in TABLE_SUFFIXES
        options["subjects"] = subjects[0] if is_file else subjects


def study_of(options: Options) -> tuple[Model, Judgments]:
    """A conjoint's own layouts say what its features are, so a scale takes all by default."""
    is_plain = options["model"] == "scale" and "item_features" not in options
    if not (is_plain and options["data"] in _CONJOINTS):
        return model_of(options), data_of(options)
    data = data_of(options)
    names = data.item_table.feature_names() if data.item_table.are_profiles else []
    return model_of(options | {"item_features": names}), data


def model_of(options: Options) -> Model:
    kind = MODELS[options["model"]]
    given = given_flags(options, MODEL_FLAGS)
    named = dict(map(_named_prior, given.pop("prior", ())))
    prior = Prior(given.pop("prior_scale", None), given.pop("prior_spread", None), named=named)
    require_applicable(given, kind.__init__, f"--model {options['model']}")
    if options["model"].startswith("additive") and "factors" not in given:
        raise ValueError(f"--model {options['model']} needs --factors.")
    for name in given.keys() & {"fixed_items", "fixed_subjects"}:
        given[name] = side_table(given[name], name.removeprefix("fixed_")[:-1], options)
    if len(given.get("order", ())) == 1:
        given["order"] = given["order"][0]
    if "monotone" in given:
        given["monotone"] = dict(map(way_of, given["monotone"]))
    return kind(**given, prior=prior)


def data_of(options: Options) -> Judgments:
    reader = READERS[options["data"]]
    columns = given_flags(options, COLUMN_FLAGS)
    given = columns | given_flags(options, DATA_FLAGS)
    reading = given_flags(options, FILE_FLAGS)
    parameters = inspect.signature(reader).parameters
    choice = f"--data {options['data']}"
    is_tally = given.pop("one_subject_each", False)
    origin = given.pop("origin", None)
    if "unordered" in given and "ordered" in parameters:
        given["ordered"] = not given.pop("unordered")
    if options["data"] in ("preflib", "sawtooth"):
        given = given | reading
        reading = {}
    require_applicable(given, reader, choice)
    main = _main_file(given, choice) if "design" in parameters else next(iter(parameters))
    given[main] = options["file"]
    for name in given.keys() & set(_BY_TASK) if "design" not in parameters else ():
        if len(given[name]) > 1:
            raise ValueError(f"{flag_of(name)} takes one column for {choice}.")
        given[name] = given[name][0]
    for name, parameter in parameters.items():
        if parameter.default is parameter.empty and name not in given:
            raise ValueError(f"{choice} needs {flag_of(name)}.")
    for name in ("item", "advantage"):
        if len(given.get(name, ())) == 1:
            given[name] = given[name][0]
    if len(given.get("knots", ())) == 1 and given["knots"][0].is_integer():
        given["knots"] = int(given["knots"][0])
    if given.get("none"):
        pairs = [text.split("=", 1) for text in given["none"]]
        given["none"] = dict(pairs) if min(map(len, pairs)) == 2 else " ".join(given["none"])
    if "pairs" in given:
        given["pairs"] = dict(map(_pair, given["pairs"]))
    for name in given.keys() & {"items", "subjects", "labels", "design", "answers"} - {main}:
        if isinstance(given[name], str):
            given[name] = side_table(given[name], name.removesuffix("s"), options)
    if reading:
        named = [
            name
            for one in filter(None, columns.values())
            for name in ([one] if isinstance(one, str) else one)
        ]
        given[main] = read_expecting(given[main], [*parameters, *named], **reading)
    data = reader(**given)
    data.origin = origin
    return data.one_subject_each() if is_tally else data


def _main_file(given: Options, choice: str) -> str:
    """Which of a design and its answers FILE is."""
    lacking = {"design", "answers"} - given.keys()
    if len(lacking) != 1:
        raise ValueError(f"{choice} needs either --design, with the answers as FILE, or --answers.")
    return lacking.pop()


def side_table(path: str, noun: str, options: Options, is_read: bool = False) -> Source:
    """It shares the main file's decimal mark, and its encoding unless it is plainly Unicode."""
    alike = {name: options[name] for name in ("decimal", "encoding") if name in options}
    if "encoding" in alike and (
        is_binary(content := read_bytes(path)) or is_unicode(encoding_of(content))
    ):
        del alike["encoding"]
    key = options.get(noun)
    keys = [noun, *([key] if isinstance(key, str) else key or ())]
    return read_expecting(path, keys, **alike) if alike or is_read else path


def _named_prior(text: str) -> tuple[str, str]:
    name, _, distribution = text.rpartition("=")
    if not name:
        raise ValueError(
            f"--prior takes NAME=PRIOR, as in 'order_effect=normal(0, 1)', not {text!r}."
        )
    return name.strip(), distribution


def _pair(text: str) -> tuple[str, Sequence[str]]:
    column, _, items = text.partition("=")
    pair = next(csv.reader([items]), [])
    if len(pair) != 2:
        raise ValueError(f"--pairs takes COLUMN=FIRST,SECOND for each column, not {text!r}.")
    return column, pair


def way_of(text: str) -> tuple[str, str | Sequence[str]]:
    feature, _, way = text.partition("=")
    levels = next(csv.reader([way]), [])
    return feature, levels if len(levels) > 1 else way


def prohibition(text: str) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    parts: list[str] = []
    for part in next(csv.reader([text])):
        is_thousands = parts and re.match(r"\d{3}(?!\d)[^=]*$", part)  # As in price=$1,000.
        parts.append(f"{parts.pop()},{part}" if is_thousands else part)
    for part in parts:
        name, is_level, level = part.partition("=")
        if not is_level:
            raise DataError(f"--prohibit takes FEATURE=LEVEL,FEATURE=LEVEL, not {text!r}.")
        found.setdefault(name.strip(), []).append(level.strip())
    return found
