"""The session folder: what is written into it, and reading it back, even after a crash."""

import hashlib
import json
import math
import os
import platform
import secrets
import shutil
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from functools import cache
from importlib import metadata
from itertools import count, takewhile
from pathlib import Path
from typing import Any

import numpy as np

from bci_online.config.load import as_toml, stored_config
from bci_online.config.schema import Config
from bci_online.storage.documents import TRIAL_COLUMNS, Description, Kind, Order, TrialRow
from bci_online.storage.folder import claim_folder
from bci_online.storage.lock import is_held
from bci_online.storage.model import Model, load_model, save_model
from bci_online.storage.tables import read_table
from bci_online.storage.whole_file import write_whole
from drivers.errors import InputError
from drivers.files.bdf_format import Layout
from drivers.source import StreamInfo
from drivers.toml_file import read_toml, validated

__all__ = ["FORMAT_VERSION", "TRIAL_COLUMNS", "Description", "Order", "SessionFolder", "TrialRow"]

FORMAT_VERSION = 1

_OUR_SUFFIXES = (".json", ".jsonl", ".toml", ".bci", ".bdf", ".tsv", ".log", ".draft", ".tail")
_PACKAGES = (
    "bci-online",
    "numpy",
    "scipy",
    "mne",
    "scikit-learn",
    "POT",
    "pylsl",
    "psychopy",
    "torch",
)


@dataclass(frozen=True)
class SessionFolder:
    """The files of one session."""

    path: Path

    @classmethod
    def reserve(cls, path: Path | str) -> "SessionFolder":
        """Take a new or empty folder. Of two sessions that start at once, only one gets it."""
        folder = cls(claim_folder(path))
        try:
            (folder.path / "session.log").touch(exist_ok=False)
        except OSError as error:
            raise InputError(
                f"Cannot write in {path} ({error.strerror}). Give --out another folder."
            ) from error
        _versions()  # slow, so look them up before an amplifier is waiting to be read
        return folder

    @classmethod
    def create(
        cls,
        path: Path,
        kind: Kind,
        config: Config,
        info: StreamInfo,
        *,
        model: Path | Model | None = None,
        replayed: Path | Sequence[Path] = (),
        part: int = 1,
        facts: dict[str, Any] | None = None,
    ) -> "SessionFolder":
        """Start a part in a reserved folder. `facts` are further keys of its `Description`.

        A copy of the model lets the folder stand on its own.
        """
        folder, digest = cls(path), None
        stored = folder.path / "model.bci"
        if isinstance(model, Path):
            shutil.copyfile(model, stored)
        elif model:
            save_model(model, stored)
        if stored.exists():
            digest = hashlib.sha256(stored.read_bytes()).hexdigest()
        for needed in (stored, folder.path / "stimulus.json") if part == 1 else ():
            with suppress(OSError), needed.open("r+b") as file:  # to resume after a power cut
                os.fsync(file.fileno())
        files = [replayed] if isinstance(replayed, Path) else replayed
        recordings = tuple(str(each.resolve()) for each in files)
        description = Description.model_validate(
            {
                "kind": kind,
                "started": datetime.now().astimezone(),
                "source": info.name,
                "rate_hz": info.rate_hz,
                "channels": info.channels,
                "recording": recordings[0] if recordings else folder.file("eeg.bdf", part).name,
                "recordings": recordings,
                "model_sha256": digest,
                "trained_on": False,
                "versions": _versions(),
                "visit": None if recordings else secrets.token_hex(8),
                "simulated": info.simulated,
                "participant": config.participant.id or None,
            }
            | (facts or {})
        )
        if not folder.file("session.json", part).exists():  # left by a part that never began
            folder.file("config.toml", part).unlink(missing_ok=True)
        write_whole(folder.file("config.toml", part), as_toml(config))
        folder.write_json("session.json", description.model_dump(mode="json"), part)
        (folder.path / "start.json").unlink(missing_ok=True)
        return folder

    def file(self, name: str, part: int = 1) -> Path:
        """Return a part's own file: eeg.bdf for the first, then eeg_2.bdf."""
        path = self.path / name
        return path if part == 1 else path.with_stem(f"{path.stem}_{part}")

    def series(self, name: str) -> list[Path]:
        """Return the numbered files of this name, in order."""
        return list(takewhile(Path.exists, (self.file(name, part) for part in count(1))))

    @property
    def n_parts(self) -> int:
        """One more than the number of times that the session was resumed."""
        return len(self.series("session.json"))

    def write_json(self, name: str, document: dict[str, Any], part: int = 1) -> None:
        write_whole(self.file(name, part), json.dumps(document, indent=2, allow_nan=False) + "\n")

    def has_recorded(self, part: int = 1) -> bool:
        try:
            return Layout.read(self.file("eeg.bdf", part)).holds_samples()
        except (FileNotFoundError, ValueError):  # not begun, or no room even for the header
            return False

    def write_order(self, order: Order) -> None:
        self.write_json("start.json", order.model_dump(mode="json"))

    def order(self) -> Order:
        """Return what a live session was asked to do, for it to be resumed."""
        if not self.n_parts and (document := self._read_json("start.json")):
            return validated(Order, document, str(self.path / "start.json"))
        first, last = self.description(), self.description(self.n_parts)
        if first.kind == "replay":
            raise InputError(f"{self.path} is a replay, which cannot be resumed. Replay it again.")
        named = f"{self.path.resolve().name.removesuffix('-calibration')}.bci"
        had_window = (self.path / "stimulus.json").exists()
        return Order(
            kind=first.kind,
            model=first.model or ("model.bci" if first.kind == "run" else named),
            trials=last.trials_planned,
            stimulus=had_window if first.stimulus is None else first.stimulus,
        )

    def discard(self, keep: Sequence[str] = ()) -> None:
        """Remove what a session wrote before it had any signal."""
        with suppress(OSError):
            for path in self.path.iterdir():
                if path.suffix in _OUR_SUFFIXES and path.name not in keep:
                    path.unlink()
            self.path.rmdir()

    def is_running(self) -> bool:
        """Whether a process has this session open."""
        return is_held(self.path)

    def can_resume(self) -> bool:
        """Whether this is a live session that ended before its last trial."""
        try:
            summary = self.summary()
            ended_early = summary is None or summary.get("stopped_early") or summary.get("error")
            return bool(self.order() and ended_early) and not self.is_running()
        except (InputError, OSError):
            return False

    def notes(self) -> str:
        """Return what the operator wrote, here or in an editor."""
        with suppress(FileNotFoundError):
            return (self.path / "notes.txt").read_text("utf-8-sig", "replace").strip()
        return ""

    def add_note(self, text: str) -> None:
        with (self.path / "notes.txt").open("a", encoding="utf-8", errors="replace") as file:
            file.write(f"{datetime.now():%Y-%m-%d %H:%M} {text.strip()}\n")

    def description(self, part: int = 1) -> Description:
        document = self._read_json(self.file("session.json", part).name)
        if document is None:
            raise InputError(
                f"{self.path} is not a session folder: it has no session.json. "
                "Give the --out folder of a run, a replay or a calibration run."
            )
        return validated(Description, document, str(self.file("session.json", part)))

    def config(self, part: int = 1) -> Config:
        path = self.file("config.toml", part)
        return stored_config(read_toml(path), str(path))

    def model(self) -> Model | None:
        """Return the model that decoded the session; a calibration run has none."""
        path = self.path / "model.bci"
        return load_model(path) if path.exists() else None

    def recording(self) -> Path:
        """Return where the signal is. A replayed file may since have moved."""
        return self.path / self.description().recording

    def recordings(self) -> list[Path]:
        """Return the files of the signal in order: the parts that hold any, or those replayed."""
        description = self.description()
        if description.kind == "replay":
            return [self.path / each for each in description.recordings or [description.recording]]
        parts = [part for part in range(1, self.n_parts + 1) if self.has_recorded(part)]
        return [self.file("eeg.bdf", part) for part in parts] or [self.recording()]

    def stimulus_logs(self) -> list[Path]:
        """Return a flip log for each time that the cue window was opened."""
        logs = (path.with_suffix(".tsv") for path in self.series("stimulus.json"))
        return [path for path in logs if path.exists()]

    def next_stimulus_log(self) -> Path:
        return self.file("stimulus.tsv", len(self.series("stimulus.json")) + 1)

    def set_aside(self, name: str) -> None:
        """Keep an earlier part's summary or report under that part's number."""
        path = self.path / name
        if path.exists():
            names = (path.with_stem(f"{path.stem}_{part}") for part in count(self.n_parts))
            path.rename(next(each for each in names if not each.exists()))

    def summary(self) -> dict[str, Any] | None:
        """Return summary.json; a session that crashed has none."""
        return self._read_json("summary.json")

    def last_summary(self) -> dict[str, Any] | None:
        """Return the summary of the last part, also if it has been set aside for the next."""
        return self.summary() or self._read_json(f"summary_{self.n_parts}.json")

    def rows(self, name: str) -> Iterator[dict[str, str | None]]:
        """Give the rows of a table, or none if the session did not write it."""
        return read_table(self.path / name) if (self.path / name).exists() else iter(())

    def trials(self) -> list[TrialRow]:
        path, rows = self.path / "trials.tsv", self.rows("trials.tsv")
        return [validated(TrialRow, row, f"row {n} of {path}") for n, row in enumerate(rows, 1)]

    def features(self, n_trials: int) -> tuple[np.ndarray, np.ndarray]:
        """Return (trials, features) before and after transport; NaN where a trial has none."""
        path = self.path / "features.tsv"
        table = np.full((n_trials, 0), math.nan)
        try:
            for row in self.rows(path.name):
                number, *values = (float(cell or "nan") for cell in row.values())
                if not table.size:
                    table = np.full((n_trials, len(values)), math.nan)
                if 1 <= number <= n_trials:
                    table[int(number) - 1] = values
            before, after = np.hsplit(table, 2)
        except ValueError as error:
            raise InputError(f"{path} is damaged ({error}). Restore it from a copy.") from error
        return before, after

    def _read_json(self, name: str) -> dict[str, Any] | None:
        path = self.path / name
        if not path.is_file() or not path.read_bytes().strip(b"\0"):  # as a power cut leaves it
            return None
        try:
            document = json.loads(path.read_text(encoding="utf-8-sig"))
            is_newer = document["format_version"] > FORMAT_VERSION
        except (ValueError, KeyError, TypeError, RecursionError) as error:
            raise InputError(f"{path} is damaged ({error}). Restore it from a copy.") from error
        if is_newer:
            raise InputError(f"{path} is from a later release. Upgrade bci-online.")
        return document


@cache
def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version(), "system": platform.system()}
    for name in _PACKAGES:
        for installed in metadata.distributions(name=name):
            versions.setdefault(name, installed.version)
    return versions
