"""Writing files: whole or not at all, and safe to open."""

import errno
import os
import stat
import uuid
from contextlib import suppress
from pathlib import Path

import pandas as pd

from bayespref.io.exports import inert
from bayespref.io.packing import FilePath


def write_whole(path: FilePath, content: bytes | memoryview) -> Path:
    """Replace a file only once all is written, keeping who may read it.

    Raises:
        OSError: Naming `path`, with any earlier file as it was.
    """
    named = Path(path).expanduser()
    try:
        if named.exists() and not named.is_file():  # A pipe or a device is written to as it is.
            named.write_bytes(content)
        else:
            _replace(named.resolve(), content)
    except OSError as error:
        raise OSError(error.errno, f"Cannot write ({error.strerror})", str(named)) from None
    return named


def _replace(target: Path, content: bytes | memoryview) -> None:
    old = target.stat() if target.exists() else None
    if old and not os.access(target, os.W_OK):
        raise OSError(errno.EACCES, os.strerror(errno.EACCES))
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        draft.touch(0o600 if old else 0o666, exist_ok=False)
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if old:
            _copy_permissions(old, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def _copy_permissions(old: os.stat_result, draft: Path) -> None:
    if hasattr(os, "chown"):
        for owner in ((-1, old.st_gid), (old.st_uid, -1)):
            with suppress(OSError):
                os.chown(draft, *owner)
    mode = stat.S_IMODE(old.st_mode)
    # What one group was allowed must not pass to another.
    draft.chmod(mode if draft.stat().st_gid == old.st_gid else mode & ~stat.S_IRWXG)


def csv_of(table: pd.DataFrame) -> bytes:
    return _made_inert(table).to_csv().encode("utf-8-sig")  # The byte-order mark is for Excel.


def _made_inert(table: pd.DataFrame) -> pd.DataFrame:
    """With an apostrophe before any text that a spreadsheet would run as a formula."""
    safe = table.rename(index=inert, columns=inert).map(inert)
    return safe.rename_axis(
        index=list(map(inert, table.index.names)), columns=list(map(inert, table.columns.names))
    )
