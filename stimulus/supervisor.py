"""Start, steer and end the stimulus process, without importing PsychoPy."""

import importlib.util
import json
import os
import queue
import re
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import IO, Literal, Self

from drivers.errors import InputError
from drivers.outputs.triggers import MAX_CODE
from stimulus.flip_log import check_log_path
from stimulus.job import Job, PauseReason, Report
from stimulus.link import READY
from stimulus.monitors import Rect
from stimulus.schedule import Schedule
from stimulus.spawn import spawn

__all__ = ["Report", "StimulusProcess", "check_available"]

State = Literal["new", "ready", "running", "paused", "finished", "aborted", "died"]

_LAST_WORDS = ("finished", "aborted", "died")
_START_TIMEOUT_S = 180  # PsychoPy's first import compiles a great deal.
_EXIT_TIMEOUT_S = 5.0
_STDERR_LINES = 15
_ALARM_CHARACTERS = 240


def check_available() -> str | None:
    """Why cues cannot be shown on this computer, or None if they can."""
    if sys.platform == "linux" and not os.environ.get("DISPLAY"):
        return "There is no display to show cues on. Run this from a desktop, or set DISPLAY."
    if importlib.util.find_spec("psychopy") is None:
        return (
            "Showing cues needs PsychoPy, which is not installed. In the bci-online folder, "
            'with Python 3.11 or 3.12, run: pip install ".[stimulus]"'
        )
    return None


class StimulusProcess:
    """The process that presents `job`. `schedule` holds its steps, seed and number of trials."""

    def __init__(self, job: Job) -> None:
        self.schedule = job.schedule()
        _check_pulses(job, self.schedule)
        protocol = job.protocol.model_copy(update={"seed": self.schedule.seed})
        self.job = job.model_copy(update={"protocol": protocol})
        self.state: State = "new"  # As of the last `poll`.
        self.last_cue = job.first_trial - 1  # The last trial whose cue was shown.
        self.geometry: Rect | None = None  # Of the window's screen, once it is open.
        # Called on the reader's thread the moment that a key asks for a pause, or the cues end.
        self.on_pausing: Callable[[], None] | None = None
        self._alarm: str | None = None
        self._process: subprocess.Popen[str] | None = None
        self._reports: queue.SimpleQueue[Report] = queue.SimpleQueue()
        self._answered = threading.Event()
        self._is_ready = self._closing = False
        self._stdin_lock = threading.Lock()
        self._reader = threading.Thread(target=self._read, name="stimulus reports", daemon=True)

    def start(self) -> None:
        """Return once the window and the ports are open."""
        if reason := check_available():
            raise InputError(reason)
        check_log_path(self.job.log_path)
        self._process = spawn("stimulus")
        try:
            self._reader.start()
            self._send(self.job.model_dump_json())
            # Short waits, because on Windows Ctrl-C cannot interrupt one.
            if not any(self._answered.wait(0.2) for _ in range(_START_TIMEOUT_S * 5)):
                raise InputError(
                    f"The stimulus window did not open in {_START_TIMEOUT_S} s. "
                    "Check the display and the trigger ports with `bci-online doctor`."
                )
            if not self._is_ready:
                raise InputError(self.poll()[-1].text or "The stimulus was stopped as it started.")
        except BaseException:
            self.close()
            raise
        self.state = "ready"

    def begin(self) -> None:
        if self.state == "ready":
            self.state = "running"
            self._send("begin")

    def pause(self, reason: PauseReason = "operator") -> None:
        """Pause after the current trial; for a lost signal, at once and until `resume`.

        Pausing again for the operator makes that an ordinary pause, which Space can end.
        """
        self._send(f"pause {reason}")

    def resume(self) -> None:
        """Go on after a pause, or after the instructions."""
        self._send("resume")

    def alarm(self, text: str | None) -> None:
        """Show a line above the cues for an operator whose console they hide; None clears it."""
        if self._is_ready and text != self._alarm:
            self._alarm = text
            self._send(f"alarm {json.dumps((text or '')[:_ALARM_CHARACTERS])}")

    def reopened(self, log_path: Path) -> "StimulusProcess":
        """Return a new process, not yet started, that goes on after the last cue shown."""
        changes = {"first_trial": self.last_cue + 1, "log_path": log_path}
        process = StimulusProcess(self.job.model_copy(update=changes))
        process.on_pausing = self.on_pausing
        return process

    def abort(self) -> None:
        """Stop at once."""
        self._send("abort")

    def poll(self) -> list[Report]:
        """The reports since the last call. Never waits."""
        reports = [self._reports.get() for _ in range(self._reports.qsize())]
        for report in reports:
            if report.kind != "code" and report.kind != "warning" and report.kind != "pausing":
                self.state = "running" if report.kind == "resumed" else report.kind
        return reports

    def close(self) -> None:
        """End the process, by force if need be. Its last reports are left for `poll`."""
        if self._process is None:
            return
        self._closing = True
        try:
            with self._stdin_lock, suppress(OSError):
                _pipe(self._process.stdin).close()
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(_EXIT_TIMEOUT_S if self._is_ready else 0)
        finally:
            self._process.kill()
            self._process.wait()
        if self._reader.is_alive():
            self._reader.join(_EXIT_TIMEOUT_S)

    @property
    def pid(self) -> int | None:
        return self._process.pid if self._process else None

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _send(self, line: str) -> None:
        # If the process has gone, `poll` says so.
        with self._stdin_lock, suppress(OSError, ValueError):
            if self._process:
                _pipe(self._process.stdin).write(f"{line}\n")

    def _read(self) -> None:
        assert self._process
        stderr = _pipe(self._process.stderr)
        tail: deque[str] = deque(maxlen=_STDERR_LINES)
        drain = threading.Thread(target=_keep_tail, args=(stderr, tail), daemon=True)
        drain.start()
        ended = False
        with _pipe(self._process.stdout) as lines:
            for line in lines:
                if ready := re.fullmatch(rf"{READY}((?: -?\d+){{4}})", line.strip()):
                    self.geometry = Rect(*map(int, ready[1].split()))
                    self._is_ready = True
                    self._answered.set()
                    continue
                with suppress(ValueError):  # Start-up chatter, or a line cut short by a kill.
                    report = Report.model_validate_json(line)
                    ended = report.kind in _LAST_WORDS
                    self._hear(report)
                if ended:
                    break
        if not ended:
            self._halt()
            status = self._process.wait()
            drain.join(1.0)
            text = f"The stimulus process ended with status {status}.\n{''.join(tail)}".strip()
            self._reports.put(
                Report(kind="aborted") if self._closing else Report(kind="died", text=text)
            )
        self._answered.set()

    def _hear(self, report: Report) -> None:
        if report.kind in ("pausing", *_LAST_WORDS):
            self._halt()
        if report.is_cue and report.trial:
            self.last_cue = report.trial
        self._reports.put(report)

    def _halt(self) -> None:
        if self.on_pausing:
            self.on_pausing()


def _check_pulses(job: Job, schedule: Schedule) -> None:
    if not job.triggers.has_hardware:
        return
    for step in schedule.steps:
        if step.code is not None and not 1 <= step.code <= MAX_CODE:
            raise InputError(
                f"Class {step.cue} has code {step.code}, but a trigger port carries 1 to "
                f"{MAX_CODE}. Change it in [events.classes]."
            )
        if step.code is not None and 0 < step.seconds * 1000 < 2 * job.triggers.pulse_ms:
            raise InputError(
                f"Phase {step.phase} lasts {step.seconds * 1000:.0f} ms, too short for a pulse "
                "and its gap, so the next code would be late. Lower triggers.pulse_ms."
            )


def _keep_tail(stream: IO[str], tail: deque[str]) -> None:
    with stream:
        for line in stream:
            tail.append(line)


def _pipe(stream: IO[str] | None) -> IO[str]:
    assert stream is not None
    return stream
