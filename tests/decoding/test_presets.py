"""Each preset fits its protocol, and calibrates and replays on a simulated participant."""

import csv
from collections import Counter
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from bci_online import calibrate, load_config, replay
from bci_online.simulation.inner_speech import simulate_inner_speech
from bci_online.simulation.participant import Participant
from bci_online.simulation.recordings import simulate_recording
from stimulus.schedule import build_schedule

PRESETS = ("inner-speech", "inner-speech-condition", "imagined-words", "gait-imagery")


def decode(folder, preset, first, second, *overrides):
    model = calibrate(first, preset, folder / "model", overrides=overrides)
    summary = replay(second, folder / "model", folder / "session")
    with (folder / "session" / "trials.tsv").open(encoding="utf-8") as file:
        return model, summary, list(csv.DictReader(file, delimiter="\t"))


@pytest.fixture(scope="module")
def speech(tmp_path_factory):
    path = tmp_path_factory.mktemp("speech") / "session.bdf"
    options = {"trials_per_run": 12, "break_s": 1, "cap": "biosemi16", "rate_hz": 256}
    return path, simulate_inner_speech(path, **options)


@pytest.mark.parametrize("preset", PRESETS)
def test_the_protocol_sends_every_code_and_its_task_covers_the_window(preset):
    config = load_config(preset)
    events = config.events
    steps = build_schedule(config.protocol, events.cue_codes()).steps
    sent = Counter(step.code for step in steps)
    assert all(sent[code] for code in events.cue_codes().values())
    assert {step.code for step in steps if step.role == "cue"} == set(
        events.onsets or events.cue_codes().values()
    )
    if config.artifacts.emg_channels:
        assert [sent[code] for code in config.artifacts.emg_baseline] == [1, 1]
        assert {*config.artifacts.emg_channels, *config.signal.reference} < {*config.source.labels}
    cue_s, task_s = (min(s.seconds for s in steps if s.role == role) for role in ("cue", "task"))
    assert cue_s <= config.trial.window[0] < config.trial.window[1] <= cue_s + task_s


def test_inner_speech_flags_the_trials_in_which_the_mouth_moved(speech, tmp_path):
    path, planted = speech
    model, _, rows = decode(tmp_path, "inner-speech", path, path)
    assert len(model.plan.channels) == 16 and not model.calibration.above_chance  # words are alike
    flagged = {int(row["trial"]) for row in rows if row["artifact"] == "mouth EMG"}
    assert flagged >= set(planted.mouth_trials) and len(flagged) <= len(planted.mouth_trials) + 2


def test_inner_speech_condition_takes_each_trials_class_from_its_run(speech, tmp_path):
    model, _, rows = decode(tmp_path, "inner-speech-condition", speech[0], speech[0])
    assert [row["cue"] for row in rows] == 12 * ["pronounced"] + 24 * ["inner"] + 24 * [
        "visualized"
    ]
    assert model.calibration.above_chance and min(model.calibration.trials.values()) >= 10


class Headset(Participant):
    """The preset's 14 channels, with a rhythm on one of them for each word."""

    def __init__(self, day):
        super().__init__(rate_hz=128, day=day)
        self.config, self.word = load_config("imagined-words"), None
        labels = self.config.source.labels
        self.rows = [self.info.channels.index(label) for label in labels]
        self.cap, self.info = self.info, replace(self.info, channels=labels, kinds=("eeg",) * 14)

    def imagine(self, task):
        self.word = task

    def generate(self, n_samples):
        self.info, headset = self.cap, self.info
        samples, self.info = super().generate(n_samples)[self.rows], headset
        if self.word:
            samples[self.config.events.classes[self.word]] += 25 * np.sin(np.arange(n_samples))
        return samples


@pytest.mark.parametrize(
    ("preset", "person", "task_s", "overrides"),
    [
        ("imagined-words", Headset, 3, ()),
        (
            "gait-imagery",
            partial(Participant, cap="biosemi16", rate_hz=128),
            6,
            ("decoder.convnet.epochs=6", "decoder.convnet.batch_trials=8"),
        ),
    ],
    ids=["words", "gait"],
)
def test_a_preset_decodes_another_day(preset, person, task_s, overrides, tmp_path):
    if module := load_config(preset).decoder.part.needs_module:
        pytest.importorskip(module, reason="training a ConvNet needs the deep extra")
    days = [
        simulate_recording(
            tmp_path / f"day{day}.bdf",
            person(day=day),
            classes=load_config(preset).events.cue_codes(),
            n_trials=50,
            trial_s=task_s + 0.5,
            task_s=task_s,
            seed=day,
        )
        for day in (1, 2)
    ]
    _, summary, _ = decode(tmp_path, preset, *days, *overrides)
    assert summary["accuracy"] > summary["chance_threshold"]
