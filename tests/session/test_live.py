"""Live sessions over real sockets and LSL, with cues that come from elsewhere."""

import json
import threading
import uuid
from contextlib import closing

import mne
import numpy as np
import pylsl
import pytest
from mne_lsl.player import PlayerLSL

from bci_online import InputError, RunError, calibrate, calibrate_live, replay, run
from bci_online.session.decider import Decider
from bci_online.storage.session_folder import SessionFolder
from bci_online.storage.tables import read_table
from drivers.mocks.virtual_port import VirtualSerialPort
from drivers.source import Marker
from tests.session.operators import Operator
from tests.signals import Signal, stored_outcomes, wait_for


@pytest.mark.parametrize("kind", ["actiview", "lsl"])
def test_real_eeg_served_live_gives_the_decisions_of_replay(data, serve, tmp_path, kind):
    model, recording = tmp_path / "model", data / "bci-iv-2b/sub-04_ses-4.bdf"
    calibrate(data / "bci-iv-2b/sub-04_ses-3.bdf", None, model)
    settings = serve(Signal.read(recording), kind, speed=150)
    summary = run(model, tmp_path / "live", overrides=settings, trials=120, stimulus=False)
    replay(recording, model, tmp_path / "file")
    replay(tmp_path / "live/eeg.bdf", model, tmp_path / "own")
    live, file, own = (stored_outcomes(tmp_path / name) for name in ("live", "file", "own"))
    assert (len(live), summary["samples_lost"]) == (120, 0)
    assert live == own
    for column in ("onset", "cue", "status", "decoded"):
        assert [row[column] for row in live] == [row[column] for row in file]


@pytest.mark.parametrize("kind", ["actiview", "lsl"])
def test_a_gap_is_marked_and_the_recording_replays_exactly(day, trained, serve, tmp_path, kind):
    signal = day.until(day.cue_samples[26]).but(gaps={int(day.cue_samples[22]) + 300: 512})
    if kind == "lsl":  # cues as markers alone
        markers = [Marker(int(at), str(signal.status[at] & 0xFF)) for at in signal.cue_samples]
        signal = signal.but(status=signal.status & ~0xFF, markers=tuple(markers))
    settings = [*serve(signal, kind), "feedback.mode=assisted"]
    summary = run(trained, tmp_path / "live", overrides=settings, trials=26, stimulus=False)
    replay(tmp_path / "live/eeg.bdf", trained, tmp_path / "own", tmp_path / "live/config.toml")
    live = stored_outcomes(tmp_path / "live")
    assert (live[22]["status"], summary["gaps"]) == ("gap", 1)
    assert live == stored_outcomes(tmp_path / "own")
    assert summary["sham_hit_rate"] == SessionFolder(tmp_path / "own").summary()["sham_hit_rate"]


def test_we_decode_from_mne_lsls_player(days, trained, tmp_path):
    raw = mne.io.read_raw(days[1], verbose="error").crop(0, 17).load_data(verbose="error")
    with PlayerLSL(raw, chunk_size=16, name=(name := uuid.uuid4().hex)):
        settings = ["source.kind=lsl", f"source.name='{name}'"]
        run(trained, tmp_path / "live", overrides=settings, trials=2, stimulus=False)
    replay(days[1], trained, tmp_path / "file")
    expected = [(row["cue"], row["unadapted"]) for row in stored_outcomes(tmp_path / "file")[:4]]
    one, two = [(row["cue"], row["unadapted"]) for row in stored_outcomes(tmp_path / "live")]
    assert (one, two) in zip(expected, expected[1:] + expected[:1], strict=True)


def test_decisions_go_out_over_lsl_and_only_safe_ones_as_commands(day, trained, serve, tmp_path):
    signal = day.until(day.cue_samples[40]).but(gaps={int(day.cue_samples[22]) + 300: 512})
    signal.data[6, day.cue_samples[25] + 200 :][:30] += 3000
    listening, inlets = threading.Event(), []

    def listen(session):
        if not inlets:
            (found,) = pylsl.resolve_byprop("source_id", session.engine.outputs.source_id, 1, 30)
            inlets.append(pylsl.StreamInlet(found))
            inlets[0].open_stream(30)
            listening.set()
        messages.extend(json.loads(text) for (text,) in inlets[0].pull_chunk(0.05)[0])

    messages = []
    with closing(VirtualSerialPort()) as port:
        settings = [f"commands.serial='{port.name}'", "commands.settle_s=0"]
        settings += ["commands.codes={left=200, right=201}", "commands.min_confidence=0.999"]
        settings += serve(signal, when=listening)
        run(trained, tmp_path, overrides=settings, trials=40, stimulus=False, view=Operator(listen))
        sent = port.read(5)
    rows = stored_outcomes(tmp_path)
    assert {"warmup", "gap", "artifact", "ok"} == {row["status"] for row in rows}
    # At this speed, the next trial may end before the session has seen the amplifier return.
    log = read_table(tmp_path / "commands.tsv")
    held = {int(row["trial"]) for row in log if row["reason"] in ("amplifier lost", "stale")}
    trusted = [row for row in rows if row["status"] == "ok" and row["trial"] not in held]
    sure = [row["decoded"] for row in trusted if row["confidence"] >= 0.999]
    assert 0 < len(sure) < sum(row["status"] == "ok" for row in rows)
    assert list(sent) == [{"left": 200, "right": 201}[name] for name in sure]
    published = [(message["decoded"], message["status"]) for message in messages]
    assert published[:30] == [(row["decoded"], row["status"]) for row in rows[:30]]


def test_a_code_that_never_reaches_status_is_reported_during_the_run(day, trained, serve, tmp_path):
    signal = day.until(day.cue_samples[8])
    markers = [Marker(int(at), str(signal.status[at] & 0xFF)) for at in signal.cue_samples]
    signal.set_cue(day.cue_samples[3], 0)
    settings = serve(signal.but(markers=tuple(markers)), "lsl", speed=20)
    seen = []
    view = Operator(lambda session: seen.append((session.state, session.status().codes_lost)))
    summary = run(trained, tmp_path, overrides=settings, trials=8, stimulus=False, view=view)
    assert ("running", 1) in seen
    assert (summary["codes_lost"], summary["trials"]) == (1, 8)
    assert "never reached the Status channel" in (tmp_path / "session.log").read_text()
    lost = [row["delay_ms"] is None for row in read_table(tmp_path / "triggers.tsv")]
    assert lost.index(True) == 3


def test_the_recording_outlives_the_decoder_and_the_view(
    day, trained, serve, tmp_path, monkeypatch
):
    monkeypatch.setattr(Decider, "learn", lambda *_, **__: 1 / 0)
    settings, view = serve(day), Operator(lambda _: 1 / 0)
    with pytest.raises(RunError, match="decoder stopped"):
        run(trained, tmp_path, overrides=settings, trials=10, stimulus=False, view=view)
    stored = Signal.read(tmp_path / "eeg.bdf")
    assert len(stored.cue_samples) >= 10
    np.testing.assert_array_equal(stored.data, day.data[:, : stored.data.shape[1]])
    assert "decoder stopped" in SessionFolder(tmp_path).summary()["error"]


def test_a_stuck_decoder_does_not_hold_up_the_recording(day, trained, serve, tmp_path, monkeypatch):
    def stick(*_, **__):
        wait_for(lambda: (tmp_path / "eeg.bdf").stat().st_size > 3 * 17 * 256 * 40)

    monkeypatch.setattr(Decider, "learn", stick)
    summary = run(trained, tmp_path, overrides=serve(day), trials=12, stimulus=False)
    assert (summary["statuses"], summary["samples_lost"]) == ({"warmup": 12}, 0)


def test_the_recording_survives_a_failed_fit(day, serve, tmp_path):
    with pytest.raises(InputError, match=r"Too few usable trials.*The recording is kept"):
        calibrate_live(None, tmp_path / "ana.bci", overrides=serve(day), trials=3, stimulus=False)
    assert len(Signal.read(tmp_path / "ana-calibration/eeg.bdf").cue_samples) >= 3
    assert not (tmp_path / "ana.bci").exists()


def test_a_refused_source_leaves_the_folder_free_for_the_next_try(day, trained, serve, tmp_path):
    wrong = [*serve(day, speed=1), "source.channels=biosemi32"]
    with pytest.raises(InputError, match="17"):
        run(trained, tmp_path / "out", overrides=wrong, stimulus=False)
    run(trained, tmp_path / "out", overrides=serve(day), trials=1, stimulus=False)
    assert len(stored_outcomes(tmp_path / "out")) == 1
