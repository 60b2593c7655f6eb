"""The participants of a data folder. Each is a plain folder of sessions and model files."""

from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import tomli_w

from bci_online.config.participant import ParticipantSettings, person_key
from bci_online.console.launcher import places
from drivers.errors import InputError
from drivers.toml_file import read_toml, validated

_RECORD = "participant.toml"  # a config with one section, so the commands take it too


@dataclass
class Person:
    """Where letter case tells folders apart, `p02` and `P02` may both be theirs."""

    settings: ParticipantSettings
    folders: list[Path] = field(default_factory=list)

    @property
    def id(self) -> str:
        return self.settings.id

    @property
    def folder(self) -> Path:
        """Where new results go."""
        return self.folders[0]

    def save(self) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        table = {"participant": self.settings.model_dump()}
        (self.folder / _RECORD).write_text(tomli_w.dumps(table), "utf-8")


def people_in(root: Path) -> list[Person]:
    found: dict[str, Person] = {}
    for folder in places.matching(root, "*/"):
        if settings := _whose(folder):
            found.setdefault(person_key(settings.id), Person(settings)).folders.append(folder)
    return [found[key] for key in sorted(found)]


def admit(root: Path, code: str) -> Person:
    """Return the participant with this code, in any letter case, making their folder if new."""
    if not code.strip():
        raise InputError("Type the new participant's code first, such as P01.")
    for person in people_in(root):
        if person_key(person.id) == person_key(code):
            return person
    person = Person(ParticipantSettings(id=code.strip()), [root / places.folder_name(code)])
    try:
        person.save()
    except OSError as error:
        raise InputError(
            f"Cannot create {person.folder} ({error.strerror}). Plug the drive in, or choose "
            "another data folder in Set-up."
        ) from error
    return person


def _whose(folder: Path) -> ParticipantSettings | None:
    """A folder from before there was a record is known by its sessions, or else by its name."""
    if places.matching(folder, "session.json"):  # a session that lies loose in the data folder
        return None
    records, configs = places.matching(folder, _RECORD), places.matching(folder, "*/config.toml")
    for path in records + configs[-1:]:
        with suppress(InputError):
            table = read_toml(path).get("participant", {})
            settings = validated(ParticipantSettings, table, str(path))
            named = person_key(places.folder_name(settings.id)) == person_key(folder.name)
            if settings.id and (path.name == _RECORD or named):
                return settings
    if records or configs or places.matching(folder, f"*{places.MODEL_SUFFIX}"):
        return ParticipantSettings(id=folder.name[:200])
    return None
