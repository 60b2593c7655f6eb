"""What a session's folder says, as far as it can still be read."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from bci_online.analysis.report.features import repeats_calibration
from bci_online.analysis.report.recording import Recording
from bci_online.analysis.report.scores import Score
from bci_online.config.load import load_config
from bci_online.config.participant import person_key
from bci_online.session.summary import summarise
from bci_online.storage.model import Model
from bci_online.storage.session_folder import SessionFolder
from bci_online.storage.tables import read_table
from bci_online.streaming.cues import Cue
from drivers.errors import InputError

T = TypeVar("T")


def find_sessions(paths: Sequence[Path]) -> list[Path]:
    """Return each session folder once, looking up to three levels into folders that are none."""
    found: dict[Path, Path] = {}
    for path in paths:
        patterns = ["*/" * depth + "session.json" for depth in (1, 2, 3)]
        inside = (file.parent for pattern in patterns for file in sorted(path.glob(pattern)))
        sessions = [path] if (path / "session.json").exists() else list(inside)
        if not sessions:
            problem = "holds no session" if path.exists() else "does not exist"
            raise InputError(
                f"{path} {problem}. Give the --out folder of a run, a replay or a calibration run."
            )
        found |= {session.resolve(): session for session in sessions}
    return list(found.values())


class SessionRecord:
    """Scores come from trials.tsv, which a crash leaves whole. Other damage goes to `damage`."""

    def __init__(self, path: Path, overrides: Sequence[str] | None = ()) -> None:
        self.folder = SessionFolder(Path(path))
        self.description = self.folder.description()
        stored = self.folder.config()
        self.config = load_config(stored, overrides)
        if self.config.model_copy(update={"participant": stored.participant}) != stored:
            raise InputError(
                "The session is over, so its settings stand. Give --set only for "
                "participant.id and participant.affected_side."
            )
        self.classes = tuple(self.config.events.classes)
        self.rows = self.folder.trials()
        self.score = Score.of(self.rows, self.classes)
        self.damage: list[str] = []
        self.summary = self.attempt(lambda: self.folder.summary() or {}) or {}

    def attempt(self, read: Callable[[], T]) -> T | None:
        try:
            return read()
        except (ValueError, OSError) as error:
            self.damage.append(str(error))
            return None

    def table(self, name: str) -> Iterator[dict[str, str | None]]:
        """Give the rows of a table, up to any damage; none if the session has no such table."""
        try:
            if (path := self.folder.path / name).exists():
                yield from read_table(path)
        except (ValueError, OSError) as error:
            self.damage += [str(error)] * (str(error) not in self.damage)

    @cached_property
    def commands(self) -> list[dict[str, str | None]]:
        return list(self.table("commands.tsv"))

    @cached_property
    def evidence(self) -> dict[str, Any]:
        """The scores of the sliding evidence; for a session that crashed, worked out now."""
        if self.summary or self.description.kind == "calibration":
            return self.summary
        return self.attempt(lambda: summarise(self.folder, self.config, None)) or {}

    @property
    def online(self) -> dict[str, Any]:
        return self.evidence.get("online") or {}

    @property
    def self_paced(self) -> dict[str, Any]:
        return self.evidence.get("self_paced") or {}

    @property
    def model_owner(self) -> str:
        """Whose model decoded the session, if that is someone else."""
        owner = self.model.config.participant.id if self.model else ""
        owner, own = self.description.model_participant or owner, self.config.participant.id
        return owner if own and person_key(owner) != person_key(own) else ""

    @cached_property
    def model(self) -> Model | None:
        return self.attempt(self.folder.model)

    @cached_property
    def features(self) -> tuple[np.ndarray, np.ndarray]:
        none = np.empty((len(self.rows), 0))
        return self.attempt(lambda: self.folder.features(len(self.rows))) or (none, none)

    def cues(self, recording: Recording) -> list[Cue]:
        """Return the cues of the clean trials; for a calibration run, of all its trials."""
        if not self.rows:
            return recording.events(self.config)[1]
        return [
            Cue(round(row.onset * self.description.rate_hz), self.classes.index(row.cue))
            for row in self.rows
            if row.decoded and not row.artifact
        ]

    @property
    def adapts(self) -> bool:
        return self._trait("adapts", default=True)

    @property
    def refits(self) -> bool:
        return self._trait("refits", default=bool(self.summary.get("refits")))

    def _trait(self, name: str, *, default: bool) -> bool:
        """The adaptation method may be a lab's, which this computer lacks."""
        try:
            return bool(getattr(self.config.adaptation.part, name))
        except InputError:
            return default

    @cached_property
    def unadapted(self) -> Score | None:
        return Score.of(self.rows, self.classes, "unadapted") if self.adapts else None

    @cached_property
    def recentred(self) -> Score | None:
        return Score.of(self.rows, self.classes, "recentred")

    @cached_property
    def assisted(self) -> Score | None:
        is_assisted = self.config.feedback.mode == "assisted"
        return Score.of(self.rows, self.classes, "feedback") if is_assisted else None

    @cached_property
    def sham(self) -> float | None:
        """The sham rate; for a session that crashed, it is worked out now."""
        if not self.assisted:
            return None
        summary = self.summary
        if not summary and self.model and self.features[0].size:
            summary = self.attempt(lambda: summarise(self.folder, self.config, self.model)) or {}
        rate = summary.get("sham_hit_rate")
        return rate if isinstance(rate, float) and np.isfinite(rate) else None

    @cached_property
    def replays_calibration(self) -> bool:
        """Whether the model was trained on this very recording."""
        if self.description.kind != "replay" or not self.model:
            return False
        # The features also give away a cropped or converted copy, unless alignment changed them.
        return self.description.trained_on or repeats_calibration(self.model, self.features[0])
