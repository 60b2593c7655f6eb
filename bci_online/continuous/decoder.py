"""Cue-less decoding of sliding windows, through a map learned from a short first block."""

import math
from typing import NamedTuple

import numpy as np

from bci_online.adaptation.adaptive import AdaptiveDecoder
from bci_online.adaptation.calibration import SourceDomain
from bci_online.adaptation.masses import NO_CUE
from bci_online.adaptation.settings import AdaptationSettings, FeedbackSettings
from bci_online.continuous.settings import ContinuousSettings
from bci_online.decoding.base import Array, Decoder

# What stands in for each method when there are no cues; any other becomes BOTDA-S.
_CUE_LESS = {"none": "none", "ea": "ea", "rpa": "ea"}


class Continuous(NamedTuple):
    """The answer for one window."""

    probabilities: Array  # smoothed
    label: int
    active: int | None  # the class that has stayed above the threshold for the dwell time
    learning: bool  # still in the first block, during which no class is active


class ContinuousDecoder:
    """Call `step` once for each window, at `rate_hz`."""

    def __init__(
        self,
        decoder: Decoder,
        source: SourceDomain,
        adaptation: AdaptationSettings,
        settings: ContinuousSettings,
    ) -> None:
        self._classes, self._threshold = decoder.classes_, settings.threshold
        learn_windows = round(settings.learn_s * settings.rate_hz)
        # Neighbouring windows overlap, so a thinned block loses little.
        self._stride = max(1, math.ceil(learn_windows / adaptation.max_trials))
        kept = learn_windows // self._stride if adaptation.method != "none" else 0
        self._windows_to_learn = kept * self._stride
        changes = {
            "method": _CUE_LESS.get(adaptation.method, "botda-s"),
            "warmup_trials": kept,
            "update": "block",
            "selection": False,
        }
        blockwise = adaptation.model_copy(update=changes)
        self._adaptive = AdaptiveDecoder(decoder, source, blockwise, FeedbackSettings())
        self.spatial_filters = self._adaptive.spatial_filters
        smoothing_windows = settings.smoothing_s * settings.rate_hz
        self._retention = math.exp(-1 / smoothing_windows) if smoothing_windows else 0.0
        self._dwell_windows = math.ceil(round(settings.dwell_s * settings.rate_hz, 6))
        self.reset()

    def reset(self) -> None:
        """Forget the evidence gathered, as after a gap. The map stays."""
        self._smoothed = np.full(len(self._classes), 1 / len(self._classes))
        self._leader = self._windows_ahead = 0

    def step(self, window: Array, *, clean: bool) -> Continuous:
        """Decode a window. One that is not `clean` resets the evidence, and activates nothing."""
        learning = self._windows_to_learn > 0
        if not clean:
            self.reset()
            return Continuous(self._smoothed, int(self._classes[0]), None, learning)
        latest = self._adaptive.decode(window, clean=True).probabilities
        self._smoothed = self._retention * self._smoothed + (1 - self._retention) * latest
        leader = int(self._smoothed.argmax())
        if learning or self._smoothed[leader] < self._threshold:
            self._windows_ahead = 0
        else:
            self._windows_ahead = self._windows_ahead + 1 if leader == self._leader else 1
        self._leader, label = leader, int(self._classes[leader])
        active = label if self._windows_ahead > self._dwell_windows else None
        answer = Continuous(self._smoothed, label, active, learning)
        if learning:
            self._windows_to_learn -= 1
            if self._windows_to_learn % self._stride == 0:
                self._adaptive.learn(NO_CUE)
            if not self._windows_to_learn:
                self.reset()
        return answer
