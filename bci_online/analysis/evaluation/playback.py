"""One test session through the decider that live sessions and replay use."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bci_online.adaptation.calibration import Session
from bci_online.adaptation.cue_seeing import CueSeeingDecoder
from bci_online.adaptation.sham import sham_hit_rate
from bci_online.analysis.evaluation.rows import Row
from bci_online.analysis.evaluation.shuffling import with_permuted_cues
from bci_online.session.decider import Decider, Decision
from bci_online.session.trials import RecordedTrials
from bci_online.storage.model import Model
from bci_online.streaming.trials import Trial, Window

_SHAM_PERMUTATIONS = 3  # for the methods that refit at every trial

Runs = Sequence[RecordedTrials]  # of one session, which has one warm-up


@dataclass(frozen=True)
class Played:
    """A session's decisions. `feedback` saw the cue in the rows that say so; `decoded` never."""

    decisions: list[Decision]
    decide_ms: float  # the median wait for a scored trial's answer
    trial_ms: float  # the same with the learning that follows it
    sham_hit_rate: float = math.nan

    @property
    def scored(self) -> list[Decision]:
        return [decision for decision in self.decisions if decision.status == "ok"]

    @property
    def accuracy(self) -> float:
        return _mean([decision.decoded == decision.cue for decision in self.scored])

    @property
    def hit_rate(self) -> float:
        return _mean([decision.feedback == decision.cue for decision in self.scored])


def play(row: Row, model: Model, training: Session, runs: Runs) -> Played:
    """Decode a session, and work out the sham rate if the row sees the cue."""
    played = _decide(row, model, training, runs)
    if row.is_assisted:
        played = replace(played, sham_hit_rate=_assisted_sham(row, model, played.decisions))
    elif row.saw_cue:
        played = _given_the_cue(row, model, training, runs, played)
        rng, warmup = np.random.default_rng(0), row.config.adaptation.warmup_trials
        whole = replace(runs[0], trials=_trials(runs))
        shams = [with_permuted_cues(whole, rng, keep=warmup) for _ in range(_SHAM_PERMUTATIONS)]
        rates = [_given_the_cue(row, model, training, [sham], played).hit_rate for sham in shams]
        played = replace(played, sham_hit_rate=_mean(rates))
    slim = [replace(decision, features=None, moved=None) for decision in played.decisions]
    return replace(played, decisions=slim)


def _decide(row: Row, model: Model, training: Session, runs: Runs) -> Played:
    decider = Decider(model, row.config, runs[0].info.rate_hz, training=training)
    decisions, times_s = [], []
    for trial in _trials(runs):
        began_s = time.perf_counter()
        decisions.append(decider.decide(trial))
        decided_s = time.perf_counter()
        decider.learn(trial)
        if decisions[-1].status == "ok":
            times_s.append((decided_s - began_s, time.perf_counter() - began_s))
    decide_ms, trial_ms = 1e3 * np.median(times_s or [(math.nan, math.nan)], axis=0)
    return Played(decisions, float(decide_ms), float(trial_ms))


def _given_the_cue(row: Row, model: Model, training: Session, runs: Runs, blind: Played) -> Played:
    """Put into `feedback` what the method says once it has learned the trial and its cue."""
    decoder = CueSeeingDecoder(
        model.decoder, model.source, row.config.adaptation, row.config.feedback, training=training
    )
    decisions, times_ms = [], []
    for trial, decision in zip(_trials(runs), blind.decisions, strict=True):
        if isinstance(trial.window, Window) and trial.cue is not None:
            began_s = time.perf_counter()
            clean = not decision.artifact
            label = decoder.decode_given_cue(trial.window.values, trial.cue, clean=clean).label
            if decision.status == "ok":
                times_ms.append(1e3 * (time.perf_counter() - began_s))
            decision = replace(
                decision, cue=model.classes[trial.cue], feedback=model.classes[label]
            )
        else:
            decoder.skip()
        decisions.append(decision)
    median_ms = float(np.median(times_ms or [math.nan]))
    return Played(decisions, median_ms, median_ms)


def _assisted_sham(row: Row, model: Model, decisions: list[Decision]) -> float:
    lost = np.full(model.source.features.shape[1], np.nan)
    return sham_hit_rate(
        model.decoder,
        model.source,
        row.config.adaptation,
        row.config.feedback,
        np.array([lost if each.features is None else each.features for each in decisions]),
        [model.classes.index(each.cue) for each in decisions],
        [each.decoded is not None and not each.artifact for each in decisions],
        [each.status == "ok" for each in decisions],
    )


def _trials(runs: Runs) -> list[Trial]:
    return [trial for run in runs for trial in run.trials]


def _mean(values: Sequence[float]) -> float:
    return sum(values) / len(values) if values else math.nan
