"""Turn the samples of marker streams into texts, without inventing a cue."""

import logging
import math
import re
from collections import deque
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, TypeVar

from drivers.errors import InputError
from drivers.reader.description import Description
from drivers.source import Marker

log = logging.getLogger(__name__)

T = TypeVar("T")

_CUE_LABEL = re.compile(r"(event|marker|trigger|cue)?[ _]?(code|marker|cue|event|trigger|class)s?")
_NUMBER = re.compile(r"[-+]?[0-9.]+(e[-+]?[0-9]+)?")
_HELD_S = 0.25  # a value that repeats sooner is a level, on a stream that declares a rate
_LINE_AFTER = 10  # so many such repeats in a row show a sampled line
_ROWS_KEPT = 64
_ECHO_S = 0.05


class MarkerTexts:
    """Reads one stream, sample by sample.

    A sampled line holds a level, in which only a change is an event. Whether a stream is such a
    line is told from how its samples come, not from its declared rate.

    Of several channels, one holds the cue: the one that `channel` names, the one labelled like a
    code, or the only one that does not count trials. Until that is known, a sample's text is its
    values joined by commas.
    """

    def __init__(self, stream: Description, channel: int | str | None) -> None:
        self._stream = stream
        self._labels = [each.label for each in stream.columns()]
        self._column = self._named_column(channel)
        self._undecided: deque[tuple[Any, list[str]]] = deque(maxlen=_ROWS_KEPT)
        self._previous: list[str] = []
        self._previous_s = -math.inf
        self._repeats = 0

    def read(self, values: Sequence[Any], time_s: float, place: T) -> list[tuple[T, str]]:
        """Return the events that this sample shows or settles, each with its sample's `place`."""
        row = [_text(value) for value in values]
        if self._column is not None:
            row = [row[self._column]]
        held = self._held(row, time_s)
        if len(row) == 1:
            texts = row
        elif (flags := self._flags(row)) is not None:
            texts, held = flags, self._flags(held) or []
        elif row == held or (held and not any(each.strip("0") for each in row)):
            return []
        else:
            return self._of_several(row, place)
        return [(place, text) for text in texts if text and not (held and text in (*held, "0"))]

    def _named_column(self, channel: int | str | None) -> int | None:
        labels = [label.casefold() for label in self._labels]
        if len(labels) == 1:
            return 0
        if channel is None:
            likely = [index for index, label in enumerate(labels) if _CUE_LABEL.fullmatch(label)]
            return likely[0] if len(likely) == 1 and not self._is_annotations else None
        if isinstance(channel, str) and channel.casefold() in labels:
            return labels.index(channel.casefold())
        if str(channel).isdecimal() and 1 <= int(channel) <= len(labels):
            return int(channel) - 1
        raise InputError(
            f'Marker stream "{self._stream.name}" has no channel {channel!r}. Set '
            f"source.marker_channel to a number from 1 to {len(labels)}"
            f"{' or one of ' + ', '.join(self._labels) if any(labels) else ''}."
        )

    @property
    def _is_annotations(self) -> bool:
        return self._stream.type.casefold() == "annotations"  # mne-lsl's player

    def _held(self, row: list[str], time_s: float) -> list[str]:
        """Return the level just before this sample, or nothing if it stands alone."""
        before, rate_hz = self._previous, self._stream.rate_hz
        within_s = max(_HELD_S, 1.5 / rate_hz) if rate_hz >= 1 else _HELD_S
        is_close = time_s - self._previous_s < within_s
        self._previous, self._previous_s = row, time_s
        if self._repeats < _LINE_AFTER:
            # Without a declared rate, only a run of zeros tells of a line.
            counts = is_close and row == before and (rate_hz or set(row) == {"0"})
            self._repeats = self._repeats + 1 if counts else 0
        return before if self._repeats >= _LINE_AFTER or (is_close and rate_hz) else []

    def _flags(self, row: list[str]) -> list[str] | None:
        """Read a stream that has a channel for each kind of event, if it is one."""
        raised = [label for label, v in zip(self._labels, row, strict=False) if v not in ("0", "")]
        if self._is_annotations:
            return raised
        is_named = all(label and not _NUMBER.fullmatch(label) for label in self._labels)
        are_flags = len(raised) <= 1 and set(row) <= {"0", "1"} and not self._undecided
        return raised if is_named and are_flags else None

    def _of_several(self, row: list[str], place: T) -> list[tuple[T, str]]:
        words = [text for text in row if text and not _NUMBER.fullmatch(text)]
        if len(words) == 1:
            return [(place, words[0])]
        self._undecided.append((place, row))
        columns = zip(*(each for _, each in self._undecided), strict=True)
        trends = [_trend(column) for column in columns]
        if trends.count("varies") != 1 or trends.count("counts") != len(row) - 1:
            return [(place, ",".join(row))]
        self._column = column = trends.index("varies")
        log.warning(
            'Cues are taken from channel %d of marker stream "%s", since the rest only counts up. '
            "Set source.marker_channel = %d, so that the first cues need not wait for this.",
            *(column + 1, self._stream.name, column + 1),
        )
        return [(at, each[column]) for at, each in self._undecided]


def _trend(column: Sequence[str]) -> str:
    try:
        steps = [later - earlier for earlier, later in pairwise(map(float, column))]
    except ValueError:
        return "unknown"
    if min(steps, default=0) < 0:
        return "varies"
    return "counts" if sum(step > 0 for step in steps) >= 2 else "unknown"


def _text(value: Any) -> str:
    if isinstance(value, bytes):
        return value.decode("utf-8", errors="replace")
    if isinstance(value, str):
        return value
    if not math.isfinite(value):
        return ""
    return str(int(value)) if value == int(value) else str(value)


class MarkerMerger:
    """Joins the markers of several streams.

    A marker that another stream has just sent is an echo. Of streams that hold different cues,
    only the first is believed, unless the user named them: the others' cues keep their stream's
    name in front, so that they are recorded and start no trial.
    """

    def __init__(self, rate_hz: float, is_cue: Callable[[str], bool] | None) -> None:
        self.cue_streams: list[str] = []
        self._is_cue = is_cue
        self._echo_samples = _ECHO_S * rate_hz
        self._recent: deque[tuple[Marker, str]] = deque(maxlen=16)

    def admit(self, marker: Marker, stream: str) -> Marker | None:
        for (sample, text), other in self._recent:
            is_near = abs(sample - marker.sample) <= self._echo_samples
            if is_near and other != stream and text == marker.text:
                return None
        self._recent.append((marker, stream))
        if not (self._is_cue and self._is_cue(marker.text)):
            return marker
        if stream not in self.cue_streams:
            self.cue_streams.append(stream)
        if stream == self.cue_streams[0]:
            return marker
        return marker._replace(text=f"{stream}: {marker.text} (not taken)")

    def rivalry(self) -> str:
        return (
            f"Marker streams {' and '.join(self.cue_streams)} both hold cues. Name yours in "
            "source.markers, or both if they belong together."
        )
