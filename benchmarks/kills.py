"""Kill live sessions with no warning, at random moments after their first sample was sent."""

import shutil
import time
from contextlib import closing
from pathlib import Path

import mne
import numpy as np

from bci_online import calibrate
from bci_online.simulation.participant import Participant
from benchmarks.bench import live_session, scratch, simulate
from benchmarks.counted import CountedLoop
from benchmarks.table import Row
from drivers.biosemi.actiview_frames import block_samples
from drivers.mocks.actiview_server import ActiViewServer

RATE_HZ, KILLS, LONGEST_S = 2048, 100, 6.0


def _send_then_kill(loop: CountedLoop, model: Path, out: Path, after_s: float) -> int:
    """Return how many samples had been sent."""
    length, sent = block_samples(RATE_HZ), 0
    with closing(ActiViewServer()) as server:
        source = [f"port={server.port}", "channels=biosemi64", "exg=true"]
        with live_session(model, out, source) as process:
            assert server.wait_for_client(60)
            started_s = time.perf_counter()
            while (due_s := (sent + length) / RATE_HZ) < after_s:
                block = loop.block(sent, length)
                time.sleep(max(0.0, started_s + due_s - time.perf_counter()))
                server.send(block.data, block.status)
                sent += length
            time.sleep(max(0.0, started_s + after_s - time.perf_counter()))
            process.kill()
    return sent


def _samples_that_mne_reads(path: Path, loop: CountedLoop) -> int | None:
    """Return how many, or None if it cannot open the file or reads anything but what was sent."""
    try:
        raw = mne.io.read_raw_bdf(path, preload=True, verbose="error")
    except Exception:
        return None
    if "BAD_padding" in raw.annotations.description:  # killed before its first record was full
        return 0
    sent = loop.block(0, raw.n_times).data
    is_same = np.allclose(1e6 * raw.get_data(loop.info.channels), sent, rtol=0, atol=1e-3)
    return raw.n_times if is_same else None


def measure() -> list[Row]:
    short_s, opened, too_early = [], 0, 0
    with scratch() as folder:
        participant = Participant(cap="biosemi64", exg=True, rate_hz=RATE_HZ)
        day, model = simulate(folder / "day.bdf", participant, 20), folder / "model.bci"
        calibrate(day, out=model)
        loop, out = CountedLoop(day), folder / "session"
        for after_s in np.random.default_rng(0).uniform(0, LONGEST_S, KILLS):
            sent = _send_then_kill(loop, model, out, after_s)
            stored = None
            if (out / "eeg.bdf").exists():
                stored = _samples_that_mne_reads(out / "eeg.bdf", loop)
                opened += stored is not None
            else:
                too_early += 1
            short_s.append((sent - (stored or 0)) / RATE_HZ)
            shutil.rmtree(out, ignore_errors=True)
    rest = f", and {too_early} were killed before they made one" if too_early else ""
    return [
        (
            f"{KILLS} kills, 0 to {LONGEST_S:g} s into a session (72 channels, {RATE_HZ} Hz)",
            "all open in MNE, at most 1 s short",
            f"{opened} of {KILLS - too_early} recordings open with the samples sent{rest}; "
            f"at most {max(short_s):.2f} s short",
        )
    ]
