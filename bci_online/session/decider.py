"""From one trial to one decision."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

from bci_online.adaptation.adaptive import AdaptiveDecoder
from bci_online.adaptation.calibration import Session
from bci_online.config.schema import Config
from bci_online.decoding.base import Array
from bci_online.storage.model import Model
from bci_online.streaming.artifacts import ArtifactJudge
from bci_online.streaming.trials import Trial, Window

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


class Seen(NamedTuple):
    """A window as the decoder is to see it."""

    values: Array  # (bands, channels, samples), with the electrodes that are out of use estimated
    artifact: str  # what is wrong with it, or an empty string
    dropped_rows: tuple[int, ...] = ()  # the estimated rows


class WindowJudge:
    """Says what, if anything, makes a window an artifact."""

    def __init__(self, model: Model, config: Config, electrodes: object = None) -> None:
        self._levels = ArtifactJudge(model.limits, model.plan.inputs)
        self._enabled = config.artifacts.enabled

    def see(self, window: Window) -> Seen:
        return Seen(window.values, self.judge(window))

    def judge(self, window: Window) -> str:
        if window.emg_active:
            return "mouth EMG"
        return self._levels.judge(window.levels) if self._enabled else ""

    def learn(self, window: Window) -> None:
        self._levels.learn(window.levels)


class Decider:
    """For each trial call `decide`, publish the decision, then call `learn`."""

    def __init__(
        self, model: Model, config: Config, rate_hz: float, *, training: Session | None = None
    ) -> None:
        self.count = 0
        self._classes = model.classes
        self._rate_hz = rate_hz
        self._warmup_trials = config.adaptation.warmup_trials
        self._assisted = config.feedback.mode == "assisted"
        self._judge = WindowJudge(model, config)
        self._decoder = AdaptiveDecoder(
            model.decoder, model.source, config.adaptation, config.feedback, training=training
        )
        self.spatial_filters = None

    def decide(self, trial: Trial) -> Decision:
        assert trial.cue is not None
        self.count += 1
        heading = (self.count, trial.onset_sample / self._rate_hz, self._classes[trial.cue])
        if not isinstance(trial.window, Window):
            return Decision(*heading, trial.window)
        artifact = self._judge.judge(trial.window)
        blind = self._decoder.decode(trial.window.values, clean=not artifact)
        shown = self._decoder.assist(trial.cue) if self._assisted else blind
        return Decision(
            *heading,
            "warmup" if self.count <= self._warmup_trials else "artifact" if artifact else "ok",
            decoded=self._classes[blind.label],
            confidence=float(blind.probabilities[blind.label]),
            feedback=self._classes[shown.label],
            feedback_confidence=float(shown.probabilities[shown.label]),
            unadapted=self._classes[blind.unadapted_label],
            recentred=self._classes[blind.recentred_label],
            support=shown.support,
            artifact=artifact,
            samples_lost=trial.window.samples_lost,
            unsound=trial.window.unsound,
            features=blind.features,
            moved=blind.moved,
        )

    def learn(self, trial: Trial, *, frozen: bool = False) -> None:
        """Do the slow work, now that nobody waits. A `frozen` trial teaches nothing."""
        if isinstance(trial.window, Window) and trial.cue is not None and not frozen:
            self._judge.learn(trial.window)
            self._decoder.learn(trial.cue)
        else:
            self._decoder.skip()
