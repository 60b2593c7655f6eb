import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from bci_online import calibrate, replay
from bci_online.simulation.head import electrodes, lead_field
from bci_online.simulation.participant import Participant
from bci_online.simulation.recordings import simulate_recording
from drivers.errors import InputError

RATE = 256
CLASSES = {"left": 1, "right": 2}


def channel(participant, data, name):
    return data[participant.info.channels.index(name)].astype(float)


def spectrum(samples, rate=RATE):
    """Density in bins of 1 Hz, so that an index is a frequency."""
    return signal.welch(np.asarray(samples, float), rate, nperseg=rate)[1]


def rhythm_db(participant, task, names):
    """Each channel's power from 8 to 30 Hz, over twenty attempts at a task."""
    pieces = []
    for _ in range(20):
        participant.imagine(task)
        pieces.append(participant.generate(3 * RATE)[:, RATE:])
    rows = [participant.info.channels.index(name) for name in names]
    return 10 * np.log10(spectrum(np.array(pieces)[:, rows])[..., 8:31].sum(-1).mean(0))


@pytest.mark.parametrize("rate", [256, 1024])
def test_background_falls_as_one_over_f(rate):
    participant = Participant(cap="biosemi16", rate_hz=rate, blinks_per_min=0)
    density = spectrum(participant.generate(40 * rate), rate).mean(axis=0)
    free_of_rhythms = np.r_[2:7, 35:46, 55:70]
    slope = np.polyfit(np.log(free_of_rhythms), np.log(density[free_of_rhythms]), 1)[0]
    assert slope == pytest.approx(-1, abs=0.15)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("task", "site"), [("left", "C4"), ("right", "C3"), ("feet", "Cz")])
def test_imagery_weakens_the_rhythm_over_the_limbs_own_cortex(task, site, seed):
    names = ["C3", "Cz", "C4"]
    resting, working = (
        rhythm_db(Participant(cap="biosemi16", seed=seed), each, names) for each in (None, task)
    )
    assert names[np.argmin(working - resting)] == site
    assert -6 < min(working - resting) < -1


def test_blinks_are_frontal_invert_below_the_eye_and_come_at_the_given_rate():
    blinking, staring = (Participant(exg=True, blinks_per_min=n) for n in (30, 0))
    slow = signal.butter(2, (0.5, 6), "bandpass", fs=RATE, output="sos")
    data, calm = (
        signal.sosfiltfilt(slow, each.generate(120 * RATE).astype(float))
        for each in (blinking, staring)
    )
    peaks, _ = signal.find_peaks(channel(blinking, data, "Fp1"), 45, distance=RATE // 5)
    assert 40 < len(peaks) < 80
    assert channel(staring, calm, "Fp1").max() < 45
    at_peak = {name: channel(blinking, data, name)[peaks].mean() for name in ("Oz", "EXG6")}
    assert abs(at_peak["Oz"]) < 20
    assert at_peak["EXG6"] < -20


def test_hum_is_mostly_common_to_all_electrodes():
    data = Participant().generate(20 * RATE).astype(float)
    raw, referenced = spectrum(data).mean(0), spectrum(data - data.mean(0)).mean(0)
    assert raw[50] > 50 * raw[45]
    assert referenced[50] < raw[50] / 5


def test_samples_carry_biosemi_offsets_and_lie_on_its_grid():
    data = Participant().generate(RATE).astype(float)
    assert 5_000 < data.mean(axis=1).std() < np.abs(data).max() < 40_000
    assert np.array_equal(data * 32, np.rint(data * 32))


@given(st.lists(st.integers(0, 300), min_size=1, max_size=8))
def test_samples_do_not_depend_on_chunk_size(lengths):
    whole, split = (Participant(cap="biosemi16", day=2, blinks_per_min=60) for _ in range(2))
    for task in ("left", None):
        whole.imagine(task)
        split.imagine(task)
        pieces = np.hstack([split.generate(n) for n in lengths])
        assert np.array_equal(pieces, whole.generate(sum(lengths)))


def test_lead_field_agrees_with_mne_on_a_homogeneous_sphere():
    names, sensors = electrodes("biosemi32", exg=False)
    dipole, moment = np.array([[0.3, -0.2, 0.5]]), np.array([[0.6, 0.0, 0.8]])
    info = mne.create_info(list(names), RATE, "eeg")
    positions = dict(zip(names, 0.09 * sensors, strict=True))
    info.set_montage(mne.channels.make_dig_montage(positions, coord_frame="head"))
    sphere = mne.make_sphere_model(
        (0, 0, 0), 0.09, relative_radii=(0.9, 1), sigmas=(0.33, 0.3301), verbose="error"
    )
    source = mne.Dipole([0], 0.09 * dipole, [1], moment, [1])
    theirs = mne.make_forward_dipole(source, sphere, info, verbose="error")[0]["sol"]["data"]
    assert np.corrcoef(theirs[:, 0], lead_field(sensors, dipole, moment)[:, 0])[0, 1] > 0.999


def test_recording_opens_in_mne_with_balanced_cues(tmp_path):
    path = simulate_recording(tmp_path / "a.bdf", Participant(), classes=CLASSES, n_trials=6)
    raw = mne.io.read_raw_bdf(path, verbose="error")
    events = mne.find_events(raw, mask=0xFF, verbose="error")
    assert sorted(events[:, 2]) == [1, 1, 1, 2, 2, 2]
    assert events[:, 0].tolist() == [(2 + 5 * trial) * RATE for trial in range(6)]
    first_uv = raw.get_data("eeg", stop=RATE) * 1e6
    np.testing.assert_allclose(first_uv, Participant().generate(RATE), atol=0.6)


def test_a_later_day_misleads_a_fixed_classifier_and_transport_recovers(tmp_path):
    scores = []
    for seed in range(4):
        first, second = (
            simulate_recording(
                tmp_path / f"{seed}-{day}.bdf",
                Participant(cap="biosemi16", rate_hz=128, seed=seed, day=day),
                classes=CLASSES,
                n_trials=80,
                trial_s=3.5,
                task_s=2.5,
                seed=day,
            )
            for day in (1, 2)
        )
        model = tmp_path / f"{seed}.bci"
        calibrate(first, "motor-imagery", model)
        replay(second, model, tmp_path / str(seed))
        table = tmp_path / str(seed) / "trials.tsv"
        rows = np.genfromtxt(table, dtype=None, names=True, delimiter="\t", encoding="utf-8")[20:]
        scores.append([np.mean(rows[name] == rows["cue"]) for name in ("unadapted", "decoded")])
    fixed, adapted = np.mean(scores, axis=0)
    assert adapted > max(0.8, fixed + 0.08)


@pytest.mark.parametrize(
    ("options", "mend"), [({"cap": "biosemi7"}, "biosemi16"), ({"rate_hz": 50}, "128 Hz")]
)
def test_impossible_settings_are_refused_with_the_mend(options, mend):
    with pytest.raises(InputError, match=mend):
        Participant(**options)
