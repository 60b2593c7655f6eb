"""What the system benchmarks share: simulated days, a model, and the product as a process."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import psutil

from bci_online.simulation.participant import Participant
from bci_online.simulation.recordings import simulate_recording

TRIAL_S = 3.0


@contextmanager
def scratch() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="bci-online-benchmark-") as folder:
        yield Path(folder)


def simulate(path: Path, participant: Participant, n_trials: int, trial_s: float = TRIAL_S) -> Path:
    classes = {"left": 1, "right": 2}
    return simulate_recording(
        path, participant, classes=classes, n_trials=n_trials, trial_s=trial_s, task_s=trial_s - 0.5
    )


@contextmanager
def python(log: Path, module: str, *arguments: object) -> Iterator[psutil.Popen]:
    """Run a module in a process that ends with the block. A failure shows what it printed."""
    with log.open("w") as file:
        command = [sys.executable, "-m", module, *map(str, arguments)]
        process = psutil.Popen(command, stdout=file, stderr=subprocess.STDOUT)
    try:
        yield process
    except Exception as error:
        error.add_note(log.read_text()[-2000:])
        raise
    finally:
        if process.poll() is None:
            process.kill()
        process.wait()


@contextmanager
def live_session(model: Path, out: Path, source: Sequence[str]) -> Iterator[psutil.Popen]:
    """Run `bci-online run` as a lab would with cues from elsewhere: recording and decoding."""
    keys = [f"--set=source.{each}" for each in source]
    options = ["--model", model, "--out", out, "--headless", "--no-stimulus", *keys]
    with python(out.with_suffix(".log"), "bci_online", "run", *options) as process:
        yield process


def finish(process: psutil.Popen) -> None:
    """Stop a session as Ctrl-C would."""
    process.terminate()
    if status := process.wait():
        raise RuntimeError(f"The session ended with status {status}.")
