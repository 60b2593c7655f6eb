"""Several runs as one session, what a replay repeats, and what it says of its origin."""

import shutil

import pytest

from bci_online import InputError, calibrate, load_model, replay, run
from bci_online.storage.session_folder import SessionFolder
from bci_online.streaming.actions import Action, ActionQueue, action_of, from_outside
from drivers.source import Marker
from tests.session.operators import following
from tests.signals import Signal, stored_outcomes

FAST = ("--speed", "max", "--headless")
RUN = 15 * 4 * 256


@pytest.fixture(scope="module")
def runs(day, tmp_path_factory):
    """Three runs of 15 cues, each of which ends within its last trial."""
    folder = tmp_path_factory.mktemp("runs")
    spans = [slice(n * RUN, (n + 1) * RUN) for n in range(3)]
    return [
        day.but(data=day.data[:, span], status=day.status[span]).write(folder / f"run{n}.bdf")
        for n, span in enumerate(spans)
    ]


def test_a_short_run_is_warned_of_and_says_why_it_scored_nothing(runs, trained, tmp_path, cli):
    status, printed, said = cli("replay", runs[0], "--model", trained, "--out", tmp_path, *FAST)
    assert status == 0
    assert said.index("No trial will be scored") < said.index("Reading run0.bdf")
    assert "first 20 trials are the warm-up, and this session has only 15" in printed
    assert "replay several runs" in SessionFolder(tmp_path).summary()["nothing_scored"]


def test_runs_share_one_warm_up_and_no_window_spans_two(runs, trained, tmp_path):
    summary = replay(runs, trained, tmp_path)
    rows = SessionFolder(tmp_path).trials()
    assert [(row.trial, row.onset) for row in rows] == [(n + 1, 2 + 4 * n) for n in range(45)]
    assert [row.trial for row in rows if row.status == "incomplete"] == [15, 30, 45]
    assert max(row.trial for row in rows if row.status == "warmup") == 20
    assert summary["accuracy"] > summary["chance_threshold"]
    assert (summary["parts"], summary["gaps"], summary["nothing_scored"]) == (3, 0, None)
    assert SessionFolder(tmp_path).recordings() == runs


def test_runs_that_cannot_be_one_session_are_refused(runs, day, trained, tmp_path):
    others = {
        "listed twice": runs[0],
        "same signal": shutil.copy(runs[0], tmp_path / "copy.bdf"),
        "512 Hz": day.until(2048).but(rate_hz=512).write(tmp_path / "fast.bdf"),
    }
    for named, other in others.items():
        with pytest.raises(InputError, match=named):
            replay([runs[0], other], trained, tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_trials_lost_to_artifacts_are_named_as_the_reason(day, trained, tmp_path):
    signal = day.until(day.cue_samples[8] - 10)
    signal.data[:, day.cue_samples[4] :] *= 0.001
    path = signal.write(tmp_path / "collapsed.bdf")
    summary = replay(path, trained, tmp_path / "out", overrides=["adaptation.warmup_trials=4"])
    assert "to an artifact" in summary["nothing_scored"]


def test_an_action_applies_to_the_windows_that_end_after_it():
    actions = [Action(10, "drop", "C3@@é"), Action(10, "restore", "C3"), Action(4, "drop", "C4")]
    queue = ActionQueue("drop", "restore")
    queue.add([*(each.marker() for each in actions), Action(1, "pause").marker(), Marker(1, "1")])
    assert (queue.due(10), queue.due(11), queue.due(99)) == (actions[2:], actions[:2], [])
    assert action_of(from_outside(actions[0].marker())) is None


def test_a_replay_repeats_the_operators_actions_and_no_forged_one(day, trained, serve, tmp_path):
    def script(session):
        yield lambda: session.engine.count >= 2
        session.drop_electrode("C3")
        session.add_note("gel on\tC3")
        yield lambda: session.engine.recent[-1].without == "C3"
        session.restore_electrode("C3")
        yield lambda: session.engine.recent[-1].without == ""
        session.stop()

    settings = serve(day.but(markers=(Action(300, "drop", "C4").marker(),)), "lsl", speed=20)
    run(
        trained,
        live := tmp_path / "live",
        overrides=settings,
        stimulus=False,
        view=following(script),
    )
    assert {row.without for row in SessionFolder(live).trials()} == {None, "C3"}
    assert any("C4" in marker.text for marker in Signal.read(live / "eeg.bdf").markers)
    assert SessionFolder(live).notes().endswith("gel on\tC3")
    replay(live / "eeg.bdf", trained, tmp_path / "again")
    assert stored_outcomes(tmp_path / "again") == stored_outcomes(live)


def test_a_simulated_session_and_any_replay_of_it_say_so(trained, tmp_path, cli):
    keys = ["kind=simulated", "channels=biosemi16", "cue_every_s=1", "markers=false"]
    flags = ["--headless", "--no-stimulus", "--trials=1", *(f"--set=source.{key}" for key in keys)]
    printed = cli("run", "--model", trained, "--out", tmp_path / "live", *flags)[1]
    assert "SIMULATED" in printed
    replay(
        shutil.copy(tmp_path / "live/eeg.bdf", tmp_path / "moved.bdf"), trained, tmp_path / "again"
    )
    for folder in map(SessionFolder, (tmp_path / "live", tmp_path / "again")):
        assert folder.description().simulated
        assert folder.summary()["simulated"]


@pytest.mark.parametrize(("participant", "noted"), [("p02", None), ("P03", "P02")])
def test_another_participants_model_gets_a_warning(runs, tmp_path, caplog, participant, noted):
    calibrate(runs[0], None, model := tmp_path / "m.bci", overrides=["participant.id=P02"])
    replay(runs[1], model, tmp_path / "out", overrides=[f"participant.id={participant}"])
    assert SessionFolder(tmp_path / "out").description().model_participant == noted
    for text in (caplog.text, (tmp_path / "out/session.log").read_text()):
        assert ("trained on P02, but the participant is" in text) == bool(noted)


@pytest.mark.parametrize(("delay", "times", "said"), [(2, 1, "one cue"), (128, 2, "share signal")])
def test_a_second_cue_in_a_trial_is_merged_or_warned_of(day, trained, tmp_path, delay, times, said):
    run = day.until(30 * 4 * 256 + 256)
    cues = [Marker(int(at), str(run.status[at] & 0xFF)) for at in run.cue_samples]
    twice = sorted([*cues, *(Marker(at + delay, text) for at, text in cues)])
    path = run.but(status=run.status & ~0xFF, markers=twice).write(tmp_path / "twice.bdf")
    replay(path, trained, tmp_path / "out")
    assert len(SessionFolder(tmp_path / "out").trials()) == times * len(cues)
    assert (tmp_path / "out/session.log").read_text().count(said) == 1


@pytest.mark.parametrize("in_runs", [False, True])
def test_cues_in_long_runs_get_a_caution(day, trained, tmp_path, cli, in_runs):
    signal = day.but()
    for number, sample in enumerate(day.cue_samples if in_runs else ()):
        signal.set_cue(sample, 1 + number // 20 % 2)
    path, out = signal.write(tmp_path / "day.bdf"), tmp_path / "out"
    said = cli("replay", path, "--model", trained, "--out", out, *FAST)[2]
    page = (out / "report.html").read_text(encoding="utf-8")
    # Once beside the verdict, and once among the session's warnings.
    assert (said.count("long runs"), page.count("long runs")) == (in_runs, 2 * in_runs)


def test_a_replay_that_ends_with_the_planned_trials_did_not_stop_early(days, trained, tmp_path):
    folder = tmp_path / "live"
    folder.mkdir()
    info, facts = Signal.read(shutil.copy(days[1], folder / "eeg.bdf")).info, {"trials_planned": 5}
    SessionFolder.create(folder, "run", load_model(trained).config, info, facts=facts)
    summary = replay(folder, trained, tmp_path / "again")
    assert (len(stored_outcomes(tmp_path / "again")), summary["stopped_early"]) == (5, None)
