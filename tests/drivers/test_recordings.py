import mne
import numpy as np
import pytest
import pyxdf

from bci_online.streaming.events import TriggerDetector
from drivers.errors import InputError
from drivers.files.recording import open_recording, read_recording
from drivers.source import blocks_of

MK2 = "biosemi/MK2_speedmode{}_CMS_not_in_range_battery_charged.bdf"
READ_BY_MNE = [
    *(MK2.format(mode) for mode in (0, 4, 7)),
    *("biosemi/Newtest17-256.bdf", "biosemi/test.bdf", "physionet/S001R04.edf"),
    *("formats/chtypes_edf.edf", "formats/multiple_annotation_chans.bdf", "formats/test.edf"),
    *("formats/test.vhdr", "formats/test_1ch.gdf", "formats/test_bdf_stim_channel.bdf"),
    *("formats/test_edf_stim_channel.edf", "formats/test_raw.set"),
]


def streamed(path):
    source = open_recording(path, block_samples=333)
    pieces = list(blocks_of(source))
    data = np.hstack([piece.data for piece in pieces])
    status = np.hstack([piece.status for piece in pieces]) if source.info.has_status else None
    return source.info, data, status, [marker for piece in pieces for marker in piece.markers]


def assert_streams_as_mne_reads(path):
    info, data, status, markers = streamed(path)
    raw = mne.io.read_raw(path, preload=True, verbose="error")
    rows = [raw.ch_names.index(name) for name in info.channels]
    volts = [raw.info["chs"][row]["unit"] == mne.io.constants.FIFF.FIFF_UNIT_V for row in rows]
    expected = raw.get_data(rows) * np.where(volts, 1e6, 1)[:, None]
    np.testing.assert_allclose(data, expected, rtol=1e-6)
    onsets = raw.time_as_index(raw.annotations.onset - raw.first_time, use_rounding=True)
    notes = zip(onsets, raw.annotations.description, strict=True)
    assert sorted(markers) == sorted(note for note in notes if note[0] < raw.n_times)
    if "Trigger" in raw.ch_names:  # an analogue input, whose noise holds no events
        np.testing.assert_array_equal(status, raw.get_data("Trigger")[0])
    elif "stim" in raw:
        options = {"consecutive": True, "shortest_event": 1, "mask": 0xFF, "verbose": "error"}
        events = mne.find_events(raw, uint_cast=True, **options)
        found = TriggerDetector(0xFF).push(status, raw.first_samp)
        assert found == [(sample, code) for sample, _, code in events.tolist()]


@pytest.mark.parametrize("name", READ_BY_MNE)
def test_real_files_stream_the_samples_and_events_that_mne_reads(data, name):
    assert_streams_as_mne_reads(data / name)


def test_a_cropped_fif_keeps_its_events_in_place(days, tmp_path):
    raw = mne.io.read_raw(days[0], verbose="error").crop(5, 20)
    raw.annotations.append(7.5, 0, "left")
    raw.save(tmp_path / "day_raw.fif", fmt="double", verbose="error")
    assert_streams_as_mne_reads(tmp_path / "day_raw.fif")


def test_xdf_streams_what_pyxdf_reads(data):
    path = data / "formats/minimal.xdf"
    streams = {each["info"]["type"][0]: each for each in pyxdf.load_xdf(path)[0]}
    _, values, _, markers = streamed(path)
    np.testing.assert_array_equal(values, streams["EEG"]["time_series"].T)
    texts = [row[0] for row in streams["StringMarker"]["time_series"]]
    assert [marker.text for marker in markers] == texts[:-1]  # the last follows the last sample


def test_an_xdf_with_empty_streams_gives_the_one_with_samples(data):
    assert streamed(data / "formats/empty_streams.xdf")[1].tolist() == [list(range(10))]


@pytest.mark.parametrize(("part", "whole"), [("test.eeg", "test.vhdr"), ("test_raw.fdt", ".set")])
def test_a_part_of_a_recording_points_to_its_header(data, part, whole):
    with pytest.raises(InputError, match=whole):
        read_recording(data / "formats" / part)


@pytest.mark.parametrize("suffix", ["bdf", "edf", "gdf", "fif", "vhdr", "set", "xdf", "txt"])
@pytest.mark.parametrize("content", [b"", b"not a recording" * 99])
def test_a_file_that_is_no_recording_is_named(tmp_path, suffix, content):
    (path := tmp_path / f"junk.{suffix}").write_bytes(content)
    with pytest.raises(InputError, match=path.name):
        read_recording(path)
