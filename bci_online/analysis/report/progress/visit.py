"""The little that the progress report keeps of each visit, so that many fit in memory."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise
from typing import Any, NamedTuple

from bci_online.analysis.report.electrodes import Survey
from bci_online.analysis.report.progress.erd import Erd, Side, measure_erd
from bci_online.analysis.report.record import SessionRecord
from bci_online.analysis.report.recording import Recording
from bci_online.analysis.report.scores import Score
from bci_online.analysis.report.visits import visit_date
from bci_online.config.schema import Config

_HAND_WORDS = {"", "hand", "arm", "fist", "wrist", "grasp", "move"}
_REST_NAMES = {"rest", "relax", "idle"}
_LONGEST_TRIAL_S = 30  # a longer wait for the next cue is a break


class Movement(NamedTuple):
    """A class that the participant attempts."""

    name: str
    hand: Side | None

    def label(self, affected_side: str) -> str:
        if not self.hand:
            return self.name
        side = {"": "", self.hand: " (affected)", "both": " (affected)"}.get(affected_side)
        named = "" if self.hand in self.name.lower() else f"{self.name}: "
        return f"{named}{self.hand} hand{' (unaffected)' if side is None else side}"


@dataclass(frozen=True)
class Visit:
    """One visit's figures. None stands for what the visit cannot tell."""

    folder: str
    date: datetime
    is_dated: bool  # False for a replay that knows only when it was replayed
    set_up: tuple[object, ...]  # accuracies compare like with like only where this is the same
    model_owner: str
    score: Score | None
    unadapted: float | None
    assisted: float | None
    sham: float | None
    control: dict[str, Any]  # the hit rates of the moving feedback, or of the self-paced switch
    attempts: dict[Movement, int]
    erd: dict[Movement, Erd]
    why_no_erd: str
    minutes: float | None  # recorded
    training_minutes: float | None  # in trials
    activations: int | None  # of the switch
    commands: int | None  # that moved a device
    remarks: str
    notes: str

    @classmethod
    def of(cls, record: SessionRecord, affected_side: str) -> "Visit":
        description, is_test = record.description, not record.replays_calibration
        is_live = description.kind != "replay"
        recording = record.attempt(lambda: Recording.of(record.folder))
        movements = movements_of(record.config, affected_side)
        trials = _trials(record, recording)
        cued = Counter(name for _, name in trials)
        erd, why_no_erd = _erd(record, recording, movements)
        seconds = record.summary.get("duration_s")
        if seconds is None and recording:
            seconds = recording.file.n_samples / description.rate_hz
        moved = (
            row.get("outcome") == "sent" and row.get("command") != "stop" for row in record.commands
        )
        return cls(
            folder=record.folder.path.resolve().name,
            date=visit_date(record),
            is_dated=is_live or description.recorded is not None,
            set_up=(description.model_sha256, record.config.adaptation),
            model_owner=record.model_owner,
            score=record.score if is_test else None,
            unadapted=record.unadapted.accuracy if record.unadapted and is_test else None,
            assisted=record.assisted.accuracy if record.assisted and is_test else None,
            sham=record.sham if is_test else None,
            control=(record.self_paced or record.online) if is_test else {},
            attempts={movement: cued[movement.name] for movement in movements.values()},
            erd=erd,
            why_no_erd=why_no_erd,
            minutes=None if seconds is None else seconds / 60,
            training_minutes=_training_minutes([onset_s for onset_s, _ in trials]),
            activations=record.evidence.get("activations"),
            commands=sum(moved) if record.commands and is_live else None,
            remarks=_remarks(record),
            notes=record.attempt(record.folder.notes) or "",
        )


def movements_of(config: Config, affected_side: str) -> dict[int, Movement]:
    """Tell each class's hand from its name. A lone `move` or `grasp` is the affected hand's."""
    rests = _REST_NAMES | {(config.evidence.rest or "rest").lower()}
    names = {k: name for k, name in enumerate(config.events.classes) if name.lower() not in rests}
    are_directions = bool({"up", "down"} & {name.lower() for name in names.values()})
    movements = {}
    for label, name in names.items():
        words = set(re.split(r"[\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()))
        sides = words & {"left", "right"} or ({affected_side} if len(names) == 1 else set())
        is_hand = words - sides <= _HAND_WORDS and not are_directions
        hands: dict[Side, bool] = {"left": sides == {"left"}, "right": sides == {"right"}}
        movements[label] = Movement(name, next((h for h in hands if hands[h] and is_hand), None))
    return movements


def _trials(record: SessionRecord, recording: Recording | None) -> list[tuple[float, str]]:
    """Return every trial's onset and class: an attempt counts even if it was not decoded."""
    if record.rows or not recording:
        return [(row.onset, row.cue) for row in record.rows]
    cues = record.attempt(lambda: record.cues(recording)) or []
    return [(cue.sample / record.description.rate_hz, record.classes[cue.label]) for cue in cues]


def _training_minutes(onsets_s: Sequence[float]) -> float | None:
    """Return the number of trials times the mean time from one cue to the next, breaks aside."""
    steps_s = [b - a for a, b in pairwise(onsets_s) if b - a <= _LONGEST_TRIAL_S]
    return len(onsets_s) * sum(steps_s) / len(steps_s) / 60 if steps_s else None


def _erd(
    record: SessionRecord, recording: Recording | None, movements: dict[int, Movement]
) -> tuple[dict[Movement, Erd], str]:
    if not recording:
        return {}, "its recording cannot be read."
    hands = {label: movement.hand for label, movement in movements.items()}
    dropped = {name for row in record.rows for name in (row.without or "").split()}
    try:
        bad = dropped | set(Survey.take(recording.file).bad)
        found = measure_erd(
            recording, record.cues(recording), hands, record.config.trial.window[1], bad
        )
    except (ValueError, OSError) as error:
        return {}, str(error)
    erd = {movements[label]: each for label, each in found.items()}
    return erd, "" if erd else "it has too few clean attempts."


def _remarks(record: SessionRecord) -> str:
    kind, summary = record.description.kind, record.summary
    early = summary.get("stopped_early") or summary.get("error")
    remarks = {
        "calibration run": kind == "calibration",
        "replay": kind == "replay",
        "not scored: the model was trained on it": record.replays_calibration,
        "resumed": record.folder.n_parts > 1,
        "cut short": not summary,
        f"stopped early: {str(early).removesuffix('.')}": early,
        f"the model of {record.model_owner}": record.model_owner,
    }
    return "; ".join(remark for remark, applies in remarks.items() if applies)
