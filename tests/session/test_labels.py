"""`source.channels` through whole commands: which labels a session, its report and export get."""

import shutil

import mne
import numpy as np
import pytest

from bci_online import calibrate, replay
from bci_online.analysis.report.recording import Recording
from bci_online.simulation.participant import Participant
from bci_online.simulation.recordings import simulate_recording
from bci_online.storage.session_folder import SessionFolder
from drivers.biosemi.caps import CAPS
from drivers.errors import InputError
from tests.drivers.lab_streams import amplifier, counted, markers, write_xdf
from tests.signals import Signal, stored_outcomes

BANKS = CAPS["biosemi256"]
CAP = ["source.channels=biosemi16"]


def as_xdf(signal, path, labels):
    stamps = counted(signal.data.shape[1] / signal.rate_hz, signal.rate_hz)
    cues = markers((signal.status[signal.cue_samples] & 0xFF).tolist(), stamps[signal.cue_samples])
    eeg = amplifier(stamps, signal.rate_hz, labels=labels, values=signal.data.T)
    return write_xdf(path, eeg, cues)


@pytest.fixture(scope="module")
def banked(days, tmp_path_factory):
    """The second day as ActiView saves it by default, with the labels A1 to A16."""
    path = tmp_path_factory.mktemp("banked") / "actiview.bdf"
    Signal.read(days[1]).but(channels=BANKS[:16]).write(path)
    path.write_bytes(path.read_bytes().replace(b"bci-online", b"ActiView  ", 1))
    return path


def test_the_starter_assumes_no_cap_for_a_stream(tmp_path):
    participant, classes = Participant(cap="biosemi128", rate_hz=128), {"left": 1, "right": 2}
    day = simulate_recording(tmp_path / "day.bdf", participant, classes=classes, n_trials=6)
    signal = Signal.read(day)
    replay(as_xdf(signal, tmp_path / "128.xdf", BANKS[:128]), "starter", tmp_path / "out")
    assert SessionFolder(tmp_path / "out").model().plan.channels[4:7] == ("D19", "A1", "B22")
    unlabelled = as_xdf(signal.but(data=signal.data[:64]), tmp_path / "64.xdf", [""] * 64)
    with pytest.raises(InputError, match="no electrode over the motor cortex"):
        replay(unlabelled, "starter", tmp_path / "refused")


def test_a_cap_relabels_another_programs_file_and_its_export(days, trained, banked, tmp_path, cli):
    with pytest.raises(InputError, match=r"has no channel Fp1.*source\.channels"):
        replay(banked, trained, tmp_path / "refused")
    replay(banked, trained, tmp_path / "banked", overrides=CAP)
    replay(days[1], trained, tmp_path / "named")
    assert stored_outcomes(tmp_path / "banked") == stored_outcomes(tmp_path / "named")
    assert cli("export", tmp_path / "banked", "--bids", tmp_path / "bids")[0] == 0
    raw = mne.io.read_raw(next((tmp_path / "bids").rglob("*.bdf")), verbose="error")
    assert tuple(raw.ch_names[:16]) == CAPS["biosemi16"]
    np.testing.assert_allclose(raw.get_data()[:16] * 1e6, Signal.read(banked).data, atol=1e-6)


def test_labels_that_a_config_or_a_model_names_are_kept(banked, tmp_path):
    assert calibrate(banked, overrides=CAP).plan.channels == CAPS["biosemi16"]
    model = calibrate(banked, out=tmp_path / "m.bci", overrides=[*CAP, "signal.exclude=[A1]"])
    assert model.plan.channels == BANKS[1:16]


def test_a_sessions_file_is_read_again_with_the_labels_that_it_had(banked, tmp_path):
    calibrate(banked, out=tmp_path / "m.bci")
    replay(shutil.copy(banked, tmp_path), tmp_path / "m.bci", tmp_path / "out", overrides=CAP)
    assert Recording.of(SessionFolder(tmp_path / "out")).file.info.channels == BANKS[:16]


def test_a_models_list_yields_to_declared_sites_unless_told_not_to(days, tmp_path, caplog):
    signal, sites = Signal.read(days[1]), CAPS["biosemi16"]
    calibrate(days[0], out=tmp_path / "m.bci", overrides=[f"source.channels={list(sites)}"])
    stream = as_xdf(signal, tmp_path / "reversed.xdf", sites[::-1])
    for force, labels in (("false", sites[::-1]), ("true", sites)):
        keys = [f"source.overrule_labels={force}"]
        replay(stream, tmp_path / "m.bci", tmp_path / force, overrides=keys)
        folder = SessionFolder(tmp_path / force)
        assert folder.description().channels == Recording.of(folder).file.info.channels == labels
    assert caplog.text.count("set source.overrule_labels = true") == 1
