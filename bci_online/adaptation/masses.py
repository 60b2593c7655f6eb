"""Which trials take part in transport, and with what mass."""

from typing import NamedTuple

import numpy as np

from bci_online.adaptation.settings import TransportSettings
from bci_online.decoding.base import Array, Decoder, Labels

MAX_ANCHORS = 400  # bounds the time per trial, however long calibration was
MIN_TRIALS = 2  # a single trial would map to the calibration's mean, whatever it held
NO_CUE = -1
_MOST_SURPLUS = 3  # trials of a class beyond its share; shuffled cues seldom reach it


class Anchors(NamedTuple):
    """Calibration trials onto which a session is transported."""

    features: Array
    labels: Labels
    masses: Array  # positive, with sum 1


class Quota:
    """Admits trials to a running mean while their classes keep about the calibration's shares.

    Otherwise a long run of one cue would pass for drift.
    """

    def __init__(self, labels: Labels) -> None:
        self._shares = np.bincount(labels) / len(labels)
        self._surplus = np.zeros(len(self._shares))

    def admits(self, cue: int) -> bool:
        if cue == NO_CUE:
            return True
        if self._surplus[cue] >= _MOST_SURPLUS:
            return False
        self._surplus -= self._shares
        self._surplus[cue] += 1
        return True


def even_masses(count: int) -> Array:
    return np.full(count, 1 / count)


def session_masses(cues: Labels, n_classes: int, terms: TransportSettings) -> Array | None:
    """Return the masses of a session's finished trials, or None while too few are known.

    Each class gets the same total. With even masses, a run of one cue would pass for drift, and
    half of the run would be sent to the other classes.
    """
    if len(cues) < MIN_TRIALS:
        return None
    if terms.masses == "uniform" or cues[0] == NO_CUE:
        return even_masses(len(cues))
    counts = np.bincount(cues, minlength=n_classes)
    return (1 / n_classes / counts)[cues] if counts.min() >= MIN_TRIALS else None


def remembered(cues: Labels, max_trials: int, terms: TransportSettings) -> Labels:
    """Return the indices of the trials to keep: the oldest of the commonest class go first."""
    kept = np.arange(len(cues))
    if terms.masses == "uniform":
        return kept[-max_trials:]
    while len(kept) > max_trials:
        classes = cues[kept] - NO_CUE
        kept = np.delete(kept, (classes == np.bincount(classes).argmax()).argmax())
    return kept


def stratified_subset(labels: Labels, size: int, rng: np.random.Generator) -> Labels:
    """Return the sorted indices of about `size` trials, as even among classes as counts allow."""
    classes = np.unique(labels)
    each = max(1, size // len(classes))
    chosen = [rng.permutation(np.flatnonzero(labels == k))[:each] for k in classes]
    return np.sort(np.concatenate(chosen))


def weigh(decoder: Decoder, features: Array, labels: Labels, terms: TransportSettings) -> Anchors:
    """Give each trial its mass, and leave out those that get none.

    An informed mass is 0 for a misclassified trial, and otherwise the classifier's log-odds for
    the trial's class (for LDA, its distance from the boundary) to the power `mass_exponent`.
    """
    masses = np.ones(len(labels))
    if terms.masses == "informed":
        scores = np.log(np.maximum(decoder.classify(features), 1e-12))
        own = decoder.classes_ == labels[:, None]
        margins = np.maximum(scores[own] - np.where(own, -np.inf, scores).max(axis=1), 0)
        for members in own.T:
            if margins[members].any():  # a class that is never recognised keeps even masses
                relative = margins[members] / margins[members].max()
                masses[members] = np.where(relative > 0, relative**terms.mass_exponent, 0)
    kept = masses > 1e-6
    features, labels, masses = features[kept], labels[kept], masses[kept]
    if terms.masses != "uniform":
        masses /= np.bincount(labels, masses)[labels]
    return Anchors(features, labels, masses / masses.sum())


def all_anchors(
    decoder: Decoder, features: Array, labels: Labels, terms: TransportSettings
) -> Anchors:
    """Return the whole calibration set, or a seeded sample of a very large one."""
    if len(labels) > MAX_ANCHORS:
        chosen = stratified_subset(labels, MAX_ANCHORS, np.random.default_rng(0))
        features, labels = features[chosen], labels[chosen]
    return weigh(decoder, features, labels, terms)
