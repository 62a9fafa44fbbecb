"""Writing files: whole or not at all, safe to open, and never over a file of the user's own."""

import errno
import hashlib
import json
import os
import stat
import uuid
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

import pandas as pd
from filelock import FileLock, Timeout

from bayespref.errors import listing, option
from bayespref.io.files import FilePath, inert

_RECORD = ".bayespref.json"
_LOCK = ".bayespref.lock"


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
    """With an apostrophe before any text that a spreadsheet would run as a formula."""
    safe = table.rename(index=inert, columns=inert).map(inert)
    safe = safe.rename_axis(
        index=list(map(inert, table.index.names)), columns=list(map(inert, table.columns.names))
    )
    return safe.to_csv().encode("utf-8-sig")  # The byte-order mark is for Excel.


@contextmanager
def open_folder(path: FilePath, overwrite: bool) -> Iterator["Folder"]:
    """Make the folder, and keep other runs out of it meanwhile."""
    path = Path(path).expanduser()
    lock = FileLock(path / _LOCK, timeout=0)
    try:
        path.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise OSError(errno.EBUSY, "Another run is writing to this folder", str(path)) from None
    except OSError as error:
        raise OSError(error.errno, f"Cannot write ({error.strerror})", str(path)) from None
    try:
        yield Folder(path, overwrite)
    finally:
        with suppress(OSError):  # Windows does so itself, on release.
            (path / _LOCK).unlink()
        lock.release()


class Folder:
    """A folder of results. It holds one fit, and a record of the files that bayespref wrote.

    A file is *ours* if it is in the record, and has not changed since it was written. Each `fit` is
    a fingerprint, or None for a file that belongs to no fit.
    """

    def __init__(self, path: Path, overwrite: bool) -> None:
        self.path = path
        self._overwrite = overwrite
        try:
            record = json.loads((path / _RECORD).read_bytes())
            self._ours = {
                name: {"sha256": entry["sha256"], "fit": entry["fit"]}
                for name, entry in record.items()
                if Path(name).name == name and _digest(path / name) == entry["sha256"]
            }
        except (FileNotFoundError, ValueError, LookupError, TypeError, AttributeError):
            self._ours = {}  # Without a sound record, nothing counts as ours.

    def of_other_fits(self, fit: str = "", but: Collection[str] = ()) -> list[str]:
        """The names of our files that belong to any other fit, `but` for some."""
        others = {name for name, entry in self._ours.items() if entry["fit"] not in (fit, None)}
        return sorted(others.difference(but))

    def require_room(self, names: Iterable[str]) -> None:
        """Refuse if writing these would fail, or would replace a file that is not ours."""
        present = [name for name in sorted(names) if (self.path / name).exists()]
        foreign = [name for name in present if name not in self._ours]
        if foreign and not self._overwrite:
            raise FileExistsError(
                f"{self.path} already has {listing(foreign)}, which is not as bayespref wrote it. "
                f"Choose another folder, or pass {option('overwrite', True)} to replace it."
            )
        for path in (self.path / name for name in present):
            if path.is_dir() or not os.access(path, os.W_OK):
                raise OSError(errno.EACCES, "Cannot write", str(path))

    def require_no_other_fit(self, fit: str, but: Collection[str] = ()) -> None:
        others = self.of_other_fits(fit, but)
        if others and not self._overwrite:
            raise FileExistsError(
                f"{self.path} has {listing(others)} of another fit. Choose another folder, or pass "
                f"{option('overwrite', True)} to remove them."
            )

    def remove_other_fits(self, fit: str, but: Collection[str] = ()) -> list[str]:
        stale = self.of_other_fits(fit, but)
        for name in stale:
            (self.path / name).unlink()
            del self._ours[name]
        self._save_record()
        return stale

    def add(self, name: str, fit: str | None, write: Callable[[Path], object]) -> Path:
        self.require_room([name])
        write(self.path / name)
        return self._recorded(name, fit)

    def add_all(self, contents: Mapping[str, bytes], fit: str | None) -> list[Path]:
        """Nothing is written if any of them would replace a file with other contents."""
        self.require_room(name for name in contents if not self._holds(name, contents[name]))
        paths = []
        for name, content in contents.items():
            write_whole(self.path / name, content)
            paths.append(self._recorded(name, fit))
        return paths

    def _holds(self, name: str, content: bytes) -> bool:
        return _digest(self.path / name) == hashlib.sha256(content).hexdigest()

    def _recorded(self, name: str, fit: str | None) -> Path:
        self._ours[name] = {"sha256": _digest(self.path / name), "fit": fit}
        self._save_record()
        return self.path / name

    def _save_record(self) -> None:
        write_whole(self.path / _RECORD, json.dumps(self._ours, indent=1).encode())


def _digest(path: Path) -> str | None:
    if not (path.is_file() and os.access(path, os.R_OK)):
        return None
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
