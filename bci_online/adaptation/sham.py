"""How often assisted feedback would match cues that have nothing to do with the EEG."""

import copy

import numpy as np
from numpy.typing import ArrayLike

from bci_online.adaptation.calibration import SourceDomain
from bci_online.adaptation.settings import AdaptationSettings, FeedbackSettings
from bci_online.adaptation.transport import BotdaGl
from bci_online.decoding.base import Array, Decoder

_TRIALS = 800  # scored trials over all permutations: a standard error below 0.02
_PERMUTATIONS = (2, 50)  # at least, at most


def sham_hit_rate(
    decoder: Decoder,
    source: SourceDomain,
    settings: AdaptationSettings,
    feedback: FeedbackSettings,
    features: Array,
    cues: ArrayLike,
    clean: ArrayLike,
    scored: ArrayLike,
) -> float:
    """Run a session's assistance again with the cues after warm-up permuted; nan if none is scored.

    There is one entry for each cue. `features` holds `Decoded.features`, or nan for a lost trial.
    """
    present = np.isfinite(features).all(axis=-1)
    warmup = min(settings.warmup_trials, len(features))
    later = present & (np.arange(len(features)) >= warmup)
    learned, counted = present & np.asarray(clean, bool), later & np.asarray(scored, bool)
    if not counted.any():
        return float("nan")
    true_cues = np.asarray(cues, dtype=np.int64)

    def count_hits(assistant: BotdaGl, trials: range, cues: list[int]) -> int:
        hits = 0
        for trial in trials:
            if counted[trial]:
                moved = assistant.move_given_cue(features[trial], cues[trial]).features
                hits += decoder.classes_[decoder.classify(moved[None]).argmax()] == cues[trial]
            if learned[trial]:
                assistant.add(features[trial], cues[trial])
            if settings.refits_after(trial + 1):
                assistant.fit()
        return hits

    warmed = BotdaGl(decoder, source, settings, feedback)
    count_hits(warmed, range(warmup), true_cues.tolist())
    rng = np.random.default_rng(0)
    hits = []
    for _ in range(np.clip(_TRIALS // counted.sum(), *_PERMUTATIONS)):
        permuted = true_cues.copy()
        permuted[later] = rng.permutation(true_cues[later])
        assistant = copy.deepcopy(warmed, {id(decoder): decoder, id(source): source})
        hits.append(count_hits(assistant, range(warmup, len(features)), permuted.tolist()))
    return float(np.mean(hits) / counted.sum())
