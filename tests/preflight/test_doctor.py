"""The command, against servers and ports that the tests open themselves."""

import importlib.util
import json
import os
import socket
import threading
import tomllib
import uuid
from contextlib import closing
from importlib import metadata
from types import SimpleNamespace

import pytest

from bci_online.preflight import amplifier, checklist, disk, network, software
from bci_online.simulation.participant import Participant
from bci_online.simulation.rig import VirtualRig
from drivers.mocks.actiview_server import ActiViewServer
from drivers.mocks.virtual_port import VirtualSerialPort
from tests.drivers.live_peers import eeg, in_background, marker_outlet, outlet

CHECKS = {"software", "protocol", "display", "lsl", "source", "ports", "triggers", "disk"}


def only(*names):
    return [f"--skip={name}" for name in CHECKS - set(names)]


def sets(*overrides):
    return [f"--set={each}" for each in overrides]


def lines(output, level):
    return "\n".join(line for line in output.splitlines() if line.startswith(level))


@pytest.fixture(autouse=True)
def brief_listening(monkeypatch):
    monkeypatch.setattr(amplifier, "_LISTEN_S", 0.3)


@pytest.fixture
def rig():
    with VirtualRig(Participant(cap="biosemi16"), {"left": 1, "right": 2}, task_s=1) as rig:
        yield sets(*rig.overrides)


@pytest.fixture
def port():
    with closing(VirtualSerialPort()) as port:
        yield port


@pytest.fixture
def closed_port():
    """A TCP port that is ours, and on which nothing listens."""
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        yield sets(f"source.port={ours.getsockname()[1]}", "source.connect_timeout_s=0.2")


@pytest.mark.skipif(not importlib.util.find_spec("psychopy"), reason="needs PsychoPy")
def test_a_sound_rig_is_ready_and_its_command_port_gets_nothing(
    cli, display, rig, port, trained, tmp_path
):
    commands = sets(f"commands.serial='{port.name}'", "commands.codes.left=9")
    arguments = ["--model", trained, "--out", tmp_path / "new", "--trigger-test", *rig, *commands]
    status, output, _ = cli("doctor", *arguments)
    assert status == 0 and "\nReady." in output, output
    assert {line.split()[1] for line in lines(output, "OK").splitlines()} == CHECKS
    for fact in ("1920 x 1080", "16 channels and Status at 256 Hz", "All 32 codes", "the model"):
        assert fact in output
    assert port.read(0.05) == b""
    assert list(tmp_path.iterdir()) == []


def test_nothing_is_written_to_a_trigger_port_unless_asked(cli, port):
    triggers = sets(f"triggers.serial='{port.name}'", "triggers.device=triggerbox")
    status, output, _ = cli("doctor", *only("ports", "triggers"), *triggers)
    assert status == 0 and f"{port.name} opens" in output and "--trigger-test" in output
    assert port.read(0.05) == b""


@pytest.mark.skipif(os.name != "posix", reason="needs symbolic links")
def test_a_command_port_under_another_name_gets_no_test_code(cli, rig, port, tmp_path):
    (tmp_path / "alias").symlink_to(port.name)
    shared = sets(
        f"triggers.serial='{tmp_path / 'alias'}'",
        f"commands.serial='{port.name}'",
        "commands.codes.left=9",
    )
    status, output, _ = cli("doctor", "--trigger-test", *only("ports", "triggers"), *rig, *shared)
    assert status == 1 and lines(output, "FAIL").count("both [triggers] and [commands]") == 2
    assert port.read(0.05) == b""


def test_a_trigger_box_that_is_not_wired_to_the_amplifier_fails(cli, rig, port):
    unwired = sets(f"triggers.serial='{port.name}'")
    status, output, _ = cli("doctor", "--trigger-test", *only("triggers"), *rig, *unwired)
    assert status == 1 and "None of 32 codes reached Status. Check the cable" in output
    assert set(port.read(20)) == {1, 2, 4, 8, 16, 32, 64, 128}


def test_each_missing_port_is_named(cli, tmp_path):
    absent = sets(
        f"triggers.serial='{tmp_path / 'box'}'",
        f"commands.serial='{tmp_path / 'orthosis'}'",
        "commands.codes.left=9",
    )
    status, output, _ = cli("doctor", *only("ports"), *absent)
    assert status == 1
    assert "box: no such port" in output and "orthosis is not there" in output


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("source.channels=biosemi32", 'channels = "biosemi16"'),
        ("signal.channels=[C3, FC5]", "FC5"),
    ],
)
def test_a_stream_that_does_not_suit_the_config_fails(cli, rig, override, message):
    status, output, _ = cli("doctor", *only("source"), *rig, *sets(override))
    assert status == 1 and message in lines(output, "FAIL")


def test_a_wrong_rate_is_named(cli, rig):
    _, output, _ = cli("doctor", *only("source"), *rig, *sets("source.rate=8192"))
    assert "source.rate" in lines(output, "WARN") + lines(output, "FAIL")


def test_an_amplifier_that_answers_but_is_silent_fails(cli, monkeypatch):
    monkeypatch.setattr(amplifier, "_FIRST_SAMPLE_S", 0.1)
    with closing(ActiViewServer()) as server:
        status, output, _ = cli("doctor", *only("source"), *sets(f"source.port={server.port}"))
    assert status == 1 and "sent no samples" in output


def test_a_bare_computer_gets_every_check_and_no_traceback(spawn, closed_port, tmp_path):
    for name in ("psychopy", "torch", "pylsl"):
        (tmp_path / f"{name}.py").write_text("raise ImportError('absent')", encoding="utf-8")
    environment = {**os.environ, "PYTHONPATH": str(tmp_path), "DISPLAY": ""}
    process = spawn("doctor", "--out", tmp_path, *closed_port, env=environment)
    output = process.communicate(timeout=120)[0]
    assert process.returncode == 1 and "Traceback" not in output
    for mend in ("display", "pip install --upgrade pylsl", "Press Start in ActiView"):
        assert mend in lines(output, "FAIL")
    assert "disk" in output and "Not ready" in output


@pytest.mark.parametrize(("kind", "level"), [("csp-lda", "NOTE"), ("deep-convnet", "FAIL")])
def test_a_missing_extra_fails_only_where_it_is_needed(cli, monkeypatch, kind, level):
    def version(name):
        raise metadata.PackageNotFoundError(name)

    monkeypatch.setattr(software.metadata, "version", version)
    _, output, _ = cli("doctor", *only("software"), *sets(f"decoder.kind={kind}"))
    assert 'pip install ".[deep]"' in lines(output, level)
    assert 'pip install ".[stimulus]"' in lines(output, "NOTE")


@pytest.mark.parametrize(("hours", "level"), [(0.4, "FAIL"), (2.0, "WARN"), (10.0, "OK")])
def test_disk_space_is_given_in_hours_of_signal(cli, monkeypatch, tmp_path, hours, level):
    free = SimpleNamespace(free=hours * 3600 * 2048 * 65 * 3)
    monkeypatch.setattr(disk.shutil, "disk_usage", lambda _: free)
    assert f"{hours} h" in lines(cli("doctor", *only("disk"), "--out", tmp_path)[1], level)


def test_a_place_that_cannot_be_written_fails(cli, tmp_path):
    (tmp_path / "file").touch()
    status, output, _ = cli("doctor", *only("disk"), "--out", tmp_path / "file" / "session")
    assert status == 1 and "Cannot write" in output


def test_checks_go_on_after_one_hangs_and_one_crashes(cli, monkeypatch, tmp_path):
    released = threading.Event()
    monkeypatch.setattr(checklist, "_LIMIT_S", 2)
    monkeypatch.setattr(checklist, "check_lsl", lambda _: iter(released.wait, True))
    monkeypatch.setattr(checklist, "check_ports", lambda _: {}["port"])
    status, output, _ = cli("doctor", *only("lsl", "ports", "disk"), "--out", tmp_path)
    released.set()
    hung, crashed, last = output.splitlines()[:3]
    assert status == 1 and "No answer in 2 s" in hung and "KeyError" in crashed and "disk" in last


def test_an_unknown_check_is_refused(cli):
    status, _, error = cli("doctor", *only(), "--skip=dispaly")
    assert status == 2 and "display" in error


def section_in(output):
    return tomllib.loads(output.partition("# For your config:")[2])["source"]


def test_the_section_printed_for_a_misdescribed_actiview_passes(cli, rig):
    port = next(each for each in rig if "source.port" in each)
    status, output, _ = cli("doctor", *only("source"), port)
    section = section_in(output)
    assert status == 1 and (section["channels"], section["rate"]) == ("biosemi16", 256)
    keys = sets(*(f"source.{key}={json.dumps(value)}" for key, value in section.items()))
    assert cli("doctor", *only("source"), *keys)[0] == 0


def test_streams_and_markers_are_listed_with_a_section_that_fits(cli, closed_port, monkeypatch):
    monkeypatch.setattr(network, "_LISTEN_S", 0.5)
    name, done = uuid.uuid4().hex[:8], threading.Event()
    volts, texts = outlet(name), marker_outlet(f"{name}-cues")

    def send():
        while not done.wait(0.1):
            volts.push_chunk(eeg(3, 25).T / 1e6)
            texts.push_sample(['{"cue": "left"}'])

    sender = in_background(send)
    named = sets(f"source.name='{name}'", f"source.markers=['{name}-cues']")
    output = cli("doctor", *only("lsl", "source"), *closed_port, *named)[1]
    done.set()
    sender.join()
    assert '{"cue": "left"}' in lines(output, "WARN") and "events.field" in output
    assert section_in(output).items() >= {"kind": "lsl", "name": name, "unit": "V"}.items()
    assert f'markers = ["{name}-cues"]' in output and "# channels = " in output
