"""The fixed decoder with adaptation in front of it, one trial at a time."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from bci_online.adaptation.alignment import Aligner
from bci_online.adaptation.calibration import Session, SourceDomain
from bci_online.adaptation.masses import NO_CUE
from bci_online.adaptation.retraining import ForwardTransport, Recalibration
from bci_online.adaptation.settings import AdaptationSettings, FeedbackSettings
from bci_online.adaptation.transport import BotdaGl, BotdaS, Moved
from bci_online.decoding.base import Array, Decoder
from drivers.errors import InputError

if TYPE_CHECKING:
    from bci_online.adaptation.procrustes import Procrustes

_TRANSPORTS = {"botda-s": BotdaS, "botda-gl": BotdaGl}


class Decoded(NamedTuple):
    """The answer for one trial."""

    label: int
    probabilities: Array  # (classes,)
    features: Array  # before transport, after any alignment
    moved: Array  # after transport
    unadapted_label: int  # the fixed classifier's answer with no adaptation at all
    support: float  # the mean cost of the move; nan without transport


class AdaptiveDecoder:
    """For each cue call `decode`, then `assist` if wanted, then `learn`; or call `skip`.

    `decode` has no argument for the cue, and only reads what earlier calls of `learn` left.
    Windows are (bands, channels, samples), or (bands, components, samples) after a projection
    through `spatial_filters` when that is not None. `training` is needed by "sr" alone.
    """

    def __init__(
        self,
        decoder: Decoder,
        source: SourceDomain,
        settings: AdaptationSettings,
        feedback: FeedbackSettings,
        *,
        training: Session | None = None,
    ) -> None:
        self._decoder, self._source, self._settings = decoder, source, settings
        self.needs_channels = settings.aligns or settings.method in ("rpa", "sr")
        self._filters = self._aligned_filters = decoder.spatial_filters()
        self.spatial_filters = None if self.needs_channels else self._filters
        self._aligner = (
            Aligner(source.reference, settings.max_trials, len(decoder.classes_))
            if settings.aligns
            else None
        )
        self._procrustes = _procrustes(source, settings)
        kind = _TRANSPORTS.get(settings.method)
        self._transport = kind(decoder, source, settings, settings) if kind else None
        self._retrained = _retrained(decoder, source, settings, training)
        assisted = feedback.mode == "assisted"
        self._assistant = BotdaGl(decoder, source, feedback, settings) if assisted else None
        self._clean_window: Array | None = None
        self._cues = 0

    def decode(self, window: Array, *, clean: bool) -> Decoded:
        """Answer without the cue. A trial that is not `clean` is never learned from."""
        features, plain = self._features(window)
        if not np.isfinite(features + plain).all():
            features = plain = self._source.features.mean(axis=0)
            window, clean = np.zeros_like(window), False
        moved, support = self._transport.move(features) if self._transport else Moved(features)
        probabilities = self._decoder.classify(np.array([moved, plain]))
        if self._retrained:
            probabilities[0] = self._retrained.probabilities(window, features)
        label, unadapted = self._decoder.classes_[probabilities.argmax(axis=1)].tolist()
        self._last = Decoded(label, probabilities[0], features, moved, unadapted, support)
        # The caller may reuse its buffer before `learn`.
        self._clean_window = (window.copy() if self.needs_channels else window) if clean else None
        return self._last

    def assist(self, cue: int) -> Decoded:
        """Return BOTDA-GL's feedback for the trial just decoded. It is no decoding result."""
        if not self._assistant:
            raise ValueError('Assisted feedback needs [feedback] mode = "assisted".')
        moved, support = self._assistant.move_given_cue(self._last.features, cue)
        probabilities = self._decoder.classify(moved[None])[0]
        label = int(self._decoder.classes_[probabilities.argmax()])
        return self._last._replace(
            label=label, probabilities=probabilities, moved=moved, support=support
        )

    def learn(self, cue: int) -> None:
        """Take in the trial just decoded, and do the slow work that the next one needs."""
        window, self._clean_window = self._clean_window, None
        if window is not None:
            if self._aligner:
                self._aligner.add(
                    window[None], NO_CUE if self._settings.masses == "uniform" else cue
                )
            if self._procrustes:
                self._procrustes.add(window, cue)
            if self._retrained:
                self._retrained.add(window, self._last.features, cue)
            for transport in (self._transport, self._assistant):
                if transport:
                    transport.add(self._last.features, cue)
        self.skip()

    def skip(self) -> None:
        """Count a cue whose window was lost."""
        self._cues += 1
        due = self._settings.refits_after(self._cues)
        # Alignment runs through the warm-up, so that transport starts from aligned features.
        if self._aligner and (due or self._cues < self._settings.warmup_trials):
            self._aligner.fit()
            if self._filters is not None:
                self._aligned_filters = self._filters @ self._aligner.matrix
        for stage in (self._procrustes, self._transport, self._retrained, self._assistant):
            if stage and due:
                stage.fit()

    def _features(self, window: Array) -> tuple[Array, Array]:
        """Return the features with alignment, and without."""
        decoder = self._decoder
        if self.spatial_filters is not None:
            features = decoder.transform_components(window[None])
        elif self._aligner and self._filters is not None:
            both = np.array([self._aligned_filters, self._filters])
            features = decoder.transform_components(both @ window)
        elif self._aligner:
            features = decoder.transform(np.array([self._aligner.matrix @ window, window]))
        elif self._procrustes and np.isfinite(window).all():
            features = decoder.transform(np.array([self._procrustes.apply(window), window]))
        else:
            features = decoder.transform(window[None])
        features = np.asarray(features, dtype=float)
        return features[0], features[-1]


def _procrustes(source: SourceDomain, settings: AdaptationSettings) -> "Procrustes | None":
    if settings.method != "rpa":
        return None
    from bci_online.adaptation.procrustes import Procrustes  # pyRiemann takes seconds to import

    return Procrustes(source, settings)


def _retrained(
    decoder: Decoder, source: SourceDomain, settings: AdaptationSettings, training: Session | None
) -> Recalibration | ForwardTransport | None:
    if settings.method != "sr":
        return ForwardTransport(decoder, source, settings) if settings.retrains else None
    if training is None:
        raise InputError(
            'Method "sr" retrains on the calibration recordings, which a model does not hold. '
            "Compare it with `bci-online evaluate`, or set another [adaptation] method."
        )
    return Recalibration(decoder, training)
