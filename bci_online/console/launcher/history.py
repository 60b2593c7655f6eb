"""What a participant's folders hold: their visits, their other sessions and their models."""

from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import lru_cache
from pathlib import Path
from typing import Literal

from bci_online.config.participant import person_key
from bci_online.console.launcher import places
from bci_online.console.launcher.people import Person
from bci_online.storage import archive
from bci_online.storage.folder import calibration_report_path
from bci_online.storage.session_folder import SessionFolder
from bci_online.storage.tables import read_table
from drivers.errors import InputError


@dataclass(frozen=True)
class Entry:
    """A session folder or a model file, as the launcher lists it."""

    path: Path
    date: datetime
    kind: Literal["visit", "replay", "false start", "model", "damaged"]
    title: str
    trials: str = ""
    result: str = ""
    warnings: tuple[str, ...] = ()
    notes: str = ""
    simulated: bool = False
    is_running: bool = False
    can_resume: bool = False
    is_sound: bool = True  # of a model: whether it may be chosen unasked
    classes: frozenset[str] = field(default_factory=frozenset)
    sources: frozenset[str] = field(default_factory=frozenset)  # what makes two sessions one visit

    @property
    def report(self) -> Path:
        return (
            self.path / "report.html" if self.path.is_dir() else calibration_report_path(self.path)
        )


def history(person: Person) -> list[Entry]:
    """Return the entries, oldest first, with the visits numbered."""
    entries = [
        _session(path.parent)
        for folder in person.folders
        for path in places.matching(folder, "*/session.json")
    ]
    entries += [
        model_entry(path, person)
        for folder in person.folders
        for path in places.matching(folder, f"*{places.MODEL_SUFFIX}")
    ]
    entries.sort(key=lambda entry: (entry.date, entry.kind == "model"))
    seen = {source for entry in entries if entry.kind == "visit" for source in entry.sources}
    number = 0
    for place, entry in enumerate(entries):
        # A replay is a visit only when nothing else here holds its recording.
        if entry.kind == "visit" or (entry.kind == "replay" and not entry.sources & seen):
            seen |= entry.sources
            number += 1
            title = f"Visit {number}" + (f" ({entry.title.lower()})" if entry.title else "")
            entries[place] = replace(entry, kind="visit", title=title)
    return entries


def model_entry(path: Path, person: Person) -> Entry:
    try:
        entry, owner = _model(path, path.stat().st_mtime_ns)
    except Exception:  # damage shows in whichever library meets it
        now, why = datetime.now().astimezone(), "This file is damaged or is not a model."
        return Entry(path, now, "damaged", path.name, warnings=(why,), is_sound=False)
    if owner and person_key(owner) != person_key(person.id):
        warning = f"This model was made for {owner}, not for {person.id}."
        return replace(entry, warnings=(*entry.warnings, warning), is_sound=False)
    return entry


@lru_cache(256)
def _model(path: Path, _changed_ns: int) -> tuple[Entry, str]:
    document = archive.unpack(path)[0]
    document = document.get("layouts", [document])[0]  # a starter has a model for each
    config, calibration = document["config"], document["calibration"]
    accuracy, chance = calibration["accuracy"], calibration["chance_threshold"]
    is_sound = accuracy is None or accuracy > chance
    entry = Entry(
        path,
        places.date_of(path),
        "model",
        "Model",
        str(sum(calibration["trials"].values())),
        "" if accuracy is None else f"{accuracy:.0%} cross-validated (needs over {chance:.0%})",
        () if is_sound else ("This model is no better than chance.",),
        simulated="simulated" in path.stem,
        is_sound=is_sound,
        classes=frozenset(config["events"]["classes"]),
    )
    return entry, config.get("participant", {}).get("id", "")


def _session(path: Path) -> Entry:
    folder = SessionFolder(path)
    try:
        about, summary = folder.description(), folder.summary() or {}
        is_running, notes = folder.is_running(), folder.notes()
        trials = max(summary.get("cues", 0), summary["trials"]) if summary else _cues_of(folder)
    except (InputError, OSError, KeyError) as error:
        return Entry(path, places.date_of(path), "damaged", path.name, warnings=(str(error),))
    warnings = []
    if not (summary or is_running):
        warnings.append("Interrupted: the program or the computer stopped.")
    elif reason := summary.get("error") or summary.get("stopped_early"):
        warnings.append(f"Stopped early: {str(reason).rstrip('.')}.")
    if about.model_participant:
        warnings.append(f"The model was {about.model_participant}'s.")
    result = "Under way" if is_running else ""
    if (accuracy := summary.get("accuracy")) is not None:
        result = f"{accuracy:.0%} cue-blind (needs over {summary['chance_threshold']:.0%})"
        if accuracy <= summary["chance_threshold"]:
            warnings.append("Not above chance.")
    entry = Entry(
        path,
        (about.recorded or about.started).astimezone(),
        "replay" if about.kind == "replay" else "visit",
        {"run": "", "replay": "Replay", "calibration": "Calibration"}[about.kind],
        f"{trials} of {about.trials_planned}" if about.trials_planned else str(trials),
        result,
        tuple(warnings),
        notes,
        about.simulated,
        is_running,
        folder.can_resume(),
        sources=frozenset({about.visit_id, str(folder.recording().resolve())}),
    )
    if not (trials or is_running or (summary.get("activations") and about.kind == "run")):
        return replace(entry, kind="false start", title="False start", warnings=())
    return entry


def _cues_of(folder: SessionFolder) -> int:
    """Count the trials of a session that left no summary."""
    if folder.description().kind != "calibration":
        return len(folder.trials())
    rows = (row for log in folder.stimulus_logs() for row in read_table(log))
    trials = max((int(row.get("trial") or 0) for row in rows), default=0)
    return trials or int(not folder.stimulus_logs() and folder.has_recorded())
