"""Record each Mk2 mode of the stand-in ActiveTwo for a minute, and compare every stored value.

The nine modes run side by side, each in its own process, through the source, the acquisition
thread, the ring buffer and the recorder of a session.
"""

import multiprocessing
import os
import tempfile
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from pathlib import Path

import numpy as np

from bci_online.config.load import load_config
from bci_online.session.runtime import Session
from bci_online.storage.session_folder import SessionFolder
from benchmarks.table import as_table
from drivers.files.recording import read_recording
from drivers.live.source import open_source
from tests.drivers.usb_stand_in import MK2, build, codes, microvolts, switch_on

_SECONDS = 60
_COLUMNS = ("Mk2 mode", "Channels", "Rate (Hz)", "Samples stored", "Lost", "Values that differ")


class _StopAfter:
    """A view that ends the session after so many samples."""

    def __init__(self, samples: int) -> None:
        self._samples = samples

    def open(self, session: Session) -> None:
        session.resume()

    def update(self, session: Session) -> None:
        if session.ring.head >= self._samples:
            session.stop()

    def close(self) -> None:
        pass


def _record(mode: int, library: Path, folder: Path) -> int:
    os.environ["BIOSEMI_LIBRARY"] = str(library)
    switch_on(library, mode)
    config = load_config(None, ["source.kind=biosemi", "source.markers=false"])
    with closing(open_source(config.source)) as source:
        stored = SessionFolder.create(
            SessionFolder.reserve(folder).path, "calibration", config, source.info
        )
        session = Session("calibration", source, config, folder=stored)
        return int(session.run(_StopAfter(_SECONDS * MK2[mode][2]))["samples_lost"])


def _compare(mode: int, folder: Path, lost: int) -> tuple[object, ...]:
    words, eeg, rate_hz = MK2[mode]
    places = [2 + 152 * box + n for box in range(4 if mode < 4 else 1) for n in range(eeg + 8)]
    places += range(words - 32, words) if mode == 8 else ()
    file, wrong = read_recording(folder / "eeg.bdf"), 0
    # A session that is slow to start begins at a later frame, which its first value shows.
    first = np.argmax(microvolts(range(_SECONDS * rate_hz), [2])[0] == file.read(0, 1)[0][0, 0])
    for start in range(0, file.n_samples, 4 * rate_hz):
        frames = first + np.arange(start, min(start + 4 * rate_hz, file.n_samples))
        data, status = file.read(start, start + len(frames))
        wrong += np.count_nonzero(data != microvolts(frames, places))
        wrong += np.count_nonzero(status & 0xFFFF != codes(frames))
    return mode, len(places), rate_hz, file.n_samples, max(lost, sum(file.gaps.values())), wrong


def report() -> str:
    with tempfile.TemporaryDirectory() as scratch:
        if not (library := build(scratch)):
            return "Not measured: the stand-in library needs gcc."
        folders = [Path(scratch, str(mode)) for mode in MK2]
        with ProcessPoolExecutor(len(MK2), multiprocessing.get_context("spawn")) as pool:
            jobs = [pool.submit(_record, mode, library, folders[mode]) for mode in MK2]
            lost = [job.result() for job in jobs]
            return as_table(list(pool.map(_compare, MK2, folders, lost)), _COLUMNS)
