"""The LSL streams in view, and the markers that they send."""

import time
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing

from bci_online.config.schema import Config
from bci_online.preflight.amplifier import held_warnings
from bci_online.preflight.findings import Finding
from bci_online.streaming.event_settings import EventSettings
from drivers.lsl.markers import Heard, MarkerListener
from drivers.lsl.streams import list_streams
from drivers.reader.choice import holds_markers
from drivers.reader.description import Description
from drivers.source_settings import SourceSettings

_LOOK_S = 1.5
_LISTEN_S = 5.0
_MOST_LISTED = 12


def check_lsl(config: Config) -> Iterator[Finding]:
    streams = list_streams(_LOOK_S)
    yield from judge_streams(streams, config.source)
    if any(holds_markers(stream, config.source.markers) for stream in streams):
        with held_warnings(), closing(MarkerListener(config.source, None)) as listener:
            time.sleep(_LISTEN_S)
        yield from judge_markers(listener.heard, config.events)


def judge_markers(heard: Iterable[Heard], events: EventSettings) -> Iterator[Finding]:
    texts: dict[str, Counter[str]] = defaultdict(Counter)
    for marker in heard:
        texts[marker.stream][marker.text] += 1
    if not texts:
        yield Finding(
            "note", f"No marker came in {_LISTEN_S:g} s. Run the experiment to see its own."
        )
    for stream, counts in texts.items():
        found = ", ".join(f"{text:.80} ({n}x)" for text, n in counts.most_common(_MOST_LISTED))
        if any(map(events.is_cue, counts)):
            yield Finding("ok", f"Cues come from {stream}: {found}")
        else:
            yield Finding(
                "warn",
                f"Markers come from {stream}, but none was a cue ({', '.join(events.cues())}): "
                f"{found}. If any is meant as one, set [events.classes], events.field for JSON, "
                "or source.marker_channel.",
            )


def judge_streams(streams: Sequence[Description], source: SourceSettings) -> Iterator[Finding]:
    yield Finding("ok", f"liblsl works. Streams in view: {len(streams) or 'none'}")
    for stream in streams:
        yield Finding("note", str(stream))
    markers = [stream for stream in streams if holds_markers(stream)]
    if source.markers is True and len(markers) > 1:
        yield Finding(
            "warn",
            f"{len(markers)} marker streams are in view, and --no-stimulus takes cues from the "
            "first that sends one. Name yours in source.markers, or give this rig its own LSL "
            "SessionID.",
        )
    wanted = () if isinstance(source.markers, bool) else source.markers
    for name in (
        name for name in wanted if not any(holds_markers(each, [name]) for each in streams)
    ):
        yield Finding(
            "warn",
            f'Marker stream "{name}" is not in view. Start its program, and let firewalls pass '
            "TCP and UDP ports 16571-16604.",
        )
    for stream in streams:
        if stream.type == "Decisions":
            yield Finding(
                "warn",
                f"A decoder is running on {stream.hostname}, and `bci-online stimulus` would "
                "show its feedback. If it is not yours, give this rig its own LSL SessionID.",
            )
