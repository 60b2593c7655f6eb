"""Cue-less decoding of sliding windows, through a map learned from a short first block."""

import math
from typing import NamedTuple

import numpy as np

from bci_online.adaptation.adaptive import AdaptiveDecoder
from bci_online.adaptation.base import NO_CUE
from bci_online.adaptation.calibration import SourceDomain
from bci_online.adaptation.settings import AdaptationSettings, FeedbackSettings
from bci_online.continuous.settings import ContinuousSettings
from bci_online.continuous.switch import Switch
from bci_online.decoding.base import Array, Decoder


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
        self._classes = decoder.classes_
        learn_windows = round(settings.learn_s * settings.rate_hz)
        # Neighbouring windows overlap, so a thinned block loses little.
        self._stride = max(1, math.ceil(learn_windows / adaptation.max_trials))
        kept = learn_windows // self._stride if adaptation.part.adapts else 0
        self._windows_to_learn = kept * self._stride
        changes = {"warmup_trials": kept, "update": "block", "selection": False}
        blockwise = adaptation.without_cues().model_copy(update=changes)
        self._adaptive = AdaptiveDecoder(decoder, source, blockwise, FeedbackSettings())
        self._switch = Switch(
            [settings.threshold] * len(self._classes),
            rate_hz=settings.rate_hz,
            smoothing_s=settings.smoothing_s,
            dwell_s=settings.dwell_s,
        )

    def reset(self) -> None:
        """Forget the evidence gathered, as after a gap. The map stays."""
        self._switch.reset()

    def step(self, window: Array, *, clean: bool) -> Continuous:
        """Decode a window. One that is not `clean` resets the evidence, and activates nothing."""
        learning = self._windows_to_learn > 0
        latest = self._adaptive.decode(window, clean=True).probabilities.tolist() if clean else None
        is_on = self._switch.step(latest) is not None and not learning
        label = int(self._classes[self._switch.leader])
        answer = Continuous(
            np.array(self._switch.evidence), label, label if is_on else None, learning
        )
        if learning and clean:
            self._windows_to_learn -= 1
            if self._windows_to_learn % self._stride == 0:
                self._adaptive.learn(NO_CUE)
            if not self._windows_to_learn:
                self.reset()
        return answer
