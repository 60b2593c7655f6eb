"""The shipped starter: which caps it fits, and what it decides."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.stats import binomtest

from bci_online import replay
from bci_online.session.decider import Decider
from bci_online.session.trials import read_trials
from bci_online.storage.model import load_model
from bci_online.storage.parts import read_session
from bci_online.storage.session_folder import SessionFolder
from bci_online.storage.starter import SHIPPED, open_model
from bci_online.streaming.montage import positions
from drivers.biosemi.caps import CAPS
from drivers.channels import kind_of
from drivers.errors import InputError
from drivers.source import StreamInfo

starter = cache(lambda: open_model("starter"))


def fitted(channels, *overrides, rate_hz=256):
    names = tuple(channels.split()) if isinstance(channels, str) else channels
    info = StreamInfo("the cap", rate_hz, names, tuple(map(kind_of, names)), True)
    return starter().fitted_to(info, starter().session_config(None, overrides))


def decisions(file, *overrides, cues=None, choose=list):
    config = starter().session_config(None, overrides)
    model = starter().fitted_to(file.info, config)
    decider, rows = Decider(model, config, file.info.rate_hz), []
    for n, trial in enumerate(choose(read_trials(file, config, model.plan).trials)):
        trial = trial if cues is None else replace(trial, cue=int(cues(n, trial.cue)))
        rows.append(decider.decide(trial))
        decider.learn(trial)
    return rows


def accuracy(rows, column="decoded"):
    return np.mean([getattr(row, column) == row.cue for row in rows[4:]])


def test_it_is_small_credits_its_data_and_is_nobodys():
    assert SHIPPED.stat().st_size < 2e6 and starter().participant is None
    assert starter().config.events.classes == {"left": 1, "right": 2}
    for model in starter().layouts:
        assert "PhysioNet" in model.population and model.calibration.people == 50
        assert min(low for low, _ in model.plan.bands) >= 7
        assert np.abs(positions(model.plan.channels)[:, 1]).max() < 0.3  # FC to CP
        # Two class means and one direction: too little to be anyone's trials.
        assert np.linalg.matrix_rank(model.source.features, tol=1e-4) <= 3


@pytest.mark.parametrize(
    ("cap", "used"),
    [
        ("C4 Cz C3", "C3 Cz C4"),
        ("Fp1 EEG:c3 c4.. O1", "EEG:c3 c4.."),
        ("Fz C3 Oz", "C3"),
        ("F3-C3 C3-A2 Cz-LE C4-Avg", "C3-A2 Cz-LE C4-Avg"),
        ("AF3 F3 FC5 T7 T8 FC6 F4 AF4", "FC5 FC6"),
        (CAPS["biosemi16"], "C3 Cz C4"),
        (CAPS["biosemi64"], "FC5 FC1 FC2 FC6 C3 Cz C4 CP5 CP1 CP2 CP6"),
        ("FC5 FC1 FC2 FC6 C4 CP5 CP1 CP2 CP6", "FC5 FC1 FC2 FC6 C4 CP5 CP1 CP2 CP6"),
    ],
)
def test_it_takes_the_electrodes_over_the_motor_cortex(cap, used, caplog):
    caplog.set_level("INFO", "bci_online")
    assert fitted(cap).plan.channels == tuple(used.split())
    assert used.split()[-1] in caplog.text


def test_bank_labels_are_matched_by_location_and_not_by_name():
    # BioSemi's own chart puts C3, Cz and C4 at D19, A1 and B22 of the 128 cap.
    assert fitted(CAPS["biosemi128"]).plan.channels[4:7] == ("D19", "A1", "B22")
    names = CAPS["biosemi256"]
    where = positions(names)[[names.index(name) for name in fitted(names).plan.channels]]
    np.testing.assert_allclose(where, positions(starter().sites[0]), atol=0.1)


@pytest.mark.parametrize("cap", ["Fp1 Fp2 F3 T7 P3 O1", "Fz Cz Pz", "Ch1 Ch2 Ch3", "EXG1 EXG2"])
def test_a_cap_with_nothing_over_the_hand_areas_is_refused(cap):
    with pytest.raises(
        InputError, match=r"no electrode over the motor cortex.*\[source\] channels"
    ):
        fitted(cap)


def test_the_cap_keys_are_free_and_the_trained_ones_are_not():
    assert "C3" not in fitted(CAPS["biosemi64"], "signal.exclude=[C3]").plan.channels
    assert fitted(CAPS["biosemi64"], "signal.channels=[C3,C4]").plan.channels == ("C3", "C4")
    assert fitted("C3 C4 EXG1", "signal.reference=[EXG1]").limits.usual.shape == (3, 3)
    with pytest.raises(InputError, match=r"trial\.window"):
        fitted("C3 C4", "trial.window=[0,2]")


def test_a_session_keeps_a_model_that_replays_it(data, tmp_path):
    recording = data / "bci-iv-2b/sub-04_ses-3.bdf"
    summary = replay(recording, "starter", tmp_path / "a")
    assert summary["accuracy"] > 0.9 and summary["statuses"]["warmup"] == 4
    replay(recording, tmp_path / "a/model.bci", tmp_path / "b")
    first, second = (
        [(r.decoded, r.confidence) for r in SessionFolder(tmp_path / n).trials()] for n in "ab"
    )
    assert first == second
    assert load_model(tmp_path / "a/model.bci").sliding.config.trial.window == (0, 1)


def test_no_decision_depends_on_its_own_cue_and_shuffled_cues_give_chance(data):
    file = read_session(data / "bci-iv-2b/sub-04_ses-3.bdf")
    usual, flipped = decisions(file), decisions(file, cues=lambda n, cue: cue ^ (n == 30))
    confidences = [[row.confidence for row in rows] for rows in (usual, flipped)]
    assert confidences[0][:31] == confidences[1][:31] and confidences[0] != confidences[1]
    order = np.random.default_rng(0).permutation(120) % 2
    shuffled = decisions(file, cues=lambda n, _: order[n])
    assert binomtest(round(116 * accuracy(shuffled)), 116).pvalue > 0.01


def test_a_long_run_of_one_cue_is_not_taken_for_drift(data):
    def one_hand(trials):
        return trials[:10] + [trial for trial in trials[10:] if trial.cue == 0]

    rows = decisions(read_session(data / "bci-iv-2b/sub-04_ses-3.bdf"), choose=one_hand)
    assert accuracy(rows[20:]) > 0.9


def test_it_learns_a_person_who_is_the_populations_opposite(data):
    rows = decisions(read_session(data / "bci-iv-2b/sub-04_ses-3.bdf"), cues=lambda _, cue: 1 - cue)
    assert accuracy(rows, "recentred") < 0.1 and accuracy(rows[20:]) > 0.85


@pytest.mark.parametrize(
    "key",
    [
        *(
            f"adaptation.method={name}"
            for name in ("none", "ea", "botda-s", "botda-gl", "rpa", "refit")
        ),
        "adaptation.cost=discriminant adaptation.method=botda-s adaptation.align=true",
        "feedback.mode=assisted feedback.selection_subsets=2",
    ],
)
def test_every_method_of_a_session_works_with_it(data, key):
    file = read_session(data / "bci-iv-2b/sub-04_ses-3.bdf")
    first_minutes = replace(file, info=replace(file.info, n_samples=file.n_samples // 5))
    assert accuracy(decisions(first_minutes, *key.split()), "feedback") > 0.7


@pytest.mark.parametrize("reference", ["average", "Cz", "common noise"])
def test_the_reference_changes_few_decisions(data, reference):
    file = read_session(sorted(data.glob("physionet-many/S007R*")))
    samples = file.read(0, file.n_samples)[0]
    common = {
        "average": samples.mean(axis=0),
        "Cz": samples[file.info.channels.index("Cz..")],
        "common noise": np.random.default_rng(0).normal(2e4, 300, file.n_samples),
    }[reference]
    changed = np.float32(samples - common)
    rewired = replace(file, read=lambda start, stop: (changed[:, start:stop], None))
    rows = decisions(rewired, 'events.classes={left="T1", right="T2"}')
    assert accuracy(rows) > 0.85
