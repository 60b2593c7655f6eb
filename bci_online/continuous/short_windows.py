"""The probabilities of one short window, from a decoder that follows the session without cues."""

import math

import numpy as np

from bci_online.adaptation.alignment import Aligner
from bci_online.adaptation.calibration import SourceDomain
from bci_online.continuous.settings import EvidenceSettings
from bci_online.decoding.base import Array, Decoder


class WindowDecoder:
    """Call `decode` for each clean window, publish the answer, then call `learn`."""

    def __init__(
        self, decoder: Decoder, source: SourceDomain, settings: EvidenceSettings, rest: int | None
    ) -> None:
        self._decoder = decoder
        self._aligner = Aligner(source.reference, max(1, round(2 * settings.memory_s)))
        self._stride = max(1, round(settings.rate_hz / 2))
        self._to_learn = math.ceil(settings.learn_s * settings.rate_hz)
        self._seen = 0

    @property
    def learning(self) -> bool:
        return self._seen < self._to_learn

    def decode(self, window: Array) -> list[float] | None:
        probabilities = self._decoder.predict_proba((self._aligner.matrix @ window)[None])[0]
        return probabilities.round(6).tolist() if np.isfinite(probabilities).all() else None

    def learn(self, window: Array) -> None:
        self._seen += 1
        if self._seen % self._stride == 0:
            self._aligner.add(window[None])
            self._aligner.fit()
