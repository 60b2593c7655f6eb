"""Both drivers and their mocks, over real sockets and real LSL on loopback."""

import signal
import socket
import subprocess
import sys
import time
import tomllib
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import mne
import numpy as np
import pylsl
import pytest

from drivers.errors import InputError
from drivers.live.source import open_source
from drivers.lsl.streams import list_streams
from drivers.mocks.actiview_server import ActiViewServer
from drivers.mocks.outlets import ActiViewOutlet, LslOutlet
from drivers.mocks.publish import publish
from drivers.source import Block, Marker, StreamInfo
from drivers.source_settings import SourceSettings
from tests.drivers.live_peers import (
    PATIENCE_S,
    Reader,
    Scripted,
    eeg,
    idle,
    in_background,
    marker_outlet,
    outlet,
)

THREE = ("C3", "Cz", "C4")


@pytest.fixture
def keep():
    with ExitStack() as stack:
        yield lambda thing: stack.enter_context(closing(thing))


@pytest.fixture
def connect(keep):
    def connect(marker_source_id=None, **keys):
        settings = SourceSettings(**{"markers": False, "connect_timeout_s": PATIENCE_S} | keys)
        return Reader(keep(open_source(settings, marker_source_id=marker_source_id)))

    return connect


@pytest.fixture
def name():
    return uuid.uuid4().hex[:8]


@pytest.mark.parametrize("piece", [1, 7, 10_000])
def test_actiview_values_survive_any_fragmentation(keep, connect, piece):
    counts = [[-(2**23), 2**23 - 1, -1], [1, 0, 32], *[[n, -n, 256 * n] for n in range(60)]]
    wire = b"".join(
        b"".join(count.to_bytes(3, "little", signed=True) for count in frame) + b"\x80\x00\x98"
        for frame in counts
    )
    listener = keep(socket.create_server(("127.0.0.1", 0)))
    reader = connect(port=listener.getsockname()[1], channels=THREE)
    peer = keep(listener.accept()[0])
    peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def send():
        for start in range(0, len(wire), piece):
            peer.sendall(wire[start : start + piece])
            time.sleep(0.0002)
        peer.close()

    in_background(send)
    reader.take(len(counts))
    np.testing.assert_array_equal(reader.data, np.array(counts).T / 32)
    assert reader.data.dtype == np.float32
    assert set(reader.status) == {0x980080}


def test_an_absent_actiview_is_named(keep):
    unheard = keep(socket.socket())
    unheard.bind(("127.0.0.1", 0))
    port = unheard.getsockname()[1]
    with pytest.raises(InputError, match=f"127.0.0.1:{port}.*Press Start"):
        open_source(SourceSettings(port=port, markers=False, connect_timeout_s=0.1))


def test_a_wrong_channel_count_is_refused_before_any_sample_is_delivered(keep, connect):
    server = keep(ActiViewServer())
    reader = connect(port=server.port)
    server.send(eeg(40, 200), idle(200))
    with pytest.raises(InputError, match=r'send 41 channels.*"biosemi32", exg = true'):
        reader.take(1)


def test_a_stalled_reader_of_actiview_loses_nothing(keep, connect):
    server = keep(ActiViewServer())
    reader = connect(port=server.port, channels="biosemi128", exg=True)
    data = eeg(136, 5120)
    info = StreamInfo("simulated", 2048, ("x",) * 136, ("eeg",) * 136, True)
    source = Scripted(info, [Block(part, idle(16)) for part in np.hsplit(data, 320)])
    in_background(publish, [source], ActiViewOutlet(server, 2048, {}))
    reader.take(500)
    time.sleep(2)
    np.testing.assert_array_equal(reader.take(5120).data, data)
    assert not reader.gaps


def test_actiview_may_fall_silent_die_and_return_but_not_with_another_layout(keep, connect, caplog):
    server = keep(ActiViewServer())
    reader = connect(port=server.port, channels=THREE, rate=256)
    data = eeg(3, 200)
    server.send(data[:, :100], idle(100))
    reader.take(100).until(lambda: not reader.source.connected)
    assert "No samples from ActiView" in caplog.text
    server.close()
    reader.until(lambda: "Lost ActiView" in caplog.text)

    server = keep(ActiViewServer(port=server.port))
    assert server.wait_for_client(PATIENCE_S)
    server.send(eeg(8, 3000), idle(3000))
    reader.until(lambda: "send 9 channels" in caplog.text)
    assert server.wait_for_client(PATIENCE_S)
    server.send(data[:, 100:], idle(100))
    np.testing.assert_array_equal(reader.take(200).data, data)
    assert list(reader.gaps) == [100]
    assert reader.gaps[100] > 256
    assert reader.source.connected


def test_a_stimulus_that_starts_later_is_placed_on_activiews_samples(keep, connect, name):
    server = keep(ActiViewServer())
    reader = connect(f"id-{name}", port=server.port, channels=THREE, rate=256, check_channels=False)
    stranger, stimulus = marker_outlet(f"other-{name}"), marker_outlet(name)
    assert stimulus.wait_for_consumers(PATIENCE_S)
    start_s = pylsl.local_clock()
    stimulus.push_sample(["left"], start_s + 150 / 256)

    def amplify():
        for block, part in enumerate(np.hsplit(eeg(3, 256), 128)):
            time.sleep(max(0, start_s + (2 * block + 1) / 256 - pylsl.local_clock()))
            server.send(part, idle(2))

    in_background(amplify)
    assert reader.take(256, 1).markers == [(pytest.approx(150, abs=3), "left")]
    assert not stranger.have_consumers()


def test_lsl_units_labels_and_biosemis_trigger_come_from_metadata(connect, name):
    labels = ["Trig1", "A1", "A2", "A3", "EX1", "AUX1"]
    peer = outlet(name, 6, labels=labels, units=["microvolts", "volts", "-3", "µV", "uV", "0"])
    reader = connect(kind="lsl", source_id=f"id-{name}")
    peer.push_chunk([[-8191999, 2e-5, 0.03, 40, 50, 60]] * 4)
    np.testing.assert_allclose(reader.take(4).data[:, 0], [20, 30, 40, 50, 60], rtol=1e-6)
    assert set(reader.status) == {0x830001}
    assert reader.source.info.channels == tuple(labels[1:])
    assert reader.source.info.kinds == ("eeg", "eeg", "eeg", "exg", "other")


def test_undeclared_volts_are_refused_until_the_unit_is_given(connect, name):
    peer = outlet(name)
    bare = connect(kind="lsl", name=name)
    told = connect(kind="lsl", name=name, unit="V", channels=THREE)
    assert (bare.source.info.channels, told.source.info.channels) == (("Ch1", "Ch2", "Ch3"), THREE)
    peer.push_chunk(eeg(3, 100).T / 1e6)
    with pytest.raises(InputError, match=r'in volts.*source.unit = "V"'):
        bare.take(100)
    np.testing.assert_allclose(told.take(100).data, eeg(3, 100), rtol=1e-6)


def test_two_matches_or_none_list_the_streams_found(connect, name):
    _peers = [outlet(f"{name}-{letter}", kind=name) for letter in "ab"]
    with ThreadPoolExecutor() as pool:
        two = pool.submit(connect, kind="lsl", type=name)
        none = pool.submit(connect, kind="lsl", name="absent", connect_timeout_s=2)
        listed = [each.name for each in list_streams(2) if each.type == name]
    assert listed == [f"{name}-a", f"{name}-b"]
    for attempt, start in ((two, "2 LSL streams match"), (none, 'No .* name "absent"')):
        with pytest.raises(InputError, match=f"{start}.*{name}-a.*{name}-b"):
            attempt.result()


def test_markers_early_late_numeric_and_returning_arrive_once_but_decisions_never(connect, name):
    peer, texts = outlet(name), marker_outlet(f"{name}-texts")
    numbers = marker_outlet(f"{name}-numbers", form="int32")
    decisions = marker_outlet(f"{name}-decisions", kind="Decisions")
    reader = connect(kind="lsl", name=name, markers=True)
    assert texts.wait_for_consumers(PATIENCE_S)
    assert numbers.wait_for_consumers(PATIENCE_S)
    times_s = pylsl.local_clock() + np.arange(5000) / 250
    texts.push_sample(["early é"], times_s[3210])
    peer.push_chunk(eeg(3, 5000).T, times_s)
    reader.take(5000, 1)
    numbers.push_sample([200], times_s[17])
    reader.take(5000, 2)
    del texts
    texts = marker_outlet(f"{name}-texts")
    assert texts.wait_for_consumers(PATIENCE_S)
    texts.push_sample([b"back \xff"], times_s[4999])
    assert reader.take(5000, 3).markers == [(3210, "early é"), (17, "200"), (4999, "back \ufffd")]
    assert not reader.gaps
    assert not decisions.have_consumers()


def test_an_lsl_outlet_may_die_and_return_but_not_at_another_rate(connect, name, caplog):
    peer, data = outlet(name), eeg(3, 200)
    reader = connect(kind="lsl", name=name)
    start_s = pylsl.local_clock()
    peer.push_chunk(data.T[:100], start_s + 99 / 250)
    reader.take(100)
    del peer
    peer = outlet(name, rate_hz=500)
    reader.until(lambda: "returned at 500 Hz" in caplog.text)
    assert not reader.source.connected
    del peer
    peer = outlet(name)
    assert peer.wait_for_consumers(PATIENCE_S)
    peer.push_chunk(data.T[100:], start_s + 999 / 250)
    np.testing.assert_array_equal(reader.take(200).data, data)
    assert reader.gaps == {100: 800}


def test_without_liblsl_actiview_works_and_lsl_says_what_to_install(keep, connect, monkeypatch):
    monkeypatch.setitem(sys.modules, "pylsl", None)
    assert connect(port=keep(ActiViewServer()).port, markers=True).source.connected
    with pytest.raises(InputError, match="pip install --upgrade pylsl"):
        connect(kind="lsl")


def scripted_with_gap(data):
    info = StreamInfo("simulated", 250, THREE, ("eeg",) * 3, False, simulated=True)
    first = Block(data[:, :750], markers=(Marker(0, "a"), Marker(749, "b"), Marker(900, "a")))
    return Scripted(info, [first, Block(data[:, 750:], lost_before=30)])


def test_published_as_lsl_a_looped_source_keeps_its_samples_markers_and_gaps(keep, connect, name):
    data = eeg(3, 1500)
    sources = [scripted_with_gap(data), scripted_with_gap(data)]
    player = in_background(publish, sources, keep(LslOutlet(sources[0].info, name)), speed=None)
    reader = connect(kind="lsl", name=name, markers=[f"{name}-markers"]).take(3000, 6)
    player.join()
    np.testing.assert_array_equal(reader.data, np.hstack([data, data]))
    assert [marker.sample for marker in reader.markers] == [0, 749, 900, 1500, 2249, 2400]
    assert reader.gaps == {750: 30, 2250: 30}
    assert reader.source.info.simulated


def test_published_as_actiview_markers_are_pulses_and_a_gap_stays_a_gap(keep, connect):
    data, server = eeg(3, 1500), keep(ActiViewServer())
    mock = ActiViewOutlet(server, 250, {"a": 1, "b": 200})
    in_background(publish, [scripted_with_gap(data)], mock, speed=None)
    reader = connect(port=server.port, channels=THREE, rate=250).take(1500)
    np.testing.assert_array_equal(reader.data, data)
    pulses = {int(sample): reader.status[sample] for sample in np.flatnonzero(reader.status)}
    assert pulses == {0: 1, 1: 1, 749: 200, 750: 200, 900: 1, 901: 1}
    assert list(reader.gaps) == [750]


@pytest.fixture
def raw_file(tmp_path):
    info = mne.create_info([*THREE, "STI"], 250, ["eeg"] * 3 + ["stim"])
    stim = np.where(np.arange(500) // 10 == 5, 7, 0)
    raw = mne.io.RawArray(np.vstack([eeg(3, 500).astype(float) / 1e6, stim]), info, verbose="error")
    raw.set_annotations(mne.Annotations([0.8, 1.2], 0, ["left", "right"]))
    raw.save(tmp_path / "simulated_raw.fif", fmt="double", verbose="error")
    return raw, tmp_path / "simulated_raw.fif"


@pytest.fixture
def stream():
    """Start the command; return the `[source]` section and the comments that it prints."""
    processes = []

    def stream(*arguments, comments=0):
        program = "from bci_online.cli.main import main; main()"
        command = [sys.executable, "-c", program, "stream", *map(str, arguments)]
        processes.append(process := subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
        section = "".join(iter(lambda: process.stdout.readline() or "\n", "\n"))
        return tomllib.loads(section)["source"], [
            process.stdout.readline() for _ in range(comments)
        ]

    yield stream
    for process in processes:
        process.kill()
        process.communicate()


@pytest.mark.parametrize("kind", ["actiview", "lsl"])
def test_real_eeg_streamed_at_max_speed_arrives_whole(data, stream, connect, kind):
    path = min(data.glob("bci-iv-2b/*.?df"))
    section, _ = stream(path, "--as", kind, "--speed", "max", "--port", 0)
    raw = mne.io.read_raw(path, verbose="error")
    reader = connect(**section).take(raw.n_times)
    np.testing.assert_allclose(reader.data, raw.get_data("eeg", units="uV"), atol=1 / 63)
    np.testing.assert_array_equal(reader.status & 0xFFFF, raw.get_data("stim")[0])
    assert not reader.gaps


def test_text_markers_get_the_codes_that_the_command_prints(raw_file, stream, connect):
    section, notes = stream(raw_file[1], "--as", "actiview", "--speed", 8, "--port", 0, comments=3)
    assert [note.split()[1:] for note in notes[1:]] == [["1:", "'left'"], ["2:", "'right'"]]
    status = connect(**section).take(500).status
    assert (status[50], status[199], status[200], status[300]) == (7, 0, 1, 2)


@pytest.mark.filterwarnings("ignore")
def test_mne_lsl_reads_our_mock_stream(raw_file, stream, name):
    peer = pytest.importorskip("mne_lsl.stream")
    raw, path = raw_file
    stream(path, "--as", "lsl", "--name", name, "--speed", 4, "--loop")
    client = peer.StreamLSL(bufsize=600, name=name).connect(timeout=PATIENCE_S)
    deadline_s = time.perf_counter() + PATIENCE_S
    while client.n_new_samples < 1000 and time.perf_counter() < deadline_s:
        time.sleep(0.05)
    types, units = client.get_channel_types(), client.get_channel_units()
    received = client.get_data(winsize=4)[0]
    client.disconnect()
    assert types == ["eeg", "eeg", "eeg", "stim"]
    assert units[0][1] == -6
    start = np.flatnonzero(np.diff(received[3]) == 7)[0] + 1
    np.testing.assert_allclose(received[:3, start : start + 400], raw.get_data()[:3, 50:450] * 1e6)


@pytest.mark.filterwarnings("ignore")
def test_we_read_mne_lsls_player(raw_file, connect, name):
    peer = pytest.importorskip("mne_lsl.player")
    raw, path = raw_file
    with peer.PlayerLSL(path, chunk_size=10, name=name):
        reader = connect(kind="lsl", name=name, markers=True).take(600, 2)
    assert reader.source.info.channels == THREE
    # The player was running already: find our place in its loop.
    first = (50 - np.flatnonzero(np.diff(reader.status) == 7)[0] - 1) % 500
    expected = raw.get_data()[:3, (first + np.arange(reader.count)) % 500] * 1e6
    np.testing.assert_allclose(reader.data, expected, rtol=1e-6)
    placed = {text: (first + sample) % 500 for sample, text in reader.markers}
    assert placed == {"left": pytest.approx(200, abs=1), "right": pytest.approx(300, abs=1)}


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGSTOP")
def test_a_frozen_lsl_outlet_gives_way_to_its_replacement(connect, name):
    program = (
        "import pylsl, time\n"
        f"peer = pylsl.StreamOutlet(pylsl.StreamInfo('{name}', 'EEG', 3, 250, 'float32', 'old'))\n"
        "peer.wait_for_consumers(60); peer.push_chunk([[1, 2, 3]] * 10); time.sleep(60)"
    )
    with subprocess.Popen([sys.executable, "-c", program]) as frozen:
        try:
            reader = connect(kind="lsl", name=name).take(10)
            frozen.send_signal(signal.SIGSTOP)
            peer = outlet(name)
            reader.until(peer.have_consumers)
        finally:
            frozen.kill()
    peer.push_chunk([[4, 5, 6]] * 10)
    assert reader.take(20).data[0].tolist() == [1] * 10 + [4] * 10
    assert list(reader.gaps) == [10]
