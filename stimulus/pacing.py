"""Land each flip when it is due, whether or not flips wait for the screen's refresh."""

import time
from collections.abc import Callable
from itertools import pairwise
from statistics import median

UNSYNCED_WARNING = (
    "Flips do not wait for the screen, so phases are timed by the clock and a cue may appear a "
    "frame after its code. Turn on vertical sync in the graphics driver."
)

_NOMINAL_FRAME_S = 1 / 60
_FRAME_RANGE_S = (1 / 500, 1 / 23)
_PROBE_FLIPS = 12
_POLL_S = 0.01
_IDLE_STEP_S = 2e-6
_REPAINT_S = 1.0  # Often enough to mend a window that was covered.


class Pacer:
    """Times the flips of one window.

    With vertical sync it flips on every frame and counts the ones it misses. Without, it sleeps,
    flips when the picture changes, and counts each 60th of a second that such a flip is late.
    """

    def __init__(
        self,
        flip: Callable[[], None],
        clock: Callable[[], float],
        sleep: Callable[[float], None] = time.sleep,
    ) -> None:
        self._flip, self.now, self._sleep = flip, clock, sleep
        self._dropped = 0
        self._due: float | None = None
        self._period_s, spread_s = self._probe(0.0)
        # Slow drawing can pass for a refresh rate. Only a real one hides a pause between flips.
        self.synced = (
            _FRAME_RANGE_S[0] < self._period_s < _FRAME_RANGE_S[1]
            and spread_s < 0.1 * self._period_s
            and abs(self._probe(self._period_s / 3)[0] / self._period_s - 1) < 0.1
        )
        self._last_flip = self.now()
        self._idle_s = self._period_s / 2

    @property
    def refresh_hz(self) -> float | None:
        return 1 / self._period_s if self.synced else None

    @property
    def early_s(self) -> float:
        """The most by which the flip after a `hold` can come before it is due."""
        return self._period_s / 2 if self.synced else self._period_s

    def flip(self) -> tuple[float, int]:
        """Show a new picture. Returns the flip's time and the frames dropped since the last."""
        self._repaint()
        if not self.synced and self._due is not None:
            self._dropped += max(0, int((self._last_flip - self._due) / _NOMINAL_FRAME_S))
        dropped, self._dropped, self._due = self._dropped, 0, None
        return self._last_flip, dropped

    def hold(self, due: float, interrupted: Callable[[], bool]) -> None:
        """Keep the picture up until a flip started now would land at `due`, or an interruption."""
        lead_s = self._period_s + (self.early_s if self.synced else 0)
        self._due = None
        while not interrupted():
            left_s = due - lead_s - self.now()
            if left_s <= 0:
                self._due = due
                return
            stale = self.now() - self._last_flip > _REPAINT_S
            if self.synced:
                if self._repaint() < self._period_s / 4:
                    self._sleep(self._period_s / 2)  # A minimised window stops blocking.
            elif stale and left_s > _REPAINT_S / 2:
                self._repaint()
            else:
                self._sleep(min(_POLL_S, max(left_s, 1e-4)))

    def animate(
        self, due: float, interrupted: Callable[[], bool], frame: Callable[[], None]
    ) -> None:
        """Like `hold`, but call `frame` for each refresh. It draws, and calls `repaint`.

        With vertical sync, drawing starts half-way between refreshes, so that it shows news
        that came meanwhile. If that drops frames, it starts earlier.
        """
        lead_s = self._period_s + (self.early_s if self.synced else 0)
        self._due, tick = None, self.now()
        while (left_s := due - lead_s - self.now()) > 0:
            wait_s = self._idle_s if self.synced else min(left_s, tick - self.now())
            self._sleep(max(wait_s, 1e-4))
            if interrupted():
                return
            if self.synced or wait_s < left_s:
                started, dropped = self.now(), self._dropped
                frame()
                # Where drawing is done in software, leave half of the time to other work.
                tick = max(tick + _NOMINAL_FRAME_S, 2 * self.now() - started)
                longer_s = min(self._idle_s + _IDLE_STEP_S, self._period_s / 2)
                self._idle_s = self._idle_s / 2 if self._dropped > dropped else longer_s
        self._due = None if interrupted() else due

    def repaint(self) -> float:
        """Flip within a phase. Returns the flip's time."""
        self._repaint()
        return self._last_flip

    def _repaint(self) -> float:
        self._flip()
        previous, self._last_flip = self._last_flip, self.now()
        interval_s = self._last_flip - previous
        if self.synced:
            self._dropped += max(0, round(interval_s / self._period_s) - 1)
        return interval_s

    def _probe(self, pause_s: float) -> tuple[float, float]:
        """The median time between flips, and its median deviation."""
        times = []
        for _ in range(_PROBE_FLIPS):
            self._sleep(pause_s)
            self._flip()
            times.append(self.now())
        intervals = [later - earlier for earlier, later in pairwise(times)]
        period_s = median(intervals)
        return period_s, median(abs(interval - period_s) for interval in intervals)
