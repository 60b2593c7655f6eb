"""Whether the gate is open: the operator's holds, and the age and soundness of the signal."""

import math
import threading
import time
from bisect import bisect_left
from collections import deque
from collections.abc import Callable
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from drivers.biosemi.status import STATUS_MASK
from drivers.source import Block

STALE = "stale"
LOST = "amplifier lost"
CMS = "CMS out of range"

_SYSTEM_BITS = STATUS_MASK >> 17 << 17  # all clear in the words of other makers' amplifiers
_CMS_IN_RANGE = 1 << 20
_BLOCKS_KEPT = 4096


class Span(NamedTuple):
    """The samples that a decision rests on, from `first` up to but not including `end`."""

    first: int
    end: int


class Gate:
    """Gives the reasons why a command may not go out now. Nothing here does input or output.

    `shut` and `open` take no lock, so any thread and any signal handler may call them. The gate
    of a replay is not `live`: it has holds, but its signal has no age.
    """

    def __init__(
        self, max_age_s: float, *, live: bool, clock: Callable[[], float] = time.perf_counter
    ) -> None:
        self.max_age_s = max_age_s
        self.clock = clock
        self.rate_hz = 1.0
        self.head = 0  # samples heard so far
        self.on_shut: Callable[[], None] = lambda: None
        self._live = live
        self._holds: dict[str, None] = {}
        self._lifted = ("", 0, 0.0)  # the hold that was lifted last, and the head and time then
        self._heard_s = -math.inf
        self._cms_out_until = 0  # the sample after the last with CMS out of range
        self._gap_at = -math.inf
        self._blocks: deque[tuple[int, float]] = deque(maxlen=_BLOCKS_KEPT)  # end, measured at
        self._blocks_lock = threading.Lock()

    def shut(self, reason: str) -> None:
        """Hold the gate shut until `open` is called with the same reason."""
        self._holds[reason] = None
        self.on_shut()

    def open(self, reason: str) -> None:
        """Lift one hold. What was measured before this moment still commands nothing."""
        if reason in self._holds:
            self._lifted = (reason, self.head, self.clock())
            self._holds.pop(reason, None)

    def hear(self, block: Block, start: int) -> None:
        """Take note of a live block, before the decoder can see it."""
        if not (length := block.data.shape[1]):
            return
        if block.lost_before:
            self._gap_at = start
        if block.status is not None and not np.bitwise_and.reduce(block.status) & _CMS_IN_RANGE:
            system = block.status & _SYSTEM_BITS
            if len(out := np.flatnonzero((system != 0) & (system & _CMS_IN_RANGE == 0))):
                self._cms_out_until = start + int(out[-1]) + 1
        self._heard_s = self.clock()
        with self._blocks_lock:
            self._blocks.append((start + length, self._heard_s - block.age_s))
        self.head = start + length

    def age_s(self, end: int) -> float:
        """Return how long ago the sample before `end` was measured."""
        with self._blocks_lock:
            blocks = self._blocks
            if not blocks:
                return 0.0
            at = min(bisect_left(blocks, end, key=itemgetter(0)), len(blocks) - 1)
            block_end, last_s = blocks[at]
            before_s = blocks[at - 1][1] if at else -math.inf
        # No sample is older than the block before its own, though a mock outruns real time.
        measured_s = max(last_s - (block_end - end) / self.rate_hz, before_s)
        return self.clock() - min(measured_s, last_s)

    def refusal(self, span: Span, *, since: int | None = None, grace_s: float = 0.0) -> str | None:
        """Return why a decision on `span` may not command the device now, or None if it may.

        For a device that is to be on from sample `since`, any fault after that also counts.
        The decision may be older by `grace_s`, the time between two decisions.
        """
        reasons = list(self._holds.copy())
        if self._live:
            now_s, age_s = self.clock(), self.age_s(span.end)
            lifted, head, lifted_s = self._lifted
            if lifted and (head >= (since or span.end) or now_s - age_s < lifted_s):
                reasons.append(lifted)
            if now_s - self._heard_s > self.max_age_s:
                reasons.append(LOST)
            if max(age_s - grace_s, self.age_s(self.head)) > self.max_age_s:
                reasons.append(STALE)
        if self._cms_out_until > max(min(span.first, since or span.first), 0):
            reasons.append(CMS)
        if span.first < self._gap_at < span.end or (since is not None and self._gap_at >= since):
            reasons.append("gap")
        return "; ".join(dict.fromkeys(reasons)) or None

    @property
    def newest(self) -> Span:
        """The last sample heard."""
        return Span(self.head - 1, self.head)
