"""The streams that labs really have. Each test runs over real LSL and on an XDF file."""

import threading
import time
import uuid
from contextlib import ExitStack, closing
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pylsl
import pytest

from bci_online.streaming.event_settings import EventSettings
from drivers.biosemi.caps import CAPS
from drivers.errors import InputError
from drivers.files.recording import read_recording
from drivers.live.source import open_source
from drivers.source_settings import SourceSettings
from tests.drivers.lab_streams import (
    START_S,
    amplifier,
    counted,
    markers,
    outlet_of,
    push,
    write_xdf,
)
from tests.drivers.live_peers import PATIENCE_S, Reader, in_background

CUES_S = START_S + np.array([1.0, 2.0, 3.0, 4.0])
CUES = [(250, "1"), (500, "1"), (750, "2"), (1000, "1")]
CODES = [1, 1, 2, 1]
EVENTS = EventSettings()


@pytest.fixture(params=["live", "file"])
def read(request, tmp_path):
    """Read the first stream's samples, and wait for `n_markers` markers."""
    # Streams of other tests may be in view, so this test's are told apart by their id.
    ours = uuid.uuid4().hex

    def from_file(*streams, n_markers=0, model=None, **keys):
        path = write_xdf(tmp_path / f"{uuid.uuid4().hex}.xdf", *streams)
        file = read_recording(path, settings_of(keys, model), EVENTS.is_cue)
        data = file.read(0, file.n_samples)[0]
        return SimpleNamespace(info=file.info, data=data, markers=file.markers, gaps=file.gaps)

    def live(*streams, n_markers=0, model=None, **keys):
        keys = {"kind": "lsl", "source_id": ours, "markers": n_markers > 0} | keys
        outlets = [outlet_of(replace(stream, source_id=ours)) for stream in streams]

        done = threading.Event()

        def send():
            while not outlets[0].wait_for_consumers(0.02):
                if done.is_set():
                    return
            shift_s = pylsl.local_clock() - START_S
            for outlet, stream in zip(outlets, streams, strict=True):
                push(outlet, stream, shift_s)

        with ExitStack() as stack:
            stack.callback(outlets.clear)
            stack.callback(in_background(send).join)
            stack.callback(done.set)
            source = open_source(settings_of(keys, model), is_cue=EVENTS.is_cue)
            reader = Reader(stack.enter_context(closing(source)))
            reader.take(len(streams[0].stamps), n_markers)
        found = sorted(reader.markers)
        return SimpleNamespace(info=source.info, data=reader.data, markers=found, gaps=reader.gaps)

    return {"live": live, "file": from_file}[request.param]


def settings_of(keys, model):
    settings = SourceSettings(connect_timeout_s=PATIENCE_S, **keys)
    return settings.for_model(model, settings) if model else settings


def test_every_small_loss_is_counted_and_each_cue_keeps_its_sample(read):
    kept = np.arange(1500) % 400 < 388
    got = read(amplifier(counted(6)[kept]), markers(CODES, CUES_S, type="Marker"), n_markers=4)
    assert got.gaps == {388: 12, 776: 12, 1164: 12}
    assert got.markers == [(250, "1"), (488, "1"), (738, "2"), (976, "1")]


def test_of_two_amplifiers_the_key_chooses_and_without_it_both_are_listed(read):
    ours, theirs = amplifier(counted(2)), amplifier(counted(2), name="room2", labels="ABCD")
    with pytest.raises(InputError, match=r'"amp".*"room2".*Choose one with source\.name'):
        read(ours, theirs)
    assert read(ours, theirs, name="AMP").info.channels == ("C3", "Cz", "C4")


def test_eeg_is_taken_before_an_accelerometer_of_the_same_name_and_id(read):
    motion = amplifier(counted(2), labels="XYZW", type="Accelerometer")
    assert read(amplifier(counted(2)), motion, name="amp").info.channels == ("C3", "Cz", "C4")


def test_two_marker_streams_with_cues_are_named_and_never_mixed(read, caplog):
    streams = (
        amplifier(counted(5)),
        markers(CODES, CUES_S),
        markers([2, 2], CUES_S[2:] + 0.5, name="room2"),
    )
    assert read(*streams, markers=["cues"], n_markers=4).markers == CUES
    try:
        found = read(*streams, n_markers=6).markers
    except InputError as error:  # a file is refused; a live session keeps to one stream
        said = str(error)
    else:
        said = caplog.text
        assert [m for m in found if EVENTS.is_cue(m.text)] in (CUES, [(875, "2"), (1125, "2")])
    assert '"cues"' in said and '"room2"' in said and "both hold cues" in said


def test_keys_label_and_scale_a_stream_that_declares_nothing(read):
    stream = amplifier(counted(2), channels=[])
    volts = replace(stream, values=stream.values / 1e6)
    with pytest.raises(InputError, match=r'in volts.*source\.unit = "V"'):
        read(volts)
    got = read(volts, unit="v", channels=["C3", "Cz", "C4"])
    assert got.info.channels == ("C3", "Cz", "C4")
    np.testing.assert_allclose(got.data, stream.values.T, rtol=1e-5)


def test_counts_are_refused_until_a_key_gives_their_scale(read):
    stream = amplifier(counted(2), unit="counts", format="int32")
    stream.values = np.rint(stream.values * 45)
    with pytest.raises(InputError, match=r'"counts", is unknown.*source\.scale'):
        read(stream)
    np.testing.assert_allclose(read(stream, scale=0.02235).data, stream.values.T * 0.02235, 1e-6)


def test_a_cap_relabels_biosemis_banks_from_under_name(read):
    labels = ["Trig1", *CAPS["biosemi128"][:64], "EX1"]
    stream = amplifier(counted(1.2), labels=labels, channels=[{"name": each} for each in labels])
    assert read(stream, channels="BioSemi64").info.channels == (*CAPS["biosemi64"], "EX1")


def test_inputs_beyond_the_cap_are_not_left_out_in_silence(read, caplog):
    got = read(amplifier(counted(1.2), labels=CAPS["biosemi128"]), channels="biosemi64")
    assert got.info.kinds.count("eeg") == 64
    assert "64 more inputs than the cap biosemi64" in caplog.text


def test_a_model_of_bank_labels_keeps_them_whatever_cap_its_config_stored(read):
    banks = CAPS["biosemi128"]  # a released model always stored a cap, by default this one
    got = read(amplifier(counted(1.2), labels=banks), channels="biosemi64", model=banks)
    assert got.info.channels == banks


def test_a_list_relabels_numbered_channels_unless_the_model_knows_those(read):
    stream, sites = amplifier(counted(1.2), labels=("Ch1", "Ch2", "Ch3")), ("C3", "Cz", "C4")
    assert read(stream, channels=sites, model=sites).info.channels == sites
    assert read(stream, channels=sites, model=["Ch1", "Ch3"]).info.channels == ("Ch1", "Ch2", "Ch3")


def test_stamps_in_milliseconds_and_a_wrong_rate_are_read_with_a_warning(read, caplog):
    assert read(amplifier(counted(5) * 1000)).gaps == {}
    assert caplog.text.count("stamped in milliseconds") == 1
    got = read(amplifier(counted(8, 125), 250), markers(CODES, CUES_S), n_markers=4)
    assert (got.info.rate_hz, got.gaps) == (125, {})
    assert got.markers == [(sample // 2, text) for sample, text in CUES]
    assert caplog.text.count("declares 250 Hz but sends 125") == 1


def test_a_repeated_code_is_a_cue_on_a_stream_that_only_declares_a_rate(read):
    stream = markers(CODES, CUES_S, rate_hz=250)
    assert read(amplifier(counted(5)), stream, n_markers=4).markers == CUES


def test_a_trial_number_beside_the_code_is_never_a_cue(read, caplog):
    streams = amplifier(counted(5)), markers([[n + 1, c] for n, c in enumerate(CODES)], CUES_S)
    assert read(*streams, marker_channel=2, n_markers=4).markers == CUES
    found = read(*streams, n_markers=7).markers
    assert [marker for marker in found if EVENTS.is_cue(marker.text)] == CUES
    assert "source.marker_channel = 2" in caplog.text


def test_live_eeg_stamped_from_zero_gets_its_cues_by_arrival(caplog):
    name = uuid.uuid4().hex
    eeg, cues = amplifier(counted(2), name=name), markers(["1"], [0], name=f"{name}-cues")
    outlets = outlet_of(eeg), outlet_of(cues)

    def send():
        assert all(outlet.wait_for_consumers(PATIENCE_S) for outlet in outlets)
        start_s = pylsl.local_clock()
        for at in range(0, 500, 5):
            time.sleep(max(0, start_s + (at + 4) / 250 - pylsl.local_clock()))
            outlets[0].push_chunk(eeg.values[at : at + 5].tolist(), (at + 4) / 250)
            if at == 400:
                outlets[1].push_sample(["1"], start_s + 400 / 250)

    in_background(send)
    settings = SourceSettings(kind="lsl", name=name, markers=[cues.name])
    with closing(open_source(settings)) as source:
        assert Reader(source).take(500, 1).markers == [(pytest.approx(400, abs=5), "1")]
    assert "placed by their arrival" in caplog.text
