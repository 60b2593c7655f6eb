"""What every adaptation method is, and the two that move no features."""

from typing import ClassVar, NamedTuple

import numpy as np

from bci_online.adaptation.calibration import SourceDomain
from bci_online.adaptation.masses import NO_CUE
from bci_online.adaptation.settings import AdaptationSettings
from bci_online.decoding.base import Array, Decoder
from drivers.parts.registry import Part

__all__ = ["NO_CUE", "Adaptation", "AlignmentAlone", "Moved", "NoAdaptation"]


class Moved(NamedTuple):
    """A trial's moved features, and the mean cost of the move: its algorithmic support."""

    features: Array
    support: float = np.nan


class Adaptation(Part):
    """Brings one session's features to the calibration's, chosen by `[adaptation] method`.

    For each trial `move` is called, and never with the cue. Once the decision has gone out, a
    clean trial is given to `add`. From the end of the warm-up, `fit` follows each trial or block.
    `decoder` and `source` are the model's, and must not be changed. The values of the method's
    own `Settings` are `settings.part_settings`.
    """

    kind = "adaptation"
    adapts: ClassVar[bool] = True
    baseline: ClassVar[bool] = False  # `evaluate` scores it beside every other method
    reads_cues: ClassVar[bool] = True  # those of finished trials
    aligns: ClassVar[bool | None] = None  # on aligned covariances; None: as `align` says
    refits: ClassVar[bool] = False  # it has a classifier of its own, and reports say so
    comparison_only: ClassVar[bool] = False  # `run` and `replay` refuse it
    needs_training: ClassVar[bool] = False  # it reads `source.training`, which no model holds
    has_cue_seeing_form: ClassVar[bool] = False  # as published, it saw the current trial's cue
    assists: ClassVar[bool] = False  # that form is the assisted feedback
    cue_less: ClassVar[str] = "botda-s"  # the method that stands in where there are no cues

    def __init__(
        self, decoder: Decoder, source: SourceDomain, settings: AdaptationSettings
    ) -> None:
        self.decoder, self.source, self.settings = decoder, source, settings

    def add(self, features: Array, cue: int) -> None:
        """Note a finished trial's features, (features,), and its class index or `NO_CUE`."""

    def fit(self) -> None:
        """Do the slow work on the trials added so far, which may be none."""

    def move(self, features: Array) -> Array | Moved:
        """Return a trial's features, (features,), as the calibration would have given them."""
        return features

    def add_window(self, window: Array, cue: int) -> None:
        """Note the same trial's window, (bands, channels, samples). Keep a copy, if anything."""

    def move_window(self, window: Array) -> Array:
        """Return the window from which the features are to be taken."""
        return window

    def classify(self, window: Array, features: Array) -> Array:
        """Return probabilities, (classes,). It is called only for a method that `refits`."""
        raise NotImplementedError


class NoAdaptation(Adaptation):
    """The classifier is given the features as they are."""

    name = cue_less = "none"
    adapts = reads_cues = aligns = False
    baseline = True


class AlignmentAlone(Adaptation):
    """Plain recentring: the session's running mean covariance is given the calibration's value."""

    name = cue_less = "ea"
    aligns = baseline = True
