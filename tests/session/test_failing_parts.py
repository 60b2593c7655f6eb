"""Whatever raises or hangs costs its own output, never the recording or the session's end."""

import sys
import threading

import numpy as np
import pytest

from bci_online import RunError, replay, run
from bci_online.session import listener, supervisor, viewer
from bci_online.session.clerk import Clerk
from bci_online.session.decider import Decider
from bci_online.storage.session_folder import SessionFolder
from drivers.live.source import LiveSource
from tests.session.operators import Operator, following
from tests.signals import Signal, wait_for


@pytest.fixture
def hang(monkeypatch):
    """A function that returns only when the test is over."""
    over = threading.Event()
    for module, name in (
        (supervisor, "_HUNG_S"),
        (supervisor, "_HUNG_AT_END_S"),
        (viewer, "_CLOSING_S"),
    ):
        monkeypatch.setattr(module, name, 1.0)
    monkeypatch.setattr(listener, "_HUNG_S", 1.0)
    yield lambda *_, **__: over.wait() and sys.exit()
    over.set()


@pytest.fixture
def short(day, tmp_path):
    return day.until(day.cue_samples[8] - 10).write(tmp_path / "short.bdf")


def assert_recorded(folder, day, n_cues):
    stored = Signal.read(folder / "eeg.bdf")
    assert len(stored.cue_samples) >= n_cues
    np.testing.assert_array_equal(stored.data, day.data[:, : stored.data.shape[1]])


def test_on_decision_gets_every_row_and_a_slow_one_delays_no_decision(short, trained, tmp_path):
    heard, out = [], tmp_path / "out"

    def slow(row):
        wait_for(lambda: len(SessionFolder(out).trials()) == 8)
        heard.append(row)

    replay(short, trained, out, on_decision=slow)
    assert heard == SessionFolder(out).trials()
    columns = (out / "trials.tsv").read_text().partition("\n")[0].split("\t")
    assert all(hasattr(heard[0], column) for column in columns)


@pytest.mark.parametrize("fault", [ZeroDivisionError, SystemExit])
def test_an_on_decision_that_raises_is_called_again(short, trained, tmp_path, fault, caplog):
    heard = []

    def failing(row):
        heard.append(row.trial)
        raise fault

    assert replay(short, trained, tmp_path / "out", on_decision=failing)["error"] is None
    assert heard == list(range(1, 9))
    assert "on_decision failed for 8 trials" in caplog.text


def test_an_on_decision_that_hangs_is_left_behind(short, trained, tmp_path, hang, caplog):
    assert replay(short, trained, tmp_path / "out", on_decision=hang)["trials"] == 8
    assert "on_decision has not returned" in caplog.text


@pytest.mark.parametrize("live", [True, False])
def test_a_decoder_that_hangs_lets_the_session_end(
    day, days, trained, serve, tmp_path, monkeypatch, hang, live
):
    monkeypatch.setattr(Decider, "decide", hang)
    with pytest.raises(RunError, match="decoder stopped: it did not answer"):
        if live:
            run(trained, tmp_path, overrides=serve(day), trials=5, stimulus=False)
        else:
            replay(days[1], trained, tmp_path)
    assert "did not answer" in SessionFolder(tmp_path).summary()["error"]
    if live:
        assert_recorded(tmp_path, day, 5)


def test_a_decoder_that_exits_has_failed(short, trained, tmp_path, monkeypatch):
    monkeypatch.setattr(Decider, "decide", lambda *_, **__: sys.exit(0))
    with pytest.raises(RunError, match=r"sys\.exit"):
        replay(short, trained, tmp_path / "out")


def test_a_source_that_hangs_raises_the_alarm_and_can_be_stopped(
    day, trained, serve, tmp_path, monkeypatch, hang
):
    def script(session):
        yield lambda: session.status().trials >= 3
        monkeypatch.setattr(LiveSource, "read", hang)
        yield lambda: "No signal" in "".join(session.status().alarms)
        session.stop()

    summary = run(
        trained, tmp_path, overrides=serve(day, speed=20), stimulus=False, view=following(script)
    )
    assert [each["reason"] for each in summary["interruptions"]] == ["the amplifier was lost"]
    assert_recorded(tmp_path, day, 3)


def test_a_view_that_hangs_holds_up_nothing(day, trained, serve, tmp_path, hang):
    summary = run(
        trained, tmp_path, overrides=serve(day), trials=5, stimulus=False, view=Operator(hang)
    )
    assert summary["trials"] == 5


def test_a_view_that_fails_before_the_start_starts_nothing(day, trained, serve, tmp_path):
    states = []

    class Broken(Operator):
        def open(self, session):
            raise OSError

    class Fallback(Operator):
        def open(self, session):
            pass

    def watch(session):
        states.append((session.state, "waiting" in (session.status().device.shut or "")))
        if len(states) == 4:
            raise OSError

    view = Broken(None)
    view.fallback = Fallback(watch)
    settings = serve(day, speed=2)
    summary = run(trained, tmp_path, overrides=settings, trials=50, stimulus=False, view=view)
    assert states == [("waiting", True)] * 4
    assert summary["stopped_early"] == "the operator's view failed"


def test_a_stalled_disk_delays_neither_a_decision_nor_the_gate(
    day, trained, serve, tmp_path, monkeypatch
):
    freed, write, heard = threading.Event(), Clerk._write_rows, []
    monkeypatch.setattr(Clerk, "_write_rows", lambda *given: freed.wait() and write(*given))

    def script(session):
        yield lambda: len(heard) >= 3
        session.pause()
        assert "paused" in session.status().device.shut
        assert not (tmp_path / "trials.tsv").exists()
        heard.append("checked")
        freed.set()
        session.stop()

    view = following(script)
    run(
        trained, tmp_path, overrides=serve(day), stimulus=False, view=view, on_decision=heard.append
    )
    assert "checked" in heard
    assert len(SessionFolder(tmp_path).trials()) == len(heard) - 1
