"""The recording under a stalled disk, a flood of markers and a crash."""

import shutil

import mne
import numpy as np
import pytest

from bci_online.storage.parts import read_session
from bci_online.storage.recorder import Recorder
from bci_online.streaming.ring import RingBuffer
from bci_online.streaming.worker import Worker
from drivers.files.bdf_format import Layout
from drivers.files.bdf_writer import BdfWriter
from drivers.files.recording import read_recording
from drivers.source import Marker
from tests.signals import Signal


def counting(n_samples, rate_hz=256, **more):
    """Each sample holds its own index."""
    data = np.tile(np.arange(n_samples, dtype=np.float32), (3, 1))
    return Signal(data, np.zeros(n_samples, np.int32), ("C3", "Cz", "C4"), rate_hz, **more)


def as_a_kill_leaves_it(signal, folder, *, secure=False):
    (folder / "open").mkdir()
    with BdfWriter(folder / "open/eeg.bdf", signal.info) as writer:
        for block in signal.blocks(range(0, signal.data.shape[1], 16)):
            writer.write(block)
        if secure:
            writer.secure()
        return shutil.copytree(folder / "open", folder / "killed") / "eeg.bdf"


def test_markers_of_a_stretch_that_the_disk_missed_stay_with_its_gap(tmp_path):
    signal = counting(6000, markers=tuple(Marker(at, str(at)) for at in range(50, 6000, 100)))
    ring = RingBuffer(signal.info, capacity=1024)
    recorder = Recorder(tmp_path / "eeg.bdf", signal.info, ring)
    first, *stalled = signal.blocks([512, *range(1024, 6000, 512)])
    ring.write(first)
    recorder._write(recorder._reader.read(0))
    for block in stalled:
        ring.write(block)
    ring.close()
    recorder.run()
    stored = Signal.read(tmp_path / "eeg.bdf")
    assert stored.gaps == {512: 6000 - 512 - 1024}
    assert [marker.text for marker in stored.markers] == [marker.text for marker in signal.markers]
    for sample, text in stored.markers:
        was_lost = 512 <= int(text) < 6000 - 1024
        assert sample == 512 if was_lost else stored.data[0, sample] == int(text)


@pytest.mark.parametrize("rate_hz", [128, 250, 2048])
def test_sixty_markers_a_second_are_in_the_file_when_it_is_killed(tmp_path, rate_hz):
    texts = (f'{{"frame": {n}, "x": 0.123456, "y": 0.654321}}' for n in range(1200))
    markers = tuple(Marker(n * rate_hz // 60, text) for n, text in enumerate(texts))
    path = as_a_kill_leaves_it(counting(20 * rate_hz, rate_hz, markers=markers), tmp_path)
    stored = mne.io.read_raw_bdf(path, verbose="error").annotations.description
    assert stored.tolist() == [marker.text for marker in markers]


def test_markers_too_many_or_too_long_for_the_file_survive_beside_it(tmp_path):
    markers = (Marker(3, "é" * 900), *(Marker(n, f"{n} " + "x" * 200) for n in range(4, 1024)))
    path = as_a_kill_leaves_it(counting(1280, markers=markers), tmp_path)
    assert Signal.read(path).markers == markers


def test_markers_of_one_sample_keep_their_order(tmp_path):
    markers = tuple(Marker(100, f"{99 - n} " + "x" * 60) for n in range(40))
    assert Signal.read(counting(1024, markers=markers).write(tmp_path / "a.bdf")).markers == markers


@pytest.mark.parametrize("rate_hz", [125, 160, 256, 1000, 2048])
def test_a_killed_recording_suits_pyedflib_and_fieldtrip(tmp_path, rate_hz):
    pyedflib = pytest.importorskip("pyedflib")
    signal = counting(3 * rate_hz + 7, rate_hz, markers=(Marker(rate_hz, "left"),))
    path = as_a_kill_leaves_it(signal, tmp_path)
    assert len(set(Layout.read(path).samples_per_record)) == 1  # what FieldTrip requires
    with pyedflib.EdfReader(str(path)) as reader:
        values, (onsets, _, texts) = reader.readSignal(0), reader.readAnnotations()
    assert len(values) > 2.4 * rate_hz
    np.testing.assert_allclose(values, signal.data[0, : len(values)], atol=1e-3)
    assert (onsets.tolist(), texts.tolist()) == ([1.0], ["left"])


def test_zeros_after_a_power_cut_are_not_read_as_signal(tmp_path):
    path = as_a_kill_leaves_it(counting(512), tmp_path)
    path.write_bytes(path.read_bytes() + bytes(20_000))
    assert read_recording(path).n_samples == 512


@pytest.mark.parametrize("torn", [False, True])
def test_samples_that_were_secured_are_read_with_the_killed_file(tmp_path, torn):
    signal = counting(300, markers=(Marker(290, "cue"),), gaps={270: 9})
    signal.data[1] *= -1
    signal.status[280:] = 0x980001
    path = as_a_kill_leaves_it(signal, tmp_path, secure=True)
    if torn:
        tail = path.with_name("eeg.bdf.tail")
        tail.write_bytes(tail.read_bytes()[:-1])
    stored = read_session(path)
    assert stored.n_samples == (256 if torn else 300)
    for start in (0, 250, stored.n_samples - 5):
        data, status = stored.read(start, stored.n_samples)
        np.testing.assert_array_equal(data, signal.data[:, start : stored.n_samples])
        np.testing.assert_array_equal(status, signal.status[start : stored.n_samples])
    assert (stored.markers, stored.gaps) == (([], {}) if torn else ([*signal.markers], signal.gaps))
    assert [each.name for each in (tmp_path / "open").iterdir()] == ["eeg.bdf"]


def test_the_recorder_secures_what_has_come_when_it_is_asked(tmp_path):
    signal = counting(300)
    ring = RingBuffer(signal.info)
    recorder = Recorder(tmp_path / "eeg.bdf", signal.info, ring)
    (worker := Worker("recorder", recorder.run)).start()
    ring.write(*signal.blocks())
    recorder.secure(60)
    path = shutil.copytree(tmp_path, tmp_path.with_suffix(".killed")) / "eeg.bdf"
    ring.close()
    worker.join()
    assert read_session(path).n_samples == 300
