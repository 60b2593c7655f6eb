import mne
import numpy as np
import pytest

from bci_online import calibrate, replay
from bci_online.analysis.inner_speech.pipeline import process
from bci_online.config.preprocess import PreprocessSettings
from bci_online.simulation.inner_speech import simulate_inner_speech
from bci_online.storage.tables import read_table
from bci_online.streaming.emg import EmgControl, power_threshold, window_power
from drivers.errors import InputError
from drivers.files.recording import read_recording

RATE = 512
BASELINE = (RATE, 16 * RATE)
TRIAL = (18 * RATE, 20 * RATE)


def lips(*, burst_uv=0.0):
    """Two raw channels: noise of 5 microvolts on an offset and hum; one may have syllables."""
    rng, time_s = np.random.default_rng(0), np.arange(21 * RATE) / RATE
    data = rng.normal(0, 5, (2, len(time_s))) + 20_000 + 80 * np.sin(2 * np.pi * 50 * time_s)
    syllables = rng.normal(0, burst_uv, len(time_s)) * np.sin(4 * np.pi * time_s) ** 2
    data[1, slice(*TRIAL)] += syllables[slice(*TRIAL)]
    return data.astype(np.float32)


def control_of(data, chunk=RATE, keep_s=60):
    control = EmgControl(RATE, 2, keep_s=keep_s)
    for part in np.split(data, [BASELINE[1]], axis=1):
        for start in range(0, part.shape[1], chunk):
            control.push(part[:, start : start + chunk])
        if part.shape[1] == BASELINE[1]:
            assert control.set_baseline(*BASELINE)
    return control


def test_power_and_threshold_follow_the_published_formula():
    envelope = np.random.default_rng(1).normal(size=(1, 200))
    by_hand = [np.mean(envelope[0, start : start + 50] ** 2) for start in range(0, 151, 5)]
    assert window_power(envelope, 100)[0] == pytest.approx(by_hand)
    assert power_threshold(envelope, 100) == pytest.approx(np.mean(by_hand) + 3 * np.std(by_hand))


@pytest.mark.parametrize(("burst_uv", "active"), [(0, False), (12, True)])
def test_a_weak_burst_on_either_channel_is_found_under_offset_and_hum(burst_uv, active):
    assert control_of(lips(burst_uv=burst_uv)).is_active(*TRIAL) is active


def test_a_blink_is_not_mouth_activity():
    data = lips()
    data[:, 19 * RATE :][:, :150] += 40 * np.hanning(150)
    assert not control_of(data).is_active(*TRIAL)


def test_flags_depend_on_neither_chunk_size_nor_later_samples():
    data = lips(burst_uv=12)
    spans = [(start, start + RATE) for start in range(BASELINE[1], TRIAL[1] - RATE, 16)]
    flags = [
        [control.is_active(*span) for span in spans]
        for control in (
            control_of(data, 30 * RATE),
            control_of(data, 7, keep_s=15),
            control_of(data[:, : TRIAL[1]]),
        )
    ]
    assert flags[0] == flags[1] == flags[2]
    assert set(flags[0]) == {False, True}


def test_a_missing_sample_does_not_blind_the_control():
    data = lips(burst_uv=30)
    data[:, 17 * RATE] = np.nan
    assert control_of(data).is_active(*TRIAL)


def test_a_new_offset_after_a_gap_is_not_mouth_activity():
    data = lips()
    control = control_of(data[:, : TRIAL[0] - RATE // 2])
    control.reset()
    control.push(data[:, TRIAL[0] - RATE // 2 :] - 5_000)
    assert not control.is_active(*TRIAL)


def test_without_a_baseline_nothing_is_flagged_and_the_operator_is_told_once(caplog):
    control = EmgControl(RATE, 2, keep_s=60)
    control.push(lips(burst_uv=100))
    assert not control.set_baseline(0, RATE // 2)
    assert [control.is_active(*TRIAL) for _ in range(2)] == [False, False]
    assert caplog.text.count("emg_baseline") == 1


def test_too_slow_a_stream_is_refused():
    with pytest.raises(InputError, match="above 40 Hz"):
        EmgControl(32, 1, keep_s=1)


def test_a_replay_flags_the_planted_trials_as_preprocess_does(tmp_path):
    path, model = tmp_path / "session.bdf", tmp_path / "model.bci"
    planted = simulate_inner_speech(path, cap="biosemi16", rate_hz=256, trials_per_run=8, break_s=1)
    overrides = ["decoder.kind=csp-lda", "adaptation.warmup_trials=0"]
    trained = calibrate(path, "inner-speech", model, overrides=overrides)
    replay(path, model, tmp_path / "out")
    rows = read_table(tmp_path / "out" / "trials.tsv")
    live = [int(row["trial"]) for row in rows if row["status"] == "artifact"]

    settings = PreprocessSettings(montage="biosemi16", trials_per_run=8, ica_components=2)
    with mne.use_log_level("error"):
        offline = process(read_recording(path), settings, lambda stage: None).mouth.active
    assert live == (np.flatnonzero(offline) + 1).tolist() == planted.mouth_trials
    assert trained.calibration.rejected == len(live)
