"""Tables that do not come with the package. Each is downloaded once, and then kept."""

import hashlib
import os
from pathlib import Path

from bayespref.core.process import cache_folder
from bayespref.errors import DataError

SOURCES = {
    "cars_us": (
        "https://raw.githubusercontent.com/jhelvy/logitr/"
        "8614c734679e2e023160166d36aea599052f1d9f/data-raw/cars_us.csv",
        "ccb1173a0fe913d7cba6062935a35c20666baba22f06fe193cc4097b2736901a",
    )
}
"""By name: the address, and the file's SHA-256."""
_TIMEOUT_SECONDS = 20


def local(name: str) -> Path | None:
    """The copy in the folder that BAYESPREF_DATA names, or else an intact one in the cache."""
    file = f"{name}.csv"
    folder = os.environ.get("BAYESPREF_DATA")
    if folder and (copy := Path(folder, file).expanduser()).is_file():
        if not _is_genuine(name, copy):
            raise DataError(
                f"{copy} is not the published file: its SHA-256 should be {SOURCES[name][1]}. "
                f"Replace it with {SOURCES[name][0]}, or read your own version by its path."
            )
        return copy
    cached = cache_folder() / "data" / file
    return cached if cached.is_file() and _is_genuine(name, cached) else None


def fetched(name: str) -> Path:
    """The local copy, which is downloaded into the cache if there is none."""
    if found := local(name):
        return found
    import pooch

    address, digest = SOURCES[name]
    folder = cache_folder() / "data"
    downloader = pooch.HTTPDownloader(timeout=_TIMEOUT_SECONDS)
    try:
        return Path(pooch.retrieve(address, digest, f"{name}.csv", folder, downloader=downloader))
    except (OSError, ValueError) as error:
        reason = "another file came" if "hash" in str(error) else type(error).__name__
        raise OSError(
            f"{name}.csv does not come with bayespref, and could not be downloaded ({reason}). "
            f"Get it from {address}, and put it in {folder} or in a folder that the environment "
            "variable BAYESPREF_DATA names."
        ) from error


def _is_genuine(name: str, file: Path) -> bool:
    return hashlib.sha256(file.read_bytes()).hexdigest() == SOURCES[name][1]
