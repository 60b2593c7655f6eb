"""The probabilities of one short window, from a decoder that follows the session without cues."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np
from scipy.special import softmax

from bci_online.adaptation.alignment import Aligner
from bci_online.adaptation.calibration import SourceDomain
from bci_online.continuous.settings import EvidenceSettings
from bci_online.decoding.base import Array, Decoder

_LEARN_HZ = 2.0  # neighbouring windows overlap, so learning from more of them adds little
_PRIOR_WINDOWS = 20  # the calibration counts as 10 s of the session
_SPREAD = 1.5
_REST_QUANTILE = 0.25
_REST_SHARE = 0.7  # of the time, as assumed when the calibration is weighed
_LEAST_PROBABILITY = 1e-30


class WindowDecoder:
    """Call `decode` for each clean window, publish the answer, then call `learn`.

    A window (bands, channels, samples) is recoloured from the session's running mean covariance
    to the calibration's, and classified. Its scores s (classes,) are the log probabilities less
    their mean, and the answer is softmax(g (s - b)).

    The gain g gives the calibration's scores a fixed spread, so that a threshold means much the
    same with a timid decoder as with an overconfident one. The offset b is the session's running
    mean score less the calibration's. With a rest class it is instead the shift of a low quantile
    of the other classes' lead over rest: that follows the resting level, and depends far less
    than a mean does on how often the participant attempts.

    The calibration's scores come from `held_out`, its cross-validated probabilities, where the
    model has them. A decoder scores its own training trials far more boldly than new ones.
    """

    def __init__(
        self,
        decoder: Decoder,
        source: SourceDomain,
        settings: EvidenceSettings,
        rest: int | None,
        held_out: Array | None = None,
    ) -> None:
        self._decoder, self._rest = decoder, rest
        self._stride = max(1, round(settings.rate_hz / _LEARN_HZ))
        self._to_learn, self._seen = math.ceil(settings.learn_s * settings.rate_hz), 0
        memory = round(settings.memory_s * settings.rate_hz / self._stride)
        self._centre = (
            decoder.recentring(max(1, memory))
            if decoder.recentres
            else _Recolouring(decoder, source.reference, memory)
        )
        self._dropped_rows: tuple[int, ...] = ()
        self._recent: deque[Array] = deque(maxlen=memory)

        scores = _scores(decoder.classify(source.features) if held_out is None else held_out)
        counts = np.bincount(source.labels)
        self._gain = _SPREAD / max(float(np.sqrt(scores.var(axis=0).mean())), 1e-6)
        shares = np.ones(len(counts))
        if rest is not None:
            shares[rest] = _REST_SHARE / (1 - _REST_SHARE) * (len(counts) - 1)
        self._level = self._level_of(scores, (shares / counts)[source.labels])
        self._offset = self._last = np.zeros(len(counts))

    @property
    def learning(self) -> bool:
        """Whether it has yet to see enough signal to be trusted."""
        return self._seen < self._to_learn

    def decode(self, window: Array, dropped_rows: tuple[int, ...] = ()) -> list[float] | None:
        """Return the probabilities, or None if the decoder cannot make sense of the window."""
        if dropped_rows != self._dropped_rows:
            self._dropped_rows = dropped_rows
            self._centre.drop(dropped_rows)
        features = self._centre.features(window)
        if not np.isfinite(features).all():
            return None
        self._last = _scores(self._decoder.classify(features[None]))[0]
        probabilities = softmax(self._gain * (self._last - self._offset))
        # As they are stored, so that the switch can be run again from the table.
        return probabilities.round(6).tolist() if np.isfinite(probabilities).all() else None

    def learn(self, window: Array) -> None:
        """Take in the window just decoded."""
        self._seen += 1
        if self._seen % self._stride or not self._recent.maxlen:
            return
        self._centre.add(window)
        if not self.learning:  # until then the alignment has not settled
            self._recent.append(self._last)
            count = len(self._recent)
            shift = self._level_of(np.array(self._recent), np.ones(count)) - self._level
            self._offset = shift * count / (count + _PRIOR_WINDOWS)

    def _level_of(self, scores: Array, weights: Array) -> Array:
        if self._rest is None:
            return np.average(scores, axis=0, weights=weights)
        leads = scores - scores[:, [self._rest]]
        return np.quantile(leads, _REST_QUANTILE, axis=0, weights=weights, method="inverted_cdf")


class _Recolouring:
    """Recentring for a decoder that has none of its own."""

    def __init__(self, decoder: Decoder, reference: Array, memory: int) -> None:
        self._decoder, self._aligner = decoder, Aligner(reference, memory)

    def features(self, window: Array) -> Array:
        return self._decoder.transform((self._aligner.matrix @ window)[None])[0]

    def add(self, window: Array) -> None:
        self._aligner.add(window[None])
        self._aligner.fit()

    def drop(self, rows: Sequence[int]) -> None:
        """Those channels have been estimated from the others, which is all that can be done."""


def _scores(probabilities: Array) -> Array:
    logs = np.log(np.maximum(probabilities, _LEAST_PROBABILITY))
    return logs - logs.mean(axis=1, keepdims=True)
