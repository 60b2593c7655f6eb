"""The session folder: what is written into it, and reading it back, even after a crash."""

import hashlib
import json
import math
import platform
import shutil
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any, Literal

import numpy as np

from bci_online.config.load import as_toml, stored_config
from bci_online.config.schema import Config
from bci_online.storage.folder import claim_folder
from bci_online.storage.model import Model, load_model
from bci_online.storage.tables import read_table
from drivers.errors import InputError
from drivers.files.bdf_format import Layout
from drivers.settings import Settings
from drivers.source import StreamInfo
from drivers.toml_file import read_toml, validated

FORMAT_VERSION = 1

TRIAL_COLUMNS = (
    *("trial", "onset", "cue", "decoded", "feedback", "confidence", "status", "latency_ms"),
    *("unadapted", "support", "artifact"),
)
_FILES = (
    *("session.json", "config.toml", "model.bci", "eeg.bdf", "summary.json", "session.log"),
    *("trials.tsv", "features.tsv", "continuous.tsv", "triggers.tsv"),
    *("stimulus.tsv", "stimulus.json"),
)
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

Kind = Literal["run", "replay", "calibration"]


class Description(Settings):
    """session.json, written before the first sample."""

    format_version: Literal[1] = 1
    kind: Kind
    started: datetime
    source: str
    rate_hz: float
    channels: tuple[str, ...]
    recording: str  # relative to the folder, or absolute for a replay
    model_sha256: str | None
    trained_on: bool  # whether the model was trained on the replayed recording
    versions: dict[str, str]


class TrialRow(Settings):
    """A row of trials.tsv, with None for n/a."""

    trial: int
    onset: float
    cue: str
    decoded: str | None
    feedback: str | None
    confidence: float | None
    status: Literal["warmup", "ok", "artifact", "gap", "incomplete"]
    latency_ms: float | None
    unadapted: str | None
    support: float | None
    artifact: str | None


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
        model_path: Path | None = None,
        replayed: Path | None = None,
        trained_on: bool = False,
    ) -> "SessionFolder":
        """Start in a reserved folder. A copy of the model lets it stand on its own."""
        folder = cls(path)
        digest = None
        if model_path:
            shutil.copyfile(model_path, folder.path / "model.bci")
            with model_path.open("rb") as file:
                digest = hashlib.file_digest(file, "sha256").hexdigest()
        description = Description(
            kind=kind,
            started=datetime.now().astimezone(),
            source=info.name,
            rate_hz=info.rate_hz,
            channels=info.channels,
            recording=str(replayed.resolve()) if replayed else "eeg.bdf",
            model_sha256=digest,
            trained_on=trained_on,
            versions=_versions(),
        )
        (folder.path / "config.toml").write_text(as_toml(config), encoding="utf-8")
        folder.write_json("session.json", description.model_dump(mode="json"))
        return folder

    def write_json(self, name: str, document: dict[str, Any]) -> None:
        with (self.path / name).open("x", encoding="utf-8") as file:
            file.write(json.dumps(document, indent=2, allow_nan=False) + "\n")

    def has_recorded(self) -> bool:
        try:
            return Layout.read(self.path / "eeg.bdf").holds_samples()
        except (FileNotFoundError, ValueError):  # not begun, or no room even for the header
            return False

    def discard(self) -> None:
        """Remove what a session wrote before it was refused."""
        with suppress(OSError):
            for name in _FILES:
                (self.path / name).unlink(missing_ok=True)
            self.path.rmdir()

    def description(self) -> Description:
        document = self._read_json("session.json")
        if document is None:
            raise InputError(
                f"{self.path} is not a session folder: it has no session.json. "
                "Give the --out folder of a run, a replay or a calibration run."
            )
        return validated(Description, document, str(self.path / "session.json"))

    def config(self) -> Config:
        path = self.path / "config.toml"
        return stored_config(read_toml(path), str(path))

    def model(self) -> Model | None:
        """Return the model that decoded the session; a calibration run has none."""
        path = self.path / "model.bci"
        return load_model(path) if path.exists() else None

    def recording(self) -> Path:
        """Return where the signal is. A replayed file may since have moved."""
        return self.path / self.description().recording

    def summary(self) -> dict[str, Any] | None:
        """Return summary.json; a session that crashed has none."""
        return self._read_json("summary.json")

    def trials(self) -> list[TrialRow]:
        path = self.path / "trials.tsv"
        rows = read_table(path) if path.exists() else ()
        return [validated(TrialRow, row, f"row {n} of {path}") for n, row in enumerate(rows, 1)]

    def features(self, n_trials: int) -> tuple[np.ndarray, np.ndarray]:
        """Return (trials, features) before and after transport; NaN where a trial has none."""
        path = self.path / "features.tsv"
        table = np.full((n_trials, 0), math.nan)
        try:
            for row in read_table(path) if path.exists() else ():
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
        if not path.is_file() or not path.stat().st_size:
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
