"""Calibrate a simulated participant on day one, and decode a drifted day two."""

from dataclasses import dataclass
from pathlib import Path

from bci_online.session.calibration import calibrate
from bci_online.session.live import calibrate_live, calibration_folder, run
from bci_online.session.replay import replay
from bci_online.session.runtime import View
from bci_online.simulation.participant import Participant
from bci_online.simulation.recordings import simulate_recording
from bci_online.simulation.rig import VirtualRig
from bci_online.storage.model import Model

MODEL, SESSION = "model.bci", "day2"

_PRESET = "motor-imagery"
_CLASSES = {"left": 1, "right": 2}
_PARTICIPANT = ["participant.id=simulated"]
_TASK_S = 2.2
_SHORTENED = [
    "trial.window=[0.5, 2.0]",
    "adaptation.warmup_trials=8",
    "protocol.time_scale=0.3",
    "display.fullscreen=false",
    "display.size=[400, 300]",
]


def _participant(day: int) -> Participant:
    return Participant(cap="biosemi32", day=day)


@dataclass
class _Demo:
    folder: Path
    view: View
    overrides: list[str]


class RecordedDemo(_Demo):
    """Simulates whole recordings, and replays day two as fast as it can."""

    def day_one(self) -> tuple[Model, Path]:
        """Return the model and the recording that it was trained on."""
        recording, overrides = self._record(day=1), _PARTICIPANT + self.overrides
        return calibrate(recording, _PRESET, self.folder / MODEL, overrides=overrides), recording

    def day_two(self) -> None:
        replay(self._record(day=2), self.folder / MODEL, self.folder / SESSION, view=self.view)

    def _record(self, day: int) -> Path:
        path = self.folder / f"simulated-day{day}.bdf"
        return simulate_recording(path, _participant(day), classes=_CLASSES, n_trials=120, seed=day)


class RigDemo(_Demo):
    """Runs both days live on the virtual rig, with real cues and a shortened protocol."""

    def day_one(self) -> tuple[Model, Path]:
        with VirtualRig(_participant(day=1), _CLASSES, task_s=_TASK_S) as rig:
            overrides = _PARTICIPANT + _SHORTENED + self.overrides + rig.overrides
            path = self.folder / MODEL
            model = calibrate_live(_PRESET, path, overrides=overrides, trials=30, view=self.view)
        return model, calibration_folder(path) / "eeg.bdf"

    def day_two(self) -> None:
        with VirtualRig(_participant(day=2), _CLASSES, task_s=_TASK_S) as rig:
            model, session = self.folder / MODEL, self.folder / SESSION
            run(model, session, overrides=rig.overrides, trials=34, view=self.view)
