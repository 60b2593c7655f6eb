"""The protocol, the participant's screen and the operator's window."""

import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from bci_online.config.schema import Config
from bci_online.preflight.findings import Finding
from bci_online.session.stimulus_job import stimulus_job
from stimulus.pacing import UNSYNCED_WARNING
from stimulus.probe import DisplayFacts, probe_display
from stimulus.screen import screen_problem
from stimulus.settings import DisplaySettings
from stimulus.supervisor import StimulusProcess, check_available

WINDOW_TIMEOUT_S = 90
QT_TIMEOUT_S = 20
_OPEN_QT = "from PyQt5.QtWidgets import QApplication; QApplication([])"


def check_protocol(config: Config) -> Iterator[Finding]:
    """Lay the session out as `run` would, without starting it."""
    schedule = StimulusProcess(stimulus_job(config, Path("stimulus.tsv"), feedback=True)).schedule
    minutes = sum(step.seconds for step in schedule.steps) / 60
    yield Finding(
        "ok",
        f"{config.protocol.name}: {schedule.n_trials} trials of "
        f"{', '.join(schedule.cue_pictures)}, about {max(minutes, 1):.0f} min with feedback",
    )


def check_display(settings: DisplaySettings) -> Iterator[Finding]:
    if reason := check_available():
        yield Finding("fail", f"If another computer shows the cues, add --skip display. {reason}")
        return
    yield from judge_display(probe_display(settings, WINDOW_TIMEOUT_S), settings)
    # Qt aborts its whole process when it lacks a system library.
    qt = subprocess.run([sys.executable, "-c", _OPEN_QT], capture_output=True, timeout=QT_TIMEOUT_S)
    if qt.returncode:
        yield Finding(
            "warn",
            "Qt cannot open the operator's console. Use --headless, or reinstall PyQt5; on Debian "
            "or Ubuntu, install libqt5gui5, which brings the libraries that it needs.",
        )


def judge_display(facts: DisplayFacts, settings: DisplaySettings) -> Iterator[Finding]:
    if facts.error:
        yield Finding("fail", facts.error)
        return
    sizes = enumerate(facts.monitor_sizes)
    yield Finding("ok", "; ".join(f"Screen {number}: {x} x {y}" for number, (x, y) in sizes))
    if problem := screen_problem(settings.screen, len(facts.monitor_sizes)):
        yield Finding("fail", problem)
    elif settings.fullscreen and len(facts.monitor_sizes) == 1:
        yield Finding("note", "With one screen, the cues cover the console. Space starts them.")
    if facts.refresh_hz is None:
        yield Finding("warn", UNSYNCED_WARNING)
        return
    yield Finding("ok", f"The cues' screen refreshes at {facts.refresh_hz:.1f} Hz")
    if facts.dropped_frames:
        yield Finding(
            "warn",
            f"Frames dropped in one second: {facts.dropped_frames}. Close other programs, and "
            "show the cues full screen.",
        )
