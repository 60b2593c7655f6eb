import mne
import numpy as np
import pytest
from pydantic import ValidationError

from drivers.biosemi.actiview_layout import layout_problem
from drivers.biosemi.actiview_rate import RateCheck
from drivers.biosemi.caps import CAPS
from drivers.biosemi.status import AmplifierState, decode_status
from drivers.errors import InputError
from drivers.files.recording import read_recording
from drivers.source_settings import SourceSettings


@pytest.mark.parametrize("cap", CAPS)
def test_caps_have_the_labels_of_mnes_montages(cap):
    assert list(CAPS[cap]) == mne.channels.make_standard_montage(cap).ch_names


def test_externals_and_sensors_follow_the_cap_only_when_switched_on():
    assert len(SourceSettings(channels="biosemi32").labels) == 32
    labels = SourceSettings(channels="biosemi32", exg=True, sensors=True).labels
    assert (len(labels), labels[32], labels[40], labels[-1]) == (47, "EXG1", "GSR1", "Temp")


@pytest.mark.parametrize(
    ("channels", "message"),
    [("biosemi65", "biosemi64"), ([], "between 1"), (["C3", "C3"], "C3 is listed more")],
)
def test_bad_channel_settings_are_named(channels, message):
    with pytest.raises(ValidationError, match=message):
        SourceSettings(channels=channels)


def test_status_bits_are_decoded_from_signed_and_unsigned_words():
    assert (
        decode_status(0x980080) == decode_status(-6815744) == AmplifierState(True, False, 4, True)
    )
    assert decode_status(0x600000) == AmplifierState(False, True, 8, False)
    assert decode_status(0x01FFFF) is None


@pytest.mark.parametrize("mode", [0, 4, 7])
def test_status_agrees_with_biosemis_own_files(data, mode):
    path = data / f"biosemi/MK2_speedmode{mode}_CMS_not_in_range_battery_charged.bdf"
    _, status = read_recording(path).read(0, 100)
    assert decode_status(status[-1]) == AmplifierState(False, False, mode, True)


def simulated(kind, n_channels, status, n=5000):
    """The first values on the wire."""
    rng = np.random.default_rng(n_channels)
    noise = rng.normal(0, 300, (n, n_channels))
    time = np.arange(n)[:, None]
    signals = {
        "offsets": noise + rng.normal(0, 400_000, n_channels),
        "white": noise,
        "flat": 0 * noise,
        "one flat": noise * (np.arange(n_channels) != 1),
        "copies": noise[:, :1] + 0 * noise,
        "sine": 3000 * np.sin(2 * np.pi * time / 16) + 0 * noise,
        "sines": 3000 * np.sin(2 * np.pi * time / 16 + np.arange(n_channels)),
        "ramp": time * n_channels + np.arange(n_channels),
    }[kind]
    if status is not None:
        words = rng.integers(0, 256, n) if status == "busy" else np.full(n, status)
        signals = np.column_stack([signals, words])
    return signals.astype(np.int32).ravel()[:16384]


@pytest.mark.parametrize("status", [None, 0, -6815744, "busy"])
@pytest.mark.parametrize(
    "kind", ["offsets", "white", "flat", "one flat", "copies", "sine", "sines", "ramp"]
)
def test_the_right_channel_count_is_never_refused(kind, status):
    for n_channels in (1, 3, 8, 64, 279):
        values = simulated(kind, n_channels, status)
        for n_values in (7, 300, len(values)):
            width = n_channels + (status is not None)
            assert layout_problem(values[:n_values], width, status is not None) is None


@pytest.mark.parametrize(
    ("kind", "status"), [("offsets", None), ("offsets", 0), ("white", 0), ("white", -6815744)]
)
@pytest.mark.parametrize(("sent", "configured"), [(40, 64), (72, 64), (32, 64), (128, 64), (3, 6)])
def test_a_wrong_channel_count_is_named(kind, status, sent, configured):
    extra = status is not None
    problem = layout_problem(simulated(kind, sent, status), configured + extra, extra)
    assert f"send {sent + extra} channels" in problem


def test_two_frames_are_not_taken_for_one():
    assert "send 4 channels" in layout_problem(simulated("offsets", 3, 0), 8, True)
    assert "send 4 channels" in layout_problem(simulated("white", 3, -6815744), 8, True)


def test_flat_signals_are_counted_by_their_status():
    assert "send 41 channels" in layout_problem(simulated("flat", 40, -6815744), 65, True)


def test_status_left_off_in_actiview_is_named_with_the_settings_that_fit():
    problem = layout_problem(simulated("offsets", 72, None), 73, True)
    assert 'channels = "biosemi64", exg = true, sensors = false, status = false' in problem


@pytest.mark.parametrize("with_status", [False, True])
@pytest.mark.parametrize("pattern", ["biosemi/*.bdf", "physionet/*.edf", "bci-iv-2b/*1.*"])
def test_real_eeg_passes_with_its_own_count(data, pattern, with_status):
    paths = sorted(data.glob(pattern))[:5]
    assert paths
    for path in paths:
        signals, status = read_recording(path).read(0, 2048)
        rows = [signals * 32, *[np.zeros(2048) if status is None else status] * with_status]
        frames = np.vstack(rows).T.astype(np.int32)
        for n_frames in (48, 2048):
            values = frames[:n_frames].ravel()[:16384]
            assert layout_problem(values, frames.shape[1], with_status) is None, path
        if with_status:
            assert f"send {frames.shape[1]} " in layout_problem(values, 34, True), path


def pace(check, rate_hz, block, seconds=5):
    jitter_s = np.random.default_rng(0).uniform(0, 0.004, round(seconds * rate_hz / block))
    for number, late_s in enumerate(jitter_s):
        check.arrived(block, number * block / rate_hz + late_s)


@pytest.mark.parametrize(("rate_hz", "block"), [(512, 4), (16384, 128), (250, 2)])
def test_a_wrong_rate_is_named_within_seconds(rate_hz, block):
    with pytest.raises(InputError, match=f"source.rate = {rate_hz} "):
        pace(RateCheck(2048), rate_hz, block, seconds=3.5)


def test_a_recording_at_double_speed_gets_one_warning_and_the_right_rate_none(caplog):
    pace(RateCheck(2048), 2048, 16)
    assert not caplog.messages
    pace(RateCheck(2048), 4096, 16, seconds=10)
    assert ["4096" in message for message in caplog.messages] == [True]
