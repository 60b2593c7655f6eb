"""The LSL streams in view."""

from collections.abc import Iterator, Sequence

from bci_online.preflight.findings import Finding
from drivers.lsl.streams import list_streams
from drivers.reader.description import Description
from drivers.source_settings import SourceSettings

_LOOK_S = 1.5


def check_lsl(source: SourceSettings) -> Iterator[Finding]:
    return judge_streams(list_streams(_LOOK_S), source)


def judge_streams(streams: Sequence[Description], source: SourceSettings) -> Iterator[Finding]:
    yield Finding("ok", f"liblsl works. Streams in view: {len(streams) or 'none'}")
    for stream in streams:
        yield Finding("note", str(stream))
    markers = [stream for stream in streams if stream.type.casefold() == "markers"]
    if source.markers is True and len(markers) > 1:
        yield Finding(
            "warn",
            f"{len(markers)} marker streams are in view, and --no-stimulus takes cues from all of "
            "them. Name yours in source.markers, or give this rig its own LSL SessionID.",
        )
    wanted = () if isinstance(source.markers, bool) else source.markers
    for name in sorted(set(wanted) - {stream.name for stream in streams}):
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
