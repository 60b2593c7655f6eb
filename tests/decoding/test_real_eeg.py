import pytest

from bci_online import load_config, replay
from bci_online.session.calibration import fit_model, read_sessions
from bci_online.storage.model import save_model


# The deep ConvNet trains for too long to be here; benchmarks/decoders.py measures it.
@pytest.mark.parametrize(
    ("kind", "floor"),
    [
        ("fbcsp-lda", 0.85),
        ("fbcsp-elm", 0.85),
        ("shallow-convnet", 0.85),
        ("dwt-forest", 0.75),
        ("bag-of-features", 0.75),
    ],
)
def test_a_model_of_three_days_decodes_the_fourth(kind, floor, data, tmp_path):
    if "convnet" in kind:
        pytest.importorskip("torch", reason="training a ConvNet needs the deep extra")
    *days, test = (data / "bci-iv-2b" / f"sub-04_ses-{n}.bdf" for n in range(1, 5))
    config = load_config(overrides=[f"decoder.kind={kind}"])
    sessions, bad_channels = read_sessions(days, config)
    save_model(fit_model(sessions, config, bad_channels, cross_validate=False), tmp_path / "model")
    assert replay(test, tmp_path / "model", tmp_path / "session")["accuracy"] >= floor
