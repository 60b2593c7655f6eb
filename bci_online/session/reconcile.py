"""Match the codes that the stimulus sent with those that reached the Status channel."""

import logging
import math
from collections import Counter, deque

from bci_online.session.clerk import Clerk, Table
from bci_online.streaming.events import Event
from drivers.source import Marker

log = logging.getLogger(__name__)

_APART_S = 0.5
_VERDICT_S = 2.0


class Reconciler:
    """Every code also travels as an LSL marker, which says when it was sent.

    Without `expected` (no port is configured here), the check starts at the first pair: that is
    how a stimulus on another computer shows that it is wired to the amplifier.
    """

    def __init__(self, rate_hz: float, clerk: Clerk | None, *, expected: bool) -> None:
        self.lost = 0
        self._rate_hz = rate_hz
        self._clerk = clerk
        self._expected = expected
        self._markers: deque[Event] = deque(maxlen=1024)
        self._pulses: deque[Event] = deque(maxlen=1024)
        self._table: Table | None = None
        self._sent: deque[Marker] = deque()  # as our own stimulus told of them through its pipe
        self._owed: Counter[str] = Counter()  # by code, those less the markers that came
        self._vouched: set[Marker] = set()
        self._has_vouched = False

    def add(self, event: Event) -> None:
        if not event.key.isdecimal():
            return
        if event.on_status:
            self._pulses.append(event)
        elif (marker := Marker(event.sample, event.key)) in self._vouched:
            self._vouched.remove(marker)  # it says nothing of the trigger's delay
        else:
            self._markers.append(event)
            self._owed[event.key] -= 1

    def hear_sent(self, code: str, position: int) -> None:
        self._sent.append(Marker(position, code))
        self._owed[code] += 1

    def vouch(self, position: int) -> list[Marker]:
        """Return markers for the pulses that our stimulus sent, where LSL lost its own.

        Only a pulse with a marker starts a trial, so a firewall would otherwise cost them all.
        """
        reach, markers = 2 * _APART_S * self._rate_hz, []
        while self._sent and self._sent[0].sample + reach < position:
            sample, code = self._sent.popleft()
            apart = {p: abs(p.sample - sample) for p in self._pulses if p.key == code}
            pulse = min(apart, key=apart.__getitem__, default=None)
            if self._owed[code] > 0 and pulse and apart[pulse] <= reach and self._is_alone(pulse):
                self._owed[code] -= 1
                self._pulses.remove(pulse)
                markers.append(Marker(pulse.sample, code))
        self._vouched.update(markers)
        if markers and not self._has_vouched:
            self._has_vouched = True
            log.warning(
                "An LSL marker of the cue window did not arrive. Its code on Status serves, but "
                "lost codes would go unnoticed. Check the firewall with `bci-online doctor`."
            )
        return markers

    def judge(self, position: int, *, final: bool = False) -> None:
        """Settle the markers whose pulse has had time to appear before sample `position`."""
        wait = (_APART_S if final else _VERDICT_S) * self._rate_hz
        while self._markers and (final or self._markers[0].sample + wait < position):
            marker = self._markers.popleft()
            apart = {p: abs(p.sample - marker.sample) for p in self._pulses if p.key == marker.key}
            pulse = min(apart, key=apart.__getitem__, default=None)
            if pulse and apart[pulse] <= _APART_S * self._rate_hz:
                self._pulses.remove(pulse)
                self._expected = True
                self._record(marker, pulse)
            elif self._expected and marker.sample + wait < position and not marker.in_gap:
                self.lost += 1
                self._record(marker, None)
                log.warning(
                    "Trigger code %s, sent at %.1f s, never reached the Status channel. "
                    "Check the trigger cable.",
                    *(marker.key, marker.sample / self._rate_hz),
                )

    def finish(self, position: int) -> None:
        self.judge(position, final=True)

    def _is_alone(self, pulse: Event) -> bool:
        apart = (abs(m.sample - pulse.sample) for m in self._markers if m.key == pulse.key)
        return min(apart, default=math.inf) > _APART_S * self._rate_hz

    def _record(self, marker: Event, pulse: Event | None) -> None:
        if self._clerk:
            self._table = self._table or self._clerk.table(
                "triggers.tsv", ("code", "sent", "delay_ms")
            )
            delay_ms = pulse and round(1e3 * (pulse.sample - marker.sample) / self._rate_hz, 3)
            self._table.write((marker.key, round(marker.sample / self._rate_hz, 6), delay_ms))
