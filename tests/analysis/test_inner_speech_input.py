"""`preprocess` on odd, damaged and wrong recordings, all simulated."""

from dataclasses import replace
from itertools import pairwise

import mne
import numpy as np
import pytest

from bci_online.analysis.inner_speech.pipeline import process
from bci_online.analysis.inner_speech.reading import RawSession
from bci_online.analysis.inner_speech.results import preprocess
from bci_online.cli.main import main
from bci_online.config.preprocess import PreprocessSettings
from bci_online.simulation.inner_speech import simulate_inner_speech
from bci_online.storage.tables import read_table
from drivers.errors import InputError
from drivers.files.bdf_writer import BdfWriter
from drivers.files.recording import read_recording
from drivers.source import Block, Marker

RATE = 1024
SMALL = {"montage": "biosemi16", "trials_per_run": 4, "ica_components": 4}
SETTINGS = PreprocessSettings(**SMALL)


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    path = tmp_path_factory.mktemp("inner-speech") / "session.bdf"
    return path, simulate_inner_speech(path, cap="biosemi16", trials_per_run=4, break_s=1)


@pytest.fixture
def editable(simulated):
    """The session in memory, and the arrays that it reads from."""
    file = read_recording(simulated[0])
    data, status = file.read(0, file.n_samples)
    return replace(file, read=lambda a, b: (data[:, a:b], status[a:b])), data, status


def samples_of(planted, code):
    return [round(event.time_s * RATE) for event in planted.events if event.code == code]


def run(file, **settings):
    with mne.use_log_level("error"):
        return process(file, PreprocessSettings(**SMALL | settings), lambda stage: None)


def test_status_oddities_of_the_real_dataset_change_no_event(simulated, editable):
    file, _, status = editable
    planted = simulated[1]
    status |= 0xFF00  # unwired inputs
    status[:500] |= 1 << 16  # event 65536 at the start, and on top of a code
    status[samples_of(planted, 42)[0] :][:5] |= 1 << 16
    spurious = samples_of(planted, 44)[5] + 300
    status[spurious : spurious + 2] |= 16  # as a run's end, this would split run 2
    events, glitches, _ = RawSession(file, SETTINGS).scan()
    assert [(round(s * RATE), code) for s, code in events] == [
        (round(s * RATE), code) for s, code in planted.events
    ]
    assert glitches == [(spurious / RATE, 16)]


def test_short_pulses_count_when_all_are_short(simulated, editable):
    file, _, status = editable
    status[1:][np.diff(status) == 0] = 0
    assert len(RawSession(file, SETTINGS).scan().events) == len(simulated[1].events)


def test_codes_may_come_as_markers(simulated, editable):
    file, data, _ = editable
    markers = [Marker(round(s * RATE), str(code)) for s, code in simulated[1].events]
    file = replace(file, markers=markers, read=lambda a, b: (data[:, a:b], None))
    codes = [event.code for event in RawSession(file, SETTINGS).scan().events]
    assert codes == [event.code for event in simulated[1].events]


def test_attention_score_counts_answers_that_repeat_the_cue(simulated, tmp_path, monkeypatch):
    monkeypatch.setattr("bci_online.analysis.inner_speech.results.render_report", lambda *_: "")
    path, planted = simulated
    codes = [event.code for event in planted.events if event.code // 10 in (3, 6)]
    marks = [answer == cue + 30 for cue, answer in pairwise(codes) if answer > 60]
    assert preprocess(path, tmp_path, SETTINGS)["attention"] == {
        "asked": len(marks),
        "scored": len(marks),
        "correct": sum(marks),
    }


def test_a_damaged_session_gives_what_is_left_and_says_what_is_not(simulated, editable, tmp_path):
    file, data, status = editable
    planted = simulated[1]
    data[3] = 0
    data[5] = data[4]
    status[: samples_of(planted, 15)[0]] = 0  # no baseline
    gap, stop = samples_of(planted, 44)[1] + 100, samples_of(planted, 16)[0]
    with BdfWriter(tmp_path / "damaged.bdf", file.info) as writer:
        writer.write(Block(data[:, :gap], status[:gap]))
        writer.write(Block(data[:, gap + RATE : stop], status[gap + RATE : stop], lost_before=RATE))

    summary = preprocess(tmp_path / "damaged.bdf", tmp_path / "out", SETTINGS)

    rows = list(read_table(tmp_path / "out" / "events.tsv"))
    assert [(row["trial"], row["emg"]) for row in rows] == [("1", None), ("3", None), ("4", None)]
    assert float(rows[1]["onset"]) == pytest.approx(samples_of(planted, 42)[2] / RATE - 1)
    warnings = " ".join(summary["warnings"])
    for said in ("Trial 2 is left out", "marked as bad: Fz", "EMG control did not", "stops before"):
        assert said in warnings
    epochs = mne.read_epochs(tmp_path / "out" / "eeg-epo.fif", verbose="error")
    assert epochs.info["bads"] == ["Fz"]
    assert np.isfinite(epochs.get_data()).all()


def test_a_blink_trips_the_published_emg_control_but_not_the_default(simulated, editable):
    file, data, _ = editable
    planted = simulated[1]
    quiet = next(n for n in range(20) if n + 1 not in planted.mouth_trials)
    data[-2:, samples_of(planted, 44)[quiet] + RATE :][:, :300] += 40 * np.hanning(300)
    assert run(file, emg_high_pass=0).mouth.active[quiet]
    assert not run(file).mouth.active[quiet]


def test_a_blind_emg_control_and_a_greedy_ica_are_warned_of(simulated, editable):
    file, data, _ = editable
    start, stop = (samples_of(simulated[1], code)[0] for code in (13, 14))
    data[-2:, start : stop - RATE] += np.random.default_rng(0).normal(0, 900, 14 * RATE)
    done = run(file, ica_correlation=0.001, ica_channels=("EXG5", "exg5"))
    blind, greedy = done.session.warnings
    assert "only 0 of 4 pronounced" in blind
    assert "preprocess.ica_correlation" in greedy


def test_a_flat_reference_is_refused(editable):
    file, data, _ = editable
    data[file.info.channels.index("EXG2")] = 0
    with pytest.raises(InputError, match="reference EXG2 is flat"):
        run(file)


@pytest.mark.parametrize(
    ("override", "said"),
    [
        ("montage=biosemi128", "no position for"),
        ("montage=cap", "biosemi16"),
        ("reference=['M1']", "no channel M1"),
        ("reference=['EXG7']", "EXG7 cannot be the reference"),
        ("band=[0.5, 200]", "band must"),
        ("conditions=['inner']", "names 1 runs"),
        ("noch=60", "notch"),
    ],
)
def test_a_wrong_setting_is_named_and_nothing_is_written(
    simulated, tmp_path, capsys, override, said
):
    settings = ["--set", "preprocess.montage=biosemi16", "--set", f"preprocess.{override}"]
    with pytest.raises(SystemExit, match="2"):
        main(["preprocess", str(simulated[0]), "--out", str(tmp_path / "out"), *settings])
    assert said in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_earlier_results_are_not_overwritten(simulated, tmp_path):
    (tmp_path / "events.tsv").write_text("mine")
    with pytest.raises(InputError, match="not empty"):
        preprocess(simulated[0], tmp_path, SETTINGS)
    assert (tmp_path / "events.tsv").read_text() == "mine"
