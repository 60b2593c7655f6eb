"""The fixed decoder with adaptation in front of it, one trial at a time."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

from bci_online.adaptation.alignment import Aligner
from bci_online.adaptation.base import NO_CUE, Adaptation, Moved
from bci_online.adaptation.calibration import Session, SourceDomain
from bci_online.adaptation.masses import Quota
from bci_online.adaptation.settings import AdaptationSettings, FeedbackSettings
from bci_online.adaptation.transport import BotdaGl
from bci_online.decoding.base import Array, Decoder
from drivers.errors import InputError

if TYPE_CHECKING:
    from bci_online.decoding.riemann import Riemann

_RECENTRING_TRIALS = 60


class Decoded(NamedTuple):
    """The answer for one trial."""

    label: int
    probabilities: Array  # (classes,)
    features: Array  # before transport, after any alignment
    moved: Array  # after transport
    unadapted_label: int  # the fixed classifier's answer with no adaptation at all
    support: float  # the mean cost of the move; nan without transport
    recentred_label: int  # its answer after plain recentring alone


class AdaptiveDecoder:
    """For each cue call `decode`, then `assist` if wanted, then `learn`; or call `skip`.

    `decode` has no argument for the cue, and only reads what earlier calls of `learn` left.
    Windows are (bands, channels, samples). `training` is for a method that `needs_training`.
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
        if settings.part.needs_training and training is None:
            raise InputError(
                f'Method "{settings.method}" retrains on the calibration recordings, which a model '
                "does not hold. Compare it with `bci-online evaluate`, or set another "
                "[adaptation] method."
            )
        self._decoder, self._source, self._settings = decoder, source, settings
        self._filters = self._aligned_filters = decoder.spatial_filters()
        self._aligns = settings.aligns
        self._aligner = self._recentring = None
        self._quota = Quota(source.labels)
        if decoder.recentres:
            memory = min(settings.max_trials, _RECENTRING_TRIALS)
            self._recentring = cast("Riemann", decoder).recentring(memory)
        elif self._aligns:
            self._aligner = Aligner(source.reference, settings.max_trials, len(decoder.classes_))
        self._method: Adaptation = settings.part(
            decoder, replace(source, training=training), settings
        )
        assisted = feedback.mode == "assisted"
        self._assistant = BotdaGl(decoder, source, settings, feedback) if assisted else None
        self._clean_window: Array | None = None
        self._cues = self._clean_trials = 0
        self._centre = source.features.mean(axis=0)
        self._drift = np.zeros_like(self._centre)  # of the session's mean features from it

    def decode(self, window: Array, *, clean: bool) -> Decoded:
        """Answer without the cue. A trial that is not `clean` is never learned from."""
        features, plain, recentred = self._features(window)
        if not np.isfinite(features + plain).all():
            features = plain = recentred = self._centre
            window, clean = np.zeros_like(window), False
        move = self._method.move(features.copy())
        moved, support = move if isinstance(move, Moved) else Moved(move)
        probabilities = self._decoder.classify(np.array([moved, plain, recentred]))
        if not np.isfinite(probabilities[0]).all():
            raise ValueError(f"{self._settings.method} gave features that cannot be classified")
        if self._method.refits:
            probabilities[0] = self._method.classify(window, moved)
        label, unadapted, centred = self._decoder.classes_[probabilities.argmax(axis=1)].tolist()
        self._last = Decoded(label, probabilities[0], features, moved, unadapted, support, centred)
        self._plain = plain
        self._clean_window = window.copy() if clean else None  # the caller may reuse its buffer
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
            counted_as = NO_CUE if self._settings.masses == "uniform" else cue
            self._clean_trials = min(self._clean_trials + 1, self._settings.max_trials)
            self._drift += (self._plain - self._centre - self._drift) / self._clean_trials
            if self._aligner:
                self._aligner.add(window[None], counted_as)
            features = self._last.features
            if self._assistant:
                self._assistant.add(features, cue)
            if self._recentring:
                if self._quota.admits(counted_as):
                    self._recentring.add(window)
                # The first trials were decoded far from the session's centre.
                features = self._recentring.features(window) if self._aligns else features
            self._method.add_window(window, cue)
            self._method.add(features, cue)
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
        for stage in (self._method, self._assistant):
            if stage and due:
                stage.fit()

    def drop(self, rows: Sequence[int]) -> None:
        """Note the channels that are now estimated from the others. Nothing learned is lost."""
        if self._recentring:
            self._recentring.drop(rows)

    def abandon(self) -> None:
        """Go on without a method that has failed. Alignment continues."""
        self._method = Adaptation(self._decoder, self._source, self._settings)

    def _features(self, window: Array) -> tuple[Array, Array, Array]:
        """Return the features for the method, with no alignment, and with recentring alone."""
        decoder, moved = self._decoder, self._method.move_window(window)
        if self._recentring:
            recentred, plain = self._recentring.both(window)
            own = plain if moved is window else decoder.transform(moved[None])[0]
            return recentred if self._aligns else own, plain, recentred
        if self._aligner and self._filters is not None and self._aligned_filters is not None:
            both = [self._aligned_filters @ moved, self._filters @ window]
            features = decoder.transform_components(np.array(both))
        else:
            moved = self._aligner.matrix @ moved if self._aligner else moved
            features = decoder.transform(
                window[None] if moved is window else np.array([moved, window])
            )
        features = np.asarray(features, dtype=float)
        own, plain = features[0], features[-1]
        return own, plain, own if self._aligner else plain - self._drift
