"""Read whole, checked frames out of the receiver's ring, and count the ones that were lost."""

import logging
import math
import time
from typing import NamedTuple

import numpy as np

from drivers.biosemi.usb_layout import Layout, Words, survey
from drivers.biosemi.usb_library import Receiver

log = logging.getLogger(__name__)

_START_S = 1.5
_SURVEY_WORDS = 1 << 17
_SILENT_S = 1.0
_NO_SYNC_S = 0.5  # of signal
_CATCH_UP_S = 0.1
_SAFE_SHARE = 7 / 8  # of the ring: the receiver may already be writing past the position it gave
_OFF = "Switch the box on, and check its battery and the optical fibre"


class Frames(NamedTuple):
    words: Words  # (frames, words)
    lost: int  # frames missing just before these
    measured_s: float  # the last one's time, by `time.perf_counter`


class FrameReader:
    """Positions count words from the start, across laps.

    A frame is given only once the head of the next is seen, which shows that it was not cut.
    """

    def __init__(self, receiver: Receiver) -> None:
        self._receiver, self._size = receiver, len(receiver.ring)
        self._written = 0
        self._words_per_s = 0.0
        self._polled_s = self._moved_s = time.perf_counter()
        self._stood: tuple[float, int] | None = None  # when and where the position last stood still
        self._decide_at_s = math.inf
        self._gap: tuple[int, int] | None = None  # its position, and the frames lost there
        self._lost, self._has_begun = 0, False
        self._skipped: int | None = None  # words passed over, while sync is lost
        self._read, self.layout = self._find_layout()
        self._words_per_s = self.layout.mode.words * self.layout.mode.rate_hz

    def read(self, most: int) -> Frames | None:
        """Return up to `most` frames, without waiting."""
        self._poll()
        width = self.layout.mode.words
        if (behind := self._written - self._read) > _SAFE_SHARE * self._size:
            frames = (behind - self._size // 2) // width
            self._read += frames * width
            if self._has_begun:  # until then, a session was only slow to start
                log.warning("The amplifier's ring was overwritten before it was read.")
                self._lost += frames
        if self._skipped is not None and not self._resync():
            return None
        if self._gap and self._read + width > self._gap[0]:
            self._lost, self._gap = self._lost + self._gap[1], None
        count = min(most, (self._written - self._read - 2) // width)
        if until := self._stood[1] if self._stood else self._gap[0] if self._gap else None:
            count = min(count, (until - self._read) // width)
        if count < 1:
            return None
        words, polled_s = self._copy(self._read, count * width + 2), self._polled_s
        if time.perf_counter() - polled_s > _CATCH_UP_S:  # we stalled, and the copy may be torn
            return None
        heads = self.layout.are_heads(words[::width], words[1::width])
        if not heads.all() and (count := int(heads.argmin()) - 1) < 1:
            self._read, self._skipped = self._read + 1, 1
            return None
        self._read += count * width
        lost, self._lost, self._has_begun = self._lost, 0, True
        measured_s = self._moved_s - (self._written - self._read) / self._words_per_s
        return Frames(words[: count * width].reshape(count, width), lost, measured_s)

    def _find_layout(self) -> tuple[int, Layout]:
        deadline_s = time.perf_counter() + _START_S
        while True:
            is_last_try = time.perf_counter() > deadline_s
            self._poll()
            if found := survey(self._copy(0, min(self._written, _SURVEY_WORDS))):
                return found
            if is_last_try or self._written >= _SURVEY_WORDS:
                what = "no frames of an ActiveTwo" if self._written else "nothing"
                raise ConnectionError(f"BioSemi's receiver gets {what}. {_OFF}.")
            time.sleep(0.005)

    def _poll(self) -> None:
        asked_s = time.perf_counter()
        laps, offset = self._receiver.position()
        now_s = time.perf_counter()
        if self._receiver.counts_laps:
            step = laps * self._size + offset - self._written
        else:  # only the clock can tell whether whole laps have passed since the last look
            step = (offset - self._written) % self._size
            expected = (now_s - self._polled_s) * self._words_per_s
            step += max(0, round((expected - step) / self._size)) * self._size
        if step < 0:  # the lap is counted a moment after the offset wraps
            step %= self._size
        if self._words_per_s:
            self._watch_pace(step, asked_s, now_s)
        self._written += step
        self._polled_s = now_s
        if step:
            self._moved_s = now_s

    def _watch_pace(self, step: int, asked_s: float, now_s: float) -> None:
        """Frames carry no counter, so a break in the fibre shows only as time without frames."""
        still_s, slack_s = asked_s - self._moved_s, 0.02 + 2 * self._receiver.stride_s
        if not step and still_s > _SILENT_S:
            raise ConnectionError(f"its receiver gets nothing. {_OFF}")
        if not step and still_s > 2 * slack_s:
            self._stood = self._stood or (self._moved_s, self._written)
            self._decide_at_s = math.inf
        elif self._stood and step:
            self._decide_at_s = min(self._decide_at_s, now_s + _CATCH_UP_S)
            stood_s, position = self._stood
            missing_s = now_s - stood_s - (self._written + step - position) / self._words_per_s
            if missing_s <= slack_s:  # they were only late
                self._stood = None
            elif now_s >= self._decide_at_s:
                earlier = self._gap[1] if self._gap else 0
                self._gap = position, earlier + round(missing_s * self.layout.mode.rate_hz)
                self._stood = None

    def _resync(self) -> bool:
        assert self._skipped is not None
        width, needed = self.layout.mode.words, self.layout.words_to_resync
        length = min(self._written - self._read, 64 * width)
        if length <= needed:
            return False
        at = self.layout.next_frame(self._copy(self._read, length))
        passed = length - needed + 1 if at is None else at
        self._read, self._skipped = self._read + passed, self._skipped + passed
        if at is not None:
            log.warning("The amplifier's frames lost their sync, and found it again.")
            self._lost, self._skipped = self._lost + math.ceil(self._skipped / width), None
        elif self._skipped > _NO_SYNC_S * self._words_per_s:
            raise ConnectionError(
                "its frames lost their sync. Check the battery and the speed dial"
            )
        return at is not None

    def _copy(self, start: int, count: int) -> Words:
        ring, at = self._receiver.ring, start % self._size
        return np.concatenate([ring[at : at + count], ring[: max(at + count - self._size, 0)]])
