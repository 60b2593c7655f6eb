"""Cut a stream into trials: the one path that calibration, replay and live sessions share."""

import logging
import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import Literal

from bci_online.streaming.actions import ActionQueue
from bci_online.streaming.breaks import Breaks
from bci_online.streaming.cues import CueQueue
from bci_online.streaming.emg import EmgControl
from bci_online.streaming.event_settings import EventSettings, event_key
from bci_online.streaming.events import EventDetector
from bci_online.streaming.front_end import FrontEnd
from bci_online.streaming.plan import SignalPlan, find_channels
from bci_online.streaming.settings import ArtifactSettings
from bci_online.streaming.windows import Raw, Trial, Window
from drivers.source import Block, StreamInfo

__all__ = ["LATE_MARKER_S", "Trial", "TrialCutter", "Window"]

log = logging.getLogger(__name__)

LATE_MARKER_S = 10.0  # how long after its window a cue's marker may still arrive
_EMG_BASELINE_S = 60.0
_SECONDS_KEPT = 30  # before a trial, for whoever judges it later


class TrialCutter:
    """Takes blocks in order and gives each trial as soon as its last sample is in.

    With `slide_hz`, it gives cue-less windows of the same length at that rate instead. With
    `absent_ok`, a channel of the plan that the stream lacks is held at zero and not refused.
    Whoever sets a `watcher` must be done with each window's `raw` before taking the next trial.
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
        slide_hz: float | None = None,
        absent_ok: bool = False,
    ) -> None:
        self._rate_hz = rate_hz = info.rate_hz
        self._length_s = window_s[1] - window_s[0]
        self.position = 0
        self.watcher: Callable[[Raw], None] | None = None  # is given each second as it ends
        self._new_queue = lambda: CueQueue(events, classes, window_s, rate_hz)
        self.cues = self._new_queue()
        self._queues = [] if slide_hz else [self.cues]
        self._events = EventDetector(events)
        self._parts = ActionQueue("part")
        self._start, self._end = (round(edge_s * rate_hz) for edge_s in window_s)
        self._late, self._second = (max(1, round(s * rate_hz)) for s in (LATE_MARKER_S, 1))
        self._seconds: deque[Raw] = deque(maxlen=_SECONDS_KEPT)
        self._front_end = FrontEnd(plan, info, eog=artifacts.eog_channels, absent_ok=absent_ok)
        self.absent = self._front_end.absent
        self._keep(self._length_s)
        self._breaks = Breaks(rate_hz)
        self._slide_step = self._slide_s = 0.0
        self._slide_length = self._slides = 0
        if slide_hz:
            self.slide(slide_hz, self._length_s)

        self._emg_rows = find_channels(artifacts.emg_channels, info.channels, info.name)
        self._emg = None
        if self._emg_rows:
            self._emg = EmgControl(rate_hz, len(self._emg_rows), keep_s=_EMG_BASELINE_S)
        self._baseline_keys = tuple(map(event_key, artifacts.emg_baseline))
        self._baseline: dict[str, int] = {}
        self._skipped = 0  # the EMG control counts only the samples that came

    def slide(self, rate_hz: float, window_s: float) -> CueQueue:
        """Give cue-less windows too. Return a second queue of the cues, for the caller to empty."""
        self._slide_step, self._slide_s = max(1.0, self._rate_hz / rate_hz), window_s
        as_trial = window_s == self._length_s
        self._slide_length = (
            self._end - self._start if as_trial else round(window_s * self._rate_hz)
        )
        self._keep(window_s)
        self._queues.append(self._new_queue())
        return self._queues[-1]

    @property
    def earliest_end_sample(self) -> int:
        """The soonest that a window can end: one under way, or one whose cue is the next sample."""
        return int(min(self.trial_end_sample, self._slide_end(), self.position + self._end))

    def anticipate(self) -> Window | None:
        """Prepare for the trial that is about to end. Return a window like it, to rehearse with."""
        if (end := self.trial_end_sample) == math.inf:
            return None
        now, length = self.position, self._end - self._start
        self._front_end.anticipate(now, self._length_s, now - self._second // 64)
        window = None if self._emg else self._cut(now - length, now - length, now, self._length_s)
        self._front_end.anticipate(int(end), self._length_s, now)
        return window if isinstance(window, Window) else None

    def push(self, block: Block, *, skipped: int = 0) -> Iterator[Trial]:
        """Take the next block; `skipped` samples before it have indices but never came."""
        self._parts.add(block.markers)
        after_gap = bool(block.lost_before or skipped)
        if after_gap:
            yield from self._cross(block.lost_before, skipped)
        for event in self._events.push(block, self.position, after_gap=after_gap):
            for queue in self._queues:
                queue.add(event)
            if self._emg and event.key in self._baseline_keys:
                self._baseline[event.key] = event.sample
        if block.status is not None:
            self._breaks.add_status(block.status, self.position)
        yield from self._cut_due()
        rest = block.data
        while rest.shape[1]:  # in pieces that end with each second, so that the history is short
            to_second = self._second - self.position % self._second
            piece, rest = rest[:, :to_second], rest[:, to_second:]
            self._front_end.push(piece, self.position)
            if self._emg:
                self._emg.push(piece[self._emg_rows])
            self.position += piece.shape[1]
            yield from self._cut_due()
            if piece.shape[1] == to_second:
                self._end_second()

    def finish(self) -> Iterator[Trial]:
        """Give the trials that began but did not end."""
        while (sample := self.cues.next_sample) is not None and sample < self.position:
            if cue := self.cues.pop():
                yield Trial(cue.sample, cue.sample + self._end, cue.label, "incomplete")

    def _keep(self, length_s: float) -> None:
        self._front_end.prepare(length_s, keep_s=length_s + LATE_MARKER_S + 1)

    def _cross(self, lost: int, skipped: int) -> Iterator[Trial]:
        """Bridge a short loss. After a long one, or where a new recording begins, start afresh."""
        new_part = self._parts.due(self.position + skipped + 1)
        if new_part:
            yield from self.finish()
        if self._breaks.can_bridge(lost) and not (skipped or new_part):
            self._breaks.add_loss(self.position, lost)
            self._front_end.bridge()
            return
        self._breaks.add_gap(self.position, self.position + skipped)
        self._front_end.reset()
        if self._emg:
            self._emg.reset()
        self.position += skipped
        self._skipped += skipped

    @property
    def trial_end_sample(self) -> float:
        """Where the next cued trial's window ends, or infinity."""
        sample = self.cues.next_sample
        return math.inf if sample is None else sample + self._end

    def _slide_end(self) -> float:
        if not self._slide_step:
            return math.inf
        return self._slide_length + round(self._slides * self._slide_step)

    def _cut_due(self) -> Iterator[Trial]:
        if self._emg and len(self._baseline) == 2:
            start, stop = (self._baseline[key] for key in self._baseline_keys)
            if start < stop <= self.position:
                if not self._emg.set_baseline(start - self._skipped, stop - self._skipped):
                    log.warning("The baseline is too short for the EMG control, which stays off.")
                self._baseline.clear()
        while (due := min(self._slide_end(), self.trial_end_sample)) <= self.position:
            end = int(due)
            if end == self._slide_end():
                self._slides += 1
                start = end - self._slide_length
                yield self._trial(start, end, None, self._cut(start, start, end, self._slide_s))
            elif cue := self.cues.pop():
                window = self._cut(cue.sample, cue.sample + self._start, end, self._length_s)
                yield self._trial(cue.sample, end, cue.label, window)

    def _trial(
        self, onset: int, end: int, cue: int | None, window: Window | Literal["gap", "incomplete"]
    ) -> Trial:
        seconds = []
        while self._seconds and self._seconds[0].end_sample < end:
            seconds.append(self._seconds.popleft())
        return Trial(onset, end, cue, window, tuple(seconds))

    def _cut(
        self, onset: int, start: int, end: int, length_s: float
    ) -> Window | Literal["gap", "incomplete"]:
        if self._breaks.is_broken(onset, start, end):
            return "gap"
        if start < 0:
            return "incomplete"
        if self.position - end > self._late:
            log.warning("A cue's marker came over %g s late; its trial is lost.", LATE_MARKER_S)
            return "gap"
        losses = self._breaks.losses(start, end)
        raw = self._front_end.raw(end, length_s, losses, borrow=self.watcher is not None)
        return Window(
            self._front_end.window(end, length_s),
            raw,
            self._emg is not None
            and self._emg.is_active(start - self._skipped, end - self._skipped),
            sum(losses.values()),
            self._breaks.cms_was_out(start, end),
            self._front_end.levels(raw, length_s),
        )

    def _end_second(self) -> None:
        start, end = self.position - self._second, self.position
        if not self._breaks.is_broken(start, start, end):
            second = self._front_end.raw(end, 1.0, self._breaks.losses(start, end), borrow=False)
            (self.watcher or self._seconds.append)(second)
