"""What belongs to the whole process: its cache folder, Ctrl-C, and BLAS's threads."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import FrameType

from platformdirs import user_cache_path
from threadpoolctl import ThreadpoolController


def cache_folder() -> Path:
    """Where compiled programs and downloaded tables are kept."""
    return Path(os.environ.get("BAYESPREF_CACHE") or user_cache_path("bayespref"))


@contextmanager
def deferred_interrupts() -> Iterator[None]:
    """Hold Ctrl-C back until the block ends.

    Python drops an exception that is raised in a finaliser, and HDF5's bindings run many.
    """
    usual = signal.getsignal(signal.SIGINT)
    held: list[FrameType | None] = []
    if not callable(usual) or threading.current_thread() is not threading.main_thread():
        yield
        return
    signal.signal(signal.SIGINT, lambda _, frame: held.append(frame))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)
        if held:
            usual(signal.SIGINT, held[0])


class _OneBlasThread:
    """Holds BLAS to one thread for as long as any fit or job in this process runs.

    The jobs already fill the cores, and one thread gives the same sums everywhere.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._n_users = 0
        self._pools: ThreadpoolController | None = None

    def __enter__(self) -> None:
        with self._lock:
            if not self._n_users:
                import scipy.linalg  # noqa: F401  SciPy's own BLAS must be loaded to be found.

                self._pools = self._pools or ThreadpoolController()
                self._limit = self._pools.limit(limits=1)
            self._n_users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._n_users -= 1
            if not self._n_users:
                self._limit.restore_original_limits()


one_blas_thread = _OneBlasThread()
