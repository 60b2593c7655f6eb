"""Which session folders are visits: each recording counts once, and a false start not at all."""

from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from bci_online.analysis.report.record import SessionRecord
from bci_online.analysis.report.recording import Recording
from bci_online.config.participant import person_key

_SHORTEST_UNCUED_S = 60  # of sliding windows, for a session without cues to be a visit


class LeftOut(NamedTuple):
    folder: Path
    reason: str


def visit_date(record: SessionRecord) -> datetime:
    """Return when the signal was recorded or, if a replay does not know, when it was replayed."""
    return record.description.recorded or record.description.started


def choose_visits(
    records: Iterable[SessionRecord], *, false_starts: bool = False
) -> tuple[list[SessionRecord], list[LeftOut]]:
    """Return the sessions that stand for a visit each, oldest first, and the others.

    A live session stands for its replays. Of several replays, the first whole one that is a fair
    test stands for the rest: to take the best would flatter.
    """
    records = sorted(records, key=_precedence)
    has_replays = any(record.description.kind == "replay" for record in records)
    seen: list[tuple[SessionRecord, set[str]]] = []
    visits, left_out = [], []
    for record in records:
        marks = _marks(record, by_signal=has_replays)
        original = next((one for one, its in seen if marks & its and _repeats(record, one)), None)
        if original:
            what = "replays the recording" if record.description.kind == "replay" else "is a copy"
            reason = f"it {what} of {original.folder.path.resolve().name}"
            left_out.append(LeftOut(record.folder.path, reason))
            continue
        seen.append((record, marks))
        if not false_starts and _is_false_start(record):
            left_out.append(LeftOut(record.folder.path, "it is a false start, with no trial"))
        else:
            visits.append(record)
    return sorted(visits, key=lambda record: visit_date(record).timestamp()), left_out


def _precedence(record: SessionRecord) -> tuple[bool, bool, int, float]:
    description = record.description
    is_replay = description.kind == "replay"
    return is_replay, description.trained_on, -len(record.rows), description.started.timestamp()


def _marks(record: SessionRecord, *, by_signal: bool) -> set[str]:
    """Return what the session shares with any other of the same recording, even a renamed one."""
    marks = {record.description.visit_id, *record.description.fingerprints}
    marks |= {str(path.resolve()) for path in record.folder.recordings() if not path.exists()}
    if by_signal and not record.description.fingerprints:
        with suppress(ValueError, OSError):
            marks |= {part.fingerprint() for part in Recording.of(record.folder).parts.values()}
    return marks


def _repeats(record: SessionRecord, earlier: SessionRecord) -> bool:
    """Of two sessions with a mark in common, whether the later is the same visit."""
    is_replay, was_replay = (each.description.kind == "replay" for each in (record, earlier))
    if is_replay != was_replay:
        return True  # even where the replay took its participant from the model
    people = {person_key(each.config.participant.id) for each in (record, earlier)}
    same_visit = is_replay or record.description.visit_id == earlier.description.visit_id
    return same_visit and len(people) == 1


def _is_false_start(record: SessionRecord) -> bool:
    if record.description.kind == "replay" or record.rows or record.summary.get("cues"):
        return False
    if not record.folder.stimulus_logs():  # free use of the switch, with no cue window
        windows = sum(1 for _ in record.table("continuous.tsv"))
        if windows and record.summary.get("duration_s", _SHORTEST_UNCUED_S) >= _SHORTEST_UNCUED_S:
            return False
    try:
        return not Recording.of(record.folder).events(record.config)[1]
    except (ValueError, OSError):
        return True
