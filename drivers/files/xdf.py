"""XDF recordings, as LabRecorder writes them, read by the same rules as a live stream."""

import logging
from collections.abc import Callable
from dataclasses import replace
from itertools import accumulate, pairwise
from pathlib import Path

import numpy as np

from drivers.errors import InputError
from drivers.files.recording_file import RecordingFile
from drivers.files.xdf_streams import XdfStream, load_streams
from drivers.files.xdf_timing import FileTiming
from drivers.reader.channels import UnitCheck, lay_out
from drivers.reader.choice import (
    CHOOSING_KEYS,
    choose_signal,
    holds_markers,
    is_our_output,
    is_signal,
    wanted,
)
from drivers.reader.description import listing
from drivers.reader.marker_texts import MarkerMerger, MarkerTexts
from drivers.source import Marker, Samples, StatusWords
from drivers.source_settings import SourceSettings

log = logging.getLogger(__name__)

_UNIT_CHECK_S = 30


def read_xdf(
    path: Path, settings: SourceSettings, is_cue: Callable[[str], bool] | None = None
) -> RecordingFile:
    """Open the stream that `settings` choose, with its markers and its gaps."""
    everything, is_damaged = load_streams(path)
    if is_damaged:
        log.warning("A part of %s is damaged or was cut off. The rest is read.", path.name)
    parts = _signal(path.name, everything, settings)
    layout = lay_out(path.name, parts[0].description, settings)
    starts = [0, *accumulate(len(part.stamps) for part in parts)]

    def read(start: int, stop: int) -> tuple[Samples, StatusWords | None]:
        rows = [
            part.rows(max(start - first, 0), min(stop, last) - first)
            for part, (first, last) in zip(parts, pairwise(starts), strict=True)
            if first < stop and start < last
        ]
        return layout.split(np.concatenate(rows or [parts[0].rows(0, 0)]))

    if settings.checks_unit or settings.is_inherited("unit"):
        check, second = UnitCheck(layout.info), round(layout.info.rate_hz)
        for start in range(0, min(starts[-1], _UNIT_CHECK_S * second), second):
            if check.passed(read(start, start + second)[0]):
                break

    timing = FileTiming(path.name, parts, layout.info.rate_hz, settings)
    events = [
        (stream, _events(stream, settings))
        for stream in _marker_streams(path.name, everything, parts, settings)
    ]
    placed, gaps = timing.place(events, needs_markers=not layout.info.has_status)
    merger = MarkerMerger(timing.rate_hz, is_cue if settings.markers is True else None)
    markers: list[Marker] = list(filter(None, [merger.admit(*each) for each in placed]))
    if len(merger.cue_streams) > 1:
        raise InputError(f"{path.name}: {merger.rivalry()}")
    info = replace(layout.info, rate_hz=timing.rate_hz, n_samples=starts[-1])
    return RecordingFile(info, markers, gaps, read)


def _signal(name: str, everything: list[XdfStream], settings: SourceSettings) -> list[XdfStream]:
    """Return the chosen stream, in several parts if its program was started again."""
    runs: list[list[XdfStream]] = []
    filled = [stream for stream in everything if len(stream.stamps)]
    for stream in sorted(filled, key=lambda each: each.synced_s[0]):
        for run in runs:
            same = run[-1].description._replace(source_id=stream.description.source_id)
            if same == stream.description and run[-1].synced_s[-1] < stream.synced_s[0]:
                run.append(stream)
                break
        else:
            runs.append([stream])
    described = [run[0].description for run in runs]
    try:
        chosen = choose_signal(described, settings)
        own = {key: "" for key in CHOOSING_KEYS if settings.is_inherited(key)}
        if not chosen and (chosen := choose_signal(described, settings.model_copy(update=own))):
            log.warning(
                "%s lacks the model's stream, %s. It has %s.", name, wanted(settings), chosen
            )
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    if chosen is None:
        raise InputError(
            f"{name} has no regularly sampled stream with samples in it that matches "
            f"{wanted(settings)}. Its streams: {listing(each.description for each in everything)}. "
            "Choose one with source.name, or record the EEG stream as well."
        )
    if others := [each for each in described if each != chosen and is_signal(each)]:
        log.info("Reading %s of %s, and not %s.", chosen, name, listing(others))
    return runs[described.index(chosen)]


def _marker_streams(
    name: str, everything: list[XdfStream], signal: list[XdfStream], settings: SourceSettings
) -> list[XdfStream]:
    others = [each for each in everything if not any(each is part for part in signal)]
    described, markers = [each.description for each in others], settings.markers
    for wish in () if isinstance(markers, bool) else markers:
        if not any(holds_markers(each, [wish]) for each in described):
            problem = f'{name} has no marker stream "{wish}". Beside the EEG it has'
            if not settings.is_inherited("markers"):
                raise InputError(f"{problem} {listing(described)}. Mend source.markers.")
            log.warning("%s %s.", problem, listing(described))
            if not any(holds_markers(each, settings.markers) for each in described):
                markers = True
    filled = [each for each in others if len(each.stamps)]
    for stream in (each.description for each in filled if isinstance(markers, bool)):
        if not (holds_markers(stream, markers) or is_signal(stream) or is_our_output(stream)):
            log.warning("%s is left out. If it holds markers, name it in source.markers.", stream)
    return [each for each in filled if holds_markers(each.description, markers)]


def _events(stream: XdfStream, settings: SourceSettings) -> list[tuple[int, str]]:
    """Return a marker stream's texts, each with the index of its stamp."""
    texts = MarkerTexts(stream.description, settings.marker_channel)
    rows = stream.rows(0, len(stream.stamps))
    return [
        event
        for index, (row, time_s) in enumerate(zip(rows, stream.stamps.tolist(), strict=True))
        for event in texts.read(row, time_s, index)
    ]
