"""Find people's visits: session folders and recordings, given singly or in folders."""

import logging
import math
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from bci_online.config.load import as_table, load_config, overlay
from bci_online.config.schema import Config
from bci_online.storage.parts import read_session
from bci_online.storage.session_folder import Description, SessionFolder
from drivers.errors import InputError
from drivers.files.formats import is_recording
from drivers.files.recording_file import RecordingFile

log = logging.getLogger(__name__)

ADAPTIVE_PRESET = "motor-imagery-adaptive"
_PIPELINE = ("trial", "decoder", "adaptation")
_MAX_DEPTH = 5
_RUN = re.compile(r"[_-]run[_-]?\d+|(?<=\d)R\d\d(?=\.)", re.IGNORECASE)
_PERSON = re.compile(r"(?<![a-z])sub-[a-z0-9]+|^S\d{3}(?=R\d\d\.)", re.IGNORECASE)


@dataclass(frozen=True)
class Visit:
    """One session of one person. A session folder has its own config and description."""

    paths: tuple[Path, ...]
    person: str | None = None
    config: Config | None = None
    description: Description | None = None

    def read(self, config: Config) -> tuple[RecordingFile, Config]:
        """Open it. Return also `config`, with the codes and the source that this visit had."""
        if self.config and set(self.config.events.classes) == set(config.events.classes):
            classes = {name: self.config.events.classes[name] for name in config.events.classes}
            events = self.config.events.model_copy(update={"classes": classes})
            config = config.model_copy(update={"events": events, "source": self.config.source})
        if self.description:
            config = config.needing(self.description.channels, as_read=True)
        return read_session(self.paths, config.source, config.events.is_cue), config


def is_folder(path: Path) -> bool:
    return path.is_dir() and not is_recording(path)


def find_visits(paths: Sequence[Path]) -> list[Visit]:
    """Return each visit once: a replay of a visit that is also here adds nothing.

    In a folder, files whose names differ only in a run number are one visit.
    """
    found: dict[object, Visit] = {}
    for path in paths:
        visits = list(_within(path, _MAX_DEPTH)) if is_folder(path) else [_of_files([path])]
        if not visits:
            raise InputError(f"{path} holds no session folder and no recording. Check the path.")
        for visit in visits:
            key = visit.description.visit_id if visit.description else visit.paths
            if key not in found or _is_replay(found[key]):
                found[key] = visit
    return list(found.values())


def of_one_person(visits: Sequence[Visit], participant: str) -> list[Visit]:
    """Return the visits of `participant`, or all if they are one person's."""
    people = sorted({visit.person for visit in visits if visit.person})
    theirs = [visit for visit in visits if _same_person(visit.person, participant)]
    if len(people) > 1 and not theirs:
        raise InputError(
            f"These visits are of {len(people)} people ({', '.join(people[:8])}). Choose one with "
            "--set participant.id=ID, or make a population's model with --starter."
        )
    chosen = theirs if len(people) > 1 else list(visits)
    if participant and not theirs and any(visit.description and visit.person for visit in visits):
        raise InputError(
            f"These visits are {people[0]}'s, not {participant}'s. Mend [participant] id."
        )
    return without_rehearsals(chosen)


def without_rehearsals(visits: Sequence[Visit]) -> list[Visit]:
    """Leave out simulated sessions, unless there are no others."""
    real = [each for each in visits if not (each.description and each.description.simulated)]
    if 0 < len(real) < len(visits):
        log.warning("%d simulated sessions are left out.", len(visits) - len(real))
    return real or list(visits)


def newest_first(visits: Sequence[Visit]) -> list[Visit]:
    """Sort sessions by their start. Plain files follow, the last by name first."""

    def started_s(visit: Visit) -> float:
        return visit.description.started.timestamp() if visit.description else -math.inf

    return sorted(visits, key=started_s)[::-1]


def config_of(visits: Sequence[Visit], overrides: Sequence[str] | None) -> Config:
    """Return the newest visit's config, with the adaptive pipeline if it has those classes."""
    adaptive = as_table(load_config(ADAPTIVE_PRESET))
    newest = newest_first(visits)[0].config
    table = as_table(newest) if newest else adaptive
    if set(table["events"]["classes"]) == set(adaptive["events"]["classes"]):
        signal = {key: table["signal"][key] for key in ("reference", "notch")}
        table |= {key: adaptive[key] for key in _PIPELINE} | {"signal": signal}
    table["signal"].pop("exclude", None)  # an electrode that failed on one day
    return overlay(table, None, overrides)


def _same_person(person: str | None, participant: str) -> bool:
    plain = [name.casefold().removeprefix("sub-") for name in (person or "", participant)]
    return bool(person) and plain[0] == plain[1]


def _is_replay(visit: Visit) -> bool:
    return visit.description is not None and visit.description.kind == "replay"


def _within(folder: Path, depth: int) -> Iterator[Visit]:
    if (folder / "session.json").is_file():
        yield from _of_session(SessionFolder(folder))
        return
    children: list[Path] = []
    with suppress(OSError):
        children = sorted(each for each in folder.iterdir() if not each.name.startswith("."))
    runs: dict[str, list[Path]] = {}
    for path in children:
        if is_recording(path):
            runs.setdefault(_RUN.sub("", path.name), []).append(path)
        elif depth and path.is_dir():
            yield from _within(path, depth - 1)
    yield from map(_of_files, runs.values())


def _of_session(folder: SessionFolder) -> Iterator[Visit]:
    try:
        description, config = folder.description(), folder.config()
        visit = Visit(tuple(folder.recordings()), config.participant.id or None, config)
    except InputError as error:
        log.warning("%s is left out: %s", folder.path, error)
    else:
        yield replace(visit, description=description)


def _of_files(paths: Sequence[Path]) -> Visit:
    named = _PERSON.search(paths[0].name)
    return Visit(tuple(paths), named[0] if named else None)
