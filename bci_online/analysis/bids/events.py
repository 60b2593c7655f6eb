"""The rows of events.tsv: cues with their decisions, other codes and markers, and gaps."""

import json
import logging
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from itertools import groupby
from pathlib import Path
from typing import Any

from bci_online.analysis.bids.signal import MayKeep
from bci_online.analysis.report.record import SessionRecord
from bci_online.analysis.report.recording import Recording
from bci_online.storage.session_folder import TRIAL_COLUMNS
from bci_online.storage.tables import TableWriter, read_table
from bci_online.streaming.actions import action_of
from bci_online.streaming.cues import Cue
from bci_online.streaming.event_settings import EventSettings, event_key
from bci_online.streaming.events import Event
from drivers.errors import InputError
from drivers.source import Marker

log = logging.getLogger(__name__)

Row = dict[str, Any]

_TWIN_S = 0.25
_HIGHEST_CODE = 0xFFFF  # a longer number may be a date, or a patient's number
_DECISION_COLUMNS = tuple(name for name in TRIAL_COLUMNS if name not in ("onset", "cue"))

COLUMNS: dict[str, dict[str, Any]] = {
    "onset": {"Description": "Time from the first sample. Gaps take no time.", "Units": "s"},
    "duration": {"Description": "Zero for an instant.", "Units": "s"},
    "trial_type": {
        "Description": "A cue's class; code_N for another trigger code; a marker's text; BAD_gap "
        "where samples were lost; active_CLASS while continuous decoding held a class; "
        "electrode_dropped and electrode_restored; command_sent, command_withheld and "
        "command_failed for a device; action_NAME for what the operator or the session did."
    },
    "value": {"Description": "The trigger code."},
    "sample": {"Description": "The index of the sample, from 0."},
    "trial": {"Description": "The trial's number, from 1."},
    "decoded": {"Description": "The class decoded without the cue. Accuracy comes from this."},
    "feedback": {"Description": "The class shown. In assisted mode it was given the cue."},
    "confidence": {"Description": "The classifier's probability of the decoded class."},
    "status": {
        "Description": "Whether the trial is scored.",
        "Levels": {
            "ok": "Scored",
            "warmup": "Decoded during the warm-up, and not scored",
            "artifact": "Decoded from a signal with an artifact, and not scored",
            "gap": "Samples were lost in its window",
            "incomplete": "Its window is not wholly inside the recording",
        },
    },
    "latency_ms": {"Description": "From the window's last sample to the decision.", "Units": "ms"},
    "unadapted": {"Description": "The class decoded with no adaptation."},
    "support": {"Description": "Algorithmic support: the cost of the trial's transport."},
    "artifact": {"Description": "What was wrong with the trial's signal."},
    "samples_lost": {
        "Description": "The number of samples missing just before a BAD_gap, or within a trial."
    },
    "without": {"Description": "The electrodes that the trial was decoded without."},
    "recentred": {"Description": "The class decoded after plain recentring."},
    "outcome": {
        "Description": "How the trial's moving feedback ended: hit, miss, timeout, unscored."
    },
    "detail": {"Description": "Which electrode or command, and why; an action's value."},
}


def configured_markers(settings: EventSettings) -> MayKeep:
    """Return the test of a marker that is a trigger code or a cue, and so no operator's note."""
    keys = {key for name in settings.classes for key in settings.keys_of(name)}
    keys |= set(map(event_key, settings.onsets))

    def may_keep(text: str) -> bool:
        # A text that only fits a pattern, or has the cue in one field, may hold anything besides.
        key = event_key(text)
        return key in keys or _code(key) is not None or bool(action_of(Marker(0, text)))

    return may_keep


def event_rows(record: SessionRecord, recording: Recording, may_keep: MayKeep | None) -> list[Row]:
    """Return the events in order of time. With `may_keep`, other markers get numbers for names."""
    file, settings = recording.file, record.config.events
    rate_hz = file.info.rate_hz
    events, cues = recording.events(record.config)
    unclaimed = dict.fromkeys(each[:3] for each in _without_twins(events, round(_TWIN_S * rate_hz)))
    rows = []
    for cue, decision in zip(cues, _decisions(record, recording, cues), strict=True):
        name = record.classes[cue.label]
        keys: Sequence[str] = settings.keys_of(name)
        for event in ((cue.sample, key, wired) for key in keys for wired in (True, False)):
            if event in unclaimed:
                del unclaimed[event]
                keys = [event[1]]
                break
        value = next(filter(None, map(_code, keys)), None)
        rows.append({"sample": cue.sample, "trial_type": name, "value": value, **decision})
    aliases: dict[str, str] = {}
    for sample, key, on_status in unclaimed:
        code = int(key) if on_status else _code(key)
        if code is not None:
            name = f"code_{code}"
        elif may_keep and not may_keep(key):
            name = aliases.setdefault(key, f"marker_{len(aliases) + 1}")
        else:
            name = f"marker_{key}" if key in (*record.classes, "n/a", "") else key
        rows.append({"sample": sample, "trial_type": name, "value": code})
    for sample, lost in file.gaps.items():
        rows.append({"sample": sample, "trial_type": "BAD_gap", "samples_lost": lost})
    rows += _continuous_rows(record.folder.path / "continuous.tsv", rate_hz)
    rows += _logged_rows(record, recording)
    rows.sort(key=lambda row: row["sample"])
    return [{"onset": round(row["sample"] / rate_hz, 9), "duration": 0, **row} for row in rows]


def write_events(path: Path, rows: Sequence[Row]) -> None:
    with closing(TableWriter(path, tuple(COLUMNS))) as table:
        for row in rows:
            table.write(map(row.get, COLUMNS))


def _code(key: str) -> int | None:
    is_code = key.isascii() and key.isdecimal() and len(key) <= 5 and int(key) <= _HIGHEST_CODE
    return int(key) if is_code else None


def _without_twins(events: Sequence[Event], apart: int) -> Iterator[Event]:
    """A code that came both on Status and as a marker is one event, at the Status sample."""
    pulses: dict[str, list[int]] = {}
    for event in reversed(events):
        if event.on_status:
            pulses.setdefault(event.key, []).append(event.sample)
    for event in events:
        waiting = [] if event.on_status else pulses.get(event.key, [])
        while waiting and waiting[-1] < event.sample - apart:
            waiting.pop()
        if waiting and waiting[-1] <= event.sample + apart:
            waiting.pop()
        else:
            yield event


def _decisions(record: SessionRecord, recording: Recording, cues: Sequence[Cue]) -> list[Row]:
    """Return each cue's decision; a cue that the decoder never reached has an empty one."""
    rate_hz = recording.file.info.rate_hz
    trials = {(round(row.onset * rate_hz), row.cue): row for row in record.rows}
    matched = [trials.pop((cue.sample, record.classes[cue.label]), None) for cue in cues]
    if trials and record.description.kind == "replay":
        raise InputError(
            f"{recording.path} lacks {len(trials)} of the cues in {record.folder.path}, so it is "
            "not the recording that was replayed. Put that one back."
        )
    if trials:
        log.warning(
            "%d trials of %s have no cue at their time in the recording; their decisions are left "
            "out of the export.",
            *(len(trials), record.folder.path),
        )
    outcomes = {row.get("trial"): row.get("outcome") for row in record.table("outcomes.tsv")}
    return [
        row.model_dump(include=set(_DECISION_COLUMNS)) | {"outcome": outcomes.get(str(row.trial))}
        if row
        else {}
        for row in matched
    ]


def _logged_rows(record: SessionRecord, recording: Recording) -> Iterator[Row]:
    """Give the actions, the changes of electrodes, and the commands to a device."""
    file = recording.file
    for action in filter(None, map(action_of, file.markers)):
        detail = action.value if isinstance(action.value, str | None) else json.dumps(action.value)
        yield {"sample": action.sample, "trial_type": f"action_{action.name}", "detail": detail}
    for table, what, change, subject in (
        ("electrodes.tsv", "electrode", "state", ("channel",)),
        ("commands.tsv", "command", "outcome", ("command", "class")),
    ):
        for row in record.table(table):
            # A failure's reason is the system's own text, which names ports and hosts.
            reason = None if row.get(change) == "failed" else row.get("reason")
            words = " ".join(filter(None, map(row.get, subject)))
            with suppress(ValueError):  # a command before the first sample has no time
                sample = round(float(row.get("time") or "") * file.info.rate_hz)
                yield {
                    "sample": min(max(sample, 0), file.n_samples - 1),
                    "trial_type": f"{what}_{row.get(change)}",
                    "detail": f"{words}: {reason}" if reason else words,
                }


def _continuous_rows(path: Path, rate_hz: float) -> Iterator[Row]:
    windows = read_table(path) if path.exists() else ()
    for active, run in groupby(windows, key=lambda window: window.get("active")):
        if active:
            try:
                times_s = [float(window["time"] or "") for window in run]
            except (ValueError, KeyError) as error:
                raise InputError(f"{path} is damaged. Restore it from a copy.") from error
            yield {
                "sample": round(times_s[0] * rate_hz) - 1,  # the last that the window held
                "duration": round(times_s[-1] - times_s[0], 6),
                "trial_type": f"active_{active}",
            }
