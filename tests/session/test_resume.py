"""Sessions that go on in their own folder. The signal is served in pieces, cut between trials."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from bci_online import InputError, calibrate_live, load_model, replay, run
from bci_online.storage.lock import hold
from bci_online.storage.parts import read_session
from bci_online.storage.session_folder import SessionFolder
from tests.session.operators import stopping_at
from tests.signals import Signal, stored_outcomes

TRIAL, PLANNED = 4 * 256, 12
CUT = 7 * TRIAL + 256  # just before the cue of trial 8
QUICK = ["adaptation.warmup_trials=4"]


def rest_of(day, start):
    return day.but(data=day.data[:, start:], status=day.status[start:])


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture
def begin(day, trained, serve, tmp_path):
    def first_part(stop=CUT):
        settings = [*serve(day.until(stop), speed=200), *QUICK]
        view = stopping_at(stop - 8)
        run(trained, tmp_path / "s", overrides=settings, trials=PLANNED, stimulus=False, view=view)
        return SessionFolder(tmp_path / "s")

    return first_part


@pytest.fixture
def go_on(day, serve):
    def next_part(folder, signal=None, **options):
        settings = serve(signal or rest_of(day, CUT), speed=200)
        return run(resume=folder.path, overrides=settings, **options)

    return next_part


def assert_a_replay_repeats(folder, n_trials=PLANNED):
    replay(folder.path, None, again := folder.path.with_name("again"))
    assert stored_outcomes(again)[:n_trials] == stored_outcomes(folder.path)[:n_trials]
    return SessionFolder(again)


def test_a_stopped_session_goes_on_with_its_count_and_adaptation(begin, go_on, days, trained):
    folder = begin()
    assert folder.summary()["stopped_early"] == "the operator stopped it"
    assert folder.can_resume()
    before, heard = contents(folder.path), []
    summary = go_on(folder, on_decision=heard.append)

    rows = folder.trials()
    assert [row.status for row in rows] == ["warmup"] * 4 + ["ok"] * 8
    assert [row.trial for row in heard] == [8, 9, 10, 11, 12]
    assert (summary["parts"], summary["stopped_early"], summary["gaps"]) == (2, None, 0)
    assert [each["reason"] for each in summary["interruptions"]] == ["the operator stopped it"]
    after = contents(folder.path)
    assert after["summary_1.json"] == before.pop("summary.json")
    assert all(after[name].startswith(content) for name, content in before.items())

    replay(days[1], trained, whole := folder.path.with_name("whole"), overrides=QUICK)
    moved, unbroken = (SessionFolder(each).features(PLANNED)[1] for each in (folder.path, whole))
    np.testing.assert_allclose(moved, unbroken, atol=0.02)
    again = assert_a_replay_repeats(folder)
    assert again.description().visit_id == folder.description().visit_id
    assert not folder.can_resume()
    with pytest.raises(InputError, match="all its 12 trials"):
        run(resume=folder.path)


def test_a_trial_that_the_stop_cut_is_counted_once(begin, go_on, day):
    folder = begin(CUT + 512)
    go_on(folder, rest_of(day, CUT + 512))
    assert [(row.trial, row.status) for row in folder.trials()[6:9]] == [
        *((7, "ok"), (8, "incomplete"), (9, "ok"))
    ]
    assert_a_replay_repeats(folder)


@pytest.mark.parametrize("tail", [b"", b"\0" * 30_000], ids=["torn", "zeros"])
def test_rows_that_a_power_cut_tore_are_decoded_again(begin, go_on, tail):
    folder = begin()
    rows = stored_outcomes(folder.path)
    (folder.path / "summary.json").unlink()
    for name, lost in (
        ("trials.tsv", 130),
        ("features.tsv", 3),
        ("eeg.bdf", 100),
        ("session.log", 9),
    ):
        path = folder.path / name
        content = path.read_bytes()
        path.write_bytes((content if tail and name == "eeg.bdf" else content[:-lost]) + tail)
    summary = go_on(folder)
    assert stored_outcomes(folder.path)[:7] == rows
    assert [row.trial for row in folder.trials()] == list(range(1, PLANNED + 1))
    assert np.isfinite(folder.features(PLANNED)[1]).all()
    assert "power" in summary["interruptions"][0]["reason"]
    assert b"\0" not in (folder.path / "session.log").read_bytes()
    assert_a_replay_repeats(folder)


def test_trials_whose_signal_the_disk_lost_keep_their_rows_and_numbers(begin, go_on):
    folder = begin()
    rows, path = stored_outcomes(folder.path), folder.path / "eeg.bdf"
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    go_on(folder)
    assert stored_outcomes(folder.path)[:7] == rows
    assert [row.trial for row in folder.trials()] == list(range(1, PLANNED + 1))


def test_the_next_amplifier_may_list_its_channels_in_another_order(begin, go_on, day):
    folder, rest = begin(), rest_of(day, CUT)
    twin = SessionFolder(Path(shutil.copytree(folder.path, folder.path.with_name("twin"))))
    go_on(folder, rest.but(data=rest.data[::-1], channels=rest.channels[::-1]))
    go_on(twin)
    assert stored_outcomes(folder.path) == stored_outcomes(twin.path)
    assert_a_replay_repeats(folder)


def test_a_refused_resumption_changes_nothing(begin, go_on, day, days):
    folder = begin()
    before = contents(folder.path)
    with hold(folder.path), pytest.raises(InputError, match="still running"):
        assert folder.is_running()
        run(resume=folder.path)
    with pytest.raises(InputError, match=r"cannot change adaptation\.method"):
        run(resume=folder.path, overrides=["adaptation.method=none"])
    with pytest.raises(InputError, match="Leave out --model"):
        run(days[0], resume=folder.path)
    with pytest.raises(InputError, match="512 Hz"):
        go_on(folder, day.but(rate_hz=512))
    with pytest.raises(InputError, match="not a session folder"):
        run(resume=folder.path.parent)
    with pytest.raises(InputError, match="--resume"):
        run(days[0], folder.path)
    assert contents(folder.path) == before


def test_a_part_that_failed_as_it_began_does_not_block_the_next(begin, go_on):
    folder = begin()
    folder.set_aside("summary.json")
    (folder.path / "config_2.toml").write_text("torn")
    assert go_on(folder)["interruptions"][0]["reason"] == "the operator stopped it"


def test_a_session_killed_after_its_last_trial_needs_no_amplifier_to_finish(begin, go_on):
    folder = begin()
    summary = go_on(folder)
    (folder.path / "summary.json").unlink()
    finished = run(resume=folder.path)
    assert (finished["accuracy"], finished["parts"]) == (summary["accuracy"], 2)


def test_a_released_session_goes_on_under_its_own_columns(serve, tmp_path):
    folder = SessionFolder(tmp_path / "s")
    shutil.copytree(Path(__file__).parents[1] / "compatibility/v1/session", folder.path)
    before = (folder.path / "trials.tsv").read_bytes()
    settings = ["source.kind=actiview", *serve(Signal.read(folder.path / "eeg.bdf"), speed=200)]
    settings.append("source.exg=false")
    run(resume=folder.path, overrides=settings, stimulus=False, trials=15)
    assert (folder.path / "trials.tsv").read_bytes().startswith(before)
    assert [row.trial for row in folder.trials()] == list(range(1, 16))


def test_a_calibration_run_goes_on_and_trains_on_all_its_parts(day, serve, cli, tmp_path):
    cut, model = 14 * TRIAL + 256, tmp_path / "ana.bci"
    settings, view = serve(day.until(cut), speed=200), stopping_at(cut - 8)
    calibrate_live(None, model, overrides=settings, trials=24, stimulus=False, view=view)
    first = model.read_bytes()
    flags = [f"--set={each}" for each in serve(rest_of(day, cut), speed=60)]
    status, printed, said = cli(
        "run", "--resume", tmp_path / "ana-calibration", "--headless", *flags
    )
    assert (status, "ana_2.bci" in printed) == (0, True), said
    assert model.read_bytes() == first
    result = load_model(tmp_path / "ana_2.bci").calibration
    assert sum(result.trials.values()) + result.rejected >= 24
    summary = json.loads((tmp_path / "ana-calibration/summary.json").read_text())
    assert (summary["parts"], summary["stopped_early"]) == (2, None)
    assert read_session(tmp_path / "ana-calibration").n_samples > 24 * TRIAL
