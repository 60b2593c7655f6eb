"""The recent past of a few rows, addressed by absolute sample index."""

import numpy as np
from numpy.typing import DTypeLike, NDArray


class History:
    """Keeps the newest `capacity` samples of (rows, samples)."""

    def __init__(self, n_rows: int, capacity: int, dtype: DTypeLike) -> None:
        self._values = np.full((n_rows, capacity), 0, dtype)
        self._capacity = capacity

    def put(self, rows: NDArray, start: int) -> None:
        """Store up to `capacity` samples, the first of which has the index `start`."""
        at = start % self._capacity
        fits = min(rows.shape[1], self._capacity - at)
        self._values[:, at : at + fits] = rows[:, :fits]
        if fits < rows.shape[1]:
            self._values[:, : rows.shape[1] - fits] = rows[:, fits:]

    def get(self, start: int, length: int, *, borrow: bool = False) -> NDArray:
        """Return a copy, or with `borrow` perhaps a view, which newer samples will overwrite."""
        at = start % self._capacity
        wrapped = max(0, at + length - self._capacity)
        if borrow and not wrapped:
            return self._values[:, at : at + length]
        return np.concatenate([self._values[:, at : at + length], self._values[:, :wrapped]], 1)
