"""Where a stream lost samples, and where the amplifier's CMS was out of range."""

from collections import deque
from itertools import pairwise

from drivers.biosemi.status import decode_status
from drivers.source import StatusWords

_BRIDGED_S = 0.25  # the filters run on across a loss of up to this length
_BEARABLE_SHARE = 0.1  # of a window's length, lost in such short pieces
_SETTLE_S = 0.5  # the filters restart after a longer gap, and need this long


class Breaks:
    """Answers for any recent window. Lost samples have no indices; skipped ones do."""

    def __init__(self, rate_hz: float) -> None:
        self._bridged = _BRIDGED_S * rate_hz
        self._settle = max(1, round(_SETTLE_S * rate_hz))
        self._gaps: deque[tuple[int, int]] = deque(maxlen=4096)  # from and to
        self._losses: deque[tuple[int, int]] = deque(maxlen=4096)  # before which sample, how many
        self._cms_out: deque[tuple[int, int]] = deque(maxlen=4096)  # from and to
        self._sound_word = b""

    def can_bridge(self, lost: int) -> bool:
        return lost <= self._bridged

    def add_loss(self, sample: int, lost: int) -> None:
        self._losses.append((sample, lost))

    def add_gap(self, start: int, stop: int) -> None:
        self._gaps.append((start, stop))

    def add_status(self, words: StatusWords, start: int) -> None:
        if not len(words) or words.tobytes() == self._sound_word * len(words):
            return  # the usual case, which is on a decision's path
        system = words >> 17
        edges = [0, *((system[1:] != system[:-1]).nonzero()[0] + 1).tolist(), len(words)]
        for first, stop in pairwise(edges):
            state = decode_status(words[first])
            if state and not state.cms_in_range:
                goes_on = self._cms_out and self._cms_out[-1][1] == start + first
                since = self._cms_out.pop()[0] if goes_on else start + first
                self._cms_out.append((since, start + stop))
            else:
                self._sound_word = words[stop - 1].tobytes()

    def is_broken(self, onset: int, start: int, end: int) -> bool:
        """Whether too much of the window from `start` to `end` is missing to decode it."""
        # A cue that fell into a gap stands at the gap's end, so a gap at the onset counts too.
        if _touches(self._gaps, min(onset, start - self._settle), end):
            return True
        return sum(self.losses(start, end).values()) > _BEARABLE_SHARE * (end - start)

    def losses(self, start: int, end: int) -> dict[int, int]:
        """Return how many samples are missing before each sample of a window that lacks some."""
        found = {}
        for sample, lost in reversed(self._losses):
            if sample < start:
                break
            if sample < end:
                found[sample] = lost
        return found

    def cms_was_out(self, start: int, end: int) -> bool:
        return _touches(self._cms_out, start + 1, end)


def _touches(spans: deque[tuple[int, int]], start: int, end: int) -> bool:
    for first, stop in reversed(spans):
        if stop < start:
            return False
        if first < end:
            return True
    return False
