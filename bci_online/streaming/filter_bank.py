"""A filter, a decimation and a bank of filters, worked as one matrix product a block."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from bci_online.streaming.filters import Array

NO_FILTER: Array = np.empty((0, 6))


class FilterBank:
    """Gives what `sosfilt(before)`, keeping every `step`-th sample, and `sosfilt(band)` would.

    The chain is linear, so for m outputs a matrix T takes the filters' state x and the m * step
    inputs u to the next state and the outputs: [x'; y] = T [x; u]. T is found by running `sosfilt`
    on unit vectors. One product serves all channels, and skips the outputs that decimation drops.
    Output k lies at the input index k * step. Filters are second-order sections, (sections, 6).
    """

    def __init__(self, before: Array, step: int, bands: Sequence[Array], n_rows: int) -> None:
        self._before, self._step, self._bands = before, step, bands
        self._n_states = 2 * sum(map(len, (before, *bands)))
        # Beyond this many outputs a product, the work for each one grows.
        self._most = max(1, min(32, 512 // step, 128 // len(bands)))
        self._work = np.zeros((self._n_states + self._most * step, n_rows))  # x above u
        self._filled: int | None = None
        self._matrices = {m: self._matrix(m) for m in (1, 2)}  # these are on a decision's path

    def reset(self) -> None:
        self._filled = None

    def push(self, rows: NDArray, start: int, offset: Array | float = 0.0) -> Array:
        """Filter (rows, samples) less `offset`, (rows,), and return (bands, rows, outputs)."""
        work, n_states, step = self._work, self._n_states, self._step
        if self._filled is None:
            work[:] = 0
            self._filled = n_states + (start - 1) % step
        rest, pieces = rows.T, []
        while len(rest):
            count = min(len(rest), len(work) - self._filled)
            np.subtract(rest[:count], offset, out=work[self._filled : self._filled + count])
            rest, self._filled = rest[count:], self._filled + count
            if outputs := (self._filled - n_states) // step:
                if outputs not in self._matrices:
                    self._matrices[outputs] = self._matrix(outputs)
                used = n_states + outputs * step
                result = self._matrices[outputs].dot(work[:used])
                work[:n_states] = result[:n_states]
                left = self._filled - used
                work[n_states : n_states + left] = work[used : self._filled]
                self._filled = n_states + left
                pieces.append(result[n_states:])
        joined = pieces[0] if len(pieces) == 1 else np.concatenate([work[:0], *pieces])
        return joined.reshape(-1, len(self._bands), len(rows)).transpose(1, 2, 0)

    def _matrix(self, outputs: int) -> Array:
        units = np.eye(self._n_states + outputs * self._step)
        edges = np.cumsum([2 * len(sections) for sections in (self._before, *self._bands)])
        first, *states, inputs = np.split(units, edges, axis=1)
        shared, first = _run(self._before, inputs, first)
        kept = shared[:, self._step - 1 :: self._step]
        runs = [_run(band, kept, state) for band, state in zip(self._bands, states, strict=True)]
        filtered = np.stack([values for values, _ in runs], axis=2).reshape(len(units), -1)
        return np.ascontiguousarray(np.hstack([first, *(state for _, state in runs), filtered]).T)


def _run(sections: Array, rows: Array, state: Array) -> tuple[Array, Array]:
    """Filter (rows, samples) from the state (rows, 2 * sections), and return the next one too."""
    if not len(sections):
        return rows, state
    rows, after = signal.sosfilt(sections, rows, zi=state.reshape(len(rows), -1, 2).swapaxes(0, 1))
    return rows, after.swapaxes(0, 1).reshape(state.shape)
