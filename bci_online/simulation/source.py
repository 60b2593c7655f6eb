"""`[source] kind = "simulated"`: a participant who follows the session's cues."""

import time
from collections.abc import Mapping, Sequence

import numpy as np
from pydantic import Field

from drivers.amplifier import Amplifier, Chunk, Found, largest_chunk
from drivers.settings import MAX_RATE_HZ, Settings

# Of the people 0 to 19, the one nearest to the median scores: python -m benchmarks simulated
TYPICAL_PERSON = 11

_BLOCKS_PER_SECOND = 64


class SimulatedKeys(Settings):
    channels: str | tuple[str, ...] = Field("biosemi64", description="A cap, or 10-20 labels.")
    rate: float = Field(256.0, ge=128, le=MAX_RATE_HZ, description="The samples a second.")
    exg: bool = Field(False, description="Add EXG1 to EXG8.")
    person: int = Field(TYPICAL_PERSON, ge=0, description="Which simulated person takes part.")
    day: int = Field(1, ge=1, description="After day 1 the cap shifts and the rhythms drift.")
    task_s: float = Field(5.0, gt=0, le=60, description="How long each cue is imagined.")
    cue_every_s: float | None = Field(
        None, ge=1, le=600, description="Make cues at this interval, for --no-stimulus."
    )
    photodiode_lag_ms: float | None = Field(
        None, ge=0, le=500, description="Add a photodiode, Erg1, that lights this long after a cue."
    )
    photodiode_jitter_ms: float = Field(
        0.0, ge=0, le=100, description="The standard deviation of that lag."
    )


class SimulatedAmplifier(Amplifier):
    """Makes samples at the pace of the clock. Every code that it hears appears on Status."""

    name = "simulated"
    Settings = SimulatedKeys
    simulated = counts_losses = True

    def __init__(self, settings: SimulatedKeys) -> None:
        from bci_online.simulation.cued import CuedParticipant
        from bci_online.simulation.participant import Participant

        participant = Participant(
            cap=settings.channels,
            rate_hz=settings.rate,
            day=settings.day,
            seed=settings.person,
            exg=settings.exg,
        )
        self._cued = CuedParticipant(
            participant,
            {},
            task_s=settings.task_s,
            light_lag_ms=settings.photodiode_lag_ms,
            light_jitter_ms=settings.photodiode_jitter_ms,
        )
        self.info = self._cued.info
        self._cue_every = settings.cue_every_s and round(settings.cue_every_s * settings.rate)
        self._own_cues: list[int] = []
        self._rng = np.random.default_rng(settings.day)
        self._heard: list[tuple[int, int]] = []  # sample and code
        self._position = 0
        self._start_s: float | None = None

    def expect(self, cues: Mapping[str, str]) -> None:
        self._cued.tasks = {int(key): name for key, name in cues.items() if key.isdecimal()}

    def hear(self, text: str) -> None:
        if text.isdecimal() and 0 < int(text) <= 0xFFFF:
            self._heard.append((self._due(), int(text)))

    def receive(self, timeout_s: float) -> Chunk | None:
        rate_hz = self.info.rate_hz
        early_s = (self._position - self._due()) / rate_hz + 1 / _BLOCKS_PER_SECOND
        time.sleep(min(max(early_s, 0.0), timeout_s))
        stop = min(self._due(), self._position + largest_chunk(rate_hz))
        # Catching up after a stall, a code belongs to the moment at which it was heard.
        while self._heard and self._heard[0][0] <= self._position:
            self._cued.send(self._heard.pop(0)[1])
        stop = min([stop, *(sample for sample, _ in self._heard[:1])])
        if self._cue_every:
            stop = min(stop, (self._position // self._cue_every + 1) * self._cue_every)
        if stop <= self._position:
            return None
        data, status = self._cued.generate(stop - self._position)
        self._position = stop
        if self._cue_every and stop % self._cue_every == 0:
            self._cue_itself()
        return Chunk(data, status, (self._start_s or 0.0) + stop / rate_hz)

    @classmethod
    def discover(cls, settings: SimulatedKeys) -> Sequence[Found]:
        return [Found("A simulated participant, for a rehearsal", {"kind": cls.name})]

    def _due(self) -> int:
        """Return how many samples exist by now."""
        self._start_s = self._start_s or time.perf_counter()
        return int((time.perf_counter() - self._start_s) * self.info.rate_hz)

    def _cue_itself(self) -> None:
        codes = {name: code for code, name in reversed(list(self._cued.tasks.items()))}
        self._own_cues = self._own_cues or self._rng.permutation([*codes.values()] * 3).tolist()
        if self._own_cues:
            self._cued.send(self._own_cues.pop())
