"""Whole sessions that command a device on a pseudo-terminal (on Windows, a loopback socket)."""

import os
import shutil
import subprocess
import sys
import threading
import time
from contextlib import closing, suppress
from pathlib import Path

import numpy as np
import pytest

from bci_online import calibrate, replay, run
from bci_online.storage.tables import read_table
from drivers.children import ask_to_stop
from drivers.mocks.actiview_server import ActiViewServer
from drivers.mocks.virtual_port import VirtualSerialPort
from tests.signals import Signal, actiview_settings, wait_for

RECEIVER = Path(__file__).parents[2] / "examples" / "device_receiver.py"
CODES = {"left": 10, "right": 20}
STOP, HEARTBEAT = 0, 255
EVERY_TRIAL = [
    *("adaptation.method=none", "adaptation.warmup_trials=0"),
    *("commands.codes={left=10, right=20}", "commands.min_confidence=0", "commands.settle_s=0"),
]
# On from the first trial, whatever the load, until something stops it.
HELD_ON = [*EVERY_TRIAL, "commands.max_on_s=600", "commands.max_age_s=10"]


@pytest.fixture(scope="module")
def day(days):
    return Signal.read(days[1])


@pytest.fixture
def port():
    with closing(VirtualSerialPort()) as port:
        yield port


@pytest.fixture
def amplifier():
    """Serve a signal as ActiView, at the speed that `pace` gives for each moment of it."""
    server, ended = ActiViewServer(), threading.Event()

    def serve(signal, pace=lambda time_s: 20):
        def send():
            while not (server.wait_for_client(0.1) or ended.is_set()):
                pass
            for start in range(0, signal.data.shape[1], 16):
                if ended.wait(16 / signal.rate_hz / pace(start / signal.rate_hz)):
                    return
                server.send(signal.data[:, start : start + 16], signal.status[start : start + 16])

        threading.Thread(target=send, daemon=True).start()
        return actiview_settings(signal, server.port)

    yield serve
    ended.set()
    server.close()


def commands(folder):
    path = folder / "commands.tsv"
    return list(read_table(path)) if path.exists() else []


def sets(*keys):
    return [word for key in keys for word in ("--set", key)]


def hear(port, wanted):
    """Read up to a wanted byte, and return everything read."""
    heard = b""
    while not set(heard) & set(wanted):
        more = port.read(120)
        assert more, "the device heard nothing"
        heard += more
    return heard


def pulses(trained, folder, port, keys, trials):
    """Run, check the log against what the device got, and return the reasons by trial."""
    keys = [*EVERY_TRIAL, f"commands.serial='{port.name}'", *keys]
    run(trained, folder, overrides=keys, trials=trials, stimulus=False)
    rows = commands(folder)
    assert list(port.read(5)) == [CODES[row["class"]] for row in rows if row["outcome"] == "sent"]
    assert sorted(int(row["trial"]) for row in rows) == list(range(1, trials + 1))
    # The mock is fast, so its first trial may end before the session has started.
    rows = [row for row in rows if (row["trial"], row["reason"]) != ("1", "waiting")]
    return {int(row["trial"]): row["reason"] for row in rows if row["outcome"] != "sent"}


def test_a_collapsed_signal_commands_nothing(day, trained, amplifier, port, tmp_path):
    signal, start = day.but(), day.cue_samples[3] - 256
    flat = signal.data[:, start:]
    flat[:] = flat[:, :1] + np.random.default_rng(0).normal(0, 0.3, flat.shape)
    withheld = pulses(trained, tmp_path, port, [*amplifier(signal), "commands.max_age_s=10"], 6)
    assert withheld == dict.fromkeys((4, 5, 6), "artifact")


def test_cms_out_of_range_shuts_the_gate_until_it_is_back(day, trained, amplifier, port, tmp_path):
    signal = day.but(status=day.status | 0x980000)
    signal.status[day.cue_samples[2] + 300 : day.cue_samples[3] + 400] &= ~(1 << 20)
    withheld = pulses(trained, tmp_path, port, [*amplifier(signal), "commands.max_age_s=10"], 6)
    assert {3, 4} <= set(withheld) <= {2, 3, 4}  # the decoder of a fast mock may be a trial behind
    assert all("CMS out of range" in reason for reason in withheld.values())


def test_a_backlog_is_decoded_and_recorded_but_commands_nothing(
    day, trained, amplifier, port, tmp_path
):
    def pace(time_s):  # the link stalls for 4 s, just before the second trial's window ends
        if time_s == 8.0:
            time.sleep(4)
        return 1 if 6.5 < time_s < 8 else 20

    withheld = pulses(trained, tmp_path, port, [*amplifier(day, pace), "commands.max_age_s=2"], 5)
    assert "stale" in withheld[2] and 5 not in withheld
    assert [row["status"] for row in read_table(tmp_path / "trials.tsv")] == ["ok"] * 5
    assert all(float(row["age_ms"]) <= 2000 for row in commands(tmp_path) if not row["reason"])


@pytest.mark.skipif(sys.platform == "win32", reason="holds a pseudo-terminal with Ctrl-S")
def test_pause_and_stop_shut_the_gate_while_the_terminal_is_held(
    day, trained, amplifier, port, spawn, tmp_path
):
    keyboard, terminal = os.openpty()
    os.set_blocking(keyboard, False)
    keys = [*HELD_ON, "commands.kind=serial", f"commands.serial='{port.name}'"]
    keys += [*amplifier(day, lambda time_s: 8), "commands.min_off_s=0"]
    options = ("--model", trained, "--out", tmp_path, "--headless", "--no-stimulus", *sets(*keys))
    process = spawn("run", *options, stdin=terminal, stdout=terminal, stderr=terminal)

    def stops():
        return [row["reason"] for row in commands(tmp_path) if row["command"] == "stop"]

    hear(port, CODES.values())
    os.write(keyboard, b"\x13p\n")
    hear(port, [STOP])
    wait_for(lambda: sum(row["reason"] == "paused" for row in commands(tmp_path)) >= 3)
    assert port.read(0) == b"" and stops()[-1] == "paused"
    os.write(keyboard, b"\n")
    hear(port, CODES.values())
    ask_to_stop(process)
    hear(port, [STOP])
    wait_for(lambda: "stopped" in stops())
    os.write(keyboard, b"\x11")
    while process.poll() is None:
        with suppress(BlockingIOError):
            os.read(keyboard, 1 << 16)
        time.sleep(0.02)
    assert set(port.read(0)) <= {STOP}
    os.close(keyboard)
    os.close(terminal)


@pytest.mark.skipif(not shutil.which("xdotool"), reason="needs xdotool")
def test_escape_stops_the_device_before_the_session_ends(display, trained, port, spawn, tmp_path):
    pytest.importorskip("psychopy")
    keys = [*HELD_ON, "commands.kind=serial", f"commands.serial='{port.name}'"]
    keys += ["source.kind=simulated", "source.channels=biosemi16", "protocol.time_scale=0.2"]
    process = spawn("run", "--model", trained, "--out", tmp_path, "--headless", *sets(*keys))
    hear(port, CODES.values())
    subprocess.run(["xdotool", "mousemove", "960", "540", "key", "Escape"], check=True)
    hear(port, [STOP])
    wait_for(lambda: commands(tmp_path)[-1]["reason"] == "paused")
    assert process.poll() is None and port.read(0.3) == b""


def test_the_example_receiver_stops_within_half_a_second_of_a_kill(
    day, trained, amplifier, spawn, tmp_path
):
    command = [sys.executable, RECEIVER, "--udp", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as receiver:
        try:
            keys = [*HELD_ON, "commands.kind=udp", "commands.heartbeat_s=0.05"]
            keys.append(f"commands.port={receiver.stdout.readline().split()[-1]}")
            keys += amplifier(day, lambda time_s: 20 if time_s < 4 else 1)
            options = ("--model", trained, "--out", tmp_path, "--headless", "--no-stimulus")
            session = spawn("run", *options, *sets(*keys))
            assert receiver.stdout.readline().startswith("on ")
            time.sleep(0.5)  # heartbeats alone keep it on this long
            killed_s = time.perf_counter()
            session.kill()
            assert receiver.stdout.readline().strip() == "off: no heartbeat"
            assert 0.1 < time.perf_counter() - killed_s < 0.5
        finally:
            receiver.kill()


def test_a_replay_reproduces_every_activation_with_adaptation_frozen_as_it_was(
    days, day, amplifier, port, tmp_path
):
    model, live = tmp_path / "model.bci", tmp_path / "live"
    calibrate(days[0], "motor-imagery", model, overrides=["evidence.enabled=true"])
    keys = ["commands.kind=serial", f"commands.serial='{port.name}'", "commands.settle_s=0"]
    keys += ["commands.codes={left=10, right=20}", "commands.max_age_s=10", "commands.min_off_s=0"]
    keys += ["adaptation.warmup_trials=4", *amplifier(day, lambda time_s: 15)]
    run(model, live, overrides=keys, trials=12, stimulus=False)
    heard = port.read(5)
    replay(live / "eeg.bdf", model, tmp_path / "again", overrides=keys)
    assert port.read(0.05) == b"" and heard[-1] == STOP

    windows = list(read_table(live / "continuous.tsv"))
    again = list(read_table(tmp_path / "again" / "continuous.tsv"))
    assert again[: len(windows)] == windows
    starts = [
        row for row in commands(live) if (row["command"], row["outcome"]) == ("start", "sent")
    ]
    assert len(starts) >= 4
    assert [byte for byte in heard if byte not in (STOP, HEARTBEAT)] == [
        CODES[row["class"]] for row in starts
    ]
    active = {row["time"]: row["active"] for row in again}
    assert all(active[row["window_end"]] == row["class"] for row in starts)
    assert {row["moving"] for row in again} == {"0", "1"}

    # The last trial releases the device, and a replay ends with the same window.
    stops = [row for row in commands(live) if row["command"] == "stop" and row["class"] in CODES]
    assert stops[-1]["reason"] not in ("stale", "stopped", "session ended")
    replay(live, None, tmp_path / "whole")
    assert list(read_table(tmp_path / "whole" / "continuous.tsv")) == windows

    # The same samples without the record of the movements adapt differently.
    bare = Signal.read(live / "eeg.bdf").but(markers=()).write(tmp_path / "bare.bdf")
    replay(bare, model, tmp_path / "bare", overrides=keys)
    unfrozen = list(read_table(tmp_path / "bare" / "continuous.tsv"))
    assert [row["raw_left"] for row in unfrozen] != [row["raw_left"] for row in again]
