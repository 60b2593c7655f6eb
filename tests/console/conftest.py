import gc
import sys
from types import SimpleNamespace

import pytest

from bci_online import calibrate
from bci_online.simulation.participant import Participant
from bci_online.simulation.recordings import simulate_recording


@pytest.fixture(scope="session")
def qapp(xvfb):
    """pytest-qt's application, on the virtual screen."""
    from PyQt5 import sip
    from PyQt5.QtWidgets import QApplication

    from bci_online.console.style import apply_style

    # Qt ends a process whose screen goes away, so the application goes before the screen does.
    screen = ["-platform", "xcb", "-display", xvfb] if sys.platform == "linux" else []
    application = QApplication(["tests", *screen])
    apply_style(application)
    yield application
    sip.delete(application)


@pytest.fixture(autouse=True)
def windows_end_with_their_test():
    """Else their timers fire in later tests, and any thread may collect what Qt still uses."""
    from PyQt5.QtCore import QCoreApplication, QEvent

    yield
    QCoreApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    gc.collect()


@pytest.fixture(scope="session")
def lab(tmp_path_factory):
    """A simulated recording of 30 one-second trials, and a model trained on it."""
    folder = tmp_path_factory.mktemp("lab")
    recording = simulate_recording(
        folder / "day.bdf",
        Participant(cap="biosemi16"),
        classes={"left": 1, "right": 2},
        n_trials=30,
        trial_s=1.2,
        task_s=1.0,
    )
    overrides = ["trial.window=[0.3, 1.0]", "adaptation.warmup_trials=6"]
    calibrate(recording, "motor-imagery", folder / "model.bci", overrides=overrides)
    return SimpleNamespace(recording=recording, model=folder / "model.bci")
