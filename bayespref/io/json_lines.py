"""Text with a JSON object in each line, or one array of them."""

import json
import re
from typing import Any

import pandas as pd

from bayespref.core import limits
from bayespref.errors import DataError, quoted

_OPENING = re.compile(r'\s*(\[\s*)?\{\s*"(?:[^"\\]|\\.)*"\s*:')


def is_json(text: str) -> bool:
    return bool(_OPENING.match(text))


def read_json(text: str, name: str) -> pd.DataFrame:
    """A row per object, indexed by its line or its number. Text stays text, as "007" must."""
    limits.require_cells(name, text.count("{"), text.count('":'), len(text))
    is_array = text.lstrip().startswith("[")
    if is_array:
        records = dict(enumerate(_parsed(text, name, 1), 1))
    else:
        lines = enumerate(re.split(r"\r\n?|\n", text), 1)
        records = {n: _parsed(line, name, n) for n, line in lines if line.strip()}
    for n, record in records.items():
        if not isinstance(record, dict):
            raise DataError(f"{name}, row {n}: {quoted(record)} is not a JSON object.")
    columns = list(dict.fromkeys(key for record in records.values() for key in record))
    limits.require_cells(name, len(records), len(records) * len(columns))
    cells = [[record.get(key) for key in columns] for record in records.values()]
    return pd.DataFrame(cells, list(records), columns, dtype=object)


def _parsed(text: str, name: str, line: int) -> Any:
    def without_repeats(pairs: list[tuple[str, object]]) -> dict[str, object]:
        if len(record := dict(pairs)) < len(pairs):
            keys = [key for key, _ in pairs]
            raise ValueError(f"an object has {quoted(max(keys, key=keys.count))} twice")
        return record

    try:
        return json.loads(text, object_pairs_hook=without_repeats)
    except json.JSONDecodeError as error:
        place = f"{name}, row {line + error.lineno - 1}"
        raise DataError(f"{place} is not a whole JSON object: {error.msg}.") from None
    except (ValueError, RecursionError) as error:
        raise DataError(f"{name}, row {line}: {error}.") from None
