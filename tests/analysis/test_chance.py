"""Calibration's test of chance, on answers that really are cross-validated."""

import numpy as np
import pytest
from scipy.stats import fisher_exact

from bci_online import calibrate
from bci_online.analysis.report import write_calibration_report
from bci_online.decoding.chance import chance_threshold, cross_validated_threshold
from tests.analysis.visit_data import Page, planted


def cross_validated_noise(counts, rng):
    """Return the confusion of a nearest-mean classifier on noise, over five folds."""
    labels = np.repeat(np.arange(len(counts)), counts)
    features, folds = rng.standard_normal((len(labels), 10)), np.arange(len(labels)) % 5
    confusion = np.zeros((len(counts), len(counts)), int)
    for held in (folds == fold for fold in range(5)):
        means = [features[~held & (labels == k)].mean(axis=0) for k in range(len(counts))]
        answers = ((features[held, None] - means) ** 2).sum(axis=2).argmin(axis=1)
        np.add.at(confusion, (labels[held], answers), 1)
    return confusion


def passes(confusion):
    return np.trace(confusion) / np.sum(confusion) > cross_validated_threshold(confusion)


@pytest.mark.parametrize("counts", [(60, 60), (90, 15)])
def test_noise_passes_in_at_most_one_calibration_of_twenty(counts):
    rng = np.random.default_rng(0)
    tables = [cross_validated_noise(counts, rng) for _ in range(1000)]
    assert 0.01 <= np.mean([passes(table) for table in tables]) <= 0.05
    if counts == (60, 60):
        assert (
            np.mean([table.trace() / 120 > chance_threshold(counts, 2) for table in tables]) > 0.06
        )


@pytest.mark.parametrize(
    ("confusion", "verdict"),
    [
        ([[80, 0], [20, 0]], False),  # always the commoner class
        ([[60, 20], [5, 15]], True),  # both classes at 75%, which is below the commoner's share
        ([[4, 0], [0, 4]], True),  # the fewest trials that calibration takes
        ([[60, 0, 0], [10, 0, 0], [10, 0, 0]], False),
        ([[36, 12, 12], [2, 6, 2], [2, 2, 6]], True),
        ([[8, 6, 6], [6, 8, 6], [6, 6, 8]], False),
    ],
)
def test_unbalanced_classes_are_neither_flattered_nor_failed(confusion, verdict):
    assert passes(confusion) == verdict


def test_with_two_classes_it_is_fishers_exact_test():
    for table in np.random.default_rng(0).integers(1, 30, (100, 2, 2)):
        assert passes(table) == (fisher_exact(table, "greater").pvalue <= 0.018)


def test_calibration_and_its_report_use_it(tmp_path):
    recording = planted(tmp_path / "day.bdf", 0, opposite=0, trials=60)
    model = calibrate(recording)
    threshold = model.calibration.chance_threshold
    assert threshold == cross_validated_threshold(model.calibration.confusion)
    assert threshold > chance_threshold(model.calibration.trials.values(), 2)
    text = Page(write_calibration_report(model, tmp_path / "c.html", [recording])).text
    assert f"{round(100 * threshold, 1):g}% chance threshold" in text
