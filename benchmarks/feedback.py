"""Moving feedback at 64 channels and 2048 Hz: its CPU time, and the delay until it is shown.

A real self-paced session reads simulated EEG from an LSL outlet and draws the bar. A delay runs
from just before the push of a window's last sample to the return of the flip that shows it. The
CPU time is the whole session process's, recording included.
"""

import json
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import psutil
import pylsl

from bci_online import calibrate
from bci_online.simulation.participant import Participant
from bci_online.simulation.recordings import simulate_recording
from bci_online.storage.tables import read_table
from benchmarks.bench import python, scratch
from benchmarks.table import Row
from drivers.files.recording import read_recording
from stimulus.flip_log import evidence_log_path

RATE_HZ, CHUNK = 2048, 16
SETTLE_S, TIMED_S = 8, 45
STREAM = "benchmark-feedback"


def measure() -> list[Row]:
    with scratch() as folder, _screen():
        participant = Participant(cap="biosemi64", rate_hz=RATE_HZ)
        recording = simulate_recording(
            folder / "day.bdf", participant, classes={"move": 1, "rest": 2}, n_trials=16
        )
        calibrate(recording, "motor-imagery-self-paced", folder / "model.bci")
        out = folder / "session"
        pushed_s, cpu_share = _session(recording, folder / "model.bci", out)
        shown = list(read_table(evidence_log_path(out / "stimulus.tsv")))
        refresh_hz = json.loads((out / "stimulus.json").read_text("utf-8"))["refresh_hz"]
    ends_s, flips_s = (np.array([row[key] for row in shown], float) for key in ("time", "lsl_time"))
    last_chunks = (np.round(ends_s * RATE_HZ).astype(int) - 1) // CHUNK
    delays_ms = 1e3 * (flips_s - pushed_s[last_chunks])[ends_s > SETTLE_S]
    assert len(delays_ms) > 8 * TIMED_S and delays_ms.min() > 0, "the evidence was not shown"
    screen = f"{refresh_hz:.0f} Hz" if refresh_hz else "60 Hz by the clock, with no vertical sync"
    return [
        ("Session process with 16 Hz decoding, 64 ch, 2048 Hz", "< 0.25 core", f"{cpu_share:.3f}"),
        (
            f"Window's last sample to its flip ({len(delays_ms)} windows; {screen})",
            f"p99 <= {2e3 / (refresh_hz or 60):.1f} ms (two frames)",
            f"median {np.median(delays_ms):.1f} ms, p99 {np.percentile(delays_ms, 99):.1f} ms",
        ),
    ]


def _session(recording: Path, model: Path, out: Path) -> tuple[np.ndarray, float]:
    """Play the recording to a session. Return when each chunk left, and the share of a core."""
    file = read_recording(recording)
    frames = np.ascontiguousarray(file.read(0, (SETTLE_S + TIMED_S) * RATE_HZ)[0].T, np.float32)
    info = pylsl.StreamInfo(STREAM, "EEG", frames.shape[1], RATE_HZ, "float32", STREAM)
    info.set_channel_labels(list(file.info.channels))
    info.set_channel_units("microvolts")
    outlet = pylsl.StreamOutlet(info, max_buffered=10)
    keys = ["source.kind=lsl", f"source.name={STREAM}", "protocol.ready_s=1"]
    keys += ["display.fullscreen=false", "display.size=[640, 480]"]
    options = ["--model", model, "--out", out, "--headless", *(f"--set={key}" for key in keys)]
    pushed_s = np.empty(len(frames) // CHUNK)
    with python(out.with_suffix(".log"), "bci_online", "run", *options) as process:
        while not outlet.wait_for_consumers(1):
            assert process.poll() is None, "the session has ended"
        started_s = pylsl.local_clock()
        for number in range(len(pushed_s)):
            if number == SETTLE_S * RATE_HZ // CHUNK:
                cpu_before_s = sum(process.cpu_times()[:2])
            due_s = started_s + (number + 1) * CHUNK / RATE_HZ
            time.sleep(max(0.0, due_s - pylsl.local_clock()))
            pushed_s[number] = pylsl.local_clock()
            outlet.push_chunk(frames[number * CHUNK :][:CHUNK], due_s)
        cpu_s = sum(process.cpu_times()[:2]) - cpu_before_s
        children = process.children()
        process.kill()
        psutil.wait_procs(children, 10)
    return pushed_s, cpu_s / TIMED_S


@contextmanager
def _screen() -> Iterator[None]:
    """Use the desktop, or else a virtual screen."""
    if sys.platform != "linux" or os.environ.get("DISPLAY") or not shutil.which("Xvfb"):
        yield
        return
    command = ["Xvfb", "-displayfd", "1", "-screen", "0", "1366x768x24", "-noreset"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as server:
        assert server.stdout
        os.environ["DISPLAY"] = f":{int(server.stdout.readline())}"
        try:
            yield
        finally:
            server.terminate()
