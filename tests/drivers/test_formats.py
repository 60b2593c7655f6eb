"""Formats beyond the usual few, written here from their layouts, and XDF files with faults."""

import gzip
import logging
import os
import struct
import subprocess
import sys
from datetime import UTC, datetime
from pathlib import Path

import mne
import numpy as np
import pytest
import pyxdf

from bci_online.streaming.event_settings import EventSettings
from bci_online.streaming.events import TriggerDetector
from drivers.errors import InputError
from drivers.files.formats import is_recording, read_recording
from drivers.source_settings import SourceSettings
from tests.drivers.lab_streams import START_S, amplifier, counted, markers, write_xdf

COUNTS = np.random.default_rng(0).integers(-900, 900, (2, 500))


def whole(path):
    file = read_recording(path)
    return file, *file.read(0, file.n_samples)


def test_bci2000_gives_its_labels_gains_and_targets(tmp_path):
    body = (
        "[ State Vector Definition ]\r\nRunning 1 0 0 0\r\nTargetCode 8 0 0 1\r\n"
        "[ Parameter Definition ]\r\n"
        "Source:Signal%20Properties int SamplingRate= 250Hz 256Hz 1 % // sample rate\r\n"
        "Source list ChannelNames= 2 C3 C4 // names\r\n"
        "Source floatlist SourceChOffset= 2 0 10 0 % % // in A/D units\r\n"
        "Source floatlist SourceChGain= 2 0.1muV 0.002mV % % % // gain\r\n\r\n"
    )
    first = "BCI2000V= 1.1 HeaderLen= {:6} SourceCh= 2 StatevectorLen= 2 DataFormat= int16\r\n"
    target = np.where(np.arange(500) // 100 == 2, 130, 0)
    frames = np.vstack([COUNTS, 1 | target << 1]).T.astype("<i2")
    header = first.format(len(first.format(0) + body)) + body
    (path := tmp_path / "S001R01.dat").write_bytes(header.encode() + frames.tobytes() + b"\0")
    file, data, status = whole(path)
    assert (file.info.channels, file.info.rate_hz, is_recording(path)) == (("C3", "C4"), 250, True)
    np.testing.assert_allclose(data, [COUNTS[0] * 0.1, (COUNTS[1] - 10) * 2], rtol=1e-6)
    assert TriggerDetector().push(status, 0) == [(200, 130)]
    assert file.markers == [(200, "TargetCode 130")]


def test_egi_simple_binary_gives_its_events_by_name(tmp_path):
    head = struct.pack(">i6hi5hih", 4, 2020, 1, 2, 3, 4, 5, 0, 250, 2, 1, 0, 0, 500, 2)
    events = [np.arange(500) == 100, np.arange(500) == 300]
    frames = np.vstack([COUNTS, *events]).T.astype(">f4")
    (path := tmp_path / "net.raw").write_bytes(head + b"leftrght" + frames.tobytes())
    file, data, _ = whole(path)
    np.testing.assert_allclose(data, COUNTS, rtol=1e-6)
    assert file.markers == [(100, "left"), (300, "rght")]


def test_neuroscan_cnt_gives_its_samples_and_codes(tmp_path):
    setup, table_at = bytearray(900), 900 + 2 * 75 + COUNTS.size * 2
    setup[:11], setup[225:245] = b"Version 3.0", b"01/02/20" + bytes(2) + b"03:04:05" + bytes(2)
    for at, form, value in (
        (370, "<H", 2),
        (376, "<H", 250),
        (864, "<i", 500),
        (886, "<i", table_at),
    ):
        struct.pack_into(form, setup, at, value)
    for index, label in enumerate((b"C3", b"C4")):
        electrode = bytearray(label.ljust(75, b"\0"))
        struct.pack_into("<ff", electrode, 19, index + 1, 1)
        struct.pack_into("<f", electrode, 59, 204.8)  # sensitivity
        struct.pack_into("<f", electrode, 71, 1)  # calibration
        setup += electrode
    event = struct.pack("<HBBl", 2, 0, 0, 1050 + 4 * 201)
    content = setup + COUNTS.T.astype("<i2").tobytes() + struct.pack("<Bll", 1, 8, 0) + event
    (path := tmp_path / "scan.cnt").write_bytes(content)
    file, data, _ = whole(path)
    np.testing.assert_allclose(data, COUNTS, rtol=1e-5)
    assert (file.info.channels, file.markers) == (("C3", "C4"), [(200, "2")])


def test_an_egi_mff_folder_is_a_recording(tmp_path):
    writer = pytest.importorskip("mffpy.writer")
    mff = writer.Writer(str(path := tmp_path / "net.mff"))
    values = np.tile(COUNTS[0], (33, 1)).astype(np.float32)
    (signal := writer.BinWriter(250)).add_block(values)
    mff.addxml("fileInfo", recordTime=datetime(2020, 1, 2, tzinfo=UTC))
    mff.add_coordinates_and_sensor_layout("HydroCel GSN 32 1.0")
    mff.addbin(signal)
    mff.write()
    np.testing.assert_allclose(whole(path)[1], values, rtol=1e-5)


@pytest.mark.parametrize(
    ("name", "package"), [("a.cnt", "antio"), ("a.cdt", "curryreader"), ("a.mff", "mffpy")]
)
def test_a_format_that_needs_a_package_names_it(tmp_path, monkeypatch, name, package):
    monkeypatch.setitem(sys.modules, package, None)
    (tmp_path / name).write_bytes(b"RIFF" + bytes(999))
    with pytest.raises(InputError, match=rf"needs {package}.*\[formats\]"):
        read_recording(tmp_path / name)


def test_an_epochs_file_is_called_that_and_not_damaged(tmp_path):
    epochs = mne.EpochsArray(np.ones((3, 2, 50)), mne.create_info(2, 100, "eeg"), verbose="error")
    epochs.save(path := tmp_path / "day-epo.fif", verbose="error")
    with pytest.raises(InputError, match="holds MNE epochs, and no continuous recording"):
        read_recording(path)


def test_a_cut_xdf_is_read_once_and_pyxdf_is_not_heard(tmp_path, caplog, monkeypatch):
    path = write_xdf(tmp_path / "cut.xdf", amplifier(counted(4)))
    path.write_bytes(path.read_bytes()[:12000])
    loads, load = [], pyxdf.load_xdf
    monkeypatch.setattr(pyxdf, "load_xdf", lambda *a, **k: loads.append(a) or load(*a, **k))
    with caplog.at_level(logging.DEBUG):
        assert read_recording(path).n_samples == read_recording(path).n_samples == 500
    assert len(loads) == 1 and "damaged or was cut off" in caplog.text
    assert not [record for record in caplog.records if "pyxdf" in record.name]


def test_an_amplifier_that_was_started_again_is_one_stream_with_a_gap(tmp_path):
    parts = amplifier(counted(4), source_id="a"), amplifier(counted(4) + 6, source_id="b")
    path = write_xdf(tmp_path / "twice.xdf", *parts, markers([1], [START_S + 7]))
    (packed := tmp_path / "day.1.xdf.gz").write_bytes(gzip.compress(path.read_bytes()))
    file, data, _ = whole(packed)
    assert (file.gaps, file.markers) == ({1000: 500}, [(1250, "1")])
    np.testing.assert_allclose(data, np.vstack([each.values for each in parts]).T, rtol=1e-6)


def test_eeg_a_minute_off_the_recorders_clock_is_refused_though_some_cues_would_fit(tmp_path):
    cues = markers([1] * 28, START_S + np.arange(4, 116, 4))
    path = write_xdf(tmp_path / "off.xdf", amplifier(counted(120) + 60), cues, seconds=120)
    with pytest.raises(InputError, match=r"clock_offset_s = -60\.000"):
        read_recording(path)


def test_a_stream_or_a_marker_that_is_left_out_is_named(tmp_path, caplog):
    pulse = markers([1, 2], START_S + np.array([1, 2]), name="pulse", type="HR")
    cues = markers([1, 2], START_S + np.array([-1, 3]))
    file = read_recording(write_xdf(tmp_path / "a.xdf", amplifier(counted(4)), pulse, cues))
    assert file.markers == [(750, "2")]
    assert '"pulse"' in caplog.text and '1 of the 2 markers of "cues"' in caplog.text


@pytest.mark.parametrize(
    ("name", "keys", "refusal"),
    [
        ("two-amplifiers", {"name": "amp"}, r'"amp".*"room2".*source\.name'),
        ("two-marker-streams", {"markers": ["cues"]}, "both hold cues"),
        ("unlabelled-volts", {"unit": "V", "channels": ["C3", "Cz", "C4"]}, "in volts"),
        ("unix-stamps", {"clock_offset_s": -1.79e9}, r"Unix time.*LSL's clock.*clock_offset_s"),
    ],
)
def test_a_key_makes_a_refused_file_of_real_eeg_equal_the_clean_one(data, name, keys, refusal):
    clean, samples, _ = whole(data / "lab-streams/clean.xdf")
    path, is_cue = data / f"lab-streams/{name}.xdf", EventSettings().is_cue
    with pytest.raises(InputError, match=refusal):
        read_recording(path, None, is_cue)
    file = read_recording(path, SourceSettings(**keys), is_cue)
    assert (file.info.channels, file.markers, file.gaps) == (clean.info.channels, clean.markers, {})
    np.testing.assert_allclose(file.read(0, file.n_samples)[0], samples, atol=1e-4)


def test_each_cue_of_real_eeg_with_dropouts_is_on_its_own_sample(data):
    (clean, before, _), (file, after, _) = (
        whole(data / f"lab-streams/{name}.xdf") for name in ("clean", "dropouts")
    )
    assert list(file.gaps.values()) == [150] * 4
    for (was, _), (now, _) in zip(clean.markers, file.markers, strict=True):
        assert now in file.gaps or (before[:, was] == after[:, now]).all()


def test_liblsl_is_silent_and_keeps_the_labs_configuration(tmp_path):
    content = Path(os.environ["LSLAPICFG"]).read_text("utf-8").partition("[log]")[0]
    (tmp_path / "lab.cfg").write_text(content, encoding="utf-8")
    program = (
        "from drivers.lsl.streams import load_pylsl; lsl = load_pylsl()\n"
        "print(lsl.StreamOutlet(lsl.StreamInfo('a', source_id='a')).get_info().session_id())"
    )
    environment = os.environ | {"LSLAPICFG": str(tmp_path / "lab.cfg")}
    done = subprocess.run([sys.executable, "-c", program], env=environment, capture_output=True)
    assert done.stderr == b"" and f"SessionID = {done.stdout.decode().strip()}" in content
