"""Cue-less decoding of sliding windows."""

from contextlib import closing

import numpy as np
import pytest

from bci_online import load_config, replay
from bci_online.adaptation.settings import AdaptationSettings
from bci_online.continuous.decoder import ContinuousDecoder
from bci_online.continuous.settings import ContinuousSettings
from bci_online.session.outputs import Outputs
from bci_online.storage.tables import read_table
from drivers.lsl.streams import load_pylsl
from drivers.parts.registry import names
from tests.adaptation.simulated import DRIFT, calibrated, session
from tests.signals import Signal

RAW = {"smoothing_s": 0, "dwell_s": 0}


def sliding(adaptation=None, **keys):
    settings = AdaptationSettings(**adaptation or {}), ContinuousSettings(**keys)
    return ContinuousDecoder(*calibrated()[:2], *settings)


def steps(decoder, windows):
    return [decoder.step(window, clean=True) for window in windows]


def clear(*cues):
    """Windows that leave no doubt of their class."""
    return session(len(cues), seed=1, effect=2, cues=np.array(cues))[0]


@pytest.mark.parametrize(
    "adaptation",
    [{"method": method} for method in names("adaptation")]
    + [{"cost": "discriminant"}, {"align": True}, {"max_trials": 30}],
    ids=str,
)
def test_a_map_learned_without_cues_undoes_drift(adaptation):
    windows, cues = session(160, seed=1, drift=DRIFT)
    answers = steps(sliding(adaptation, learn_s=15, **RAW), windows)
    accuracy = np.mean([answer.label for answer in answers[60:]] == cues[60:])
    if adaptation == {"method": "none"}:
        assert accuracy < 0.65
        assert not any(answer.learning for answer in answers)
    else:
        assert accuracy > 0.8
        assert [answer.learning for answer in answers] == [True] * 60 + [False] * 100
        assert {answer.active for answer in answers[:60]} == {None}


def test_the_map_is_fixed_after_the_first_block():
    decoder, (windows, _) = sliding(learn_s=5, **RAW), session(60, seed=1, drift=DRIFT)
    first = steps(decoder, windows)[20]
    np.testing.assert_array_equal(
        steps(decoder, windows[20:21])[0].probabilities, first.probabilities
    )


def test_a_class_is_active_only_after_the_dwell_time():
    decoder = sliding({"method": "none"}, smoothing_s=0, dwell_s=0.5)
    answers = steps(decoder, clear(0, 0, 0, 0, 1, 0, 1, 1, 1))
    assert [answer.active for answer in answers] == [None, None, 0, 0, None, None, None, None, 1]


def test_smoothing_has_its_time_constant_and_the_threshold_holds():
    answers = steps(sliding({"method": "none"}, smoothing_s=1, dwell_s=0), clear(1, 1, 1, 1))
    expected = 1 - 0.5 * np.exp(-np.arange(1, 5) / 4)  # 0.61, 0.70 less a little, 0.76, 0.82
    np.testing.assert_allclose([answer.probabilities[1] for answer in answers], expected, atol=1e-3)
    assert [answer.active for answer in answers] == [None, None, 1, 1]


def test_an_artifact_stops_the_active_class_and_restarts_the_dwell():
    decoder, windows = sliding({"method": "none"}, smoothing_s=0), clear(1, 1, 1)
    assert steps(decoder, windows)[-1].active == 1
    assert decoder.step(windows[0], clean=False).active is None
    assert [answer.active for answer in steps(decoder, windows)] == [None, None, 1]


def test_a_recording_without_cues_is_decoded_at_the_configured_rate(days, trained, tmp_path):
    day = Signal.read(days[1])
    cued = day.cue_samples / day.rate_hz, day.status[day.cue_samples] & 0xFF
    path = day.but(status=day.status & ~0xFF).write(tmp_path / "cueless.bdf")
    keys = ["continuous.enabled=true", "continuous.rate_hz=2"]
    assert replay(path, trained, tmp_path / "out", overrides=keys)["trials"] == 0
    rows = {float(row["time"]): row for row in read_table(tmp_path / "out" / "continuous.tsv")}
    np.testing.assert_allclose(np.diff(list(rows)), 0.5)
    hits = [
        row["decoded"] == ("left", "right")[code - 1]
        for onset_s, code in zip(*cued, strict=True)
        for row in [rows[min(rows, key=lambda time_s: abs(time_s - onset_s - 3))]]
        if row["status"] == "ok"
    ]
    assert len(hits) > 35
    assert np.mean(hits) > 0.7


def test_windows_reach_an_lsl_listener_with_their_labels():
    config = load_config("motor-imagery", ["continuous.enabled=true"])
    with closing(Outputs(config, ("left", "right"), lsl=True, command=False)) as outputs:
        pylsl = load_pylsl()
        [found] = pylsl.resolve_byprop("source_id", f"{outputs.source_id}-continuous", timeout=30)
        inlet = pylsl.StreamInlet(found, recover=False)
        inlet.open_stream(30)
        assert inlet.info(30).get_channel_labels() == ["left", "right", "active"]
        outputs.publish_window([0.5, 0.5], None)
        outputs.publish_window([0.25, 0.75], 1)
        assert [inlet.pull_sample(30)[0] for _ in range(2)] == [[0.5, 0.5, 0], [0.25, 0.75, 2]]
        inlet.close_stream()
