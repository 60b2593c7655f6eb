"""The fixed decoder with adaptation in front of it, one trial at a time."""

from typing import NamedTuple

import numpy as np

from bci_online.adaptation.alignment import Aligner
from bci_online.adaptation.calibration import Session, SourceDomain
from bci_online.adaptation.settings import AdaptationSettings, FeedbackSettings
from bci_online.adaptation.transport import Moved, Transport
from bci_online.decoding.base import Array, Decoder


class Decoded(NamedTuple):
    label: int
    probabilities: Array
    features: Array  # before transport
    moved: Array  # after it
    unadapted_label: int
    support: float


class AdaptiveDecoder:
    """For each cue call `decode`, then `assist` if wanted, then `learn`; or call `skip`."""

    def __init__(
        self,
        decoder: Decoder,
        source: SourceDomain,
        settings: AdaptationSettings,
        feedback: FeedbackSettings,
        *,
        training: Session | None = None,
    ) -> None:
        self._decoder, self._settings = decoder, settings
        self.needs_channels = settings.aligns
        self.spatial_filters = None if self.needs_channels else decoder.spatial_filters()
        self._aligner = Aligner(source.reference, settings.max_trials) if settings.aligns else None
        self._transport = self._assistant = None
        if settings.method.startswith("botda"):
            grouped = settings.method == "botda-gl"
            self._transport = Transport(decoder, source, settings, settings, grouped=grouped)
        if feedback.mode == "assisted":
            self._assistant = Transport(decoder, source, feedback, settings, grouped=True)
        self._cues = 0

    def decode(self, window: Array, *, clean: bool) -> Decoded:
        if self.spatial_filters is None:
            features = plain = self._decoder.transform(window[None])[0]
        else:
            features = plain = self._decoder.transform_components(window[None])[0]
        if self._aligner:
            features = self._decoder.transform((self._aligner.matrix @ window)[None])[0]
        moved = self._transport.move(features) if self._transport else Moved(features)
        probabilities = self._decoder.classify(np.stack([moved.features, plain]))
        label, unadapted = self._decoder.classes_[probabilities.argmax(axis=1)].tolist()
        self._last = Decoded(
            label, probabilities[0], features, moved.features, unadapted, moved.support
        )
        self._window = window.copy() if clean else None
        return self._last

    def assist(self, cue: int) -> Decoded:
        assert self._assistant
        moved, support = self._assistant.move_given_cue(self._last.features, cue)
        probabilities = self._decoder.classify(moved[None])[0]
        label = int(self._decoder.classes_[probabilities.argmax()])
        return self._last._replace(
            label=label, probabilities=probabilities, moved=moved, support=support
        )

    def learn(self, cue: int) -> None:
        if self._window is not None:
            if self._aligner:
                self._aligner.add(self._window[None])
            for transport in filter(None, (self._transport, self._assistant)):
                transport.add(self._last.features, cue)
        self.skip()

    def skip(self) -> None:
        self._cues += 1
        if self._cues >= self._settings.warmup_trials:
            for transport in filter(None, (self._transport, self._assistant)):
                transport.fit()
