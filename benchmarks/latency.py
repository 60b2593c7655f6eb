"""Latency and CPU time at 136 channels and 2048 Hz: the engine, the peer stack and the floor.

One LSL outlet sends the same simulated day to each in real time. They take turns, each in a
process of its own, so that none waits for another's core. A latency runs from just before the
push of the chunk that ends a window to the LSL time stamp of the decision.
"""

import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil
import pylsl

from bci_online import calibrate
from bci_online.simulation.participant import Participant
from benchmarks.bench import TRIAL_S, live_session, python, scratch, simulate
from benchmarks.table import Row
from drivers.files.recording import read_recording

RATE_HZ, CHUNK = 2048, 16
CALIBRATION_TRIALS, WARMUP_TRIALS, TIMED_TRIALS = 120, 20, 100
FLOOR_TRIALS = 30
STREAM = "benchmark-eeg"
WINDOW_END = round(2.5 * RATE_HZ)


class Turn(NamedTuple):
    published_ms: np.ndarray
    returned_ms: np.ndarray  # until the decision is back in the sending process
    cpu_ms_per_s: float

    @property
    def median_ms(self) -> float:
        return float(np.median(self.published_ms))


class Amplifier:
    """Plays a recording from its start, for one consumer after another."""

    def __init__(self, recording: Path) -> None:
        file = read_recording(recording)
        data, status = file.read(0, file.n_samples)
        assert status is not None
        self._frames = np.ascontiguousarray(np.vstack([data, status.astype(np.float32)]).T)
        self._cues = np.flatnonzero(np.diff(status & 0xFF) > 0) + 1
        kinds = ["eeg" if kind == "eeg" else "misc" for kind in file.info.kinds]
        info = pylsl.StreamInfo(STREAM, "EEG", len(data) + 1, RATE_HZ, "float32", STREAM)
        info.set_channel_labels([*file.info.channels, "Status"])
        info.set_channel_types([*kinds, "stim"])
        info.set_channel_units(["microvolts"] * len(data) + ["none"])
        self._outlet = pylsl.StreamOutlet(info, max_buffered=10)

    def serve(self, consumer: psutil.Popen, untimed: int, timed: int) -> Turn:
        (stream,) = pylsl.resolve_byprop("type", "Decisions", timeout=600)
        inlet = pylsl.StreamInlet(stream, recover=False)
        inlet.open_stream(10)
        while not self._outlet.wait_for_consumers(1):
            assert consumer.poll() is None, "the consumer has ended"
        time.sleep(2)  # for it to finish setting up
        cues = self._cues[: untimed + timed]
        with ThreadPoolExecutor(1) as listener:
            answers = listener.submit(_listen, inlet, len(cues))
            pushed_s, cpu_ms_per_s = self._play(consumer, cues, untimed)
            waited_ms = 1e3 * (answers.result() - pushed_s[:, None])[untimed:]
        assert (waited_ms > 0).all(), "a decision came before its window had ended"
        return Turn(*waited_ms.T, cpu_ms_per_s)

    def _play(
        self, consumer: psutil.Popen, cues: np.ndarray, untimed: int
    ) -> tuple[np.ndarray, float]:
        """Return when each window's last chunk left, and the CPU cost of the timed trials."""
        stop = cues[-1] + round(TRIAL_S * RATE_HZ)
        pushed_s = np.empty(stop // CHUNK)
        started_s = pylsl.local_clock()
        for number in range(len(pushed_s)):
            if number == cues[untimed] // CHUNK:
                cpu_before_s = sum(consumer.cpu_times()[:2])
            due_s = started_s + (number + 1) * CHUNK / RATE_HZ
            time.sleep(max(0.0, due_s - pylsl.local_clock()))
            pushed_s[number] = pylsl.local_clock()
            self._outlet.push_chunk(self._frames[number * CHUNK :][:CHUNK], due_s)
        cpu_s = sum(consumer.cpu_times()[:2]) - cpu_before_s
        signal_s = (stop - cues[untimed]) / RATE_HZ
        return pushed_s[(cues + WINDOW_END - 1) // CHUNK], 1e3 * cpu_s / signal_s


def _listen(inlet: pylsl.StreamInlet, count: int) -> np.ndarray:
    """Return when each decision was published, and when it arrived."""
    times_s = []
    for _ in range(count):
        _, stamp_s = inlet.pull_sample(5 * TRIAL_S)
        assert stamp_s, "a decision is missing"
        times_s.append((stamp_s, pylsl.local_clock()))
    return np.array(times_s)


def prepare(folder: Path) -> None:
    for day, n_trials in ((1, CALIBRATION_TRIALS), (2, WARMUP_TRIALS + TIMED_TRIALS)):
        participant = Participant(cap="biosemi128", exg=True, rate_hz=RATE_HZ, day=day)
        simulate(folder / f"day{day}.bdf", participant, n_trials)
    calibrate(folder / "day1.bdf", "motor-imagery", folder / "model.bci")


def measure() -> list[Row]:
    with scratch() as folder:
        prepare(folder)
        amplifier = Amplifier(folder / "day2.bdf")
        with python(folder / "echo.log", "benchmarks.echo", STREAM, WINDOW_END) as process:
            floor = amplifier.serve(process, 1, FLOOR_TRIALS)
        source = ["kind=lsl", f"name={STREAM}"]
        with live_session(folder / "model.bci", folder / "session", source) as process:
            ours = amplifier.serve(process, WARMUP_TRIALS, TIMED_TRIALS)
        with python(folder / "peer.log", "benchmarks.peer", folder / "day1.bdf", STREAM) as process:
            peer = amplifier.serve(process, WARMUP_TRIALS, TIMED_TRIALS)
    our_p99_ms, peer_p99_ms = (np.percentile(turn.published_ms, 99) for turn in (ours, peer))
    block_ms = 1e3 * CHUNK / RATE_HZ
    return [
        (
            "Last sample pushed to decision published, median",
            "at most 0.20 of the peer's",
            f"{ours.median_ms / peer.median_ms:.2f} "
            f"({ours.median_ms:.2f} against {peer.median_ms:.2f} ms)",
        ),
        (
            "The same, p99",
            f"beside one {block_ms:.1f} ms block",
            f"{our_p99_ms / block_ms:.2f} blocks ({our_p99_ms:.2f} ms; peer {peer_p99_ms:.2f} ms)",
        ),
        (
            "CPU per second of signal, recording on",
            "at most 0.33 of the peer's",
            f"{ours.cpu_ms_per_s / peer.cpu_ms_per_s:.2f} "
            f"({ours.cpu_ms_per_s:.0f} against {peer.cpu_ms_per_s:.0f} ms)",
        ),
        (
            "The floor: a bare LSL reader that answers at once",
            "none",
            f"{floor.median_ms:.2f} ms to publish, {np.median(floor.returned_ms):.2f} ms round "
            f"trip, {floor.cpu_ms_per_s:.0f} ms of CPU per second",
        ),
    ]
