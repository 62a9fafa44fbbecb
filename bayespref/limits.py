"""Sizes beyond which work is refused at once, before memory runs out."""

import os

from bayespref.errors import DataError

FILE_BYTES = 500 * 10**6
TASK_SIZE = 2_000
"""Alternatives in one ranking or choice."""

_DEFAULT_GIGABYTES = 8.0
_SETTING = "BAYESPREF_MAX_GB"


def require_memory(n_numbers: float, what: str, advice: str) -> None:
    """Refuse to hold `n_numbers` floats at once if that exceeds the memory limit."""
    setting = os.environ.get(_SETTING, _DEFAULT_GIGABYTES)
    try:
        allowed = float(setting)
    except ValueError:
        raise ValueError(f"{_SETTING} must be a number of gigabytes, not {setting!r}.") from None
    needed = 8 * n_numbers / 1e9
    if needed > allowed:
        raise DataError(
            f"{what} would need about {needed:,.3g} GB of memory, and the limit is {allowed:g} GB. "
            f"{advice}, or raise the limit with the environment variable {_SETTING}."
        )
