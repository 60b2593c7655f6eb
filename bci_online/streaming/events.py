"""Turn the Status channel and markers into events."""

from collections import deque
from typing import NamedTuple

import numpy as np

from bci_online.streaming.actions import action_of
from bci_online.streaming.event_settings import EventSettings, event_key
from drivers.source import Block, StatusWords

_INPUTS, _UPPER_INPUTS = 0xFFFF, 0xFF00
_SHORT_LOSS = 32  # samples; across so few, a change of level is still an event


class Event(NamedTuple):
    sample: int
    key: str  # see `EventSettings.key_of`
    on_status: bool
    needs_marker: bool = False  # on Status, while only cues that the stimulus showed count
    in_gap: bool = False  # a marker on the first sample after a long gap; it may be much older


class TriggerDetector:
    """Finds one event per code on the Status channel, whatever the chunking.

    Trigger lines do not switch at the same instant, so a code that lasts one sample and touches
    another code is a passing state and no event. Telling that takes one sample of look-ahead.
    The level at the start, or after a long gap, began at an unknown time and is no event either.
    """

    def __init__(self, mask: int | None = None, expected_codes: tuple[int, ...] = ()) -> None:
        self._mask = mask
        self._is_automatic = mask is None
        self._needed_bits = int(np.bitwise_or.reduce([0, *expected_codes]))
        self.reset()

    def reset(self) -> None:
        self._word: int | None = None
        self._last_bytes = b""
        self._before = self._level = self._settled = 0
        self._since: int | None = None  # where the level began, until it has been judged

    def push(self, words: StatusWords, start: int) -> list[tuple[int, int]]:
        """Return (sample, code) for words whose first has the index `start`."""
        if not len(words):
            return []
        if self._since is None and words.tobytes() == self._last_bytes * len(words):
            return []  # the usual case, and this test is the quickest
        self._last_bytes = words[-1:].tobytes()
        if self._word is None:
            self._word = int(words[0])
            if self._mask is None:  # unwired upper inputs idle high
                self._mask = _INPUTS & ~(self._word & _UPPER_INPUTS & ~self._needed_bits)
            self._level = self._settled = self._code(self._word)
        events: list[tuple[int, int]] = []
        steps = (np.flatnonzero(words[1:] != words[:-1]) + 1).tolist()
        for index in steps if words[0] == self._word else [0, *steps]:
            code = self._code(int(words[index]))
            if code != self._level:
                passing = self._since == start + index - 1 and bool(self._before or code)
                self._judge(events, real=not (passing and self._level))
                self._before, self._level, self._since = self._level, code, start + index
        self._word = int(words[-1])
        if self._since is not None and self._since < start + len(words) - 1:
            self._judge(events, real=True)
        return events

    def _code(self, word: int) -> int:
        code = word & (self._mask or 0)
        return code & 0xFF if self._is_automatic and word & _UPPER_INPUTS == _UPPER_INPUTS else code

    def _judge(self, events: list[tuple[int, int]], *, real: bool) -> None:
        if self._since is not None and real:
            if self._level and self._level != self._settled:
                events.append((self._since, self._level))
            self._settled = self._level
        self._since = None


class EventDetector:
    """The events of a stream, from Status and from markers."""

    def __init__(self, settings: EventSettings) -> None:
        keys = [key for name in settings.classes for key in settings.keys_of(name)]
        keys += map(event_key, settings.onsets)
        codes = tuple(int(key) for key in keys if key.isdecimal())
        self._triggers = TriggerDetector(settings.mask, codes)
        self._settings = settings
        # From which sample on a code on Status needs its marker, as the session's actions say.
        self._rules: deque[tuple[int, bool]] = deque([(-1, False)], maxlen=64)
        self._gaps: deque[int] = deque(maxlen=64)
        self._early: list[tuple[int, str]] = []  # markers whose sample, or gap, is yet to come

    @property
    def has_own_stimulus(self) -> bool:
        return self._rules[-1][1]

    def push(self, block: Block, start: int, *, after_gap: bool) -> list[Event]:
        heard, end = self._early, start + block.data.shape[1]
        is_short = 0 < block.lost_before <= _SHORT_LOSS and not getattr(block, "overrun", 0)
        for marker in block.markers:
            if (action := action_of(marker)) is None:
                heard.append((max(marker.sample, 0), self._settings.key_of(marker.text)))
            elif action.name == "cues":
                self._rules.append((action.sample, action.value == "shown"))
            elif action.name == "part":
                is_short = False
                if self._rules[-1][0] != action.sample:  # else the new part has said so itself
                    self._rules.append((action.sample, False))
        if after_gap and not is_short:
            self._triggers.reset()
            self._gaps.append(start)
        events = [Event(at, key, False, in_gap=at in self._gaps) for at, key in heard if at < end]
        self._early = [each for each in heard if each[0] >= end]
        if block.status is not None:
            for sample, code in self._triggers.push(block.status, start):
                rules = (rule for since, rule in reversed(self._rules) if since <= sample)
                events.append(Event(sample, str(code), True, next(rules, False)))
        return sorted(events)
