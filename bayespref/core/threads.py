"""The limit on BLAS's threads."""

import threading

from threadpoolctl import ThreadpoolController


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
