"""What every decoder promises, tried on simulated windows in which each class has a rhythm."""

import copy
import io
from typing import Any

import numpy as np
from sklearn.base import clone

from bci_online.adaptation.adaptive import AdaptiveDecoder
from bci_online.adaptation.calibration import Session, train
from bci_online.adaptation.settings import AdaptationSettings, FeedbackSettings
from bci_online.decoding.base import Decoder
from bci_online.decoding.settings import DecoderSettings
from bci_online.storage import archive

RATE_HZ = 128.0


def simulated(n_bands: int, n_classes: int, *, seed: int, per_class: int = 16) -> Session:
    """Return 2 s windows of five channels, in which class k raises an 11 Hz rhythm in source k."""
    rng = np.random.default_rng(seed)
    pairs = [rng.permutation(n_classes) for _ in range(per_class)]
    labels, times = np.concatenate(pairs), np.arange(2 * RATE_HZ) / RATE_HZ
    sources = rng.normal(size=(len(labels), n_bands, 5, len(times)))
    phases = rng.uniform(0, 2 * np.pi, (len(labels), n_bands, 1))
    sources[np.arange(len(labels)), :, labels] += 3 * np.sin(2 * np.pi * 11 * times + phases)
    return (np.eye(5) + np.random.default_rng(0).normal(0, 0.15, (5, 5))) @ sources, labels


def check(part: type[Decoder], **settings: Any) -> None:
    """Train, store, load and decode with transport, for two classes and for three."""
    own = part.Settings.model_validate({k: v for k, v in settings.items() if k not in _SHARED})
    shared = DecoderSettings(**{k: v for k, v in settings.items() if k in _SHARED})

    class Section(DecoderSettings):  # so that a part need not be installed to be checked
        @property
        def part_settings(self) -> Any:
            return own

    values: dict[str, Any] = dict(shared) | {"kind": part.name}
    section = Section.model_construct(**values)
    for n_classes in (2, 3):
        _check_classes(part, section, n_classes)


_SHARED = set(DecoderSettings.model_fields)


def _check_classes(part: type[Decoder], section: DecoderSettings, n_classes: int) -> None:
    training, (windows, labels) = (simulated(len(part.bands_hz), n_classes, seed=n) for n in (1, 2))
    decoder, untouched = part.build(section, RATE_HZ), windows.copy()
    assert decoder.fit(*training) is decoder, "fit must return the decoder."
    assert list(decoder.classes_) == list(range(n_classes)), "classes_ must be the sorted labels."
    features = decoder.transform(windows)
    assert features.ndim == 2 and len(features) == len(windows), (
        f"transform must return (trials, features), not {features.shape}."
    )
    answers = decoder.classify(features)
    assert answers.shape == (len(windows), n_classes), "classify must return (trials, classes)."
    assert answers.min() >= 0 and np.allclose(answers.sum(axis=1), 1), (
        "classify must return probabilities that sum to 1."
    )
    accuracy = np.mean(answers.argmax(axis=1) == labels)
    assert accuracy >= 0.75, f"It gets only {accuracy:.0%} of trials with a plain rhythm right."
    assert np.array_equal(windows, untouched), "It must not change the windows that it is given."
    alone = [decoder.predict_proba(window[None])[0] for window in windows[:4]]
    assert np.allclose(alone, answers[:4], atol=1e-6), (
        "A trial must get the same answer alone as among others: a session has no later trials."
    )

    arrays = decoder.to_arrays()
    assert all(np.asarray(x).dtype.kind in "biuf" for x in arrays.values()), (
        "to_arrays must return arrays of numbers, since a model file holds no objects."
    )
    stored = archive.unpack(io.BytesIO(archive.pack({}, arrays)))[1]
    loaded = part.build(section, RATE_HZ).load_arrays(stored)
    assert np.allclose(loaded.predict_proba(windows), answers, atol=1e-9), (
        "load_arrays(to_arrays()) must give the same probabilities."
    )

    again, adaptation = clone(decoder), AdaptationSettings(warmup_trials=4 * n_classes)
    source = train(again, [training], adaptation)
    assert np.allclose(again.predict_proba(windows), answers, atol=1e-6), (
        "Training twice on the same trials must give the same decoder. Seed it."
    )
    before = copy.deepcopy(again.to_arrays())
    adaptive = AdaptiveDecoder(again, source, adaptation, FeedbackSettings())
    for window, label in zip(windows, labels.tolist(), strict=True):
        adaptive.decode(window, clean=True)
        adaptive.learn(label)
    for broken in (0 * windows[0], 1e4 * windows[0]):
        answer = adaptive.decode(broken, clean=False).probabilities
        assert np.isclose(answer.sum(), 1), "A flat or huge window must still get probabilities."
    assert all(np.array_equal(x, before[k], True) for k, x in again.to_arrays().items()), (
        "Decoding must not change the decoder."
    )
