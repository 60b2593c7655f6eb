"""Windows in which each class has a source of its own, at 128 Hz."""

import numpy as np


def make_windows(n_classes=2, *, per_class=16, bands=1, channels=5, samples=192, seed=0):
    rng = np.random.default_rng(seed)
    labels = np.arange(n_classes * per_class) % n_classes
    sources = rng.normal(size=(len(labels), bands, channels, samples))
    phases = rng.uniform(0, 2 * np.pi, (len(labels), bands, 1))
    rhythm = np.sin(2 * np.pi * 11 * np.arange(samples) / 128 + phases)
    sources[np.arange(len(labels)), :, labels] += 3 * rhythm
    head = np.eye(channels) + np.random.default_rng(99).normal(0, 0.15, (channels, channels))
    return head @ sources, labels
