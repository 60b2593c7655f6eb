"""The contract of a source, and what a lab's source gets for free."""

import threading
import time
import uuid
from contextlib import closing

import numpy as np
import pytest

from bci_online.contracts import check_part
from drivers.amplifier import Amplifier, Chunk
from drivers.biosemi.actiview import ActiViewLink
from drivers.errors import InputError
from drivers.live.source import open_source
from drivers.lsl.link import LslLink
from drivers.mocks.actiview_server import ActiViewServer
from drivers.source import Marker, StreamInfo
from drivers.source_settings import SourceSettings
from tests.drivers.live_peers import PATIENCE_S, Reader, eeg, idle, in_background, outlet, sending


class Flaky(Amplifier):
    name = "flaky"
    counts_losses = True
    script = ()

    def __init__(self, settings):
        self.info = StreamInfo("flaky", 100, ("C3", "C4"), ("eeg", "eeg"), has_status=False)

    def receive(self, timeout_s):
        step = self.script.pop(0) if self.script else time.sleep(timeout_s)
        if isinstance(step, Exception):
            raise step
        return step


def opened(monkeypatch, script):
    monkeypatch.setattr(SourceSettings, "part", Flaky)
    monkeypatch.setattr(Flaky, "script", script)
    return closing(open_source(SourceSettings(markers=False)))


def test_a_source_that_raises_is_connected_again_with_a_gap_too_long_to_bridge(monkeypatch):
    ten = np.ones((2, 10))
    script = [Chunk(ten), Chunk(ten, lost=3, markers=(Marker(4, "1"),)), KeyError("x"), Chunk(ten)]
    with opened(monkeypatch, script) as source:
        reader = Reader(source).take(30, 1)
    assert reader.markers == [(14, "1")] and reader.data.dtype == np.float32
    assert reader.gaps[10] == 3 and reader.gaps[20] >= 25


def test_a_source_that_hangs_counts_as_lost(monkeypatch):
    freed = threading.Event()
    monkeypatch.setattr(Flaky, "receive", lambda *_: freed.wait() and None)
    with opened(monkeypatch, []) as source:
        reading = in_background(source.read, 0.1)
        deadline_s = time.perf_counter() + PATIENCE_S
        while (connected := source.connected) and time.perf_counter() < deadline_s:
            time.sleep(0.05)
        freed.set()
        reading.join()
    assert not connected


def test_a_chunk_of_the_wrong_shape_is_named(monkeypatch):
    script = [Chunk(np.ones((10, 2)))]
    with opened(monkeypatch, script) as source, pytest.raises(InputError, match=r"\(10, 2\)"):
        source.read(1)


@pytest.mark.parametrize(
    ("data", "message"), [(np.ones((60, 2)), "shape"), (np.full((2, 60), 1e-5), "not volts")]
)
def test_the_contract_finds_the_usual_mistakes(monkeypatch, data, message):
    monkeypatch.setattr(Flaky, "script", [Chunk(data)])
    with pytest.raises(AssertionError, match=message):
        check_part(Flaky)


def test_actiview_keeps_the_contract():
    with closing(ActiViewServer()) as server, sending(lambda: server.send(eeg(3, 64), idle(64))):
        check_part(ActiViewLink, port=server.port, channels=["C3", "Cz", "C4"], check_rate=False)


def test_lsl_keeps_the_contract():
    peer = outlet(name := uuid.uuid4().hex)
    with sending(lambda: peer.push_chunk(eeg(3, 25).T)):
        check_part(LslLink, name=name)
