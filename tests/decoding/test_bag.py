import logging

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from sklearn.naive_bayes import MultinomialNB

from bci_online.decoding import bag_of_features
from bci_online.decoding.bag_of_features import BagOfFeatures
from bci_online.decoding.genetic import search_bag
from bci_online.decoding.settings import BagSettings, SearchSettings
from drivers.errors import InputError
from tests.decoding.signals import make_windows


def searching(jobs):
    search = SearchSettings(enabled=True, population=4, generations=2, jobs=jobs)
    return BagOfFeatures(BagSettings(transform="dwt", codewords=2), search)


def small_trials():
    return make_windows(3, per_class=4, channels=3, samples=40)  # the start does badly on these


def test_features_count_each_channels_nearest_codewords():
    windows, labels = make_windows(3, per_class=4)
    decoder = BagOfFeatures(BagSettings(codewords=12)).fit(windows, labels)
    assert len(decoder.codebook_) == 12
    expected = []
    for channel in windows[0, 0]:
        spectra = [abs(np.fft.rfft(channel[at : at + 40])) for at in range(0, 192 - 39, 8)]
        expected += [*np.bincount(cdist(spectra, decoder.codebook_).argmin(axis=1), minlength=12)]
    assert decoder.transform(windows)[0].tolist() == expected


def test_decisions_are_those_of_multinomial_naive_bayes():
    windows, labels = make_windows(3, per_class=4)
    noise = np.random.default_rng(1).normal(size=(40, *windows.shape[1:]))
    decoder = BagOfFeatures().fit(windows, labels)
    reference = MultinomialNB().fit(decoder.transform(windows), labels)
    assert decoder.predict(noise).tolist() == reference.predict(decoder.transform(noise)).tolist()


def test_a_window_shorter_than_a_segment_is_refused():
    with pytest.raises(InputError, match=r"32 samples.*segment_samples"):
        BagOfFeatures().fit(*make_windows(samples=32))


def test_the_search_climbs_to_a_known_peak_within_its_bounds_and_reports_progress(caplog):
    met = []

    def score(bag):
        met.append(bag)
        return (bag.transform == "dwt") - abs(bag.segment_samples - 70) / 100 - bag.codewords / 1000

    settings = SearchSettings(jobs=1, generations=15)
    with caplog.at_level(logging.INFO, "bci_online"):
        best = search_bag(score, BagSettings(), settings, window_samples=96, seed=0)
    assert best.transform == "dwt" and abs(best.segment_samples - 70) <= 5 and best.codewords < 60
    assert all(8 <= bag.step_samples <= bag.segment_samples <= 96 for bag in met)
    assert len(met) == len(set(met))
    assert "generation 15 of at most 15" in caplog.text


def test_a_search_that_stalls_ends_early_and_keeps_its_start(caplog):
    settings = SearchSettings(jobs=1, population=8, stall_generations=3)
    with caplog.at_level(logging.INFO, "bci_online"):
        best = search_bag(lambda bag: 0.5, BagSettings(), settings, window_samples=256, seed=0)
    assert best == BagSettings()
    assert "generation 3 of" in caplog.text and "generation 5 of" not in caplog.text


def test_two_processes_find_what_one_finds_and_the_model_keeps_it():
    windows, labels = small_trials()
    one, two = (searching(jobs).fit(windows, labels) for jobs in (1, 2))
    loaded = searching(1).load_arrays(two.to_arrays())
    assert one.bag_ == loaded.bag_ != one.bag
    np.testing.assert_array_equal(one.predict_proba(windows), loaded.predict_proba(windows))


def test_no_candidate_is_scored_on_a_trial_that_it_was_fitted_on(monkeypatch):
    fitted, scored = [], []
    fit_codebook, predict = bag_of_features.fit_codebook, BagOfFeatures.predict

    def note_fit(windows, *others, **options):
        fitted.append(set(windows[:, 0, 0, 0]))
        return fit_codebook(windows, *others, **options)

    def note_scoring(self, windows):
        scored.append(set(windows[:, 0, 0, 0]))
        return predict(self, windows)

    monkeypatch.setattr(bag_of_features, "fit_codebook", note_fit)
    monkeypatch.setattr(BagOfFeatures, "predict", note_scoring)
    searching(1).fit(*small_trials())
    assert scored and all(a.isdisjoint(b) for a, b in zip(fitted[:-1], scored, strict=True))
