"""Sizes beyond which work is refused at once, before memory runs out."""

import os

from bayespref.errors import DataError

FILE_BYTES = 500 * 10**6
TASK_SIZE = 2_000
"""Alternatives in one ranking or choice."""
COUNT = 1e15
"""One row's count. Beyond this, floats no longer add whole numbers exactly."""

_DEFAULT_GIGABYTES = 8.0
_SETTING = "BAYESPREF_MAX_GB"
_NUMBERS_PER_CELL = 12
_SMALLER_FILE = (
    "Merge identical judgments into a count column, load the file yourself and pass a DataFrame"
)


def require_file_size(n_bytes: int, name: str) -> None:
    if n_bytes > FILE_BYTES:
        raise DataError(
            f"{name} has {n_bytes / 1e6:,.0f} MB, and the limit is {FILE_BYTES / 1e6:,.0f} MB. "
            f"{_SMALLER_FILE}, or split it."
        )


def require_cells(n_cells: int, name: str) -> None:
    """A small or compressed file can still hold more cells than memory does."""
    require_memory(_NUMBERS_PER_CELL * n_cells, f"Reading {name}", _SMALLER_FILE)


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
            f"{what} would need about {needed:,.3g} GB of memory, and the limit is {allowed:g} GB. "
            f"{advice}, or raise the limit with the environment variable {_SETTING}."
        )
