"""ActiveTwo's largest stream, from a mock ActiView in real time, recorded and decoded.

The mock waits for a slow client where ActiView would drop samples, so the most that it ever fell
behind its schedule is reported too. The recording takes 1.7 GB of the temporary folder.
"""

import time
from contextlib import closing

import numpy as np

from bci_online import calibrate
from bci_online.simulation.participant import Participant
from bci_online.storage.session_folder import SessionFolder
from benchmarks.bench import finish, live_session, scratch, simulate
from benchmarks.counted import CountedLoop, audit
from benchmarks.table import Row
from drivers.biosemi.actiview_frames import block_samples
from drivers.mocks.actiview_server import ActiViewServer

RATE_HZ, LENGTH_S = 16384, 120
SENSORS = 15  # with 256 + 8 electrodes and Status, a frame of 280


def measure() -> list[Row]:
    def participant(rate_hz: int) -> Participant:
        return Participant(cap="biosemi256", exg=True, rate_hz=rate_hz)

    with scratch() as folder, closing(ActiViewServer()) as server:
        calibrate(simulate(folder / "day1.bdf", participant(256), 40), out=folder / "model.bci")
        loop = CountedLoop(simulate(folder / "day2.bdf", participant(RATE_HZ), 4))
        labels = [*loop.info.channels, *(f"AUX{n + 1}" for n in range(SENSORS))]
        source = [f"port={server.port}", f"rate={RATE_HZ}", f"channels={labels}"]
        length, behind_s = block_samples(RATE_HZ), 0.0
        with live_session(folder / "model.bci", folder / "session", source) as process:
            assert server.wait_for_client(60)
            started_s, cpu_before_s = time.perf_counter(), sum(process.cpu_times()[:2])
            for start in range(0, RATE_HZ * LENGTH_S, length):
                block = loop.block(start, length)
                due_s = started_s + (start + length) / RATE_HZ
                time.sleep(max(0.0, due_s - time.perf_counter()))
                server.send(
                    np.hstack([block.data.T, block.data.T[:, :SENSORS] / 2]).T, block.status
                )
                behind_s = max(behind_s, time.perf_counter() - due_s)
            core_share = (sum(process.cpu_times()[:2]) - cpu_before_s) / LENGTH_S
            time.sleep(1)
            finish(process)
        found = audit(folder / "session/eeg.bdf")
        summary = SessionFolder(folder / "session").summary()
    assert summary
    return [
        (
            f"{len(labels) + 1} channels at {RATE_HZ:,} Hz for {LENGTH_S / 60:g} min, recording on",
            "no sample lost",
            f"{RATE_HZ * LENGTH_S - found.stored} of {RATE_HZ * LENGTH_S:,} lost, "
            f"{found.wrong_steps} out of order, {found.gaps} gaps, {summary['decoder_overruns']} "
            f"skipped by the decoder; {core_share:.0%} of a core; the sender was at most "
            f"{1e3 * behind_s:.0f} ms behind",
        )
    ]
