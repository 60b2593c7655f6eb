import numpy as np
import pytest

from bci_online.simulation.participant import Participant
from bci_online.streaming.montage import positions
from bci_online.streaming.quality import measure_quality
from drivers.biosemi.caps import CAPS
from drivers.files.recording import RecordingSource, read_recording

RATE = 512
TIME = np.arange(4 * RATE) / RATE


def sine(hz, rms):
    return rms * np.sqrt(2) * np.sin(2 * np.pi * hz * TIME)


@pytest.mark.parametrize("mains_hz", [50, 60])
def test_offset_noise_and_mains_are_those_planted(mains_hz):
    data = np.float32([-20_000 + sine(10.3, 7) + sine(mains_hz + 0.1, 3), sine(21, 12)])
    quality = measure_quality(data, RATE)
    assert quality.mains_hz == mains_hz
    assert quality.offset_uv == pytest.approx([-20_000, 0], abs=0.2)
    assert quality.noise_uv == pytest.approx([7, 12], rel=0.01)
    assert quality.mains_uv == pytest.approx([3, 0], abs=0.03)


def test_each_fault_is_named_and_the_common_mode_and_a_blink_are_none():
    data = np.random.default_rng(0).normal(0, 10, (16, len(TIME))) + sine(50, 300)
    data[0], data[1], data[2] = 262_143, np.nan, data[2] - 45_000
    data[3] += sine(50, 80)
    data[4] += sine(17, 90)
    data[5, 100:250] += 400 * np.hanning(150)
    data[6] = 0
    kinds = ["other" if row == 6 else "eeg" for row in range(16)]
    verdicts = measure_quality(np.float32(data), RATE, kinds).verdicts
    assert verdicts == ("flat", "flat", "offset", "mains", "noisy", "good", "sensor", *["good"] * 9)


@pytest.mark.parametrize(("n_samples", "rate_hz"), [(0, 256), (1, 256), (5, 2048), (40, 1)])
def test_scraps_of_signal_give_finite_figures(n_samples, rate_hz):
    data = np.random.default_rng(0).normal(0, 10, (3, n_samples)).astype(np.float32)
    quality = measure_quality(data, rate_hz)
    assert np.isfinite([quality.offset_uv, quality.noise_uv, quality.mains_uv]).all()


def test_a_well_fitted_simulated_cap_is_good():
    participant = Participant(cap="biosemi32")
    rate_hz = participant.info.rate_hz
    quality = measure_quality(participant.generate(int(4 * rate_hz)), rate_hz)
    assert set(quality.verdicts) == {"good"}


def test_a_real_biosemi_cap_is_good_away_from_the_forehead(data):
    file = read_recording(data / "biosemi" / "test.bdf")
    block = RecordingSource(file, speed=None).read(1)
    verdicts = measure_quality(block.data, file.info.rate_hz, file.info.kinds).verdicts
    by_name = dict(zip(file.info.channels, verdicts, strict=True))
    assert {verdict for name, verdict in by_name.items() if name[0] in "CPO"} == {"good"}


def test_sites_lie_where_the_ten_twenty_system_puts_them():
    found = positions(["EEG:Cz", "c3..", "Fpz", "T4", "EXG1", "<b>", ""])
    assert found[:4] == pytest.approx(np.array([[0, 0], [-0.5, 0], [0, 1], [1, 0]]), abs=0.12)
    assert np.isnan(found[4:]).all()
    assert positions([]).shape == (0, 2)


@pytest.mark.parametrize(
    ("size", "label", "site"),
    [
        (128, "D19", "C3"),
        (128, "C17", "Fpz"),
        (64, "A13", "C3"),
        (32, "A8", "C3"),
        (16, "A7", "C3"),
        (16, "A8", "Cz"),
    ],
)
def test_bank_labels_are_places_on_their_own_cap(size, label, site):
    labels = CAPS["biosemi256"][:size]
    assert positions(labels)[labels.index(label)] == pytest.approx(positions([site])[0], abs=0.12)


def test_c3_of_a_large_cap_is_not_over_the_left_hand_area():
    labels = CAPS["biosemi128"]
    assert positions(labels)[labels.index("C3"), 0] > 0
    assert all(np.isfinite(positions(cap)).all() for cap in CAPS.values())
