"""A simulated signal whose last channel counts the samples, so that a recording can be audited."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from drivers.files.bdf_format import Layout
from drivers.files.recording import read_recording
from drivers.source import MICROVOLTS_PER_BIT, Block

_LABEL = "EXG8"
_MODULUS = 2**22


class CountedLoop:
    """Repeats a recording without end, with the sample's index in place of EXG8."""

    def __init__(self, recording: Path) -> None:
        file = read_recording(recording)
        self.info = replace(file.info, n_samples=None)
        data, self._status = file.read(0, file.n_samples)
        self._frames = np.ascontiguousarray(data.T)
        self._column = self.info.channels.index(_LABEL)

    def block(self, start: int, length: int) -> Block:
        assert self._status is not None
        indices = np.arange(start, start + length)
        frames = self._frames.take(indices, axis=0, mode="wrap")
        frames[:, self._column] = indices % _MODULUS * MICROVOLTS_PER_BIT
        return Block(frames.T, self._status.take(indices, mode="wrap"))


class Audit(NamedTuple):
    stored: int
    marked_lost: int
    gaps: int
    wrong_steps: int  # places where the counter's step is not what the file's gap marks say


def audit(recording: Path) -> Audit:
    file, layout = read_recording(recording), Layout.read(recording)
    counts = layout.read_words(_LABEL, 0, file.n_samples)
    missing = (np.diff(counts, prepend=-1) - 1) % _MODULUS
    marked = np.zeros_like(missing)
    marked[list(file.gaps)] = list(file.gaps.values())
    return Audit(file.n_samples, int(marked.sum()), len(file.gaps), int((missing != marked).sum()))
