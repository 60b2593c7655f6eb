"""Eight hours of signal over LSL at 80 times real time, with a fault every quarter of an hour.

The faults take turns: the outlet dies and returns after lost signal, the sender stalls and then
catches up, and the whole session is frozen while the sender goes on.
"""

import time
from itertools import cycle

import numpy as np
import psutil
import pylsl

from bci_online import calibrate
from bci_online.simulation.participant import Participant
from bci_online.storage.session_folder import SessionFolder
from benchmarks.bench import finish, live_session, scratch, simulate
from benchmarks.counted import CountedLoop, audit
from benchmarks.table import Row

RATE_HZ, HOURS, SPEED, CHUNK = 256, 8, 80, 64
FAULT_EVERY = 900 * RATE_HZ
STALL_S = 2.0  # by the clock, so 160 s of signal wait


class Sender:
    def __init__(self, loop: CountedLoop) -> None:
        self.position = 0
        self._loop = loop
        self._zero_s = pylsl.local_clock()
        self._due_s = 0.0
        self._outlet: pylsl.StreamOutlet | None = None

    def connect(self) -> None:
        """Replace the outlet. What the old one had not yet delivered is lost with it."""
        self._outlet = None
        labels = [*self._loop.info.channels, "Status"]
        info = pylsl.StreamInfo("soak", "EEG", len(labels), RATE_HZ, "float32", "soak")
        info.set_channel_labels(labels)
        self._outlet = pylsl.StreamOutlet(info, max_buffered=3600)
        assert self._outlet.wait_for_consumers(60), "the session did not connect"
        self._due_s = time.perf_counter()

    def send(self, stop: int) -> None:
        assert self._outlet
        while self.position < stop:
            block = self._loop.block(self.position, min(CHUNK, stop - self.position))
            self.position += block.data.shape[1]
            self._due_s += block.data.shape[1] / RATE_HZ / SPEED
            time.sleep(max(0.0, self._due_s - time.perf_counter()))
            frames = np.column_stack([block.data.T, block.status]).astype(np.float32)
            self._outlet.push_chunk(frames, self._zero_s + self.position / RATE_HZ)


def _fault(kind: str, sender: Sender, session: psutil.Popen, rng: np.random.Generator) -> None:
    if kind == "outlet":
        sender.position += int(rng.integers(1, 60 * RATE_HZ))
        sender.connect()
    elif kind == "sender":
        time.sleep(STALL_S)
    else:
        session.suspend()
        sender.send(sender.position + round(STALL_S * SPEED * RATE_HZ))
        session.resume()


def measure() -> list[Row]:
    total, rng = HOURS * 3600 * RATE_HZ, np.random.default_rng(0)
    with scratch() as folder:
        day1, day2 = (
            simulate(folder / f"day{day}.bdf", Participant(exg=True, day=day), n_trials)
            for day, n_trials in ((1, 120), (2, 600))
        )
        calibrate(day1, out=folder / "model.bci")
        sender, faults, memory_mib = Sender(CountedLoop(day2)), [], []
        kinds = cycle(("outlet", "sender", "session"))
        with live_session(folder / "model.bci", folder / "session", ["kind=lsl"]) as process:
            sender.connect()
            for stop in range(FAULT_EVERY, total, FAULT_EVERY):
                sender.send(stop - int(rng.integers(10 * RATE_HZ)))
                memory_mib.append(process.memory_info().rss / 2**20)
                faults.append(next(kinds))
                _fault(faults[-1], sender, process, rng)
            sender.send(total)
            time.sleep(3)
            memory_mib.append(process.memory_info().rss / 2**20)
            finish(process)
        found = audit(folder / "session/eeg.bdf")
        rows = SessionFolder(folder / "session").trials()
    hours = np.array_split([row.latency_ms for row in rows if row.latency_ms is not None], HOURS)
    early_ms, late_ms = np.median(hours[0]), np.median(hours[-1])
    hourly_mib = [hour[-1] for hour in np.array_split(memory_mib, HOURS)]
    return [
        (
            f"{HOURS} h at {SPEED} times real time, {faults.count('outlet')} disconnections, "
            f"{len(faults) - faults.count('outlet')} stalls",
            "every sample stored or counted",
            f"{found.stored:,} stored, {found.marked_lost:,} counted in {found.gaps} gaps, "
            f"{total - found.stored - found.marked_lost} unaccounted for, "
            f"{found.wrong_steps} gaps misplaced or miscounted",
        ),
        (
            "Memory, end of the last hour against the first",
            "flat",
            f"{hourly_mib[-1] / hourly_mib[0]:.2f} times "
            f"(by hour: {', '.join(f'{mib:.0f}' for mib in hourly_mib)} MiB)",
        ),
        (
            f"Median latency, last hour against the first ({len(rows):,} trials in all)",
            "flat",
            f"{late_ms / early_ms:.2f} times ({late_ms:.2f} against {early_ms:.2f} ms)",
        ),
    ]
