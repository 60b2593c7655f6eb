"""A source. Replace the made-up signal with calls to your amplifier's library."""

import time

import numpy as np

from bci_online.parts import Amplifier, Chunk, Field, Settings, StreamInfo

RATE_HZ, BLOCK = 250, 10


class ToyKeys(Settings):
    rhythm_uv: float = Field(20.0, gt=0, description="The size of the 10 Hz rhythm at rest.")


class Toy(Amplifier):
    """Noise and a rhythm, which weakens over C4 after the code 1 and over C3 after the code 2."""

    name = "toy"
    Settings = ToyKeys
    simulated = True

    def __init__(self, settings: ToyKeys) -> None:
        self.info = StreamInfo("toy", RATE_HZ, ("C3", "Cz", "C4"), ("eeg",) * 3, has_status=False)
        self._rest_uv = self._sizes_uv = np.full((3, 1), settings.rhythm_uv)
        self._rng = np.random.default_rng()
        self._start_s, self._sent = time.perf_counter(), 0

    def hear(self, text: str) -> None:
        if weakened := {"1": [[1], [1], [0.4]], "2": [[0.4], [1], [1]]}.get(text):
            self._sizes_uv = self._rest_uv * weakened

    def receive(self, timeout_s: float) -> Chunk | None:
        wait_s = self._start_s + (self._sent + BLOCK) / RATE_HZ - time.perf_counter()
        time.sleep(min(max(wait_s, 0), timeout_s))
        if wait_s > timeout_s:
            return None
        phases = 2 * np.pi * 10 * (self._sent + np.arange(BLOCK)) / RATE_HZ + [[0], [1], [2]]
        self._sent += BLOCK
        return Chunk(self._sizes_uv * np.sin(phases) + self._rng.normal(0, 10, (3, BLOCK)))
