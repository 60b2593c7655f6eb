"""Latency and CPU time at 136 channels and 2048 Hz: the engine, two peers and the floor.

One LSL outlet sends the same simulated day to each in real time. They take turns, each in a
process of its own, so that none waits for another's core. A latency runs from just before the
push of the chunk that ends a window to the LSL time stamp of the decision. The warm-up trials
come faster, as a backlog, and are not timed.
"""

import json
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil
import pylsl

from bci_online import calibrate
from bci_online.simulation.participant import Participant
from benchmarks import peer
from benchmarks.bench import live_session, python, scratch, simulate
from benchmarks.lean import WARMUP_TRIALS
from benchmarks.table import as_table
from drivers.files.recording import read_recording

RATE_HZ, CHUNK = 2048, 16
CALIBRATION_TRIALS, TIMED_TRIALS = 120, 30
BACKLOG_SPEED = 5
ECHO, LEAN, STACK = "Bare LSL echo", "Lean script", "Stack of mne-lsl, MNE and POT"
OURS, STARTER = "`motor-imagery`", "`starter`"
STREAM = "benchmark-eeg"
TRIAL_S = 4.5
WINDOW_END, STARTER_WINDOW_END = round(2.5 * RATE_HZ), round(4.0 * RATE_HZ)


class Turn(NamedTuple):
    published_ms: np.ndarray
    answers: np.ndarray  # the class of each timed trial, 0 or 1
    cpu_ms_per_s: float

    @property
    def median_ms(self) -> float:
        return float(np.median(self.published_ms))

    @property
    def p99_ms(self) -> float:
        return float(np.percentile(self.published_ms, 99))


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

    def serve(
        self, consumer: psutil.Popen, end: int = WINDOW_END, untimed: int = WARMUP_TRIALS
    ) -> Turn:
        (stream,) = pylsl.resolve_byprop("type", "Decisions", timeout=600)
        inlet = pylsl.StreamInlet(stream, recover=False)
        inlet.open_stream(10)
        while not self._outlet.wait_for_consumers(1):
            assert consumer.poll() is None, "the consumer has ended"
        time.sleep(2)  # for it to finish setting up
        cues = self._cues[: untimed + TIMED_TRIALS]
        with ThreadPoolExecutor(1) as listener:
            heard = listener.submit(_listen, inlet, len(cues))
            pushed_s, cpu_ms_per_s = self._play(consumer, cues, untimed)
            published_s, answers = heard.result()[untimed:].T
        waited_ms = 1e3 * (published_s - pushed_s[(cues[untimed:] + end - 1) // CHUNK])
        assert (waited_ms > 0).all(), "a decision came before its window had ended"
        return Turn(waited_ms, answers, cpu_ms_per_s)

    def _play(
        self, consumer: psutil.Popen, cues: np.ndarray, untimed: int
    ) -> tuple[np.ndarray, float]:
        """Return when each chunk left, and the CPU cost of the timed trials."""
        stop = cues[-1] + round(TRIAL_S * RATE_HZ)
        pushed_s = np.empty(stop // CHUNK)
        backlog_s = max(0.0, cues[untimed] / RATE_HZ - TRIAL_S)
        caught_up_s = pylsl.local_clock() + backlog_s / BACKLOG_SPEED
        for number in range(len(pushed_s)):
            if number == cues[untimed] // CHUNK:
                cpu_before_s = sum(consumer.cpu_times()[:2])
            since_s = (number + 1) * CHUNK / RATE_HZ - backlog_s
            due_s = caught_up_s + max(since_s, since_s / BACKLOG_SPEED)
            time.sleep(max(0.0, due_s - pylsl.local_clock()))
            pushed_s[number] = pylsl.local_clock()
            self._outlet.push_chunk(self._frames[number * CHUNK :][:CHUNK], caught_up_s + since_s)
        cpu_s = sum(consumer.cpu_times()[:2]) - cpu_before_s
        signal_s = (stop - cues[untimed]) / RATE_HZ
        return pushed_s, 1e3 * cpu_s / signal_s


def _listen(inlet: pylsl.StreamInlet, count: int) -> np.ndarray:
    """Return when each decision was published, and its class."""
    heard = []
    for _ in range(count):
        sample, stamp_s = inlet.pull_sample(10 * TRIAL_S)
        assert stamp_s, "a decision is missing"
        heard.append((stamp_s, sample[0]))
    return np.array([(stamp_s, _class_of(text)) for stamp_s, text in heard])


def _class_of(text: str) -> bool:
    return json.loads(text)["decoded"] == "right" if text.startswith("{") else text == "1"


def prepare(folder: Path) -> None:
    for day, n_trials in ((1, CALIBRATION_TRIALS), (2, WARMUP_TRIALS + TIMED_TRIALS)):
        participant = Participant(cap="biosemi128", exg=True, rate_hz=RATE_HZ, day=day)
        simulate(folder / f"day{day}.bdf", participant, n_trials, TRIAL_S)
    calibrate(folder / "day1.bdf", "motor-imagery", folder / "model.bci")
    peer.train(folder / "day1.bdf", folder / "peer.pickle")


def take_turns(folder: Path) -> dict[str, Turn]:
    amplifier, turns = Amplifier(folder / "day2.bdf"), {}
    with python(folder / "echo.log", "benchmarks.echo", STREAM, WINDOW_END) as process:
        turns[ECHO] = amplifier.serve(process, untimed=1)
    for name, model, end in (
        (OURS, folder / "model.bci", WINDOW_END),
        (STARTER, Path("starter"), STARTER_WINDOW_END),
    ):
        out = folder / f"session-{len(turns)}"
        with live_session(model, out, ["kind=lsl", f"name={STREAM}"]) as process:
            turns[name] = amplifier.serve(process, end)
    for name, module, trained in ((LEAN, "lean", "peer.npz"), (STACK, "peer", "peer.pickle")):
        with python(
            folder / "peer.log", f"benchmarks.{module}", folder / trained, STREAM
        ) as process:
            turns[name] = amplifier.serve(process)
    return turns


def report() -> str:
    with scratch() as folder:
        prepare(folder)
        turns = take_turns(folder)
    echo, lean = turns[ECHO], turns[LEAN]
    figures = [
        (name, f"{turn.median_ms:.2f}", f"{turn.p99_ms:.2f}", f"{turn.cpu_ms_per_s:.0f}")
        for name, turn in turns.items()
    ]
    ratios = {
        ("Median, to the echo's", "2"): lambda turn: turn.median_ms / echo.median_ms,
        ("Median, to the lean script's", "0.5"): lambda turn: turn.median_ms / lean.median_ms,
        ("Median, to the stack's", "none"): lambda turn: turn.median_ms / turns[STACK].median_ms,
        ("99th percentile, to the echo's median", "5"): lambda turn: turn.p99_ms / echo.median_ms,
        ("CPU, to the lean script's", "0.4"): lambda turn: turn.cpu_ms_per_s / lean.cpu_ms_per_s,
    }
    rows = [
        (*key, *(f"{ratio(turns[n]):.2f}" for n in (OURS, STARTER)))
        for key, ratio in ratios.items()
    ]
    stack_same, ours_same = (int((turns[n].answers == lean.answers).sum()) for n in (STACK, OURS))
    return (
        f"{as_table(figures, ('Program', 'Median, ms', '99th percentile, ms', 'CPU, ms a second'))}"
        f"\n\n{as_table(rows, ('Ratio', 'Target, at most', OURS, STARTER))}\n\n"
        f"Of {TIMED_TRIALS} timed trials, the stack gave the lean script's answer in {stack_same}, "
        f"and {OURS} in {ours_same}."
    )
