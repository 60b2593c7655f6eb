"""The console's frame rate and its cost to the decoder, at 136 channels and 2048 Hz.

It needs a display: xvfb-run -s "-screen 0 1920x1080x24" python -m benchmarks console
"""

import subprocess
import sys
import tempfile
import time
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from bci_online import calibrate, run
from bci_online.cli.terminal_view import TerminalView
from bci_online.console.feed import Feed, describe
from bci_online.console.messages import Setup, Update
from bci_online.console.process import why_no_window
from bci_online.console.view import ConsoleView
from bci_online.session.runtime import Session, View
from bci_online.simulation.participant import Participant
from bci_online.simulation.recordings import simulate_recording
from bci_online.storage.session_folder import SessionFolder
from benchmarks.table import Row
from drivers.errors import RunError
from drivers.lsl.loopback import confine_lsl

TRIALS, UNTIMED_TRIALS, ROUNDS = 50, 20, 2  # the first trials pass while the window opens
TRIAL_S = 0.6
DRAWN_S = (4, 14)  # frames are counted between these times


class CheckedConsole(ConsoleView):
    """A console that failed would leave the session headless, and the ratio at a perfect 1."""

    missed_trials = False

    def update(self, session: Session) -> None:
        super().update(session)
        is_open = self.process and self.process.has_opened
        if session.watch.cues.count > UNTIMED_TRIALS and not is_open:
            self.missed_trials = True


class Tape:
    """A view that keeps what a console would be sent."""

    def open(self, session: Session) -> None:
        self.setup = describe(session, waits_for_start=False)
        self.updates: list[Update] = []
        self._feed = Feed(session, self.setup.classes)
        session.resume()

    def update(self, session: Session) -> None:
        self.updates.append(self._feed.take())

    def close(self) -> None:
        self._feed.close()


@contextmanager
def mock_actiview(recording: Path) -> Iterator[list[str]]:
    """Serve a recording from another process, and yield the overrides that reach it."""
    command = ["-m", "bci_online", "stream", str(recording), "--as=actiview", "--port=0", "--loop"]
    with subprocess.Popen(
        [sys.executable, *command], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
    ) as server:
        try:
            assert server.stdout
            line = next(line for line in server.stdout if line.startswith("port"))
            yield [f"source.port={tomllib.loads(line)['port']}", "source.host=127.0.0.1"]
        finally:
            server.kill()


def latencies_ms(recording: Path, model: Path, view: View, trials: int = TRIALS) -> list[float]:
    """Run a live session, recording on."""
    with tempfile.TemporaryDirectory() as out, mock_actiview(recording) as overrides:
        run(model, out, overrides=overrides, trials=trials, stimulus=False, view=view)
        rows = SessionFolder(Path(out)).trials()[UNTIMED_TRIALS:]
    return [row.latency_ms for row in rows if row.latency_ms is not None]


def draw(setup: Setup, updates: list[Update]) -> tuple[str, str]:
    """Show the updates at their own pace, with every channel on screen."""
    from PyQt5.QtCore import QTimer

    from bci_online.console.application import start_application
    from bci_online.console.window import ConsoleWindow

    application = start_application()
    window = ConsoleWindow(setup, print)
    window.place()
    panel = window.signal_panel
    panel.page.setCurrentIndex(panel.page.count() - 1)
    readings = []

    def read() -> None:
        readings.append((panel.traces.frames, time.perf_counter(), time.process_time()))

    for update in updates:
        QTimer.singleShot(round(1000 * update.status.position_s), lambda u=update: window.take(u))
    for seconds in DRAWN_S:
        QTimer.singleShot(1000 * seconds, read)
    QTimer.singleShot(1000 * DRAWN_S[1] + 1000, application.quit)
    application.exec()
    frames, wall_s, cpu_s = np.subtract(readings[1], readings[0])
    size = f"{window.width()} x {window.height()}"
    return size, f"{frames / wall_s:.0f} a second, on {cpu_s / wall_s:.0%} of a core"


def measure() -> list[Row]:
    """Return rows of measure, target and result."""
    if reason := why_no_window():
        return [("Console", "", f"not measured. {reason}; use xvfb-run")]
    confine_lsl()
    with tempfile.TemporaryDirectory() as name:
        recording, model = Path(name, "simulated.bdf"), Path(name, "model.bci")
        simulate_recording(
            recording,
            Participant(cap="biosemi128", rate_hz=2048, exg=True),
            classes={"left": 1, "right": 2},
            n_trials=TRIALS,
            trial_s=TRIAL_S,
            task_s=TRIAL_S,
        )
        settings = ["source.channels=biosemi128", "source.exg=true", "source.markers=false"]
        settings += ["trial.window=[0.0, 0.5]", "adaptation.warmup_trials=8"]
        calibrate(recording, "motor-imagery", model, overrides=settings)
        headless, beside = [], []
        for _ in range(ROUNDS):  # in turn, so that the machine's other load falls on both
            headless += latencies_ms(recording, model, TerminalView())
            console = CheckedConsole(TerminalView())
            beside += latencies_ms(recording, model, console)
            if console.missed_trials:
                raise RunError("The console was not open for every timed trial.")
        tape = Tape()
        latencies_ms(recording, model, tape, trials=round(DRAWN_S[1] / TRIAL_S))
    size, frames = draw(tape.setup, tape.updates)

    def ratio(percentile: int) -> str:
        ours, theirs = np.percentile(beside, percentile), np.percentile(headless, percentile)
        return f"{ours / theirs:.2f} times ({ours:.2f} against {theirs:.2f} ms)"

    return [
        (f"Console frames, all 136 channels at 2048 Hz, {size}", "at least 30 a second", frames),
        ("Decision latency, console against headless, median", "at most 2 times", ratio(50)),
        ("Decision latency, console against headless, 90th percentile", "none set", ratio(90)),
    ]
