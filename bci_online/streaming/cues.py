"""Which events start trials, and of which class."""

import math
from collections import Counter, deque
from collections.abc import Sequence
from typing import NamedTuple

from bci_online.streaming.event_settings import EventSettings, event_key
from bci_online.streaming.events import Event
from drivers.errors import InputError

_MAX_KINDS_COUNTED = 30
_TWIN_S = 0.25
_REPEAT_SHARE = 0.1  # of the window; quick stimuli with short windows lie further apart


class Cue(NamedTuple):
    sample: int
    label: int


class CueQueue:
    """Holds cues until their trials are cut.

    A cue that comes both on Status and as a marker, at nearly the same time, is one cue, and
    the Status sample counts. Either alone is enough, so a lost pulse costs no trial. With
    the session's own stimulus, a code on Status without its marker was not shown, and is no cue.
    A code that follows itself at once, as when it is sent on every frame, is one cue too.
    """

    def __init__(
        self,
        settings: EventSettings,
        classes: Sequence[str],
        window_s: tuple[float, float],
        rate_hz: float,
    ) -> None:
        self.seen: Counter[str] = Counter()
        self.count = self.repeats = 0
        self.labels_seen: set[int] = set()
        self._settings = settings
        self._labels = {k: i for i, name in enumerate(classes) for k in settings.keys_of(name)}
        self._starts = set(map(event_key, settings.onsets) if settings.onsets else self._labels)
        # Short enough that the Status twin is known before the marker's trial would end.
        self._twin_samples = round(min(_TWIN_S, window_s[1] / 2) * rate_hz)
        self._repeat_samples = min(_TWIN_S, _REPEAT_SHARE * (window_s[1] - window_s[0])) * rate_hz
        self._latest: dict[tuple[str, bool], int] = {}  # the sample, by key and by `on_status`
        self._waiting: list[Event] = []
        self._recent: deque[Event] = deque(maxlen=64)
        self._paired: deque[Event] = deque(maxlen=64)  # pulses whose marker has come
        self._unclaimed: deque[Event] = deque(maxlen=64)
        self._announced: deque[Event] = deque(maxlen=64)

    def add(self, event: Event) -> None:
        # A noisy trigger input must leave room in the count for the markers.
        if event.key in self.seen or len(self.seen) < _MAX_KINDS_COUNTED * (2 - event.on_status):
            self.seen[event.key] += 1
        if not self._is_repeat(event):
            self._take(event)

    def _is_repeat(self, event: Event) -> bool:
        if event.in_gap or event.key not in self._starts:
            return False
        route = event.key, event.on_status
        apart = abs(event.sample - self._latest.get(route, -math.inf))
        self._latest[route] = event.sample
        self.repeats += 0 < apart < self._repeat_samples
        return apart < self._repeat_samples

    def _take(self, event: Event) -> None:
        if event.needs_marker:
            if event.key not in self._starts:
                return
            if not any(self._are_twins(event, other) for other in self._recent):
                self._unclaimed.append(event)
                return
        elif event.key in self._labels:
            self.labels_seen.add(self._labels[event.key])
            self._announced.append(event)
        if event.key not in self._starts:
            return
        twin = next((other for other in self._recent if self._are_twins(event, other)), None)
        if twin is None:
            self._recent.append(event)
            self._waiting.append(event)
            self.count += 1
            if pulse := next((e for e in self._unclaimed if self._are_twins(event, e)), None):
                self._unclaimed.remove(pulse)
                self._take(pulse)
        else:
            self._paired.append(event if event.on_status else twin)
            if event.on_status and twin in self._waiting:
                self._waiting[self._waiting.index(twin)] = event
                self._recent[self._recent.index(twin)] = event
        self._waiting.sort()

    @property
    def next_sample(self) -> int | None:
        return self._waiting[0].sample if self._waiting else None

    @property
    def last_label(self) -> int | None:
        return self._labels[self._announced[-1].key] if self._announced else None

    def pop(self) -> Cue | None:
        """Take the earliest cue; None if no class had been announced before it."""
        event = self._waiting.pop(0)
        earlier = (other for other in self._announced if other.sample <= event.sample)
        naming = event if event.key in self._labels else max(earlier, default=None)
        return None if naming is None else Cue(event.sample, self._labels[naming.key])

    def refusal(self, problem: str, where: str, mend: str = "Set [events.classes].") -> InputError:
        """Return an error that sets what the config expects beside what was found."""
        settings = self._settings
        expected = ", ".join(f"{n}={'/'.join(settings.keys_of(n))}" for n in settings.classes)
        if settings.onsets:
            expected += f" before {'/'.join(map(str, settings.onsets))}"
        found = ", ".join(f"{key:.80} ({n}x)" for key, n in sorted(self.seen.items()))
        if any(key.startswith("{") for key in self.seen):
            mend += ' For JSON, name the field that holds the cue, as in events.field = "cue".'
        elif any("," in key for key in self.seen):
            mend += (
                ' In a text, * stands for anything, as in left = "trial,*,left". Of a marker '
                "stream with several channels, choose one with source.marker_channel."
            )
        return InputError(
            f"{problem}: the config expects {expected}, but {where} has {found or 'no events'}. "
            f"{mend}"
        )

    def _are_twins(self, one: Event, other: Event) -> bool:
        # Every marker of a gap lies on one sample, however far apart they were sent.
        if one.in_gap and (other.in_gap or other in self._paired):
            return False
        if one.on_status == other.on_status:  # two marker streams may repeat each other
            return one == other
        if (one.needs_marker or other.needs_marker) and one.key != other.key:
            return False
        return abs(one.sample - other.sample) <= self._twin_samples
