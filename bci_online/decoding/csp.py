"""Common spatial patterns (Ramoser et al. 2000; Blankertz et al. 2008)."""

import numpy as np

from bci_online.decoding.base import Array, Labels, Windows
from drivers.errors import InputError

# Directions this much weaker than the best are rounding noise: average reference, copied channel.
RANK_TOLERANCE = 1e-9
FILTER_BANK_HZ = ((0.5, 4.0), (4.0, 8.0), (8.0, 12.0), (12.0, 20.0), (20.0, 30.0), (30.0, 45.0))


def covariances(windows: Array) -> Array:
    """Return (..., channels, channels) for zero-mean (..., channels, samples)."""
    return windows @ windows.swapaxes(-1, -2) / windows.shape[-1]


def fit_csp(trial_covariances: Array, labels: Labels, *, n_filters: int, shrinkage: float) -> Array:
    """Return (filters, channels), most discriminative first; fewer when the rank is lower.

    Filters solve `C_k w = lambda (sum_k C_k) w` inside the span of the data, after each class
    covariance is shrunk toward a multiple of the identity. With two classes they are ranked by
    `|lambda - 1/2|`; with more, the classes take turns to give their best against the rest.
    """
    means = np.stack([trial_covariances[labels == k].mean(axis=0) for k in np.unique(labels)])
    power, directions = np.linalg.eigh(means.mean(axis=0))
    if not power[-1] > 0:
        raise InputError("Every channel is flat in the chosen band. Check [signal] and the cap.")
    basis = directions[:, power > RANK_TOLERANCE * power[-1]]
    rank = basis.shape[1]
    means = basis.T @ means @ basis
    level = np.trace(means, axis1=1, axis2=2)[:, None, None] / rank
    means = (1 - shrinkage) * means + shrinkage * level * np.eye(rank)

    power, directions = np.linalg.eigh(means.sum(axis=0))
    whitener = directions / np.sqrt(power)
    ranked = []
    for mean in means[:1] if len(means) == 2 else means:
        share, rotation = np.linalg.eigh(whitener.T @ mean @ whitener)
        share = share.clip(1e-12, 1 - 1e-12)
        contrast = np.abs(np.log(share * (len(means) - 1) / (1 - share)))
        ranked.append((basis @ whitener @ rotation[:, np.argsort(-contrast)]).T)
    in_turn = np.stack(ranked, axis=1).reshape(-1, basis.shape[0])
    return in_turn[: min(n_filters, rank)]


def fit_filter_bank(windows: Windows, labels: Labels, *, n_filters: int, shrinkage: float) -> Array:
    """Return one CSP per band, (bands, filters, channels)."""
    banks = [
        fit_csp(covariances(windows[:, band]), labels, n_filters=n_filters, shrinkage=shrinkage)
        for band in range(windows.shape[1])
    ]
    return np.stack([bank[: min(map(len, banks))] for bank in banks])


def mean_power(components: Windows) -> Array:
    """Return (trials, bands x filters)."""
    power = np.einsum("...t,...t->...", components, components) / components.shape[-1]
    return power.reshape(len(components), -1)


def log_power(components: Windows) -> Array:
    """Return the log-variance of band-passed components; finite even when they are flat.

    It is `log(mean_t x_t^2)`, from (trials, bands, filters, samples) to (trials, bands x filters).
    """
    return np.log(np.maximum(mean_power(components), 1e-30))
