"""Outputs behind the gate, with their real threads, ports, sockets and streams."""

import errno
import json
import os
import socket
import sys
import threading
import time
import uuid
from contextlib import ExitStack, closing

import numpy as np
import pylsl
import pytest

from bci_online import InputError
from bci_online.config.load import load_config
from bci_online.contracts import check_part
from bci_online.session.decider import Decision
from bci_online.session.gate import control, record
from bci_online.session.outputs import Outputs
from bci_online.storage.tables import read_table
from drivers.mocks.virtual_port import VirtualSerialPort
from drivers.outputs.base import Output
from drivers.outputs.sustained import UdpOutput
from drivers.parts.registry import BUILT_IN, entries, find
from drivers.source import Block
from tests.signals import wait_for

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs pseudo-terminals")


class Rig:
    """Stands in for the acquisition and the decoder."""

    def __init__(self, folder, *keys, sliding=True, lsl=False):
        keys = ["codes={left=10, right=20}", "settle_s=0", "max_age_s=10", "min_off_s=0", *keys]
        overrides = [f"continuous.enabled={str(sliding).lower()}", *(f"commands.{k}" for k in keys)]
        config = load_config("motor-imagery", overrides)
        self.outputs = Outputs(config, ("left", "right"), lsl=lsl, command=True)
        self.gate, self.folder, self.actions = self.outputs.gate, folder, []
        self.outputs.act = lambda name, value: self.actions.append(value)
        self.outputs.begin(100, folder)

    def hear(self):
        for _ in range(2):
            self.gate.hear(Block(np.zeros((1, 5), np.float32)), self.gate.head)
        return self.gate.head

    def window(self, active):
        end = self.hear()
        self.outputs.publish_window([0.5, 0.5], active, span=(end - 10, end))

    def trial(self, name):
        decision = Decision(1, 0.0, "left", "ok", name, 0.9, name, 0.9)
        self.outputs.publish(decision, self.hear())

    def switch_on(self, active=0):
        sent = self.outputs.state().sent
        self.window(None)
        self.window(active)
        wait_for(lambda: self.outputs.state().sent > sent)

    def rows(self):
        self.outputs.close()
        rows = read_table(self.folder / "commands.tsv")
        return [(row["command"], row["outcome"], row["reason"]) for row in rows]


@pytest.fixture
def rig(tmp_path):
    with ExitStack() as stack:

        def make(*keys, **options):
            stack.callback((made := Rig(tmp_path, *keys, **options)).outputs.close)
            return made

        yield make


@pytest.fixture
def port():
    with closing(VirtualSerialPort()) as port:
        yield port


@pytest.fixture
def listener():
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as listener:
        listener.bind(("127.0.0.1", 0))
        listener.settimeout(30)
        yield listener


def until(receive, last):
    heard = [receive()]
    while heard[-1] != last:
        heard.append(receive())
    return heard


@pytest.mark.parametrize("name", [e.name for e in entries("output") if e.origin == BUILT_IN])
def test_each_built_in_output_keeps_the_contract(name, port, listener):
    wired = {"serial": port.name, "settle_s": 0}
    keys = {"udp": {"port": listener.getsockname()[1]}, "lsl": {"stream": uuid.uuid4().hex}}
    check_part(find("output", name), **keys.get(name, wired))


def test_the_contract_names_the_call_that_is_missing_waits_or_raises():
    def part(**methods):
        return type("Lab", (Output,), {"name": "lab", "start": lambda *_: None, **methods})

    for stop, problem in [
        (Output.stop, "Write `stop`"),
        (lambda _: time.sleep(5), "`stop` took over"),
        (lambda _: 1 / 0, "`stop` raised ZeroDivisionError"),
    ]:
        with pytest.raises(AssertionError, match=problem):
            check_part(part(stop=stop))


@pytest.mark.parametrize("kind", ["serial", "udp", "lsl"])
def test_a_device_hears_start_then_heartbeats_and_a_stop_at_the_end(kind, rig, port, listener):
    stream, waiting = uuid.uuid4().hex, bytearray()
    key = {"serial": f"serial='{port.name}'", "udp": f"port={listener.getsockname()[1]}"}
    session = rig(f"kind={kind}", key.get(kind, f"stream='{stream}'"))
    if kind == "lsl":
        inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", stream, timeout=30)[0])
        inlet.open_stream(30)

    def receive():
        if kind == "serial":
            waiting.extend(b"" if waiting else port.read(30))
            return {0: "stop", 255: "heartbeat"}.get(byte := waiting.pop(0), byte)
        message = json.loads(listener.recv(999) if kind == "udp" else inlet.pull_sample(30)[0][0])
        assert message.get("class", "right") == "right"
        return message.get("code", message["command"])

    session.switch_on(1)
    assert set(until(receive, 20)) <= {"stop", 20}
    assert [receive(), receive()] == ["heartbeat"] * 2
    assert session.outputs.state().on == "right"
    rows = session.rows()
    assert set(until(receive, "stop")) <= {"heartbeat", "stop"}
    assert rows[:2] == [("stop", "sent", "session began"), ("start", "sent", None)]
    assert rows[-1][:2] == ("stop", "sent") and session.actions == ["right", None]


def test_without_sliding_windows_a_trial_starts_the_device_for_the_longest_on_time(rig, listener):
    session = rig("kind=udp", f"port={listener.getsockname()[1]}", "max_on_s=0.2", sliding=False)
    session.trial("left")
    wait_for(lambda: session.actions == ["left", None])
    assert session.rows()[1:3] == [("start", "sent", None), ("stop", "sent", "longest on-time")]


def test_pulses_that_wait_behind_a_long_one_do_not_leave_after_a_pause(rig, port):
    session = rig(f"serial='{port.name}'", "pulse_ms=400")
    for name in ("left", "right", "right"):
        session.trial(name)
    assert port.read(30) == bytes([10])
    session.gate.shut("paused")
    session.gate.open("paused")
    wait_for(lambda: session.outputs.state().withheld == 2)
    assert (
        sorted(session.rows()) == [("pulse", "sent", None)] + [("pulse", "withheld", "paused")] * 2
    )
    assert port.read(0.05) == b""


@posix
def test_a_port_that_takes_no_bytes_gets_none_late_and_works_again(rig, port):
    import termios

    session, line = rig(f"serial='{port.name}'"), os.open(port.name, os.O_RDWR | os.O_NOCTTY)
    termios.tcflow(line, termios.TCOOFF)
    session.trial("left")
    wait_for(lambda: session.outputs.state().withheld)
    termios.tcflow(line, termios.TCOON)
    os.close(line)
    wait_for(lambda: not session.outputs.error)
    session.trial("right")
    assert port.read(30) == bytes([20])
    assert [outcome for _, outcome, _ in session.rows()] == ["failed", "sent"]


@pytest.mark.parametrize("fault", [RuntimeError("boom"), SystemExit(3)])
def test_an_output_that_raises_is_stopped_reported_and_opened_again(
    rig, listener, monkeypatch, fault
):
    def fail(*_):
        raise fault

    session = rig("kind=udp", f"port={listener.getsockname()[1]}")
    with monkeypatch.context() as patch:
        patch.setattr(UdpOutput, "heartbeat", fail)
        patch.setattr(UdpOutput, "__init__", fail)
        session.switch_on()
        wait_for(lambda: session.actions == ["left", None])
        assert type(fault).__name__ in session.outputs.error
        heard = [json.loads(listener.recv(999))["command"] for _ in range(3)]
        assert heard == ["stop", "start", "stop"]
        session.window(1)
    wait_for(lambda: not session.outputs.error)
    session.switch_on()
    assert ("start", "withheld", "output failed") in session.rows()


def test_an_output_that_hangs_holds_nobody_up_and_is_stopped_when_it_returns(
    rig, listener, monkeypatch
):
    session, free = rig("kind=udp", f"port={listener.getsockname()[1]}"), threading.Event()
    listener.recv(999)
    monkeypatch.setattr(control, "HANG_S", 0.2)
    monkeypatch.setattr(UdpOutput, "start", lambda *_: free.wait(60))
    session.window(0)
    wait_for(lambda: "does not answer" in (session.outputs.error or ""))
    session.window(1)
    free.set()
    assert json.loads(listener.recv(999))["command"] == "stop"
    assert session.rows()[1:5] == [
        ("start", "failed", "no answer"),
        ("stop", "failed", "no answer"),
        ("start", "withheld", "output failed"),
        ("stop", "sent", "output returned"),
    ]


@pytest.mark.parametrize("disk", ["stalled", "full"])
def test_a_bad_disk_delays_no_stop_and_loses_no_row(rig, listener, monkeypatch, disk):
    mended, append = threading.Event(), record._append

    def write(*arguments):
        if not mended.wait(60 if disk == "stalled" else 0):
            raise OSError(errno.ENOSPC, "No space left on device")
        return append(*arguments)

    monkeypatch.setattr(record, "_append", write)
    session = rig("kind=udp", f"port={listener.getsockname()[1]}")
    session.switch_on()
    session.gate.shut("paused")
    wait_for(lambda: session.actions == ["left", None])
    wait_for(lambda: disk == "stalled" or "No space" in (session.outputs.error or ""))
    mended.set()
    assert session.rows()[1:3] == [("start", "sent", None), ("stop", "sent", "paused")]


def test_the_log_goes_on_after_a_row_that_a_kill_cut_short(rig, listener, tmp_path):
    keys = ("kind=udp", f"port={listener.getsockname()[1]}")
    before = rig(*keys).rows()
    with (tmp_path / "commands.tsv").open("a") as file:
        file.write("12.5\t2026")
    rows = rig(*keys).rows()
    assert rows[: len(before)] == before and rows[-1][:2] == ("stop", "sent")
    assert len(rows) > len(before)


def test_the_streams_show_no_active_class_and_give_the_reason_while_the_gate_is_shut(rig):
    session, inlets = rig(lsl=True), []
    for suffix in ("", "-continuous"):
        name = session.outputs.source_id + suffix
        inlets.append(pylsl.StreamInlet(pylsl.resolve_byprop("source_id", name, timeout=30)[0]))
        inlets[-1].open_stream(30)
    for _ in range(2):
        session.trial("left")
        session.window(1)
        session.gate.shut("paused")
    decisions, windows = ([inlet.pull_sample(30)[0] for _ in range(2)] for inlet in inlets)
    assert [json.loads(text)["withheld"] for (text,) in decisions] == [None, "paused"]
    assert [sample[-1] for sample in windows] == [2, 0]


@pytest.mark.parametrize(
    ("keys", "problem"),
    [
        (["kind=udp", "codes={}"], r"no \[commands.codes\]"),
        (["kind=serial"], "needs a port"),
        (["kind=serial", "serial='x'", "heartbeat_code=10"], "must differ"),
        (["kind=serial", "serial='no-such-port'"], "Ports found"),
        (["kind=udp", "cued_only=true"], "needs cues"),
        (["host='127.0.0.1'"], "host"),
    ],
)
def test_an_output_that_cannot_work_is_refused_before_the_session(rig, keys, problem):
    with pytest.raises(InputError, match=problem):
        rig(*keys)
