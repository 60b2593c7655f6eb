"""Cut a stream into trials: the one path that calibration, replay and live sessions share."""

import logging
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

from bci_online.streaming.artifacts import measure
from bci_online.streaming.cues import CueQueue
from bci_online.streaming.emg import EmgControl
from bci_online.streaming.events import EventDetector
from bci_online.streaming.filters import Array
from bci_online.streaming.front_end import FrontEnd
from bci_online.streaming.plan import SignalPlan, find_channels
from bci_online.streaming.settings import ArtifactSettings, EventSettings, event_key
from drivers.source import Block, StreamInfo

log = logging.getLogger(__name__)

LATE_MARKER_S = 10.0  # how long after its window a cue's marker may still arrive
_PIECE_S = 1.0  # long blocks are taken in pieces, so that the history can be short
_SETTLE_S = 0.5  # filters restart after a gap and need this long
_EMG_BASELINE_S = 60.0


@dataclass(frozen=True)
class Window:
    """A stretch of signal. It knows nothing of the cue."""

    values: Array  # (bands, rows, samples)
    levels: Array  # see `artifacts.measure`
    emg_active: bool


@dataclass(frozen=True)
class Trial:
    """A cue and its window, or the reason why it has none. A sliding window has no cue."""

    onset_sample: int
    end_sample: int
    cue: int | None
    window: Window | Literal["gap", "incomplete"]


class TrialCutter:
    """Takes blocks in order and gives each trial as soon as its last sample is in.

    With `slide_hz`, it gives cue-less windows of the same length at that rate instead.
    """

    def __init__(
        self,
        info: StreamInfo,
        plan: SignalPlan,
        *,
        events: EventSettings,
        classes: Sequence[str],
        window_s: tuple[float, float],
        artifacts: ArtifactSettings,
        spatial_filters: Array | None = None,
        slide_hz: float | None = None,
    ) -> None:
        rate_hz, length_s = info.rate_hz, window_s[1] - window_s[0]
        self.position = 0
        self.cues = CueQueue(events, classes, window_s, rate_hz)
        self._events = EventDetector(events)
        self._start, self._end = (round(edge_s * rate_hz) for edge_s in window_s)
        self._settle, self._late, self._piece = (
            max(1, round(span_s * rate_hz)) for span_s in (_SETTLE_S, LATE_MARKER_S, _PIECE_S)
        )
        self._front_end = FrontEnd(
            plan,
            info,
            window_s=length_s,
            keep_s=length_s + LATE_MARKER_S + _PIECE_S,
            spatial_filters=spatial_filters,
        )
        self._gaps: deque[tuple[int, int]] = deque(maxlen=4096)  # from and to, as indices
        self._slide = None if slide_hz is None else max(1.0, rate_hz / slide_hz)
        self._slides = 0

        self._emg_rows = find_channels(artifacts.emg_channels, info.channels, info.name)
        self._emg = None
        if self._emg_rows:
            self._emg = EmgControl(rate_hz, len(self._emg_rows), keep_s=_EMG_BASELINE_S)
        self._baseline_keys = tuple(map(event_key, artifacts.emg_baseline))
        self._baseline: dict[str, int] = {}
        self._skipped = 0  # the EMG control counts only the samples that came

    @property
    def next_end_sample(self) -> int | None:
        """The position at which the next trial can be cut, if one is under way."""
        if self._slide:
            return self._end - self._start + round(self._slides * self._slide)
        return None if self.cues.next_sample is None else self.cues.next_sample + self._end

    @property
    def earliest_end_sample(self) -> int:
        """The soonest that a trial can end: one under way, or one whose cue is the next sample."""
        uncued = self.position + self._end
        return min(self.next_end_sample or uncued, uncued)

    def push(self, block: Block, *, skipped: int = 0) -> Iterator[Trial]:
        """Take the next block; `skipped` samples before it have indices but never came."""
        after_gap = bool(block.lost_before or skipped)
        if after_gap:
            self._gaps.append((self.position, self.position + skipped))
            self._front_end.reset()
            if self._emg:
                self._emg.reset()
            self.position += skipped
            self._skipped += skipped
        for event in self._events.push(block, self.position, after_gap=after_gap):
            if not self._slide:
                self.cues.add(event)
            if self._emg and event.key in self._baseline_keys:
                self._baseline[event.key] = event.sample
        yield from self._cut_due()
        for at in range(0, block.data.shape[1], self._piece):
            piece = block.data[:, at : at + self._piece]
            self._front_end.push(piece, self.position)
            if self._emg:
                self._emg.push(piece[self._emg_rows])
            self.position += piece.shape[1]
            yield from self._cut_due()

    def finish(self) -> Iterator[Trial]:
        """Give the trials that began but did not end."""
        while (sample := self.cues.next_sample) is not None and sample < self.position:
            if cue := self.cues.pop():
                yield Trial(cue.sample, cue.sample + self._end, cue.label, "incomplete")

    def _cut_due(self) -> Iterator[Trial]:
        if self._emg and len(self._baseline) == 2:
            start, stop = (self._baseline[key] for key in self._baseline_keys)
            if start < stop <= self.position:
                if not self._emg.set_baseline(start - self._skipped, stop - self._skipped):
                    log.warning("The baseline is too short for the EMG control, which stays off.")
                self._baseline.clear()
        while (end := self.next_end_sample) is not None and end <= self.position:
            start = end - self._end + self._start
            if self._slide:
                self._slides += 1
                yield Trial(start, end, None, self._cut(start, start, end))
            elif cue := self.cues.pop():
                yield Trial(cue.sample, end, cue.label, self._cut(cue.sample, start, end))

    def _cut(self, onset: int, start: int, end: int) -> Window | Literal["gap", "incomplete"]:
        # A cue that fell into a gap stands at the gap's end, so a gap at the onset counts too.
        earliest = min(onset, start - self._settle)
        for gap_start, gap_stop in reversed(self._gaps):
            if gap_stop < earliest:
                break
            if gap_start < end:
                return "gap"
        if start < 0:
            return "incomplete"
        if self.position - end > self._late:
            log.warning("A cue's marker came over %g s late; its trial is lost.", LATE_MARKER_S)
            return "gap"
        return Window(
            self._front_end.window(end),
            measure(self._front_end.raw_window(end)),
            self._emg is not None
            and self._emg.is_active(start - self._skipped, end - self._skipped),
        )
