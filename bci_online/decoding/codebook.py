"""Short segments of each channel, the codebook they are sorted into, and its histograms."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bci_online.decoding.base import Array, Labels, Windows
from bci_online.decoding.settings import BagSettings
from bci_online.decoding.wavelets import relative_energies

# k-means sees a random sample of a class's segments: overlapping ones repeat each other, and a
# large cap would otherwise bring millions.
_MAX_SEGMENTS = 4000


def _segments(windows: Windows, bag: BagSettings) -> Array:
    """Return a view, (trials, bands x channels, segments, samples)."""
    rows = windows.reshape(len(windows), -1, windows.shape[-1])
    return sliding_window_view(rows, bag.segment_samples, axis=-1)[:, :, :: bag.step_samples]


def describe(segments: Array, transform: str) -> Array:
    """Return descriptors in place of time: FFT amplitudes, or relative wavelet energies."""
    if transform == "dwt":
        return relative_energies(segments)
    return np.abs(np.fft.rfft(segments))


def fit_codebook(windows: Windows, labels: Labels, bag: BagSettings, *, seed: int) -> Array:
    """Return (codewords, descriptor): an equal share from each class, by k-means++."""
    from sklearn.cluster import KMeans
    from threadpoolctl import threadpool_limits

    segments = _segments(windows, bag)
    classes = np.unique(labels)
    rng = np.random.default_rng(seed)
    codebook = []
    with threadpool_limits(1):  # threads would add up the centres in a different order each time
        for label in classes:
            trials = np.flatnonzero(labels == label)
            shape = (len(trials), *segments.shape[1:3])
            total = int(np.prod(shape))
            drawn = rng.choice(total, min(total, _MAX_SEGMENTS), replace=False)
            trial, row, start = np.unravel_index(drawn, shape)
            descriptors = describe(segments[trials[trial], row, start], bag.transform)
            distinct = len(np.unique(descriptors.round(6), axis=0))
            size = min(max(1, bag.codewords // len(classes)), distinct)
            kmeans = KMeans(size, n_init=1, max_iter=30, random_state=seed).fit(descriptors)
            codebook.append(kmeans.cluster_centers_)
    return np.concatenate(codebook)


def histograms(windows: Windows, codebook: Array, bag: BagSettings) -> Array:
    """Return how often each channel's segments are nearest to each codeword, side by side."""
    half_norms = np.sum(codebook**2, axis=1) / 2
    counts = []
    for trial in _segments(windows, bag):  # one at a time, to keep the distances small in memory
        nearest = (describe(trial, bag.transform) @ codebook.T - half_norms).argmax(axis=-1)
        bins = nearest + len(codebook) * np.arange(len(trial))[:, None]
        counts.append(np.bincount(bins.ravel(), minlength=len(trial) * len(codebook)))
    return np.array(counts, dtype=np.float64)
