"""The extreme learning machine: its dip at M = N, pruning against growing, and a P300 recording."""

import time
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
from scipy import signal
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import KFold
from sklearn.preprocessing import RobustScaler
from threadpoolctl import threadpool_limits

from bci_online.config.load import load_config
from bci_online.decoding.base import Array, Labels
from bci_online.decoding.elm import Elm, draw_hidden, fit_elm, pruning_sizes, solve
from bci_online.decoding.fbcsp_elm import FbcspElm
from bci_online.decoding.folds import balanced_accuracy, inner_folds
from bci_online.decoding.lda import fit_lda
from bci_online.decoding.settings import ElmSettings
from bci_online.session.trials import read_trials
from benchmarks.set2b import data_folder
from benchmarks.table import as_table

Row = tuple[str, str]  # what was measured, and the result
Trials = tuple[Array, Labels]
Split = tuple[Trials, Trials]  # training, then test

TRAINING_TRIALS = 100
JUNK_FEATURES = 20
P300_RATE_HZ = 128


def junk_split(seed: int) -> Split:
    """Two features that tell the classes apart, among uniform ones that do not."""
    rng = np.random.default_rng(seed)
    labels = np.arange(TRAINING_TRIALS + 1000) % 2
    useful = rng.normal(0.25 + 0.5 * labels[:, None], 0.2, (len(labels), 2))
    features = np.hstack([useful, rng.random((len(labels), JUNK_FEATURES))])
    n = TRAINING_TRIALS
    return (features[:n], labels[:n]), (features[n:], labels[n:])


def motor_splits(data: Path) -> Iterator[Split]:
    """Each person's FBCSP features: sessions 1 to 3, then session 4."""
    config = load_config(overrides=["decoder.kind=fbcsp-elm"])
    for first in sorted(data.glob("*_ses-1.bdf")):
        paths = sorted(first.parent.glob(first.name.replace("ses-1", "ses-[1-4]")))
        *days, test = (read_trials(path, config) for path in paths)
        windows = np.concatenate([day.windows for day in days])
        labels = np.concatenate([day.labels for day in days])
        features = FbcspElm().fit(windows, labels).transform
        yield (features(windows), labels), (features(test.windows), test.labels)


def accuracy(elm: Elm, features: Array, labels: Labels) -> float:
    return balanced_accuracy(labels, elm.scores(features).argmax(axis=1))


def grow(features: Array, labels: Labels, settings: ElmSettings, *, seed: int) -> Elm:
    """Refit at each size that pruning passes through, on the same folds, and keep the best."""
    hidden = draw_hidden(features.shape[1], settings.nodes, np.random.default_rng(seed))
    folds = inner_folds(labels, purpose="Growing")

    def fitted(size: int, rows: np.ndarray | slice) -> Elm:
        layer = hidden.keep(np.arange(size))
        return solve(layer, features[rows], labels[rows], ridge=settings.ridge)

    def validation(size: int) -> float:
        return sum(accuracy(fitted(size, ~held), features[held], labels[held]) for held in folds)

    sizes = pruning_sizes(settings.nodes, settings.relevance_step)[::-1]
    return fitted(max(sizes, key=validation), slice(None))


def dip() -> Iterator[Row]:
    sizes, splits = (20, TRAINING_TRIALS, 1000), [junk_split(seed) for seed in range(30)]
    for ridge in (0, 1):
        means = [
            np.mean(
                [
                    accuracy(
                        fit_elm(*train, ElmSettings(nodes=size, ridge=ridge), seed=seed), *test
                    )
                    for seed, (train, test) in enumerate(splits, start=len(splits))
                ]
            )
            for size in sizes
        ]
        result = ", ".join(f"{mean:.3f}" for mean in means)
        yield f"Simulated, ridge {ridge}: accuracy with {sizes} nodes", result


def race(name: str, splits: Iterable[Split], *, ridge: float) -> Row:
    settings, results = ElmSettings(pruning="relevance", ridge=ridge), []
    for seed, (train, test) in enumerate(splits, start=100):
        for method in (fit_elm, grow):
            start = time.process_time()
            elm = method(*train, settings, seed=seed)
            results.append((time.process_time() - start, accuracy(elm, *test)))
    pruned, grown = np.reshape(results, (-1, 2, 2)).mean(axis=0)
    return (
        f"{name}, ridge {ridge:g}: pruned, grown",
        f"{pruned[1]:.3f}, {grown[1]:.3f}; {grown[0] / pruned[0]:.0f} times faster",
    )


def p300_trials(path: Path) -> Trials:
    """Return 0 to 0.75 s after each flash, causally filtered to 1-8 Hz and thinned to 16 Hz."""
    with np.load(path) as file:
        samples, codes = file["data"], file["stim"]
    band = signal.butter(2, (1, 8), "bandpass", fs=P300_RATE_HZ, output="sos")
    flashes = np.flatnonzero(codes)
    epochs = signal.sosfilt(band, samples, axis=0)[flashes[:, None] + np.arange(0, 96, 8)]
    return epochs.reshape(len(flashes), -1), (codes[flashes] == 2).astype(np.int64)


def p300(path: Path) -> Row:
    features, labels = p300_trials(path)
    machines = {
        "200 nodes": ElmSettings(nodes=200, ridge=0),
        "10,000": ElmSettings(nodes=10_000, ridge=0),
        "10,000 pruned": ElmSettings(
            nodes=10_000, ridge=0, pruning="relevance", relevance_step=500
        ),
    }
    areas: dict[str, list[float]] = {}
    for seed, (train, test) in enumerate(KFold(5).split(features)):
        scaled = RobustScaler().fit(features[train]).transform(features).clip(-3, 3) / 6 + 0.5
        fitting = scaled[train], labels[train]
        scores = {
            name: fit_elm(*fitting, settings, seed=seed).scores(scaled[test])
            for name, settings in machines.items()
        }
        scores["LDA"] = fit_lda(*fitting).probabilities(scaled[test])
        for name, score in scores.items():
            areas.setdefault(name, []).append(roc_auc_score(labels[test], score[:, 1]))
    means = (f"{np.mean(folds):.3f}" for folds in areas.values())
    return f"P300 AUC: {', '.join(areas)}", ", ".join(means)


def report() -> str:
    with threadpool_limits(1):
        splits = list(motor_splits(data_folder("bci-iv-2b")))
        rows = [*dip(), *(race("Set 2b", splits, ridge=ridge) for ridge in (0, 1))]
        rows.append(p300(data_folder("p300") / "subject_01_session_01.npz"))
    return as_table(rows, ("Measure", "Result"))
