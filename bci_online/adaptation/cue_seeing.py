"""The published variants that are given the current trial's cue. Their scores are not accuracy."""

from bci_online.adaptation.adaptive import AdaptiveDecoder, Decoded
from bci_online.adaptation.calibration import Session, SourceDomain
from bci_online.adaptation.settings import AdaptationSettings, FeedbackSettings
from bci_online.decoding.base import Array, Decoder


class CueSeeingDecoder:
    """Sample-wise SR, RPA or BOTDA-GL as Peterson et al. (2022) scored them.

    BOTDA-GL is the assisted feedback, under the terms in `feedback`. The others learn the trial
    and its cue first, and then decode it.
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
        self._assisted = settings.part.assists
        settings = settings.baseline() if self._assisted else settings
        settings = settings.model_copy(update={"update": "sample"})
        feedback = feedback.model_copy(update={"mode": "assisted" if self._assisted else "decoded"})
        self._adaptive = AdaptiveDecoder(decoder, source, settings, feedback, training=training)

    def decode_given_cue(self, window: Array, cue: int, *, clean: bool) -> Decoded:
        """Answer and learn in one call."""
        self._adaptive.decode(window, clean=clean)
        assisted = self._adaptive.assist(cue) if self._assisted else None
        self._adaptive.learn(cue)
        return assisted or self._adaptive.decode(window, clean=False)

    def skip(self) -> None:
        """Count a cue whose window was lost."""
        self._adaptive.skip()
