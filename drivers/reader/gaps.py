"""Find samples that went missing on one connection, from their times.

A sample's lateness is its time less the time expected from the samples before it. Jitter and
stalls raise it for a while, and lost samples raise it for good. So samples that are later than
the tolerance are held until the lateness has either come down or settled, and the settled
lateness is the loss. Other samples pass straight through.

The tolerance follows the stamps. Those computed from a sample count show a single missing sample.
For those read from a clock it grows with their jitter. Times of arrival show only a second.
"""

import math
from collections import deque
from statistics import median

import numpy as np
from numpy.typing import NDArray

from drivers.amplifier import Chunk

RESTART_S = 10.0  # stamps that fall back this far have begun anew
UNKNOWN_LOSS_S = 0.25  # the least that a break of unknown length counts as: too long to bridge

_UNKNOWN_JITTER_S, _ARRIVAL_GAP_S = 0.2, 1.0
_WINDOW_S, _WINDOWS_KEPT, _WINDOWS_NEEDED = 0.5, 40, 6
_COUNTED_AFTER_S = 2.0
_SURE_LOSS_S = 0.25  # counted stamps are believed at once up to here; more may be a glitch
_LONGEST_HOLD_S = 10.0
_SHORT_S = 0.06  # a chunk so short ends in its least late sample
_SILENCE_S = 0.9
_CREDIT_LIFE_S = 10.0

Piece = tuple[Chunk, int]  # samples, and how many were lost before them


def burst_ends(times_s: NDArray[np.float64], period_s: float) -> NDArray[np.intp]:
    """Return the samples that end a burst, whose stamps are the least late, and the last one."""
    steps_s = np.diff(times_s)
    return np.flatnonzero(np.append((steps_s < 0) | (steps_s > 0.75 * period_s), True))


class GapFinder:
    """Turns chunks into pieces, keeping every sample and their order."""

    def __init__(self, rate_hz: float, *, stamped: bool) -> None:
        self.period_s = self._first_period_s = 1 / rate_hz
        self._stamped = stamped
        self._held: Chunk | None = None
        self._expected_s: float | None = None  # the time of the next sample, if it is prompt
        self._last_s = self._fed_at_s = 0.0
        self._lost = 0
        self._credit_s = 0.0  # a sender that ran ahead may fall back this far without any loss
        self._counted_s = 0.0  # for how long all steps have been whole periods
        self._was_uneven = not stamped
        self._is_fresh = True
        self._noise_s = 0.0
        self._window: list[float] = []  # the lateness of the latest ends of bursts
        self._window_samples, self._window_drop_s = 0, 0.0
        # For each recent window: how far the least lateness fell, which no loss can cause, and how
        # far above it the usual one lay.
        self._drops_s: deque[float] = deque(maxlen=_WINDOWS_KEPT)
        self._spreads_s: deque[float] = deque(maxlen=_WINDOWS_KEPT)

    def feed(self, chunk: Chunk | None, now_s: float) -> list[Piece]:
        """Take what the link gave, even if that was nothing, and return what is now decided."""
        if chunk is None:
            return self.flush() if now_s > self._fed_at_s + _SILENCE_S else []
        self._fed_at_s, n_samples = now_s, chunk.data.shape[1]
        times = chunk.times
        if self._passes(times, n_samples):
            return [(chunk, 0)]
        if not isinstance(times, np.ndarray):
            times = (times or now_s) + np.arange(1 - n_samples, 1) * self.period_s
        if self._expected_s is None:
            self._expected_s, self._last_s = times.item(0), times.item(0) - self.period_s
            self._credit_s = 0.0 if self._stamped else n_samples * self.period_s
        if self._stamped:
            self._note_steps(times)
        chunk = Chunk(chunk.data, chunk.status, times)
        self._held = chunk if self._held is None else _joined(self._held, chunk)
        return self._decide(final=False)

    def flush(self) -> list[Piece]:
        """Decide on the held samples with what is known now."""
        return self._decide(final=True)

    def skip(self, lost: int) -> None:
        """Take a loss that the amplifier itself reports, after a `flush`."""
        self._lost += lost
        if self._expected_s is not None:
            self._expected_s += lost * self.period_s

    def _passes(self, times: NDArray[np.float64] | float | None, n_samples: int) -> bool:
        """Let the usual chunk through on its first and last time alone, which is far quicker."""
        if self._held is not None or self._expected_s is None or self._lost or times is None:
            return False
        span_s, is_even = n_samples * self.period_s, False
        if isinstance(times, np.ndarray):
            last_s, slack_s = times.item(-1), 0.02 * self.period_s
            is_even = abs(last_s - self._last_s - span_s) < slack_s
            is_even &= abs(times.item(0) - self._last_s - self.period_s) < slack_s
            if not (is_even or (span_s < _SHORT_S and not self._is_counted)):
                return False
        else:
            last_s = times
        late_s = last_s + self.period_s - span_s - self._expected_s
        if not -RESTART_S < late_s <= self._tolerance_s() + self._credit_s:
            return False
        self._last_s, self._counted_s = last_s, self._counted_s + span_s if is_even else 0.0
        self._expected_s += span_s
        self._note_lateness([late_s], late_s, n_samples)
        return True

    @property
    def _is_counted(self) -> bool:
        return not self._was_uneven or self._counted_s > _COUNTED_AFTER_S

    def _note_steps(self, times: NDArray[np.float64]) -> None:
        steps = np.empty_like(times)
        steps[0], steps[1:] = times[0] - self._last_s, times[1:] - times[:-1]
        steps /= self.period_s
        self._last_s = times.item(-1)
        if (np.abs(steps - np.maximum(np.rint(steps), 1)) < 0.02 + 3e-4 * steps).all():
            self._counted_s += len(times) * self.period_s
        else:
            self._counted_s, self._was_uneven = 0.0, True

    def _tolerance_s(self) -> float:
        least_s = 0.75 * self.period_s
        if not self._stamped:
            return max(_ARRIVAL_GAP_S, 2 * self.period_s)
        if self._is_counted:
            self._credit_s = 0.0
            return least_s
        tolerance_s = least_s + self._noise_s + min(10 * self._noise_s, 0.015)
        is_known = len(self._drops_s) >= _WINDOWS_NEEDED
        return tolerance_s if is_known else max(tolerance_s, _UNKNOWN_JITTER_S)

    def _decide(self, *, final: bool) -> list[Piece]:
        pieces = []
        while self._held is not None:
            times = np.asarray(self._held.times)
            late_s = times - (self._expected_s + np.arange(len(times)) * self.period_s)
            tolerance_s = self._tolerance_s()
            least_s = float(late_s.min())
            if least_s < -RESTART_S and self._stamped:
                if count := int(np.argmax(late_s < -RESTART_S)):
                    pieces += self._before_restart(count)
                self.skip(math.ceil(UNKNOWN_LOSS_S / self.period_s))
                self._expected_s, self._is_fresh = times.item(count), True
                self._window, self._window_samples, self._window_drop_s = [], 0, 0.0
            elif least_s <= (limit_s := self._credit_s + tolerance_s):
                count = len(times) - int(np.argmax(late_s[::-1] <= limit_s))
                pieces.append(self._release(late_s[:count]))
            elif final or self._has_settled(times, late_s, tolerance_s):
                loss_s = least_s - max(self._credit_s - tolerance_s, 0.0)
                self.skip(max(1, round(loss_s / self.period_s)))
            elif len(times) * self.period_s > _LONGEST_HOLD_S:  # a backlog that drains slowly
                pieces.append(self._take(len(times)))
            else:
                break
        return pieces

    def _before_restart(self, count: int) -> list[Piece]:
        assert self._held is not None
        self._held, rest = _cut(self._held, count)
        pieces = self.flush()
        self._held = rest
        return pieces

    def _has_settled(
        self, times: NDArray[np.float64], late_s: NDArray[np.float64], tolerance_s: float
    ) -> bool:
        if self._counted_s > _COUNTED_AFTER_S and late_s[0] < _SURE_LOSS_S:
            return True
        wait_s = min(max(_WINDOW_S, 4 * tolerance_s), 2.0) if self._stamped else 0.25
        lowest = int(np.argmax(late_s <= late_s.min() + min(tolerance_s / 2, 0.05)))
        return bool(times[-1] - times[lowest] >= wait_s)

    def _release(self, late_s: NDArray[np.float64]) -> Piece:
        chunk, lost = self._take(len(late_s))
        ends = burst_ends(np.asarray(chunk.times), self.period_s)
        self._note_lateness(late_s[ends].tolist(), float(late_s.min()), len(late_s))
        return chunk, lost

    def _note_lateness(self, ends_s: list[float], least_s: float, n_samples: int) -> None:
        assert self._expected_s is not None
        if least_s < 0:
            self._expected_s += least_s
            self._credit_s -= least_s
            self._window_drop_s += least_s
            ends_s = [each - least_s for each in ends_s]
        self._window += ends_s
        self._window_samples += n_samples
        if self._window_samples * self.period_s >= _WINDOW_S:
            self._close_window()

    def _take(self, count: int) -> Piece:
        assert self._held is not None and self._expected_s is not None
        chunk, self._held = _cut(self._held, count)
        self._expected_s += count * self.period_s
        lost, self._lost = self._lost, 0
        return chunk, lost

    def _close_window(self) -> None:
        """Follow the drift of the sender's clock, and measure the jitter anew."""
        assert self._expected_s is not None
        rise_s, count = min(self._window), self._window_samples
        move_s = rise_s + self._window_drop_s
        self._expected_s += rise_s
        passed_s = min(max(count * self.period_s + move_s, 0.0), _WINDOW_S)
        self._credit_s = max(self._credit_s - rise_s, 0.0) * (1 - passed_s / _CREDIT_LIFE_S)
        if self._stamped:
            if self._is_fresh:  # the first sample may have been late, like any other
                self._credit_s, move_s, self._is_fresh = 0.0, 0.0, False
            self._drops_s.append(max(-move_s, 0.0))
            self._spreads_s.append(median(self._window) - rise_s)
            self._noise_s = 3 * max(self._drops_s) + median(self._spreads_s)
            if abs(move_s) < 0.06 * count * self.period_s:
                self.period_s += 0.05 * move_s / count
                self.period_s = min(
                    max(self.period_s, 0.94 * self._first_period_s), 1.06 * self._first_period_s
                )
        self._window, self._window_samples, self._window_drop_s = [], 0, 0.0


def _joined(first: Chunk, second: Chunk) -> Chunk:
    return Chunk(
        np.hstack([first.data, second.data]),
        None if first.status is None else np.append(first.status, np.asarray(second.status)),
        np.append(np.asarray(first.times), np.asarray(second.times)),
    )


def _cut(chunk: Chunk, count: int) -> tuple[Chunk, Chunk | None]:
    if count == chunk.data.shape[1]:
        return chunk, None
    data, status, times = chunk.data, chunk.status, np.asarray(chunk.times)
    head, tail = (
        Chunk(data[:, span], None if status is None else status[span], times[span])
        for span in (slice(count), slice(count, None))
    )
    return head, tail
