"""`[evidence]` through whole replays of simulated days."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import logit

from bci_online import calibrate, load_config, replay
from bci_online.simulation.participant import Participant
from bci_online.simulation.recordings import simulate_recording
from bci_online.storage.model import save_model
from bci_online.storage.tables import read_table
from bci_online.streaming.actions import Action
from drivers.errors import InputError
from tests.signals import Signal

BAR = ["feedback.display=bar", "evidence.timeout_s=3.5"]


@pytest.fixture(scope="module")
def day(days):
    return Signal.read(days[1]).until(256 * 102)


def played(signal, model, folder, keys=()):
    summary = replay(signal.write(folder.with_suffix(".bdf")), model, folder, overrides=keys)
    return summary, list(read_table(folder / "continuous.tsv"))


@pytest.fixture(scope="module")
def with_bar(day, trained, tmp_path_factory):
    return played(day, trained, tmp_path_factory.mktemp("bar") / "out", BAR)


def test_the_bar_alone_brings_evidence_at_16_hz_within_seconds(with_bar):
    summary, rows = with_bar
    np.testing.assert_allclose(np.diff([float(row["time"]) for row in rows]), 1 / 16)
    assert float(next(row for row in rows if row["status"] == "ok")["time"]) < 6
    online = summary["online"]
    assert online["hit_rate"] > online["chance_threshold"] > online["chance_hit_rate"]


def test_with_cued_trials_nothing_is_on_between_them(day, with_bar):
    on_s = np.array([float(row["time"]) for row in with_bar[1] if row["active"]])
    since_s = on_s[:, None] - day.cue_samples / day.rate_hz
    assert len(on_s) and ((since_s >= 1.25) & (since_s <= 3.5)).any(axis=1).all()


def test_the_switch_never_sees_which_class_was_cued(day, trained, with_bar, tmp_path):
    swapped = day.but()
    for sample in day.cue_samples:
        swapped.set_cue(sample, 3 - (day.status[sample] & 0xFF))
    summary, rows = played(swapped, trained, tmp_path / "out", BAR)
    assert rows == with_bar[1]
    assert summary["online"]["misses"] == with_bar[0]["online"]["hits"]


def test_a_recorded_change_of_threshold_is_repeated(day, trained, with_bar, tmp_path):
    changes = [["left", 1.0], ["right", 0.1], ["feet", 0.8], "nonsense"]
    markers = tuple(Action(256 * 40, "threshold", each).marker() for each in changes)
    _, rows = played(day.but(markers=markers), trained, tmp_path / "out", BAR)
    at = next(index for index, row in enumerate(rows) if float(row["time"]) > 40)
    assert rows[:at] == with_bar[1][:at]
    assert {row["threshold_left"] for row in rows[at:]} == {"1.0"}
    assert {row["active"] for row in rows[at:]} == {None, "right"}
    assert "left" in {row["active"] for row in with_bar[1][at:]}


def test_nothing_is_learned_while_the_device_moves(day, trained, with_bar, tmp_path):
    markers = (Action(256 * 20, "device", "left").marker(),)
    _, rows = played(day.but(markers=markers), trained, tmp_path / "moving", BAR)
    spoiled = day.but(markers=markers)
    spoiled.data[: len(day.data) // 2, 256 * 22 : 256 * 50] *= 1.3
    _, after = played(spoiled, trained, tmp_path / "spoiled", BAR)
    raw = [
        [float(row["raw_left"] or 0) for row in each[-300:]] for each in (rows, after, with_bar[1])
    ]
    assert raw[0] == pytest.approx(raw[1], abs=1e-3) and raw[0] != pytest.approx(raw[2], abs=1e-3)


def test_drift_is_followed_unless_the_memory_is_off(day, trained, tmp_path):
    def lean(*keys):
        _, rows = played(drifted, trained, tmp_path / f"out{len(keys)}", [*BAR, *keys])
        return abs(
            np.mean([float(row["raw_left"]) for row in rows[-400:] if row["raw_left"]]) - 0.5
        )

    drifted = day.until(256 * 50)
    drifted.data[day.channels.index("C3")] *= 1.5
    assert lean() < 0.15 < 0.3 < lean("evidence.memory_s=0")


def test_a_self_paced_switch_finds_attempts_between_long_rests_and_needs_no_cue(tmp_path):
    def record(day, **timing):
        participant, classes = Participant(cap="biosemi16", day=day), {"move": 1, "rest": 2}
        return simulate_recording(tmp_path / f"{day}.bdf", participant, classes=classes, **timing)

    model = tmp_path / "model.bci"
    calibrate(record(1, n_trials=40), "motor-imagery-self-paced", model)
    day = Signal.read(record(2, n_trials=12, trial_s=12, task_s=5))
    summary, rows = played(day, model, tmp_path / "cued")
    scores = summary["self_paced"]
    assert {row["active"] for row in rows} == {None, "move"}
    assert scores["hit_rate"] >= 0.8 and scores["false_activations_per_min"] < 5
    assert any(p["hit_rate"] >= 0.8 and p["false_activations_per_min"] < 1 for p in scores["curve"])
    assert 0.5 < scores["median_delay_s"] < 4
    point = next(each for each in scores["curve"] if each["threshold"] == scores["threshold"])
    assert point.items() <= scores.items()
    assert played(day.but(status=day.status & ~0xFF), model, tmp_path / "uncued")[1] == rows


@pytest.mark.parametrize("keys", [[], ["decoder.kind=riemann", "decoder.prior=none"]])
def test_evidence_is_scaled_by_trials_that_the_decoder_had_not_seen(days, day, tmp_path, keys):
    def spread(model, name):
        save_model(model, path := tmp_path / f"{name}.bci")
        _, rows = played(day.until(256 * 30), path, tmp_path / name, BAR)
        return np.median([abs(logit(float(row["raw_left"]))) for row in rows if row["raw_left"]])

    short = Signal.read(days[0]).until(256 * 50).write(tmp_path / "short.bdf")
    model = calibrate(short, overrides=keys)
    overfitted = replace(model, sliding=replace(model.sliding, held_out=None))
    assert spread(model, "held-out") > 1.1 * spread(overfitted, "seen")


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ("threshold=0.5", "more than 0.5"),
        ("thresholds={feet=0.8}", "names feet"),
        ("rest=rest", "names rest"),
        ("timeout_s=1", "no trial can be a hit"),
    ],
)
def test_settings_that_cannot_work_are_refused(key, message):
    with pytest.raises(InputError, match=message):
        load_config("motor-imagery", [f"evidence.{key}"])
