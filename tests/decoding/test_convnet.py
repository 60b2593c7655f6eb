import sys

import numpy as np
import pytest

from bci_online.decoding.architectures import ARCHITECTURES
from bci_online.decoding.convnet import ConvNet
from bci_online.decoding.settings import ConvNetSettings
from drivers.errors import InputError
from tests.decoding.signals import make_windows

torch = pytest.importorskip("torch", reason="training a ConvNet needs the deep extra")
from bci_online.decoding.convnet_training import tied_loss, train  # noqa: E402

WINDOWS, LABELS = make_windows(3, per_class=4, samples=170)


@pytest.mark.parametrize("depth", ARCHITECTURES)
@pytest.mark.parametrize(("training", "samples"), [("whole", 170), ("cropped", 160)])
def test_numpy_gives_the_answers_of_the_torch_network(depth, training, samples):
    shape, settings = ARCHITECTURES[depth], ConvNetSettings(training=training, epochs=3)
    positions = shape.positions(samples)
    network = train(shape, WINDOWS[:, 0], LABELS, settings, positions=positions, seed=0).cpu()
    with torch.no_grad():
        logits = network(torch.tensor(WINDOWS[:, 0], dtype=torch.float32))
    ours = ConvNet(depth, settings).fit(WINDOWS, LABELS).predict_proba(WINDOWS)
    np.testing.assert_allclose(ours, logits.mean(dim=2).softmax(dim=1), atol=1e-5)
    assert np.ptp(ours, axis=0).max() > 1e-3


@pytest.mark.parametrize("depth", ARCHITECTURES)
def test_dense_predictions_are_those_of_the_crops_one_by_one(depth):
    shape, settings = ARCHITECTURES[depth], ConvNetSettings(training="cropped", epochs=2)
    network = train(shape, WINDOWS[:, 0], LABELS, settings, positions=1, seed=0).cpu()
    x = torch.tensor(WINDOWS[:2, 0], dtype=torch.float32)
    with torch.no_grad():
        dense = network(x)
        network.dense = False
        crops = [network(crop) for crop in x.unfold(2, shape.min_samples, 1).unbind(2)]
    np.testing.assert_allclose(dense, torch.cat(crops, dim=2), atol=1e-5)


def test_the_loss_ties_neighbouring_crops():
    chances = torch.tensor([[[0.5, 0.25], [0.5, 0.75]]])  # one trial, two classes, two crops
    with_label = -(np.log(0.5) + np.log(0.25)) / 2
    with_neighbour = -(0.25 * np.log(0.5) + 0.75 * np.log(0.5))
    loss = tied_loss(chances.log(), torch.tensor([0]), torch.ones(2))
    assert loss.item() == pytest.approx(with_label + with_neighbour)


def test_without_torch_training_names_the_extra_and_a_trained_network_still_runs(monkeypatch):
    trained = ConvNet(convnet=ConvNetSettings(epochs=1)).fit(WINDOWS, LABELS)
    expected = trained.predict_proba(WINDOWS)
    monkeypatch.setitem(sys.modules, "torch", None)
    monkeypatch.setitem(sys.modules, "bci_online.decoding.convnet_training", None)
    with pytest.raises(InputError, match=r"needs torch.*\[deep\]"):
        ConvNet().fit(WINDOWS, LABELS)
    loaded = ConvNet().load_arrays(trained.to_arrays())
    np.testing.assert_array_equal(loaded.predict_proba(WINDOWS), expected)


@pytest.mark.parametrize(
    ("decoder", "message"),
    [
        (ConvNet("deep"), r"at least 1\.18 s, not 1\.00 s"),
        (ConvNet("shallow", ConvNetSettings(training="cropped")), "crop_s between 0.49 s"),
    ],
)
def test_a_window_that_is_too_short_is_refused_without_any_data(decoder, message):
    with pytest.raises(InputError, match=message):
        decoder.check(128)
