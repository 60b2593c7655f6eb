"""Bring the streams of an XDF file to one clock, find the gaps, and place the markers."""

import logging
from collections import deque
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from drivers.amplifier import Chunk
from drivers.errors import InputError
from drivers.files.xdf_streams import XdfStream
from drivers.reader.gaps import RESTART_S
from drivers.reader.pace import LOOK_S, judge_pace
from drivers.reader.timeline import Timeline, finite
from drivers.source import Marker
from drivers.source_settings import SourceSettings

log = logging.getLogger(__name__)

Times = NDArray[np.float64]

_CHUNK_S = 0.25
_ASIDE_S = 10.0  # markers this far outside the EEG may have been sent before it began
_OTHER_CLOCK_S = 3600.0


class FileTiming:
    """A file has no times of arrival, so clocks that differ cannot be matched without a key."""

    def __init__(
        self, name: str, parts: list[XdfStream], rate_hz: float, settings: SourceSettings
    ) -> None:
        first = finite(parts[0].stamps[: round(LOOK_S * rate_hz)], 0.0, 1 / rate_hz)
        self._pace = judge_pace(first, rate_hz, may_differ=settings.doubts_rate)
        self._pace.tell(name, check_rate=settings.check_rate)
        self.rate_hz = self._pace.rate_hz
        self._name, self._first, self._offset_s = name, parts[0], settings.clock_offset_s
        times = [_seconds(part, self._pace.unit_s) for part in parts]
        self._times_s = finite(
            np.concatenate(times) if parts[1:] else times[0], 0.0, 1 / self.rate_hz
        )
        self._runs = _runs(self._times_s)
        self._timeline = Timeline(self._pace.measured_hz, stamped=True)
        self._gaps: dict[int, int] = {}

    def place(
        self, events: list[tuple[XdfStream, list[tuple[int, str]]]], *, needs_markers: bool
    ) -> tuple[list[tuple[Marker, str]], dict[int, int]]:
        """Return the markers in order, each with its stream's name, and the gaps."""
        due: list[list[tuple[float, str, str]]] = [[] for _ in self._runs]
        doubts = []
        for stream, texts in events:
            name = f'"{stream.description.name}"'
            times_s = self._on_our_clock(stream)
            runs = self._run_of(times_s, name)
            inside = [(index, text) for index, text in texts if runs[index] >= 0]
            if doubt := self._doubt(name, times_s, runs >= 0):
                doubts.append(doubt)
                continue
            if len(inside) < len(texts):
                log.warning(
                    "%d of the %d markers of %s lie outside the EEG of %s, and are left out.%s",
                    *(len(texts) - len(inside), len(texts), name, self._name),
                    " The EEG's stamps begin anew in it." * (len(self._runs) > 1),
                )
            for index, text in inside:
                due[runs[index]].append((float(times_s[index]), text, name))
        if doubts and needs_markers and not any(due):
            raise InputError(doubts[0])
        for doubt in doubts:
            log.warning("%s Its markers are left out.", doubt)
        placed = []
        for (start, stop), markers in zip(self._runs, due, strict=True):
            placed += self._follow(start, stop, deque(sorted(markers, key=lambda m: m[0])))
        return sorted(placed, key=lambda each: each[0].sample), self._gaps

    def _follow(
        self, start: int, stop: int, due: deque[tuple[float, str, str]]
    ) -> list[tuple[Marker, str]]:
        """Play one run of stamps through the timeline, as a live stream would come."""
        timeline, placed, position = self._timeline, [], start
        clock, size = timeline.clock, max(1, round(_CHUNK_S * self.rate_hz))
        for at in range(start, stop + size, size):
            times_s = self._times_s[at : min(at + size, stop)]
            chunk = Chunk(np.empty((0, len(times_s)), np.float32), None, times_s)
            for piece, lost in timeline.feed(chunk, 0.0) if at < stop else timeline.flush():
                if lost:
                    self._gaps[position] = lost
                position += piece.data.shape[1]
            while due and position > start and (clock.has_reached(due[0][0]) or at >= stop):
                time_s, text, name = due[0]
                sample = clock.sample_at(min(time_s, clock.latest_s))
                if sample >= clock.count and at < stop:
                    break
                placed.append((Marker(min(max(sample, start), clock.count - 1), text), name))
                due.popleft()
        return placed

    def _on_our_clock(self, stream: XdfStream) -> Times:
        """Return a marker stream's times on the EEG's clock."""
        units_s = (1.0, self._pace.unit_s, 1e-3)
        fitting = (unit_s for unit_s in units_s if _is_on_lsl_clock(stream, unit_s))
        times_s = _seconds(stream, next(fitting, self._pace.unit_s))
        first_s, last_s = self._times_s.min(), self._times_s.max()
        # An offset that does not fit came with the model, from another recording.
        ways = (times_s - self._offset_s, times_s)
        return next((way for way in ways if ((first_s <= way) & (way <= last_s)).any()), ways[0])

    def _run_of(self, times_s: Times, name: str) -> NDArray[np.intp]:
        """Return for each time the run of the EEG's stamps that it lies in, or -1."""
        half_s = 0.5 / self.rate_hz
        spans = [self._times_s[start:stop] for start, stop in self._runs]
        fits = np.array(
            [(s.min() - half_s <= times_s) & (times_s <= s.max() + half_s) for s in spans]
        )
        if len(own := _runs(times_s)) == len(spans):
            for number, (start, stop) in enumerate(own):
                fits[np.arange(len(spans)) != number, start:stop] = False
        if (fits.sum(axis=0) > 1).any():
            raise InputError(
                f"The EEG's stamps begin anew in {self._name}, and those of {name} do not, so its "
                "markers fit in two places. Stamp both with LSL's local_clock(); "
                "source.markers = false reads the EEG alone."
            )
        return np.where(fits.any(axis=0), fits.argmax(axis=0), -1)

    def _doubt(self, name: str, times_s: Times, inside: NDArray[np.bool_]) -> str | None:
        """Say so if the EEG and a marker stream are stamped by different clocks."""
        first_s, last_s = self._times_s[0], self._times_s[-1]
        aside_s = np.fmax(first_s - times_s, times_s - last_s)
        if inside.all() or not np.isfinite(aside_s).any() or (len(self._runs) > 1 and inside.any()):
            return None
        clock_s = np.array(self._first.clock_s) + self._first.offset_s
        recorded = len(clock_s) > 1 and clock_s[0] - 60 < times_s[0] < clock_s[-1] + 60
        # EEG that starts late or stops early lies within the recording; a shifted one juts out.
        early_s, late_s = (clock_s[0] - first_s, last_s - clock_s[-1]) if recorded else (0, 0)
        is_shifted = max(early_s, late_s) > _ASIDE_S and min(early_s, late_s) < -_ASIDE_S
        if inside.any():
            if self._offset_s or not is_shifted or np.nanmax(aside_s) < 2:
                return None
        elif np.nanmin(aside_s) < _ASIDE_S:
            return None
        guess_s = (clock_s[0] if recorded else times_s[0]) - first_s
        return (
            f"The EEG and the marker stream {name} of {self._name} are stamped by different "
            f"clocks: the EEG from {first_s:.1f} to {last_s:.1f} s ({_clock_name(first_s)}), and "
            f"the markers from {times_s[0]:.1f} to {times_s[-1]:.1f} s ({_clock_name(times_s[0])}"
            f"). Give the seconds to add to the EEG's stamps. As a guess, source.clock_offset_s = "
            f"{guess_s:.3f} starts the EEG with the {'recording' if recorded else 'first marker'}."
        )


def _seconds(stream: XdfStream, unit_s: float) -> Times:
    """pyxdf's correction of drift holds only for stamps on the clock whose drift was measured."""
    if unit_s == 1 and _is_on_lsl_clock(stream, unit_s):
        return stream.synced_s
    return stream.stamps * unit_s + stream.offset_s


def _is_on_lsl_clock(stream: XdfStream, unit_s: float) -> bool:
    if not stream.clock_s:
        return unit_s == 1
    early, late = min(stream.clock_s) - _OTHER_CLOCK_S, max(stream.clock_s) + _OTHER_CLOCK_S
    return not ((stream.stamps < early / unit_s) | (stream.stamps > late / unit_s)).any()


def _runs(times_s: Times) -> list[tuple[int, int]]:
    """Split times where they begin anew."""
    restarts = np.flatnonzero(np.diff(times_s) < -RESTART_S) + 1
    return list(pairwise([0, *restarts.tolist(), len(times_s)]))


def _clock_name(time_s: float) -> str:
    if 1e9 < time_s < 5e9:
        return "Unix time"
    return "counted from zero" if abs(time_s) < 1 else "like LSL's clock"
