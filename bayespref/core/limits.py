"""Sizes beyond which work is refused at once, before memory runs out."""

import math
import os
import sys
from pathlib import Path

from bayespref.errors import DataError

FILE_BYTES = 500 * 10**6
TASK_SIZE = 2_000
"""Alternatives in one ranking or choice."""
COUNT = 1e15
"""One row's count. Beyond this, floats no longer add whole numbers exactly."""
DESIGN_ITEMS = 2_000
DESIGN_TASKS = 200_000
"""Of a MaxDiff or of pairs, in all versions together."""
VERSION_TASKS = 20_000
CONJOINT_TASKS = 50_000
CONJOINT_VERSION_TASKS = 500
SUBJECTS = 1_000_000
"""In a study that is planned or simulated."""
SIMULATED_SUBJECTS = 100_000
"""In all the studies that one analysis of power fits."""
NEXT_TASKS = 20_000

_DEFAULT_GIGABYTES = 8.0
_SETTING = "BAYESPREF_MAX_GB"
_BYTES_PER_ROW = 280
_BYTES_PER_CELL = 100
_BYTES_PER_CHARACTER = 8
"""At the peak of reading a table whose cells all differ."""
_SMALLER_FILE = (
    "Merge identical judgments into a count column, load the file yourself and pass a DataFrame"
)


def require_at_most(number: float, limit: float, what: str, advice: str) -> None:
    if number > limit:
        raise DataError(f"That makes {number:,} {what}, and the limit is {limit:,}. {advice}.")


def require_file_size(n_bytes: int, name: str, is_whole: bool = True) -> None:
    """Unless it `is_whole`, reading stopped at that many bytes."""
    if n_bytes > FILE_BYTES:
        has = "has" if is_whole else "has at least"
        raise DataError(
            f"{name} {has} {n_bytes / 1e6:,.0f} MB, and the limit "
            f"is {FILE_BYTES / 1e6:,.0f} MB. {_SMALLER_FILE}, or split it."
        )


def require_cells(name: str, n_rows: int, n_cells: int, n_characters: int = 0) -> None:
    """Refuse a table that would not fit in memory once read, however small its file is."""
    n_bytes = _BYTES_PER_ROW * n_rows + _BYTES_PER_CELL * n_cells
    n_bytes += _BYTES_PER_CHARACTER * n_characters
    require_memory(n_bytes / 8, f"Reading {name}", _SMALLER_FILE)


def require_memory(n_numbers: float, what: str, advice: str) -> None:
    """Refuse to hold `n_numbers` floats at once if that exceeds the memory limit."""
    setting = os.environ.get(_SETTING, _DEFAULT_GIGABYTES)
    try:
        allowed = float(setting)
    except ValueError:
        allowed = 0.0
    if not allowed > 0:
        raise ValueError(f"{_SETTING} must be a number of gigabytes above 0, not {setting!r}.")
    needed = 8 * n_numbers / 1e9
    if needed > allowed:
        raise DataError(
            f"{what} would need about {_rounded(needed)} GB of memory, and the limit is "
            f"{allowed:g} GB. {advice}, or raise the limit with the environment variable "
            f"{_SETTING}."
        )
    left = _gigabytes_left()
    if needed > left:
        raise DataError(
            f"{what} would need about {_rounded(needed)} GB of memory, and the system's limit on "
            f"this process (ulimit -v) leaves {left:.2g} GB. {advice}, or raise that limit."
        )


def _rounded(gigabytes: float) -> str:
    return f"{gigabytes:,.0f}" if gigabytes >= 100 else f"{gigabytes:.3g}"


def _gigabytes_left() -> float:
    """The memory left under any limit on the address space, which only Linux enforces."""
    if sys.platform != "linux":
        return math.inf
    import resource

    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    if limit == resource.RLIM_INFINITY:
        return math.inf
    n_pages = int(Path("/proc/self/statm").read_text().split()[0])
    return max(limit - n_pages * resource.getpagesize(), 0) / 1e9
