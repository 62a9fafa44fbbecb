"""Writing files: whole or not at all, and safe to open."""

import os
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from bayespref.reading.files import FilePath

# A spreadsheet that expects semicolons or tabs starts a new cell at each of them.
_BEFORE_FORMULA = re.compile(r"(?:^|(?<=[;\t\r\n]))(?=[\s\"]*[=+\-@])")


@contextmanager
def replacing(path: FilePath) -> Iterator[Path]:
    """A path to write to, which takes the place of `path` only once the writing has succeeded."""
    target = Path(path).resolve()
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        yield draft
        with draft.open("rb+") as written:
            os.fsync(written.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def write_csv(table: pd.DataFrame, path: Path) -> Path:
    """UTF-8 with the mark that Excel needs, and an apostrophe before any would-be formula."""

    def inert(cell: object) -> object:
        return _BEFORE_FORMULA.sub("'", cell) if isinstance(cell, str) else cell

    with replacing(path) as draft:
        safe = table.rename(index=inert, columns=inert).map(inert)
        safe = safe.rename_axis(
            index=list(map(inert, table.index.names)), columns=list(map(inert, table.columns.names))
        )
        safe.to_csv(draft, encoding="utf-8-sig")
    return path
