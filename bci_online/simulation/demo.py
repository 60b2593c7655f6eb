"""A simulated person's first two visits, with no calibration run."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path

from bci_online.session.calibration import calibrate
from bci_online.session.live import run
from bci_online.session.replay import replay
from bci_online.session.viewer import View
from bci_online.simulation.participant import Participant
from bci_online.simulation.recordings import simulate_recording
from bci_online.simulation.source import TYPICAL_PERSON
from bci_online.storage.model import Model

PRESET, MODEL = "motor-imagery-adaptive", "model.bci"
CAP, CLASSES = "biosemi32", {"left": 1, "right": 2}

_PARTICIPANT = ["participant.id=simulated"]
_TRAINED = ("signal.", "trial.", "decoder.", "adaptation.")  # the starter has its own
_LIVE_TRIALS = 24
_LIVE = [
    "source.kind=simulated",
    f"source.channels={CAP}",
    "source.task_s=4",
    "feedback.display=bar",
    "evidence.timeout_s=4",
    "protocol.time_scale=0.4",
    "display.fullscreen=false",
    "display.size=[480, 360]",
]


def record_day(path: Path, person: int, day: int) -> Path:
    participant = Participant(cap=CAP, seed=person, day=day)
    return simulate_recording(path, participant, classes=CLASSES, n_trials=120, seed=day)


@dataclass
class Demo(ABC):
    folder: Path
    view: View
    overrides: list[str]

    def session(self, day: int) -> Path:
        return self.folder / f"day{day}"

    def first_visit(self) -> None:
        general = [each for each in self.overrides if not each.strip().startswith(_TRAINED)]
        self._visit(1, "starter", _PARTICIPANT + general)

    def make_model(self) -> tuple[Model, Path]:
        """Return the person's own model, and the recording that it was trained on."""
        recording, overrides = self._recording(1), _PARTICIPANT + self.overrides
        return calibrate(recording, PRESET, self.folder / MODEL, overrides=overrides), recording

    def second_visit(self) -> None:
        self._visit(2, self.folder / MODEL, self.overrides)

    @abstractmethod
    def _visit(self, day: int, model: Path | str, overrides: list[str]) -> None: ...

    @abstractmethod
    def _recording(self, day: int) -> Path: ...


class RecordedDemo(Demo):
    """Simulates whole recordings, and replays them as fast as it can."""

    def _visit(self, day: int, model: Path | str, overrides: list[str]) -> None:
        recording = record_day(self._recording(day), TYPICAL_PERSON, day)
        replay(recording, model, self.session(day), overrides=overrides, view=self.view)

    def _recording(self, day: int) -> Path:
        return self.folder / f"simulated-day{day}.bdf"


class LiveDemo(Demo):
    """Runs both visits live, with real cues and a shortened protocol."""

    def _visit(self, day: int, model: Path | str, overrides: list[str]) -> None:
        overrides = [*_LIVE, f"source.day={day}", *overrides]
        run(model, self.session(day), overrides=overrides, trials=_LIVE_TRIALS, view=self.view)

    def _recording(self, day: int) -> Path:
        return self.session(day) / "eeg.bdf"
