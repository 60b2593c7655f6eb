"""What a session's folder says, as far as it can still be read."""

from collections.abc import Callable, Sequence
from functools import cached_property
from pathlib import Path
from typing import TypeVar

import numpy as np

from bci_online.analysis.report.features import repeats_calibration
from bci_online.analysis.report.scores import Score
from bci_online.config.load import load_config
from bci_online.session.summary import summarise
from bci_online.storage.model import Model
from bci_online.storage.session_folder import SessionFolder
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
                "The session is over, so its settings stand. Give --set participant.id=NAME only."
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

    @cached_property
    def model(self) -> Model | None:
        return self.attempt(self.folder.model)

    @cached_property
    def features(self) -> tuple[np.ndarray, np.ndarray]:
        none = np.empty((len(self.rows), 0))
        return self.attempt(lambda: self.folder.features(len(self.rows))) or (none, none)

    @property
    def adapts(self) -> bool:
        return self.config.adaptation.method != "none"

    @cached_property
    def unadapted(self) -> Score | None:
        return Score.of(self.rows, self.classes, "unadapted") if self.adapts else None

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
