"""A BIDS dataset that only grows: labels for subjects and sessions, and adding one session."""

import filecmp
import json
import re
import secrets
import shutil
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any

from bci_online.config.participant import person_key
from drivers.errors import InputError

SIDECAR_KEY = "BciOnline"

_LONGEST_LABEL = 32  # a label stands twice in each path, and Windows limits a path's length


def safe_label(text: str) -> str:
    """Reduce a name to ASCII letters and digits, of which there may be none."""
    plain = unicodedata.normalize("NFKD", text.removeprefix("sub-"))
    return re.sub(r"[^A-Za-z0-9]", "", plain)[:_LONGEST_LABEL]


def checked_label(given: str, entity: str) -> str:
    label = given.removeprefix(f"{entity}-")
    if not label or label != safe_label(label):
        raise InputError(
            f"{given!r} is no BIDS label. Use 1 to {_LONGEST_LABEL} ASCII letters and digits."
        )
    return label


class BidsRoot:
    """Labels are compared without regard to case, as Windows and macOS compare folders."""

    def __init__(self, path: Path) -> None:
        self.path = path
        if not next(each for each in (path, *path.absolute().parents) if each.exists()).is_dir():
            raise InputError(f"{path} is a file, or lies under one. Give --bids a folder.")
        if any(path.glob("[!.]*")) and not (path / "dataset_description.json").is_file():
            raise InputError(
                f"{path} is neither empty nor a BIDS dataset. Give --bids a new folder, or one "
                "with a dataset_description.json."
            )

    def sidecars(self, subject: str = "*") -> Iterator[dict[str, Any]]:
        """Give what earlier exports noted about their sessions, each with its `place`."""
        for path in self.path.glob(f"sub-{subject}/ses-*/eeg/*_eeg.json"):
            with suppress(ValueError, KeyError, TypeError):
                notes = json.loads(path.read_text(encoding="utf-8-sig"))[SIDECAR_KEY]
                yield dict(notes, place=path.parents[1])

    def subject_for(self, participant: str) -> str:
        """Return a label that no other participant has; with no name, the next free number."""
        taken = self._subjects()
        for label in taken.values() if participant else ():
            if person_key(participant) in self._people(label):
                return label
        if not (label := safe_label(participant)):
            return _first_free(taken, (f"{number:02}" for number in count(1)))
        folder = self.path / f"sub-{label}"
        if label in taken.values() and not any(self.sidecars(label)) and any(folder.glob("ses-*")):
            return label  # other software's sessions of this participant
        return _first_free(taken, (label + f"x{number}" * (number > 1) for number in count(1)))

    def spelling(self, subject: str) -> str:
        return self._subjects().get(subject.lower(), subject)

    def session_for(self, subject: str, wanted: str | None) -> str:
        folder = self.path / f"sub-{subject}"
        taken = [path.name[4:].lower() for path in folder.glob("ses-*")]
        if not taken and any(folder.glob("[!.]*/")):
            raise InputError(f"{folder} is laid out without sessions. Give another --subject.")
        if wanted and wanted.lower() in taken:
            raise InputError(
                f"{folder / f'ses-{wanted}'} exists, and nothing is overwritten. Give another "
                "--session."
            )
        return wanted or _first_free(taken, (f"{number:02}" for number in count(len(taken) + 1)))

    def copy_of(self, samples: Path) -> Path | None:
        """Return the file of a session that has these very samples, however it was decoded."""
        others = self.path.glob(f"sub-*/ses-*/eeg/*_eeg{samples.suffix}")
        return next((each for each in others if filecmp.cmp(samples, each, shallow=False)), None)

    @contextmanager
    def scratch(self) -> Iterator[Path]:
        """Give a hidden folder in which to build a session.

        Not tempfile's: on Windows, only its owner could read the files that are moved out of it.
        """
        path = self.path / f".export-{secrets.token_hex(4)}"
        path.mkdir()
        try:
            yield path
        finally:
            shutil.rmtree(path, ignore_errors=True)

    def adopt(self, staged: Path, subject: str, session: str) -> None:
        """Move a session in from a dataset of its own. Files that are here stay as they are."""
        for file in sorted(staged.glob("[!.]*")):
            ours = "README*" if file.name == "README" else file.name
            if file.is_file() and not any(self.path.glob(ours)):
                file.rename(self.path / file.name)
        place = Path(f"sub-{subject}", f"ses-{session}")
        (self.path / place.parent).mkdir(exist_ok=True)
        (staged / place).rename(self.path / place)
        self._list_participant(f"sub-{subject}".encode())

    def _people(self, subject: str) -> set[str]:
        return {person_key(str(each.get("participant"))) for each in self.sidecars(subject)}

    def _subjects(self) -> dict[str, str]:
        names = [path.name for path in self.path.glob("sub-*/")]
        if (table := self.path / "participants.tsv").exists():
            names += re.findall(r"(?m)^sub-\w+", table.read_text("utf-8", errors="replace"))
        return {name[4:].lower(): name[4:] for name in reversed(names)}

    def _list_participant(self, name: bytes) -> None:
        # MNE-BIDS would refuse, or blank, a row that the lab has filled in.
        path = self.path / "participants.tsv"
        content = path.read_bytes()
        rows = [line.split(b"\t") for line in content.splitlines()]
        if rows and not any(row[0] == name for row in rows):
            end = b"\r\n" if b"\r\n" in content else b"\n"
            with path.open("ab") as file:
                file.write(end * (not content.endswith(b"\n")))
                file.write(name + b"\tn/a" * (len(rows[0]) - 1) + end)


def _first_free(taken: Iterable[str], labels: Iterable[str]) -> str:
    return next(label for label in labels if label.lower() not in taken)
