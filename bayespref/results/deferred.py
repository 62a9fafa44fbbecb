"""Arrays for xarray that are computed when they are first read, as those of a file are."""

from collections.abc import Callable
from typing import Any

import numpy as np
from xarray.backends import BackendArray
from xarray.core import indexing

from bayespref.core.arrays import Array


def deferred(compute: Callable[[], Array], shape: tuple[int, ...], dtype: Any) -> Any:
    """The data of an xarray variable. The result of `compute` is given this shape."""
    lazy: Any = indexing.LazilyIndexedArray(_Computed(compute, shape, dtype))
    return indexing.MemoryCachedArray(indexing.CopyOnWriteArray(lazy))


class _Computed(BackendArray):
    def __init__(self, compute: Callable[[], Array], shape: tuple[int, ...], dtype: Any) -> None:
        self.shape = shape
        self.dtype = np.dtype(dtype)
        self._compute = compute
        self._array: Array | None = None

    def _whole(self) -> Array:
        if self._array is None:
            self._array = self._compute().reshape(self.shape)
        return self._array

    def __getitem__(self, key: Any) -> Array:
        # A copy, so that a change to one variable reaches none of the variable's copies.
        return indexing.explicit_indexing_adapter(
            key, self.shape, indexing.IndexingSupport.BASIC, lambda at: np.array(self._whole()[at])
        )

    def __deepcopy__(self, _: Any) -> "_Computed":
        """ArviZ copies whole containers, which must not compute all that they hold."""
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return indexing.NumpyIndexingAdapter, (self._whole(),)
