"""What a BIDS recording's events.tsv and channels.tsv say, laid over the recording."""

import logging
import math
from dataclasses import replace
from pathlib import Path

from bci_online.config.schema import Config
from bci_online.storage.parts import read_session
from bci_online.storage.tables import read_table
from bci_online.streaming.event_settings import event_key
from drivers.errors import InputError
from drivers.files.recording_file import RecordingFile
from drivers.source import Marker

log = logging.getLogger(__name__)


def read_with_sidecars(path: Path, config: Config) -> RecordingFile:
    """Open a recording. Where events.tsv has cues, they replace the recording's own events."""
    file = read_session(path, config.source, config.events.is_cue)
    types = {row.get("name"): row.get("type") for row in _sidecar(path, "channels")}
    kinds = tuple(
        kind if (types.get(name) or "EEG").upper() == "EEG" else "other"
        for name, kind in zip(file.info.channels, file.info.kinds, strict=True)
    )
    file = replace(file, info=replace(file.info, kinds=kinds))
    events, by_value = _events(path, config)
    markers = [Marker(round(onset_s * file.info.rate_hz), text) for onset_s, text in events]
    if not any(text in config.events.cues() for _, text in events):
        return replace(file, markers=sorted(file.markers + markers))  # for the refusal to list
    if by_value:
        log.warning("Cues are matched on the value column of events.tsv: %s.", by_value)
    return replace(
        file,
        info=replace(file.info, has_status=False),
        markers=sorted(markers),
        read=lambda start, stop: (file.read(start, stop)[0], None),
    )


def lists_cues(path: Path, config: Config) -> bool:
    """Whether the recording has an events.tsv with a cue of every class."""
    try:
        texts = {text for _, text in _events(path, config)[0]}
    except InputError:
        return False
    return all(texts.intersection(config.events.keys_of(name)) for name in config.events.classes)


def _sidecar(path: Path, kind: str) -> list[dict[str, str | None]]:
    stem, found, _ = path.name.rpartition("_eeg.")
    table = path.with_name(f"{stem}_{kind}.tsv")
    return list(read_table(table)) if found and table.is_file() else []


def _events(path: Path, config: Config) -> tuple[list[tuple[float, str]], str]:
    """Return each event's onset and text, and in words the cues that only their value matched.

    Converters number the values as they please, so `trial_type` is trusted first.
    """
    classes = config.events.cues()
    others = set(map(event_key, (*config.events.onsets, *config.artifacts.emg_baseline)))
    by_type = {name: config.events.keys_of(name)[0] for name in config.events.classes}
    by_type |= {key: key for key in (*classes, *others)}
    key_of = config.events.key_of
    rows = [
        (row["onset"], key_of(row.get("trial_type") or ""), key_of(row.get("value") or ""))
        for row in _sidecar(path, "events")
        if row.get("onset")
    ]
    named = {classes.get(by_type.get(kind, "")) for _, kind, _ in rows}
    values = others | {key for key, name in classes.items() if name not in named}
    events, by_value = [], set()
    for onset, kind, value in rows:
        text = by_type.get(kind) or (value if value in values else kind or value)
        if kind and kind not in by_type and text in classes:
            by_value.add(f"{kind} is {classes[text]}")
        if (onset_s := _seconds(str(onset), path)) >= 0 and text:
            events.append((onset_s, text))
    return events, ", ".join(sorted(by_value))


def _seconds(text: str, path: Path) -> float:
    try:
        seconds = float(text)
    except ValueError:
        seconds = math.nan
    if not math.isfinite(seconds):
        raise InputError(
            f"The events.tsv of {path.name} has the onset {text!r}. Give onsets in seconds."
        )
    return seconds
