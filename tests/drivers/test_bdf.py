import tempfile
from pathlib import Path

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bci_online.streaming.events import TriggerDetector
from drivers.errors import InputError
from drivers.files.bdf_format import MISSING_UV, RECORD_COUNT_AT, Layout
from drivers.files.bdf_writer import BdfWriter
from drivers.files.formats import read_recording
from drivers.files.mne_formats import read_with_mne
from drivers.source import Marker
from tests.signals import Signal


def made_up(n_samples, rate_hz=256, **more):
    rng = np.random.default_rng(n_samples)
    data = (rng.integers(-8_000_000, 8_000_000, (3, n_samples)) / 32).astype(np.float32)
    status = rng.integers(0, 1 << 24, n_samples).astype(np.int32)
    return Signal(data, status, ("C3", "C4", "EXG1"), rate_hz, **more)


texts = st.text(st.characters(codec="utf-8", min_codepoint=32), min_size=1, max_size=30)


@given(st.integers(1, 700), st.sampled_from([128, 160, 250, 500.5, 2048]), st.data())
def test_samples_status_markers_and_gaps_come_back_exactly(n_samples, rate_hz, draws):
    samples = st.integers(0, n_samples - 1)
    markers = sorted(draws.draw(st.dictionaries(samples, texts, max_size=12)).items())
    gaps = draws.draw(st.dictionaries(samples, st.integers(1, 10**6), max_size=4))
    written = made_up(n_samples, rate_hz, markers=tuple(Marker(*m) for m in markers), gaps=gaps)
    with tempfile.TemporaryDirectory() as folder:
        read = Signal.read(written.write(Path(folder) / "eeg.bdf"))
    np.testing.assert_array_equal(read.data, written.data)
    np.testing.assert_array_equal(read.status, written.status)
    assert (read.markers, read.gaps, read.channels) == (written.markers, gaps, written.channels)
    assert read.rate_hz == pytest.approx(rate_hz)


def test_mne_reads_the_same_volts_and_sees_the_gap(tmp_path):
    written = made_up(512, markers=(Marker(128, "año"),), gaps={256: 40})
    raw = mne.io.read_raw_bdf(written.write(tmp_path / "eeg.bdf"), verbose="error")
    np.testing.assert_allclose(raw.get_data()[:3] * 1e6, written.data, atol=1e-6)
    notes = list(zip(raw.annotations.onset, raw.annotations.description, strict=True))
    assert notes == [(0.5, "año"), (1.0, "BAD_gap 40 samples lost")]


@pytest.mark.parametrize("released", [False, True])
def test_our_reader_and_mne_agree_on_our_files(tmp_path, released):
    markers = (Marker(0, "b"), Marker(0, "a"), Marker(699, "año"))
    path = made_up(700, markers=markers, gaps={256: 40}).write(tmp_path / "eeg.bdf")
    if released:
        path = Path(__file__).parents[1] / "compatibility/v1/session/eeg.bdf"
    ours, theirs = read_recording(path), read_with_mne(path, ".bdf", Layout.read(path))
    assert (ours.info, ours.markers, ours.gaps) == (theirs.info, theirs.markers, theirs.gaps)
    assert ours.fingerprint() == theirs.fingerprint()
    for span in ((0, ours.n_samples), (5, 6), (127, 385), (128, 256)):
        for mine, other in zip(ours.read(*span), theirs.read(*span), strict=True):
            np.testing.assert_array_equal(mine, other, strict=True)


def test_a_marker_that_mne_would_tie_to_a_channel_stays_whole(tmp_path):
    markers = (Marker(9, "left@@C3"),)
    assert Signal.read(made_up(64, markers=markers).write(tmp_path / "eeg.bdf")).markers == markers


def test_a_file_of_ours_that_an_editor_rescaled_is_read_in_its_new_unit(tmp_path):
    written = made_up(256, markers=(Marker(9, "left"),))
    path = written.write(tmp_path / "eeg.bdf")
    path.write_bytes(path.read_bytes().replace(b"uV      ", b"mV      ", 3))
    read = Signal.read(path)
    np.testing.assert_allclose(read.data, 1000 * written.data, rtol=1e-6)
    assert read.markers == written.markers


def test_a_marker_cannot_pass_for_a_gap_or_the_end(tmp_path):
    forged = (Marker(1, "BAD_padding"), Marker(2, "BAD_gap 5 samples lost"), Marker(3, "a\x14b\0"))
    read = Signal.read(made_up(256, markers=forged).write(tmp_path / "eeg.bdf"))
    assert (read.data.shape[1], read.gaps, len(read.markers)) == (256, {}, 3)


def test_nan_and_huge_values_are_stored_at_the_rails(tmp_path):
    written = made_up(64)
    written.data[0, :3] = np.nan, -1e9, np.inf
    read = Signal.read(written.write(tmp_path / "eeg.bdf"))
    assert read.data[0, :3].tolist() == [MISSING_UV, MISSING_UV, 262143]


def test_a_file_opens_in_mne_before_its_first_record_and_claims_no_samples(tmp_path):
    path, signal = tmp_path / "eeg.bdf", made_up(128)
    with BdfWriter(path, signal.info) as writer:
        raw = mne.io.read_raw_bdf(path, preload=True, verbose="error")
        assert (raw.annotations.description.tolist(), raw.annotations.onset) == (["BAD_padding"], 0)
        assert not Layout.read(path).holds_samples()
        with pytest.raises(InputError, match="holds no samples"):
            Signal.read(path)
        writer.write(*signal.blocks())
        assert Layout.read(path).holds_samples()
        np.testing.assert_array_equal(Signal.read(path).data, signal.data)


def test_an_existing_file_is_never_replaced(tmp_path):
    (path := tmp_path / "eeg.bdf").write_text("yesterday")
    with pytest.raises(FileExistsError):
        made_up(64).write(path)
    assert path.read_text() == "yesterday"


@pytest.mark.parametrize("count", [b"-1      ", b"4       "])
def test_an_unclosed_or_cut_file_gives_every_whole_record_and_a_warning(tmp_path, caplog, count):
    path = made_up(512).write(tmp_path / "eeg.bdf")
    content = bytearray(path.read_bytes())
    content[RECORD_COUNT_AT : RECORD_COUNT_AT + 8] = count
    path.write_bytes(content[:-100])
    np.testing.assert_array_equal(Signal.read(path).data, made_up(512).data[:, :384])
    assert "Reading all 3 whole records" in caplog.text


def test_status_with_the_eegs_gain_in_its_header_gives_the_same_events(tmp_path):
    written = made_up(256)
    written.status[:] = 0x980000
    written.status[100:110] |= 7
    path = written.write(tmp_path / "eeg.bdf")
    content, n_signals = bytearray(path.read_bytes()), len(Layout.read(path).labels)
    for field_at, value in ((96, b"uV      "), (104, b"-262144 "), (112, b"262143  ")):
        at = 256 + field_at * n_signals + 8 * 3
        content[at : at + 8] = value
    path.write_bytes(content)
    assert TriggerDetector().push(Signal.read(path).status, 0) == [(100, 7)]
