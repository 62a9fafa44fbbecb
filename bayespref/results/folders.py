"""A folder of results. It holds one fit, and keeps a record of the files that bayespref wrote."""

import errno
import hashlib
import json
import os
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from bayespref.core.spelling import option
from bayespref.errors import listing
from bayespref.io.packing import FilePath
from bayespref.results.writing import write_whole

_RECORD = ".bayespref.json"
_LOCK = ".bayespref.lock"


@contextmanager
def opened(path: FilePath, overwrite: bool) -> Iterator["Folder"]:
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
    """A file is *ours* if it is in the record, and has not changed since it was written.

    A fit is known by its fingerprint. A file that belongs to no fit has None.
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

    def of_other_fits(self, fit: str = "") -> list[str]:
        return sorted(name for name, entry in self._ours.items() if entry["fit"] not in (fit, None))

    def require_room(self, names: Iterable[str]) -> None:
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
        others = [name for name in self.of_other_fits(fit) if name not in but]
        if others and not self._overwrite:
            raise FileExistsError(
                f"{self.path} has {listing(others)} of another fit. Choose another folder, or pass "
                f"{option('overwrite', True)} to remove them."
            )

    def remove_other_fits(self, fit: str, but: Collection[str] = ()) -> list[str]:
        stale = [name for name in self.of_other_fits(fit) if name not in but]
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
