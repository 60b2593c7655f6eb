"""How the time and the peak memory of `bci-online replay` grow with the recording's length."""

import time
from contextlib import suppress
from pathlib import Path

import psutil

from bci_online import calibrate
from bci_online.simulation.participant import Participant
from benchmarks.bench import TRIAL_S, python, scratch, simulate
from benchmarks.table import Row

TRIALS, FACTOR = 160, 10


def replay(recording: Path, model: Path) -> tuple[float, float]:
    """Return the whole command's seconds, report included, and its peak in MiB."""
    out, peak = recording.with_suffix(""), 0
    options = ["--model", model, "--out", out, "--speed", "max", "--headless"]
    started_s = time.perf_counter()
    with python(out.with_suffix(".log"), "bci_online", "replay", recording, *options) as process:
        while process.poll() is None:
            with suppress(psutil.NoSuchProcess):
                peak = max(peak, process.memory_info().rss)
            time.sleep(0.005)
        assert process.returncode == 0
    return time.perf_counter() - started_s, peak / 2**20


def measure() -> list[Row]:
    with scratch() as folder:

        def day(name: str, number: int, n_trials: int) -> Path:
            participant = Participant(cap="biosemi64", rate_hz=512, day=number)
            return simulate(folder / f"{name}.bdf", participant, n_trials)

        model = folder / "model.bci"
        calibrate(day("calibration", 1, TRIALS), out=model)
        short_s, short_mib = replay(day("short", 2, TRIALS), model)
        long_s, long_mib = replay(day("long", 2, FACTOR * TRIALS), model)
    minutes = TRIALS * TRIAL_S / 60
    return [
        (
            f"Replay time, {FACTOR * minutes:g} against {minutes:g} min (64 channels, 512 Hz)",
            "within 11 times",
            f"{long_s / short_s:.1f} times ({long_s:.1f} against {short_s:.1f} s)",
        ),
        (
            "Peak memory of the same",
            "within 1.2 times",
            f"{long_mib / short_mib:.2f} times ({long_mib:.0f} against {short_mib:.0f} MiB)",
        ),
    ]
