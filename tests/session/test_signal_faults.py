"""What a cap, an amplifier or a file can do to the signal between calibration and a session."""

import mne
import numpy as np
import pytest
from scipy.signal import resample_poly

from bci_online import InputError, calibrate, load_model, replay
from tests.signals import Signal, decide, outcomes, stored_outcomes


@pytest.fixture(scope="module")
def model(trained):
    return load_model(trained)


@pytest.fixture(scope="module")
def day(days):
    return Signal.read(days[1])


def decided(model, signal):
    return decide(model, signal.info, signal.blocks())


@pytest.mark.parametrize("spelling", ["{}..", "EEG:{}", "EEG {}-REF", "lower"])
def test_channels_are_matched_by_name_in_any_order_and_spelling(model, day, spelling):
    names = [
        name.lower() if spelling == "lower" else spelling.format(name) for name in day.channels
    ]
    changed = day.but(data=np.vstack([day.data[::-1], day.data[:1]]), channels=(*names[::-1], "X"))
    assert outcomes(decided(model, changed)) == outcomes(decided(model, day))


def test_a_reference_on_exg1_is_found_as_ex1(days, day, tmp_path):
    first = Signal.read(days[0])
    path = first.but(channels=("EXG1", *first.channels[1:])).write(tmp_path / "day1.bdf")
    model = calibrate(path, overrides=["signal.reference=[EXG1]"])
    assert len(decided(model, day.but(channels=("EX1", *day.channels[1:])))) == 60


def test_other_electrode_offsets_change_nothing(model, day):
    shifted = day.but(data=day.data + np.linspace(-40_000, 40_000, 16, dtype="f").round()[:, None])
    decisions = decided(model, shifted)
    assert outcomes(decisions) == outcomes(decided(model, day))
    assert not decisions[0].artifact


@pytest.mark.parametrize(("up", "down"), [(8, 1), (125, 128)])
def test_another_sample_rate_is_converted(model, day, up, down):
    data = resample_poly(day.data - day.data[:, :1], up, down, axis=1).astype(np.float32)
    status = day.status[np.arange(data.shape[1]) * down // up]
    other = decided(model, day.but(data=data, status=status, rate_hz=256 * up / down))
    same = [a.decoded == b.decoded for a, b in zip(other, decided(model, day), strict=True)]
    assert np.mean(same) > 0.9


def test_a_rate_too_low_for_the_band_is_named(model, day):
    with pytest.raises(InputError, match="sampled at 50 Hz"):
        decided(model, day.but(rate_hz=50))


def test_undeclared_volts_are_named(model, day):
    with pytest.raises(InputError, match="volts for microvolts"):
        decided(model, day.but(data=day.data * np.float32(1e-6)))


def test_declared_volts_are_converted(trained, days, tmp_path):
    raw = mne.io.read_raw(days[1], verbose="error")
    raw.save(tmp_path / "volts_raw.fif", fmt="double", verbose="error")
    replay(tmp_path / "volts_raw.fif", trained, tmp_path / "volts")
    replay(days[1], trained, tmp_path / "microvolts")
    assert stored_outcomes(tmp_path / "volts") == stored_outcomes(tmp_path / "microvolts")


def test_calibration_names_flat_copied_and_nan_channels_and_copes_with_the_rank(days, tmp_path):
    signal = Signal.read(days[0])
    signal.data[0], signal.data[1], signal.data[15] = 7, np.nan, signal.data[14]
    model = calibrate(signal.write(tmp_path / "bad.bdf"), overrides=["signal.reference=average"])
    assert model.calibration.bad_channels == {"Fp1": "flat", "Fp2": "flat", "O2": "copy of Oz"}
    assert model.calibration.above_chance


def test_an_electrode_that_is_dead_today_is_named_and_the_session_goes_on(model, day, caplog):
    dead = day.but()
    dead.data[0] = np.nan
    decisions = decided(model, dead)
    assert "Fp1: flat" in caplog.text
    assert sum(d.status == "ok" and np.isfinite(d.confidence) for d in decisions) > 35


def test_an_artifact_is_decoded_but_not_scored_and_leaves_later_trials_alone(model, day):
    runs = []
    for size_uv in (3000, 30_000):
        popped, at = day.but(), day.cue_samples[25] + 200
        popped.data[6, at : at + 30] += size_uv
        runs.append(decided(model, popped))
    flagged = runs[0][25]
    assert (flagged.status, flagged.artifact.split()[-1]) == ("artifact", "C3")
    assert flagged.decoded is not None
    np.testing.assert_allclose(runs[0][-1].moved, runs[1][-1].moved, atol=1e-3)


def test_a_gap_costs_its_own_trial_alone_and_an_early_end_is_incomplete(trained, day, tmp_path):
    at = day.cue_samples[25] + 300
    broken = day.until(day.cue_samples[40] + 100).but(gaps={at: 999})
    broken.data[:, at:] += 9000  # the electrodes have drifted meanwhile
    summary = replay(broken.write(tmp_path / "gap.bdf"), trained, tmp_path / "out")
    rows = stored_outcomes(tmp_path / "out")
    assert [row["status"] for row in rows[24:27]] == ["ok", "gap", "ok"]
    assert (rows[25]["decoded"], rows[40]["status"]) == (None, "incomplete")
    assert (summary["samples_lost"], summary["gaps"]) == (999, 1)
