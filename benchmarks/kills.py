"""Kill live sessions with no warning at random moments, then resume each and check its trials.

The amplifier is a mock ActiView with a simulated participant. It sends the first trials at speed
and the rest in real time, and it does not wait for a session that is down.
"""

import shutil
import threading
import time
from collections import Counter
from contextlib import closing, suppress
from pathlib import Path

import mne
import numpy as np

from bci_online import InputError, RunError, calibrate, replay, run
from bci_online.simulation.participant import Participant
from bci_online.storage.parts import read_part
from bci_online.storage.session_folder import SessionFolder, TrialRow
from benchmarks.bench import TRIAL_S, python, scratch, simulate
from benchmarks.table import Row
from drivers.files.recording import read_recording
from drivers.mocks.actiview_server import ActiViewServer

RATE_HZ, KILLS, TRIALS, WARMUP = 2048, 50, 10, 3
LONGEST_S, BRISK_S, SPEED = 4.5, 1.5, 10  # a kill comes this long after the folder is made
_BLOCK = 64
_FINISHED_S = 1.0  # a trial whose last sample was sent this long before the kill must be decoded


class _Day:
    """The signal that the amplifier sends, and its true cues."""

    def __init__(self, path: Path) -> None:
        file = read_recording(path)
        self.channels = file.info.channels
        self.data, self.status = file.read(0, file.n_samples)
        self.cues = np.flatnonzero(np.diff(self.status & 0xFF) > 0) + 1

    def send(self, server: ActiViewServer, start: int) -> None:
        server.send(self.data[:, start : start + _BLOCK], self.status[start : start + _BLOCK])


def _send_then_kill(day: _Day, model: Path, out: Path, after_s: float) -> list[float]:
    """Return how long before the kill each block was sent."""
    sent_s: list[float] = []
    with closing(ActiViewServer()) as server:
        keys = [f"port={server.port}", "channels=biosemi64", "exg=true", "check_rate=false"]
        options = [
            "--model",
            model,
            "--out",
            out,
            "--trials",
            TRIALS,
            "--headless",
            "--no-stimulus",
        ]
        options += [f"--set=source.{each}" for each in (*keys, "markers=false")]
        with python(out.with_suffix(".log"), "bci_online", "run", *options) as process:
            while not any((out / name).exists() for name in ("start.json", "session.json")):
                assert process.poll() is None
                time.sleep(0.002)
            due_s = began_s = time.perf_counter()
            while (now_s := time.perf_counter()) < began_s + after_s:
                if now_s < due_s:
                    time.sleep(0.001)
                elif sent_s or server.wait_for_client(0.002):
                    day.send(server, len(sent_s) * _BLOCK)
                    due_s = due_s if sent_s else now_s
                    due_s += _BLOCK / RATE_HZ / (SPEED if now_s < began_s + BRISK_S else 1)
                    sent_s.append(now_s)
            process.kill()
    return [now_s - each for each in sent_s]


def _samples_that_mne_reads(path: Path, day: _Day) -> int | None:
    """Return how many, or None if it cannot open the file or reads anything but what was sent."""
    try:
        raw = mne.io.read_raw_bdf(path, preload=True, verbose="error")
    except Exception:
        return None
    if "BAD_padding" in raw.annotations.description:  # killed before its first record was full
        return 0
    sent = day.data[:, : raw.n_times]
    is_same = np.allclose(1e6 * raw.get_data(day.channels), sent, rtol=0, atol=1e-3)
    return raw.n_times if is_same else None


def _resume(day: _Day, out: Path, start: int) -> None:
    with closing(ActiViewServer()) as server:

        def send() -> None:
            if server.wait_for_client(120):
                with suppress(OSError):
                    for at in range(start, day.data.shape[1], _BLOCK):
                        day.send(server, at)
                        time.sleep(_BLOCK / RATE_HZ / 40)

        threading.Thread(target=send, daemon=True).start()
        run(resume=out, overrides=[f"source.port={server.port}"])


def _outcomes(rows: list[TrialRow]) -> list[dict[str, object]]:
    return [row.model_dump(exclude={"latency_ms"}) for row in rows[:TRIALS]]


def _one_kill(day: _Day, model: Path, out: Path, after_s: float) -> tuple[Counter[str], float]:
    """Return what was counted, and how long before the kill the first unstored sample was sent."""
    ages_s, folder, counts = (
        _send_then_kill(day, model, out, after_s),
        SessionFolder(out),
        Counter(),
    )
    stored = 0
    if (out / "eeg.bdf").exists():
        read = _samples_that_mne_reads(out / "eeg.bdf", day)
        counts.update(recordings=1, opened=read is not None)
        stored = read or 0
    before, sent = folder.trials(), len(ages_s) * _BLOCK
    short_s = max(ages_s[stored // _BLOCK :], default=0.0)
    try:
        _resume(day, out, sent)
    except (InputError, RunError) as error:
        print(f"The session killed after {after_s:.3f} s did not resume: {error}")
        return counts, short_s

    # Each row's cue, as a sample of what the amplifier sent.
    rows, paths = folder.trials(), folder.recordings()
    join = read_part(paths[0]).n_samples if len(paths) > 1 else 0
    onsets = [round(row.onset * RATE_HZ) for row in rows]
    samples = [onset if onset < join else onset - join + sent for onset in onsets]
    decoded = {sample for sample, row in zip(samples, rows, strict=True) if row.decoded}
    window = round(folder.config().trial.window[1] * RATE_HZ)
    long_sent = sum(age_s >= _FINISHED_S for age_s in ages_s) * _BLOCK
    finished = {int(cue) for cue in day.cues if cue + window <= long_sent}
    finished |= {round(row.onset * RATE_HZ) for row in before if row.decoded}
    replay(out, None, out.with_name("again"))
    counts.update(
        resumed=[row.trial for row in rows] == list(range(1, TRIALS + 1))
        and rows[: len(before)] == before
        and sum(row.status == "warmup" for row in rows[WARMUP:]) == 0,
        finished=len(finished),
        lost=len(finished - decoded),
        doubled=len(samples) - len(set(samples) & set(day.cues.tolist())),
        repeated=_outcomes(SessionFolder(out.with_name("again")).trials()) == _outcomes(rows),
    )
    return counts, short_s


def measure() -> list[Row]:
    total: Counter[str] = Counter()
    shortest_s = 0.0
    with scratch() as folder:
        participant = Participant(cap="biosemi64", exg=True, rate_hz=RATE_HZ)
        path, model = simulate(folder / "day.bdf", participant, 20), folder / "model.bci"
        calibrate(path, out=model, overrides=[f"adaptation.warmup_trials={WARMUP}"])
        day = _Day(path)
        assert BRISK_S * SPEED + LONGEST_S < TRIALS * TRIAL_S
        for after_s in np.random.default_rng(0).uniform(0, LONGEST_S, KILLS):
            counts, short_s = _one_kill(day, model, folder / "session", after_s)
            total, shortest_s = total + counts, max(shortest_s, short_s)
            for name in ("session", "again"):
                shutil.rmtree(folder / name, ignore_errors=True)
    return [
        (
            f"{KILLS} simulated sessions killed at random, then resumed (72 ch, {RATE_HZ} Hz)",
            "all resume; no finished trial lost or doubled",
            f"{total['resumed']} resume; of {total['finished']} finished trials {total['lost']} "
            f"are lost and {total['doubled']} doubled; {total['repeated']} replay exactly",
        ),
        (
            "Their recordings, as the kill left them",
            "all open in MNE, at most 1 s short",
            f"{total['opened']} of {total['recordings']} open with the samples sent; "
            f"at most {shortest_s:.2f} s short",
        ),
    ]
