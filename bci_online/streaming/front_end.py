"""From raw samples to filtered, decimated windows."""

import math

import numpy as np

from bci_online.streaming import filters
from bci_online.streaming.filters import Array, Resampler, SosFilter, Standardiser
from bci_online.streaming.history import History
from bci_online.streaming.plan import SignalPlan, check_rate, find_channels
from drivers.files.bdf_format import MISSING_UV
from drivers.source import Samples, StreamInfo

_RAW_RATE_HZ = 128  # about the rate of the unfiltered copy on which artifacts are judged


class FrontEnd:
    """Reference, notch, decimate and band-pass a stream, and keep the last `keep_s` of it.

    Every step is linear and the same on each channel, so fixed `spatial_filters`, shaped (bands,
    components, channels), can be applied first. Then a few components are filtered in time in
    place of the whole cap, and windows hold components.
    """

    def __init__(
        self,
        plan: SignalPlan,
        info: StreamInfo,
        *,
        window_s: float,
        keep_s: float,
        spatial_filters: Array | None = None,
    ) -> None:
        check_rate(plan.top_hz, info)
        self._length = plan.samples(window_s)
        rows = find_channels(plan.inputs, info.channels, info.name)
        in_order = rows == list(range(rows[0], rows[0] + len(rows)))
        self._rows = slice(rows[0], rows[-1] + 1) if in_order else np.array(rows)
        self._n_channels = len(plan.channels)
        self._projects = spatial_filters is not None
        self._matrix = None if plan.reference == "none" else plan.reference_matrix()
        self._band_rows = self._n_channels
        if spatial_filters is not None:
            assert not plan.standardise, "standardising a channel does not commute with projecting"
            self._matrix = spatial_filters.reshape(-1, self._n_channels) @ plan.reference_matrix()
            self._band_rows = spatial_filters.shape[1]
        n_rows = self._band_rows * len(plan.bands)

        sections = filters.design_notches(plan.notch, info.rate_hz)
        self._resampler = Resampler(info.rate_hz, plan.rate)
        if self._resampler.step > 1:
            sections = np.vstack([sections, filters.design_anti_alias(plan.rate, info.rate_hz)])
        self._shared = SosFilter(sections, n_rows if self._projects else self._band_rows)
        self._bands = [
            SosFilter(filters.design_band_pass(band, plan.filter_order, plan.rate), self._band_rows)
            for band in plan.bands
        ]
        self._standardiser = Standardiser(n_rows) if plan.standardise else None
        self._filtered = History(n_rows, math.ceil(keep_s * plan.rate), np.float64)

        raw_hz = info.rate_hz / max(1, info.rate_hz // _RAW_RATE_HZ)
        self._raw_resampler = Resampler(info.rate_hz, raw_hz)
        self._raw = History(len(rows), math.ceil(keep_s * raw_hz), np.float32)
        self._raw_length = max(2, round(window_s * raw_hz))

        self._offset: Array | None = None
        self._last = np.zeros((len(rows), 1), np.float32)

    def reset(self) -> None:
        """Forget the past, after a gap. The standardiser keeps its levels, which still hold."""
        self._offset = None
        self._resampler.reset()
        for stage in (self._shared, *self._bands):
            stage.reset()

    def push(self, data: Samples, start: int) -> None:
        """Take at least one sample of every channel; the first has the index `start`."""
        inputs = data[self._rows]
        if not (inputs.min() > MISSING_UV and inputs.max() < np.inf):
            inputs = self._hold_missing(inputs)
        self._last = inputs[:, -1:]
        self._raw.put(self._raw_resampler.push(inputs, start), self._raw_resampler.count(start))

        rows = inputs.astype(np.float64)
        if self._matrix is not None:
            rows = self._matrix @ rows
        # Start from the first sample, so that a 20 mV offset does not ring into the first trial.
        if self._offset is None:
            self._offset = rows[:, :1].copy()
        rows -= self._offset
        rows = self._resampler.push(self._shared.push(rows), start)
        if not rows.shape[1]:
            return
        n_bands = len(self._bands)
        each = rows.reshape(n_bands, self._band_rows, -1) if self._projects else [rows] * n_bands
        rows = np.concatenate([band.push(x) for band, x in zip(self._bands, each, strict=True)])
        if self._standardiser:
            rows = self._standardiser.push(rows)
        self._filtered.put(rows, self._resampler.count(start))

    def window(self, end_sample: int) -> Array:
        """Return (bands, rows, samples), made only of input before `end_sample`."""
        start = self._resampler.count(end_sample) - self._length
        return self._filtered.get(start, self._length).reshape(-1, self._band_rows, self._length)

    def raw_window(self, end_sample: int) -> Samples:
        """Return the same stretch of the plan's inputs, thinned but not filtered."""
        start = self._raw_resampler.count(end_sample) - self._raw_length
        return self._raw.get(start, self._raw_length)

    def _hold_missing(self, inputs: Samples) -> Samples:
        """Repeat the last good value: one NaN would otherwise stay in the filters for good."""
        padded = np.concatenate([self._last, inputs], axis=1)
        good = np.isfinite(padded) & (padded != MISSING_UV)
        newest_good = np.maximum.accumulate(good * np.arange(padded.shape[1]), axis=1)
        return np.take_along_axis(padded, newest_good, axis=1)[:, 1:]
