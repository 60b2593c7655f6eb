"""From one trial to one decision."""

import logging
import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

from bci_online.adaptation.adaptive import AdaptiveDecoder, Decoded
from bci_online.adaptation.calibration import Session
from bci_online.config.schema import Config
from bci_online.decoding.base import Array
from bci_online.storage.model import Model
from bci_online.streaming.electrodes import Electrodes
from bci_online.streaming.judge import Judge, Seen
from bci_online.streaming.trials import Trial, Window

log = logging.getLogger(__name__)

Status = Literal["warmup", "ok", "artifact", "gap", "incomplete"]


@dataclass(frozen=True)
class Decision:
    """A row of trials.tsv. `decoded` never saw the cue; `feedback` did, in assisted mode."""

    trial: int
    onset: float
    cue: str
    status: Status
    decoded: str | None = None
    confidence: float = math.nan
    feedback: str | None = None
    feedback_confidence: float = math.nan
    unadapted: str | None = None  # what the classifier says with no adaptation
    support: float = math.nan
    artifact: str = ""  # what was wrong with the signal; in warm-up too
    samples_lost: int = 0  # within a window that was decoded all the same
    without: str = ""  # the electrodes that were out of use
    unsound: str = ""  # why the decision must not move a device, whatever its status
    recentred: str | None = None  # what the classifier says after plain recentring
    features: Array | None = None
    moved: Array | None = None
    latency_ms: float = math.nan


def make_electrodes(model: Model, config: Config, absent: Sequence[str] = ()) -> Electrodes:
    """Start to watch the model's electrodes; `absent` are those that the stream lacks."""
    start_s, end_s = config.trial.window
    return Electrodes(
        model.plan.inputs,
        model.limits,
        window_s=max(end_s - start_s, config.evidence.window_s),
        absent=absent,
        # What calibration excluded may still be read, as the reference.
        excluded=set(config.signal.exclude) - set(model.config.signal.exclude),
        foreign=not model.calibration.recordings,
        automatic=config.artifacts.drop_electrodes,
    )


class WindowJudge(Judge):
    """The judge of a model's windows. Several may share one `electrodes`."""

    def __init__(self, model: Model, config: Config, electrodes: Electrodes | None = None) -> None:
        super().__init__(
            model.plan,
            model.limits,
            model.source.reference,
            electrodes or make_electrodes(model, config),
            enabled=config.artifacts.enabled,
        )


class Decider:
    """For each trial call `decide`, publish the decision, then call `learn`.

    If `forgiving`, an adaptation method that raises is given up and the fixed decoder goes on.
    """

    def __init__(
        self,
        model: Model,
        config: Config,
        rate_hz: float,
        *,
        training: Session | None = None,
        electrodes: Electrodes | None = None,
        forgiving: bool = False,
    ) -> None:
        self.count = 0
        self.failure = ""  # why the adaptation was given up
        self._classes = model.classes
        self._rate_hz = rate_hz
        self._warmup_trials = config.adaptation.warmup_trials
        self._assisted = config.feedback.mode == "assisted"
        self._method = config.adaptation.method
        self._forgiving = forgiving
        # A lab's part may keep count of its calls, so it gets none that a replay would not make.
        parts = (config.decoder.part, config.adaptation.part)
        self._may_rehearse = all(part.__module__.startswith("bci_online.") for part in parts)
        self._judge = WindowJudge(model, config, electrodes)
        self._decoder = AdaptiveDecoder(
            model.decoder, model.source, config.adaptation, config.feedback, training=training
        )
        self._dropped_rows: tuple[int, ...] = ()

    def decide(self, trial: Trial) -> Decision:
        assert trial.cue is not None
        self.count += 1
        for second in trial.seconds:
            self._judge.electrodes.watch(second)
        heading = (self.count, trial.onset_sample / self._rate_hz, self._classes[trial.cue])
        if not isinstance(trial.window, Window):
            return Decision(*heading, trial.window)
        seen = self._judge.see(trial.window)
        blind = self._decode(seen)
        shown = self._decoder.assist(trial.cue) if self._assisted else blind
        status: Status = "artifact" if seen.artifact else "ok"
        return Decision(
            *heading,
            "warmup" if self.count <= self._warmup_trials else status,
            decoded=self._classes[blind.label],
            confidence=float(blind.probabilities[blind.label]),
            feedback=self._classes[shown.label],
            feedback_confidence=float(shown.probabilities[shown.label]),
            unadapted=self._classes[blind.unadapted_label],
            recentred=self._classes[blind.recentred_label],
            support=shown.support,
            artifact=seen.artifact,
            samples_lost=trial.window.samples_lost,
            without=" ".join(seen.use.out),
            unsound=trial.window.unsound,
            features=blind.features,
            moved=blind.moved,
        )

    def rehearse(self, window: Window) -> None:
        """Decode a window in vain, which brings the code and the model into the CPU's caches."""
        seen = self._judge.see(window)
        if self._may_rehearse and seen.dropped_rows == self._dropped_rows:
            with suppress(Exception):  # the trial itself will meet it
                self._decoder.decode(seen.values, clean=False)

    def learn(self, trial: Trial, *, frozen: bool = False) -> None:
        """Do the slow work, now that nobody waits. A `frozen` trial is not adapted on."""
        if isinstance(trial.window, Window):
            self._judge.learn(trial.window)
        try:
            if isinstance(trial.window, Window) and trial.cue is not None and not frozen:
                self._decoder.learn(trial.cue)
            else:
                self._decoder.skip()
        except Exception as error:
            if self.failure or not self._forgiving:
                raise
            self._decoder.abandon()
            self._report(error)

    def _decode(self, seen: Seen) -> Decoded:
        if seen.dropped_rows != self._dropped_rows:
            self._dropped_rows = seen.dropped_rows
            self._decoder.drop(seen.dropped_rows)
        try:
            return self._decoder.decode(seen.values, clean=not seen.artifact)
        except Exception as error:
            if self.failure or not self._forgiving:
                raise
            self._decoder.abandon()
            decoded = self._decoder.decode(seen.values, clean=not seen.artifact)
            self._report(error)  # only now is it known that the decoder itself works
            return decoded

    def _report(self, error: Exception) -> None:
        self.failure = (
            f'The adaptation "{self._method}" failed at trial {self.count} '
            f"({str(error) or type(error).__name__}). Decoding goes on without it."
        )
        log.error("%s", self.failure, exc_info=error)
