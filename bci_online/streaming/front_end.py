"""From raw samples to filtered, decimated windows."""

import logging
import math
from collections.abc import Iterable, Sequence

import numpy as np

from bci_online.streaming import filters
from bci_online.streaming.electrodes import fewest_needed
from bci_online.streaming.eog import EogRegression
from bci_online.streaming.filters import Array, Resampler, SosFilter, Standardiser
from bci_online.streaming.history import History
from bci_online.streaming.mains import MainsRemover
from bci_online.streaming.plan import SignalPlan, check_rate, find_channels
from bci_online.streaming.windows import Raw
from drivers.channels import canonical
from drivers.errors import InputError
from drivers.files.bdf_format import MISSING_UV
from drivers.source import Samples, StreamInfo

log = logging.getLogger(__name__)

_RAW_RATE_HZ = 128  # about the rate of the unfiltered copy on which artifacts are judged


class FrontEnd:
    """Reference, notch, decimate and band-pass a stream, and keep its recent past.

    The channels `eog` are regressed out first; then no push may cross the end of a second.
    """

    def __init__(
        self,
        plan: SignalPlan,
        info: StreamInfo,
        *,
        eog: Sequence[str] = (),
        absent_ok: bool = False,
    ) -> None:
        check_rate(plan.top_hz, info)
        self._plan, self._source_hz = plan, info.rate_hz
        self.absent = _absent(plan, info) if absent_ok else ()
        eog = _eog_channels(eog, plan, info, absent_ok=absent_ok)
        names = (*plan.inputs, *eog)
        rows = find_channels([n for n in names if n not in self.absent], info.channels, info.name)
        in_order = rows == list(range(rows[0], rows[0] + len(rows)))
        self._rows = slice(rows[0], rows[-1] + 1) if in_order else np.array(rows, int)
        self._present = np.array([name not in self.absent for name in names])
        self._eog = (
            EogRegression(len(plan.inputs), len(eog), max(1, round(info.rate_hz))) if eog else None
        )
        self._matrix = None if plan.reference == "none" else plan.reference_matrix()
        n_channels = len(plan.channels)
        self._n_rows = n_channels * len(plan.bands)

        sections = filters.design_notches(plan.notch, info.rate_hz)
        self._resampler = Resampler(info.rate_hz, plan.rate)
        if self._resampler.step > 1:
            sections = np.vstack([sections, filters.design_anti_alias(plan.rate, info.rate_hz)])
        self._shared = SosFilter(sections, n_channels)
        self._bands = [
            SosFilter(filters.design_band_pass(band, plan.filter_order, plan.rate), n_channels)
            for band in plan.bands
        ]
        self._standardiser = Standardiser(self._n_rows) if plan.standardise else None
        self._raw_hz = info.rate_hz / max(1, info.rate_hz // _RAW_RATE_HZ)
        self._raw_resampler = Resampler(info.rate_hz, self._raw_hz)

        self._mains = MainsRemover(self._raw_hz, info.rate_hz, self._gain)

        self._keep_s = 0.0
        self._offset: Array | None = None
        self._bridging = False
        self._last = np.zeros((len(self._present), 1), np.float32)
        self._last_corrected = self._last

    def prepare(self, length_s: float, *, keep_s: float) -> None:
        """Before the first sample, make room for windows of a length and for `keep_s` of signal."""
        self._plan.samples(length_s)
        if keep_s > self._keep_s:
            self._keep_s = keep_s
            self._filtered = History(self._n_rows, math.ceil(keep_s * self._plan.rate), np.float64)
            self._raw = History(
                len(self._plan.inputs), math.ceil(keep_s * self._raw_hz), np.float32
            )

    def reset(self) -> None:
        """Forget the past, after a gap. The standardiser keeps its levels, which still hold."""
        self._offset = None
        if self._eog:
            self._eog.interrupt()
        self._resampler.reset()
        for stage in (self._shared, *self._bands):
            stage.reset()

    def bridge(self) -> None:
        """Join the next sample to the last without a step, which would ring in the filters."""
        self._bridging = True

    def push(self, data: Samples, start: int) -> None:
        """Take at least one sample of every channel; the first has the index `start`."""
        inputs = data[self._rows]
        if self.absent:
            inputs, present = np.zeros((len(self._last), data.shape[1]), np.float32), inputs
            inputs[self._present] = present
        if not (inputs.min() > MISSING_UV and inputs.max() < np.inf):
            inputs = self._hold_missing(inputs)
        self._last = inputs[:, -1:]
        if self._eog:
            inputs = self._eog.push(inputs, start)
        # Start from the first sample, so that a 20 mV offset does not ring into the first trial.
        if self._offset is None:
            self._offset = inputs[:, :1].astype(np.float64)
        elif self._bridging:
            self._offset += inputs[:, :1].astype(np.float64) - self._last_corrected
        self._last_corrected, self._bridging = inputs[:, -1:], False
        self._raw.put(self._raw_resampler.push(inputs, start), self._raw_resampler.count(start))

        rows = inputs - self._offset
        if self._matrix is not None:
            rows = self._matrix @ rows
        rows = self._resampler.push(self._shared.push(rows), start)
        if not rows.shape[1]:
            return
        rows = np.concatenate([band.push(rows) for band in self._bands])
        if self._standardiser:
            rows = self._standardiser.push(rows)
        self._filtered.put(rows, self._resampler.count(start))

    def window(self, end_sample: int, length_s: float) -> Array:
        """Return (bands, channels, samples), made only of input before `end_sample`."""
        length = self._plan.samples(length_s)
        rows = self._filtered.get(self._resampler.count(end_sample) - length, length)
        return rows.reshape(len(self._bands), -1, length)

    def raw(self, end_sample: int, length_s: float, joins: Iterable[int] = ()) -> Raw:
        """Return the same stretch unfiltered; `joins` are the samples that follow a short loss."""
        count, length = self._raw_resampler.count, max(2, round(length_s * self._raw_hz))
        start = count(end_sample) - length
        columns = sorted({count(sample) - start for sample in joins} & set(range(1, length)))
        with_mains = self._raw.get(start, length)
        samples, hz, uv = self._mains.clean(with_mains, columns)
        return Raw(samples, with_mains, self._raw_hz, self._source_hz, end_sample, hz, uv)

    def _gain(self, hz: float) -> float:
        """Return the largest share of a sinusoid's amplitude that reaches any band."""
        in_bands = max(band.gain(hz / self._plan.rate) for band in self._bands)
        return self._shared.gain(hz / self._source_hz) * in_bands

    def _hold_missing(self, inputs: Samples) -> Samples:
        """Repeat the last good value: one NaN would otherwise stay in the filters for good."""
        padded = np.concatenate([self._last, inputs], axis=1)
        good = np.isfinite(padded) & (padded != MISSING_UV)
        newest_good = np.maximum.accumulate(good * np.arange(padded.shape[1]), axis=1)
        return np.take_along_axis(padded, newest_good, axis=1)[:, 1:]


def _absent(plan: SignalPlan, info: StreamInfo) -> tuple[str, ...]:
    """Return the inputs that the stream lacks, unless it seems to come from another cap."""
    present, wanted = set(map(canonical, info.channels)), set(map(canonical, plan.inputs))
    # On a cap labelled by BioSemi's banks, C3 is not the 10-20 site of that name.
    other_labels = ({"A5", "B5"} <= present) != ({"A5", "B5"} <= wanted) and not {
        "A5",
        "B5",
    } & present & wanted
    if other_labels or len(wanted & present) < fewest_needed(len(wanted)):
        return ()
    return tuple(name for name in plan.inputs if canonical(name) not in present)


def _eog_channels(
    names: Sequence[str], plan: SignalPlan, info: StreamInfo, *, absent_ok: bool
) -> list[str]:
    decoded, present = set(map(canonical, plan.channels)), set(map(canonical, info.channels))
    if both := [name for name in names if canonical(name) in decoded]:
        raise InputError(
            f"[artifacts] eog_channels has {', '.join(both)}, which the decoder reads too. "
            "Calibrate with it in [signal] exclude, or name other channels."
        )
    missing = [name for name in names if absent_ok and canonical(name) not in present]
    if missing:
        log.warning("%s has no %s; EOG regression does without.", info.name, ", ".join(missing))
    return [name for name in names if name not in missing]
