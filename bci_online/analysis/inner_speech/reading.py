"""Read a raw session: its codes, and referenced, filtered and decimated cuts of its signal.

The file is read a minute at a time, because a whole session takes 2 GB as floats.
"""

from itertools import groupby
from typing import NamedTuple

import mne
import numpy as np
from numpy.typing import NDArray
from scipy import signal

from bci_online.analysis.inner_speech.protocol import Event
from bci_online.config.preprocess import PreprocessSettings
from bci_online.streaming.event_settings import event_key
from bci_online.streaming.events import TriggerDetector
from drivers.channels import canonical
from drivers.errors import InputError
from drivers.files.recording_file import RecordingFile

# The protocol's codes fit in a byte. Above it lie unwired inputs and BioSemi's system bits,
# one of which is the dataset's event 65536.
_CODE_MASK = 0xFF
_PIECE_VALUES = 1 << 23
_GLITCH_S = 0.002


class Scan(NamedTuple):
    events: list[Event]
    glitches: list[Event]  # pulses too short to have been sent
    flat: list[str]  # the channels that never change


class RawSession:
    """Times are on the session's clock, which runs on through a gap in the stored samples."""

    def __init__(self, file: RecordingFile, settings: PreprocessSettings) -> None:
        self._file = file
        info = file.info
        if settings.band[1] > 0.45 * info.rate_hz:
            raise InputError(
                f"{info.name} is sampled at {info.rate_hz:g} Hz, too slowly for a band up to "
                f"{settings.band[1]:g} Hz. Lower preprocess.band."
            )
        self._rows = [row for row, kind in enumerate(info.kinds) if kind != "other"]
        self.channels = [info.channels[row] for row in self._rows]
        self.reference = self._find(settings.reference, "reference")
        self.ica_channels = self._find(settings.ica_channels, "ica_channels")
        self.emg_channels = self._find(settings.emg_channels, "emg_channels")
        if both := [n for n in self.reference if n in self.ica_channels + self.emg_channels]:
            raise InputError(
                f"{', '.join(both)} cannot be the reference and watch the eyes or mouth too. "
                "Change preprocess.reference, or preprocess.ica_channels and emg_channels."
            )
        self.kinds = [info.kinds[row] for row in self._rows]
        self._step = max(int(info.rate_hz // settings.rate), 1)
        self.rate_hz = info.rate_hz / self._step
        self._kernel = _kernel(info.rate_hz, self.rate_hz, settings)
        self._piece = _PIECE_VALUES // len(info.channels)
        self._gaps = np.array(sorted(file.gaps), dtype=int)
        self._lost = np.cumsum([0, *(file.gaps[sample] for sample in self._gaps)])

    def scan(self) -> Scan:
        """Pass over the whole file once."""
        info, triggers, found = self._file.info, TriggerDetector(_CODE_MASK), []
        first = self._file.read(0, 1)[0]
        varies = np.zeros(len(first), bool)
        levels = np.zeros(self._file.n_samples, np.uint8)
        for start in range(0, self._file.n_samples, self._piece):
            data, status = self._file.read(start, min(start + self._piece, self._file.n_samples))
            varies |= (np.abs(data - first) > 0).any(axis=1)
            if status is not None:
                found += triggers.push(status, start)
                levels[start : start + len(status)] = status & _CODE_MASK
        width = int(np.ceil(_GLITCH_S * info.rate_hz))
        glitches = {(at, code) for at, code in found if (levels[at : at + width] != code).any()}
        if len(glitches) > len(found) / 2:  # then that is how this lab sends its codes
            glitches.clear()
        if not found:  # a session that was cued over LSL has its codes as markers
            keys = ((at, event_key(text)) for at, text in self._file.markers)
            found = [(at, int(key)) for at, key in keys if key.isdecimal()]
        return Scan(
            [Event(self._time_at(at), code) for at, code in found if (at, code) not in glitches],
            [Event(self._time_at(at), code) for at, code in glitches],
            [info.channels[row] for row in self._rows if not varies[row]],
        )

    def sample_at(self, time_s: float) -> int:
        """The stored sample at a time; within a gap, the first one after it."""
        tick = round(time_s * self._file.info.rate_hz)
        n_passed = int((self._gaps + self._lost[1:]).searchsorted(tick, "right"))
        sample = tick - self._lost[n_passed]
        return int(min([sample, *self._gaps[n_passed : n_passed + 1]]))

    def is_whole(self, start_s: float, length_s: float) -> bool:
        """Whether every sample of an interval was recorded."""
        start = self.sample_at(start_s)
        stop = start + round(length_s * self.rate_hz) * self._step
        interrupted = ((start <= self._gaps) & (self._gaps <= stop)).any()
        return start >= 0 and stop < self._file.n_samples and not interrupted

    def cut(self, starts_s: list[float], length_s: float) -> NDArray[np.float64]:
        """(cuts, channels, samples) in microvolts, each decimated from its own first sample."""
        n_kept = round(length_s * self.rate_hz) + 1
        length = (n_kept - 1) * self._step + 1
        cuts = np.empty((len(starts_s), len(self._rows), n_kept))
        starts = enumerate(map(self.sample_at, starts_s))
        for _, group in groupby(starts, key=lambda pair: pair[1] // self._piece):
            batch = dict(group)
            first = min(batch.values())
            data = self._filtered(first, max(batch.values()) + length)
            for index, start in batch.items():
                cuts[index] = data[:, start - first : start - first + length : self._step]
        return cuts

    def _time_at(self, sample: int) -> float:
        lost = self._lost[self._gaps.searchsorted(sample, "right")]
        return float(sample + lost) / self._file.info.rate_hz

    def _filtered(self, start: int, stop: int) -> NDArray[np.float64]:
        """Exactly what filtering the whole file would give between two samples."""
        margin = len(self._kernel) // 2
        first, last = max(start - margin, 0), min(stop + margin, self._file.n_samples)
        raw = np.nan_to_num(self._file.read(first, last)[0][self._rows], copy=False)
        reference = raw[[self.channels.index(name) for name in self.reference]].mean(0, dtype=float)
        beyond = first - (start - margin), stop + margin - last
        filtered = np.empty((len(raw), stop - start))
        for row, channel in zip(filtered, raw, strict=True):
            padded = np.pad(channel - reference, beyond, "reflect", reflect_type="odd")
            row[:] = signal.oaconvolve(padded, self._kernel, "valid")
        return filtered

    def _find(self, wanted: tuple[str, ...], key: str) -> list[str]:
        labels = {canonical(label): label for label in self.channels}
        if missing := [name for name in wanted if canonical(name) not in labels]:
            raise InputError(
                f"{self._file.info.name} has no channel {', '.join(missing)}; its last channels "
                f"are {', '.join(self.channels[-10:])}. Set preprocess.{key}."
            )
        return list(dict.fromkeys(labels[canonical(name)] for name in wanted))


def _kernel(
    rate_hz: float, decimated_hz: float, settings: PreprocessSettings
) -> NDArray[np.float64]:
    """MNE's zero-phase band-pass and notch as one FIR. The band-pass also stops aliasing."""
    low_hz, high_hz = settings.band
    fall_hz = min(high_hz / 4, decimated_hz / 2 - high_hz)
    kernel = mne.filter.create_filter(
        None, rate_hz, low_hz, high_hz, h_trans_bandwidth=fall_hz, verbose="error"
    )
    if not 0 < settings.notch < min(high_hz + fall_hz, rate_hz / 2 - 1):
        return kernel
    half_hz = settings.notch / 400 + 0.5
    notch = mne.filter.create_filter(
        None,
        rate_hz,
        settings.notch + half_hz,
        settings.notch - half_hz,
        l_trans_bandwidth=0.5,
        h_trans_bandwidth=0.5,
        verbose="error",
    )
    return signal.convolve(kernel, notch)
