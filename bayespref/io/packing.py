"""A file's bytes, or those of the one table that is packed in it."""

import io
import os
import re
import zipfile
from pathlib import Path, PurePosixPath
from typing import IO

from xopen import xopen

from bayespref.core import limits
from bayespref.errors import DataError, listing, quoted
from bayespref.io.formats import ZIP, reading

FilePath = str | os.PathLike[str]

TABLE_SUFFIXES = (
    *(".csv", ".tsv", ".txt", ".dat", ".jsonl", ".ndjson", ".json", ".parquet", ".sav", ".cho"),
    *(".xlsx", ".xls", ".ods", ".gz", ".bz2", ".xz", ".zip"),
)
_WORKBOOK_PARTS = {"[Content_Types].xml", "mimetype"}


def read_bytes(path: FilePath) -> bytes:
    name = Path(path).name
    try:
        with Path(path).expanduser().open("rb") as file:
            limits.require_file_size(os.fstat(file.fileno()).st_size, name)
            content = _limited(file, name)
    except DataError:
        raise
    except (OSError, ValueError, RuntimeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise DataError(f"Cannot read {quoted(path, 200)}: {reason}.") from None
    with reading(name, "a packed table"):
        stream = _zipped_table(content, name) or io.BytesIO(content)
        return _limited(xopen(stream, "rb", threads=0), f"{name}, unpacked,")


def _limited(stream: IO[bytes], name: str) -> bytes:
    """Read it piece by piece, since neither a pipe nor a pack says truly how large it is."""
    content = io.BytesIO()
    while chunk := stream.read(2**20):
        content.write(chunk)
        limits.require_file_size(content.tell(), name, is_whole=False)
    return content.getvalue()


def _zipped_table(content: bytes, name: str) -> IO[bytes] | None:
    """None for anything but a zip, and for a workbook, which is a zip too."""
    if not content.startswith(ZIP):
        return None
    archive = zipfile.ZipFile(io.BytesIO(content))
    if _WORKBOOK_PARTS & set(archive.namelist()):
        return None
    files = [part for part in archive.namelist() if not re.search(r"/$|(?:^|/)\.|__MACOSX", part)]
    tables = [
        part
        for part in files
        if PurePosixPath(part).suffix.lower() in TABLE_SUFFIXES
        and not re.match("readme|licen[cs]e", PurePosixPath(part).name, re.IGNORECASE)
    ]
    if len(tables or files) != 1:
        raise DataError(
            f"{name} must hold one table, but has {listing(tables or files) or 'no files'}. Unpack "
            "it, and pass the one that you mean."
        )
    return archive.open((tables or files)[0])
