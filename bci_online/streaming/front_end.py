"""From raw samples to filtered, decimated windows."""

import logging
import math
from collections.abc import Iterable, Sequence

import numpy as np

from bci_online.streaming import filters
from bci_online.streaming.artifacts import Tally
from bci_online.streaming.electrodes import fewest_needed
from bci_online.streaming.eog import EogRegression
from bci_online.streaming.filter_bank import NO_FILTER, FilterBank
from bci_online.streaming.filters import Array, Resampler, Standardiser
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
    """Notch, decimate, band-pass and reference a stream, and keep its recent past.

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
        self._n_rows = len(plan.channels) * len(plan.bands)

        shared = filters.design_notches(plan.notch, info.rate_hz)
        self._resampler = Resampler(info.rate_hz, plan.rate)
        step, n_inputs = self._resampler.step, len(plan.inputs)
        if step > 1:
            shared = np.vstack([shared, filters.design_anti_alias(plan.rate, info.rate_hz)])
        bands = [
            filters.design_band_pass(band, plan.filter_order, plan.rate) for band in plan.bands
        ]
        self._first = None  # needed where interpolation must stand between the filters
        if isinstance(step, int):
            self._bank = FilterBank(shared, step, bands, n_inputs)
        else:
            self._first = FilterBank(shared, 1, [NO_FILTER], n_inputs)
            self._bank = FilterBank(NO_FILTER, 1, bands, n_inputs)
        self._standardiser = Standardiser(self._n_rows) if plan.standardise else None
        self._raw_hz = info.rate_hz / max(1, info.rate_hz // _RAW_RATE_HZ)
        self._raw_resampler = Resampler(info.rate_hz, self._raw_hz)

        def gain(hz: float) -> float:
            """Return the largest share of a sinusoid's amplitude that reaches any band."""
            in_bands = max(filters.gain(band, hz / plan.rate) for band in bands)
            return filters.gain(shared, hz / info.rate_hz) * in_bands

        self._mains = MainsRemover(self._raw_hz, info.rate_hz, gain)
        self._begun: tuple[tuple[int, int], Tally] | None = None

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
        self._bank.reset()
        if self._first:
            self._first.reset()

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
            self._offset = inputs[:, 0].astype(np.float64)
        elif self._bridging:
            self._offset += inputs[:, 0].astype(np.float64) - self._last_corrected[:, 0]
        self._last_corrected, self._bridging = inputs[:, -1:], False
        self._raw.put(self._raw_resampler.push(inputs, start), self._raw_resampler.count(start))

        if self._first:
            rows = self._resampler.push(self._first.push(inputs, start, self._offset)[0], start)
            rows = self._bank.push(rows, 0)
        else:
            rows = self._bank.push(inputs, start, self._offset)
        if not rows.shape[2]:
            return
        # The reference commutes with the filters, and costs least at the lower rate.
        rows = (rows if self._matrix is None else self._matrix @ rows).reshape(self._n_rows, -1)
        if self._standardiser:
            rows = self._standardiser.push(rows)
        self._filtered.put(rows, self._resampler.count(start))

    def window(self, end_sample: int, length_s: float) -> Array:
        """Return (bands, channels, samples), made only of input before `end_sample`."""
        length = self._plan.samples(length_s)
        rows = self._filtered.get(self._resampler.count(end_sample) - length, length)
        return rows.reshape(len(self._plan.bands), -1, length)

    def raw(self, end_sample: int, length_s: float, joins: Iterable[int], *, borrow: bool) -> Raw:
        """Return the same stretch unfiltered; `joins` are the samples that follow a short loss."""
        start, length = self._raw_span(end_sample, length_s)
        columns = (self._raw_resampler.count(sample) - start for sample in joins)
        inside = tuple(sorted({column for column in columns if 0 < column < length}))
        samples = self._raw.get(start, length, borrow=borrow)
        return Raw(samples, self._raw_hz, self._source_hz, end_sample, self._mains, inside)

    def anticipate(self, end_sample: int, length_s: float, position: int) -> None:
        """Measure what has come of a window, so that `levels` has only its last samples to add."""
        start, length = self._raw_span(end_sample, length_s)
        held = self._raw_resampler.count(position) - start
        if start >= 0 and 2 <= held <= length:
            self._begun = (start, length), Tally.of(self._raw.get(start, held, borrow=True))

    def levels(self, raw: Raw, length_s: float) -> Array | None:
        """Return the levels of `raw`, mains included, if it was anticipated."""
        if self._begun and self._begun[0] == self._raw_span(raw.end_sample, length_s):
            return self._begun[1].completed(raw.with_mains).levels()
        return None

    def _raw_span(self, end_sample: int, length_s: float) -> tuple[int, int]:
        length = max(2, round(length_s * self._raw_hz))
        return self._raw_resampler.count(end_sample) - length, length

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
