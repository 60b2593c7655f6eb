"""Turn the chunks of a live stream into timed pieces, across reconnections. No thread, no I/O."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from drivers.amplifier import Chunk
from drivers.errors import InputError
from drivers.live.arrivals import ArrivalPace, Delay
from drivers.reader.gaps import RESTART_S, UNKNOWN_LOSS_S, Piece
from drivers.reader.pace import GLANCE_S, LOOK_S, Pace, judge_pace, warn_of_pace
from drivers.reader.sample_clock import SampleClock
from drivers.reader.timeline import Timeline, finite
from drivers.source_settings import SourceSettings

_SILENCE_S = 0.3  # after so long without a sample, the first stamps are judged as they are


class Timed(NamedTuple):
    chunk: Chunk
    lost: int
    measured_s: float  # when its last sample was measured, by `time.perf_counter`


class Timing:
    """Holds back the first stamped samples, until their unit and their rate are known."""

    def __init__(
        self, name: str, rate_hz: float, settings: SourceSettings, *, stamped: bool, exact: bool
    ) -> None:
        self.rate_hz = rate_hz
        self.rate_is_fixed = False  # set it once others have been told the rate
        self.stamped = stamped
        self.pace = None if stamped else Pace(rate_hz, rate_hz, rate_hz)
        self.timeline = Timeline(rate_hz, stamped=stamped)
        self.arrivals = SampleClock(rate_hz, stamped=False)
        self.delay = Delay(stamped=stamped)
        self.arrival_pace = ArrivalPace()
        self.received = 0
        self._name, self._settings, self._exact = name, settings, exact
        self._first: list[tuple[Chunk, float, float]] = []
        self._undecided: deque[tuple[int, float]] = deque()  # samples received by then, and when
        self._decided = self._position = 0  # the second counts lost samples too
        self._last_stamp = self._first_heard_s = self._heard_s = 0.0
        self._signal_s = self._measured_s = 0.0  # of the last decided sample
        self._returning = False
        self._warned = not (stamped and settings.check_rate)

    @property
    def speed(self) -> float | None:
        """The pace of arrival as a multiple of real time, once that has been steady."""
        return self.arrival_pace.rate_hz and self.arrival_pace.rate_hz / self.rate_hz

    @property
    def runs_ahead(self) -> bool:
        """Whether far more samples have come than there was time for."""
        return self.received / self.rate_hz > 1.5 * (self._heard_s - self._first_heard_s) + 3

    @property
    def falls_behind(self) -> bool:
        """Whether stamped samples come slowly though none is lost: they are counted too fast."""
        is_slow = self.stamped and self.speed is not None and self.speed < 0.8
        return is_slow and self._position - self._decided < 0.1 * self._decided

    @property
    def stamps_keep_time(self) -> bool:
        """Whether the stamps advance as our own clock does."""
        is_prompt = self.arrivals.latest_s - self._measured_s < 0.5
        return self.stamped and is_prompt and self._is_real_time and not self.falls_behind

    @property
    def _is_real_time(self) -> bool:
        return self.speed is not None and self.speed < 1.1

    def feed(self, chunk: Chunk | None, now_s: float, offset_s: float = 0.0) -> list[Timed]:
        """Take what the link gave at `now_s`. `offset_s` brings its stamps to that clock."""
        if chunk is not None:
            self._first_heard_s = self._first_heard_s if self.received else now_s
            self.received += chunk.data.shape[1]
            self._heard_s = now_s
            self.arrival_pace.note(chunk.data.shape[1] + chunk.lost, now_s)
            if self.stamped:
                period = 1 / self.rate_hz / (self.pace.unit_s if self.pace else 1)
                stamps = finite(np.asarray(chunk.times, float), self._last_stamp, period)
                chunk, self._last_stamp = chunk._replace(times=stamps), stamps.item(-1)
            elif not isinstance(chunk.times, float):
                chunk = chunk._replace(times=now_s)
        if self.pace is not None:
            return self._follow(chunk, now_s, offset_s)
        if chunk is not None:
            self._first.append((chunk, now_s, offset_s))
        return self._settle(now_s, final=now_s > self._heard_s + _SILENCE_S)

    def interrupt(self) -> list[Timed]:
        """Note that the connection has ended, and return what was held."""
        timed = self._settle(self._heard_s, final=True) + self._time(self.timeline.interrupt())
        self._returning = True
        return timed

    def _settle(self, now_s: float, *, final: bool) -> list[Timed]:
        if not self._first:
            return []
        final = (
            final or self.received >= LOOK_S * self.rate_hz or now_s > self._first[0][1] + LOOK_S
        )
        newest = self._first[-1][0].data.shape[1]
        if not (final or self.received - newest <= GLANCE_S * self.rate_hz < self.received):
            return []
        stamps = np.concatenate([np.asarray(chunk.times) for chunk, _, _ in self._first])
        pace = judge_pace(stamps, self.rate_hz, may_differ=self._settings.doubts_rate)
        if not (final or pace.is_as_declared):
            return []
        if self.rate_is_fixed and pace.rate_hz != self.rate_hz:
            raise InputError(
                f"{self._name} declares {self.rate_hz:g} Hz but sends {pace.rate_hz:g} samples a "
                f"second. Set source.true_rate = {pace.rate_hz:g}."
            )
        pace.tell(self._name, check_rate=self._settings.check_rate)
        self._warned |= abs(pace.measured_hz / pace.rate_hz - 1) >= 0.06
        self.pace, self.rate_hz = pace, pace.rate_hz
        self.timeline = Timeline(pace.measured_hz, stamped=True)
        first, self._first = self._first, []
        return [timed for each in first for timed in self._follow(*each)]

    def _follow(self, chunk: Chunk | None, now_s: float, offset_s: float) -> list[Timed]:
        assert self.pace
        if chunk is not None:
            before = self._undecided[-1][0] if self._undecided else self._decided
            arrived_s = chunk.times if isinstance(chunk.times, float) else now_s
            self._undecided.append((before + chunk.data.shape[1], arrived_s))
            self.timeline.offset_s = offset_s + self._settings.clock_offset_s
            if self.pace.unit_s != 1:
                chunk = chunk._replace(times=np.asarray(chunk.times) * self.pace.unit_s)
            if not self._warned and self.arrival_pace.agreeing > 2:
                self._check_pace()
        return self._time(self.timeline.feed(chunk, now_s, exact=self._exact))

    def _check_pace(self) -> None:
        """Stamps that are counted at a wrong rate look right; only their arrival tells."""
        if self.speed and abs(self.speed - 1) > 0.1:
            self._warned = True
            warn_of_pace(self._name, self.rate_hz, self.speed * self.rate_hz)

    def _time(self, pieces: list[Piece]) -> list[Timed]:
        timed = []
        for chunk, lost in pieces:
            n_samples = chunk.data.shape[1]
            self._decided += n_samples
            self._position += lost + n_samples
            signal_s = self._position / self.rate_hz
            if self.stamped:
                signal_s = np.asarray(chunk.times).item(-1) + self.timeline.offset_s
            arrived_s = next(at_s for count, at_s in self._undecided if count >= self._decided)
            if self._returning or (lost and self._clock_jumped(signal_s, arrived_s)):
                lost = self._begin_anew(signal_s, arrived_s, n_samples)
            self._note_arrivals(after_gap=lost > 0)
            self.delay.note(signal_s, n_samples / self.rate_hz, arrived_s)
            self._signal_s, self._measured_s = signal_s, signal_s + self.delay.least_s
            timed.append(Timed(chunk, lost, self._measured_s))
        return timed

    def _clock_jumped(self, signal_s: float, arrived_s: float) -> bool:
        """Whether the stamps began anew, or leapt further than a real-time stream can have gone."""
        leapt = self._is_real_time and arrived_s - signal_s < self.delay.least_s - RESTART_S
        return self.stamped and (leapt or signal_s < self._signal_s - RESTART_S / 2)

    def _begin_anew(self, signal_s: float, arrived_s: float, n_samples: int) -> int:
        """Return the samples lost: by the stamps if they went on, or else by our own clock."""
        away_s, least = signal_s - self._signal_s, 1
        is_first = self._decided == n_samples
        if is_first or not self.stamped or away_s <= 0 or self._clock_jumped(signal_s, arrived_s):
            away_s = 0.0 if is_first else arrived_s - self._measured_s
            least = math.ceil(UNKNOWN_LOSS_S * self.rate_hz)
        self._returning, self.delay = False, Delay(stamped=self.stamped)
        return max(least, round(away_s * self.rate_hz) - n_samples)

    def _note_arrivals(self, *, after_gap: bool) -> None:
        while self.arrivals.count < self._decided:
            count, arrived_s = self._undecided[0]
            if count <= self._decided:
                self._undecided.popleft()
            n_samples = min(count, self._decided) - self.arrivals.count
            self.arrivals.advance(n_samples, arrived_s, after_gap=after_gap)
            after_gap = False
