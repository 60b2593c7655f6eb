"""The peak memory of `bci-online replay` on an hour of XDF, against the size of the file."""

import numpy as np

from bci_online import calibrate
from bci_online.simulation.participant import Participant
from benchmarks.bench import scratch, simulate
from benchmarks.scaling import replay
from benchmarks.table import Row
from drivers.files.recording import read_recording
from tests.drivers.lab_streams import START_S, amplifier, counted, markers, write_xdf

SECONDS, RATE_HZ = 3600, 250


class Looped:
    """Rows that repeat without end, so that the benchmark itself holds no hour of them."""

    def __init__(self, rows: np.ndarray) -> None:
        self._rows = rows

    def __getitem__(self, span: slice | int) -> np.ndarray:
        if isinstance(span, int):
            return self._rows[span]
        return self._rows.take(range(span.start, span.stop), axis=0, mode="wrap")


def measure() -> list[Row]:
    with scratch() as folder:
        day = simulate(folder / "day.bdf", Participant(cap="biosemi64", rate_hz=RATE_HZ), 40)
        calibrate(day, out=folder / "model.bci")
        file = read_recording(day)
        rows = Looped(file.read(0, file.n_samples)[0].T)
        eeg = amplifier(counted(SECONDS, RATE_HZ), RATE_HZ, labels=["Cz"], values=rows)
        eeg.channels = [{"label": label, "unit": "microvolts"} for label in file.info.channels]
        times_s = START_S + np.arange(4, SECONDS - 8, 8)
        cues = markers([1 + trial % 2 for trial in range(len(times_s))], times_s)
        path = write_xdf(folder / "hour.xdf", eeg, cues, seconds=SECONDS)
        size_mib = path.stat().st_size / 2**20
        _, peak_mib = replay(path, folder / "model.bci")
    return [
        (
            f"Peak memory of the whole replay of a one-hour XDF (64 channels, {RATE_HZ} Hz)",
            "at most 2 times the file",
            f"{peak_mib / size_mib:.2f} times ({peak_mib:.0f} against {size_mib:.0f} MiB)",
        )
    ]
