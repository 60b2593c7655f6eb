"""Place live markers on the sample axis: by their stamps, or by arrival if the clocks differ."""

import logging
from collections import deque
from collections.abc import Callable

from drivers.live.timing import Timing
from drivers.lsl.markers import MOST_WAITING, Heard
from drivers.reader.marker_texts import MarkerMerger
from drivers.reader.sample_clock import SampleClock
from drivers.source import Marker

log = logging.getLogger(__name__)

_START_SLACK_SAMPLES = 8
_PROMPT_S = 1.0  # a marker that arrives this near its stamp is on our clock
_ASIDE_S = 20.0  # no marker is sent this long before or after its moment
_OTHER_CLOCK_S = 6 * 3600.0
_UNDECIDED_S = 5.0  # how long a doubtful marker waits for the EEG's pace to show


class MarkerPlacer:
    """A marker waits until its sample has been decided, since a gap may come before it."""

    def __init__(
        self, timing: Timing, is_cue: Callable[[str], bool] | None, *, keeps_early: bool
    ) -> None:
        self.waiting: deque[Heard] = deque(maxlen=MOST_WAITING)
        self._timing = timing
        self._keeps_early = keeps_early
        self._merger = MarkerMerger(timing.rate_hz, is_cue)
        self._shares_clock: set[str] = set()
        self._warned = False

    def take(self) -> tuple[Marker, ...]:
        if not (self.waiting and self._timing.arrivals.count):
            return ()
        due = []
        for _ in range(len(self.waiting)):
            heard = self.waiting.popleft()
            if (sample := self._sample_of(heard)) is None:
                self.waiting.append(heard)
            # On joining a running experiment, a cue from before our first sample starts no trial.
            elif sample >= -_START_SLACK_SAMPLES or self._keeps_early:
                due.append((Marker(max(sample, 0), heard.text), heard.stream))
        rivals = len(self._merger.cue_streams)
        due.sort(key=lambda each: each[0].sample)
        markers = tuple(filter(None, [self._merger.admit(*each) for each in due]))
        if len(self._merger.cue_streams) > max(rivals, 1):
            log.error("%s Only the first starts trials now.", self._merger.rivalry())
        return markers

    def _sample_of(self, heard: Heard) -> int | None:
        timing = self._timing
        is_ours = abs(heard.time_s - heard.arrived_s) < _PROMPT_S
        clock: SampleClock = timing.timeline.clock if timing.stamped else timing.arrivals
        apart_s = heard.time_s - clock.latest_s - (heard.arrived_s - timing.arrivals.latest_s)
        by_arrival = self._clocks_differ(heard, apart_s, is_ours=is_ours)
        if by_arrival is None:
            return None
        time_s = heard.arrived_s if by_arrival and not is_ours else heard.time_s
        if by_arrival and timing.stamps_keep_time:  # then only their origin is unknown
            time_s -= timing.delay.least_s
        elif by_arrival:
            clock = timing.arrivals
            clock.rate_hz = timing.rate_hz * ((timing.falls_behind and timing.speed) or 1)
        if not clock.has_reached(time_s) or (sample := clock.sample_at(time_s)) >= clock.count:
            return None
        if by_arrival and not self._warned:
            self._warned = True
            log.warning(
                "Markers and EEG are stamped by different clocks, %.1f s apart, so markers are "
                "placed by their arrival, which is less exact. Stamp both with LSL's "
                "local_clock().",
                abs(apart_s),
            )
        return sample

    def _clocks_differ(self, heard: Heard, apart_s: float, *, is_ours: bool) -> bool | None:
        """None while it cannot be told. A recording played fast runs ahead in both its streams."""
        timing = self._timing
        speed = timing.speed
        if abs(apart_s) > _OTHER_CLOCK_S:
            return True
        if is_ours:
            self._shares_clock.add(heard.stream)
            is_foreign = timing.stamped and not timing.delay.is_our_clock
            return (is_foreign and abs(apart_s) > _PROMPT_S) or timing.falls_behind
        if abs(apart_s) < _ASIDE_S or heard.stream in self._shares_clock:
            self._shares_clock.add(heard.stream)
            return False
        if speed is not None:
            return speed < 1.1
        if timing.runs_ahead or timing.arrivals.latest_s > heard.arrived_s + _UNDECIDED_S:
            return False
        return None
