"""A day of signal over LSL, sped up, with a fault every quarter of an hour of it.

The faults take turns, and the gaps that the recording marks are checked against a channel that
counts the samples.
"""

import time
from collections.abc import Callable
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
from drivers.source import Block

RATE_HZ, HOURS, SPEED, CHUNK = 256, 24, 240, 256
FAULT_EVERY = 900 * RATE_HZ
STALL_S = 0.5  # by the clock, so two minutes of signal wait
SPELL = 120 * RATE_HZ  # how long a fault of the signal lasts
CMS_IN_RANGE = 1 << 20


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

    def send(self, stop: int, spoil: Callable[[Block], None] | None = None) -> None:
        assert self._outlet
        while self.position < stop:
            block = self._loop.block(self.position, min(CHUNK, stop - self.position))
            if spoil:
                spoil(block)
            self.position += block.data.shape[1]
            self._due_s += block.data.shape[1] / RATE_HZ / SPEED
            time.sleep(max(0.0, self._due_s - time.perf_counter()))
            frames = np.column_stack([block.data.T, block.status]).astype(np.float32)
            self._outlet.push_chunk(frames, self._zero_s + self.position / RATE_HZ)


def faults(sender: Sender, session: psutil.Popen, c3: int) -> dict[str, Callable[[], None]]:
    rng = np.random.default_rng(0)

    def restart() -> None:
        time.sleep(STALL_S)  # what an outlet has not delivered would be lost with it
        sender.position += int(rng.integers(RATE_HZ, 60 * RATE_HZ))
        sender.connect()

    def freeze() -> None:
        session.suspend()
        sender.send(sender.position + round(STALL_S * SPEED * RATE_HZ))
        session.resume()

    def drop_packets() -> None:
        for _ in range(50):
            sender.position += 12
            sender.send(sender.position + 400)

    def spell(spoil: Callable[[Block], None]) -> Callable[[], None]:
        return lambda: sender.send(sender.position + SPELL, spoil)

    def add_noise(rows: slice) -> Callable[[Block], None]:
        def spoil(block: Block) -> None:
            block.data[rows] += rng.normal(0, 300, block.data[rows].shape)

        return spoil

    def lose_cms(block: Block) -> None:
        assert block.status is not None
        block.status[:] &= ~CMS_IN_RANGE

    return {
        "outlet restarts": restart,
        "sender stalls": lambda: time.sleep(STALL_S),
        "session freezes": freeze,
        "packets drop": drop_packets,
        "C3 is flat": spell(lambda block: block.data[c3].fill(0)),
        "C3 is at the rail": spell(lambda block: block.data[c3].fill(262_000)),
        "C3 is noisy": spell(add_noise(slice(c3, c3 + 1))),
        "the cap is noisy": spell(add_noise(slice(-1))),
        "the signal collapses": spell(lambda block: block.data[:-1].fill(0)),
        "CMS is out of range": spell(lose_cms),
    }


def measure() -> list[Row]:
    total, rng = HOURS * 3600 * RATE_HZ, np.random.default_rng(0)
    with scratch() as folder:
        day1, day2 = (
            simulate(
                folder / f"day{day}.bdf", Participant(cap="biosemi16", exg=True, day=day), n_trials
            )
            for day, n_trials in ((1, 120), (2, 600))
        )
        calibrate(day1, out=folder / "model.bci")
        loop = CountedLoop(day2)
        sender, memory_mib = Sender(loop), []
        with live_session(folder / "model.bci", folder / "session", ["kind=lsl"]) as process:
            sender.connect()
            kinds = faults(sender, process, loop.info.channels.index("C3"))
            stops = range(FAULT_EVERY, total, FAULT_EVERY)
            for stop, fault in zip(stops, cycle(kinds.values())):
                sender.send(stop - int(rng.integers(10 * RATE_HZ)))
                memory_mib.append(process.memory_info().rss / 2**20)
                fault()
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
            f"{HOURS} h at {SPEED} times real time, with {len(stops)} faults of {len(kinds)} kinds",
            "every sample stored or counted",
            f"{found.stored:,} stored, {found.marked_lost:,} counted in {found.gaps} gaps, "
            f"{total - found.stored - found.marked_lost} unaccounted for, "
            f"{found.wrong_steps} gaps misplaced or miscounted",
        ),
        (
            "Memory, end of the last hour against the first",
            "within 1.05 times",
            f"{hourly_mib[-1] / hourly_mib[0]:.2f} times "
            f"({hourly_mib[-1]:.0f} against {hourly_mib[0]:.0f} MiB)",
        ),
        (
            f"Median latency, last hour against the first ({len(rows):,} trials in all)",
            "flat",
            f"{late_ms / early_ms:.2f} times ({late_ms:.2f} against {early_ms:.2f} ms)",
        ),
    ]
