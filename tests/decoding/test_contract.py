"""What every kind of decoder promises."""

from functools import cache

import numpy as np
import pytest
from sklearn.base import clone, is_classifier

from bci_online.adaptation.adaptive import AdaptiveDecoder
from bci_online.adaptation.calibration import train
from bci_online.adaptation.settings import AdaptationSettings, FeedbackSettings
from bci_online.contracts import check_part
from bci_online.decoding.settings import DecoderSettings
from bci_online.storage import archive
from drivers.parts import registry
from tests.decoding.signals import make_windows

QUICK = {"forest": {"trees": 20}, "convnet": {"epochs": 8, "batch_trials": 12}}
VARIANTS = {kind: {"kind": kind} for kind in registry.names("decoder")} | {
    "pruned-elm": {"kind": "fbcsp-elm", "elm": {"pruning": "both"}},
    "som-forest": {
        "kind": "dwt-forest",
        "forest": {"trees": 20, "selection": "som", "map_side": 2},
    },
    "wavelet-bag": {"kind": "bag-of-features", "bag": {"transform": "dwt", "codewords": 12}},
    "cropped-convnet": {
        "kind": "shallow-convnet",
        "convnet": {**QUICK["convnet"], "training": "cropped"},
    },
}

pytestmark = pytest.mark.parametrize("variant", VARIANTS)


def build(variant):
    if "convnet" in variant:
        pytest.importorskip("torch", reason="training a ConvNet needs the deep extra")
    return DecoderSettings(**QUICK | VARIANTS[variant]).build(128.0)


def trials(variant, n_classes, **options):
    bands = min(2, len(build(variant).bands_hz))
    return make_windows(n_classes, bands=bands, **options)


@cache
def trained(variant, n_classes=3):
    decoder = build(variant)
    return decoder, train(decoder, [trials(variant, n_classes)], AdaptationSettings())


def test_it_is_a_scikit_learn_classifier_that_the_config_can_name(variant):
    decoder = trained(variant)[0]
    copy = clone(decoder)
    assert is_classifier(copy) and not hasattr(copy, "classes_")
    assert copy.set_params(**decoder.get_params()).get_params() == build(variant).get_params()
    assert decoder.name == VARIANTS[variant]["kind"]


@pytest.mark.parametrize("n_classes", [2, 3])
def test_it_learns_two_and_more_classes(variant, n_classes):
    decoder = trained(variant, n_classes)[0]
    windows, labels = trials(variant, n_classes, seed=1)
    probabilities = decoder.predict_proba(windows)
    assert probabilities.shape == (len(labels), n_classes) and probabilities.min() >= 0
    np.testing.assert_allclose(probabilities.sum(axis=1), 1)
    assert decoder.score(windows, labels) >= 0.85


def test_the_same_seed_gives_the_same_decoder_whatever_the_classes_are_called(variant):
    windows, labels = trials(variant, 3)
    names = np.array(["down", "left", "up"])
    first, second = trained(variant)[0], build(variant).fit(windows, names[labels])
    np.testing.assert_array_equal(first.predict_proba(windows), second.predict_proba(windows))
    np.testing.assert_array_equal(names[first.predict(windows)], second.predict(windows))


def test_saving_and_loading_changes_no_probability(variant, tmp_path):
    decoder, windows = trained(variant)[0], trials(variant, 3, seed=1)[0]
    (tmp_path / "model").write_bytes(archive.pack({}, decoder.to_arrays()))
    loaded = build(variant).load_arrays(archive.unpack(tmp_path / "model")[1])
    np.testing.assert_array_equal(loaded.predict_proba(windows), decoder.predict_proba(windows))


def test_a_trial_is_decided_alike_alone_and_among_others(variant):
    decoder, windows = trained(variant)[0], trials(variant, 3, seed=1)[0][:6]
    alone = [decoder.predict_proba(window[None])[0] for window in windows]
    np.testing.assert_allclose(alone, decoder.predict_proba(windows), atol=1e-9)


def test_transport_sits_between_the_features_and_the_fixed_classifier(variant):
    decoder, source = trained(variant)
    windows, labels = trials(variant, 3, seed=1)
    before = decoder.predict_proba(windows)
    adaptive = AdaptiveDecoder(
        decoder, source, AdaptationSettings(warmup_trials=12), FeedbackSettings()
    )
    answers = []
    for window, label in zip(windows, labels, strict=True):
        answers.append(adaptive.decode(window, clean=True))
        adaptive.learn(label)
    last = answers[-1]
    np.testing.assert_allclose(last.features, decoder.transform(windows[-1:])[0], atol=1e-9)
    assert not np.allclose(last.moved, last.features)
    np.testing.assert_allclose(last.probabilities, decoder.classify(last.moved[None])[0])
    assert np.mean([answer.label for answer in answers[12:]] == labels[12:]) >= 0.8
    np.testing.assert_array_equal(decoder.predict_proba(windows), before)


def test_it_learns_from_an_average_reference_with_a_flat_and_a_copied_channel(variant):
    def deficient(windows, labels):
        referenced = windows - windows.mean(axis=2, keepdims=True)
        extra = [0 * windows[:, :, :1], referenced[:, :, :1]]
        return np.concatenate([referenced, *extra], axis=2), labels

    decoder = build(variant).fit(*deficient(*trials(variant, 2)))
    assert decoder.score(*deficient(*trials(variant, 2, seed=1))) >= 0.85


def test_a_dead_cap_still_gives_probabilities(variant):
    silence = 0 * trials(variant, 3)[0][:1]
    np.testing.assert_allclose(trained(variant)[0].predict_proba(silence).sum(), 1)


def test_it_passes_the_checks_that_a_labs_decoder_gets(variant):
    build(variant)
    keys = QUICK | VARIANTS[variant]
    check_part(registry.find("decoder", keys.pop("kind")), **keys)
