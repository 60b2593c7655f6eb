import io
import logging
import sys
import threading

import pytest

from bci_online import load_config, replay
from bci_online.cli import terminal
from bci_online.cli.terminal_view import TerminalView
from bci_online.cli.views import choose_view
from bci_online.session.runtime import Session
from drivers.files.bdf_writer import BdfWriter
from drivers.files.recording import open_recording
from drivers.source import Block


@pytest.mark.skipif(sys.platform != "linux", reason="other systems always have a display")
def test_a_missing_display_is_said_only_once_the_input_is_good(cli, lab, tmp_path, monkeypatch):
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"):
        monkeypatch.delenv(name, raising=False)
    options = ("--model", lab.model, "--out", tmp_path / "out", "--speed", "max")
    status, _, said = cli("replay", tmp_path / "absent.bdf", *options)
    assert (status, len(said.splitlines())) == (2, 1)
    status, _, said = cli("replay", lab.recording, *options)
    assert (status, said.count("no display")) == (0, 1)
    status, _, said = cli("gui")
    assert (status, said.count("no display")) == (2, 1)


@pytest.mark.parametrize("is_terminal", ["0", "1"])
def test_a_headless_monitor_names_the_bad_electrode(
    lab, tmp_path, capsys, monkeypatch, is_terminal
):
    monkeypatch.setenv("TTY_COMPATIBLE", is_terminal)
    monkeypatch.setenv("TERM", "xterm")
    source = open_recording(lab.recording, block_samples=2560)
    data = source.read(1).data
    data[source.info.channels.index("Pz")] = 0
    with BdfWriter(tmp_path / "flat.bdf", source.info) as writer:
        writer.write(Block(data, source.read(1).status))
    flat = open_recording(tmp_path / "flat.bdf", speed=20)
    Session("monitor", flat, load_config()).run(choose_view(headless=True))
    assert "15 of 16 electrodes are good. Check Pz." in capsys.readouterr().err


def test_a_session_outlives_the_reader_of_its_status(lab, tmp_path, monkeypatch):
    class ClosedPipe:
        def write(self, _):
            raise BrokenPipeError

    monkeypatch.setattr(sys, "stderr", ClosedPipe())
    summary = replay(lab.recording, lab.model, tmp_path, speed=100, view=TerminalView())
    assert summary["trials"] == 30


def test_a_terminal_that_takes_no_output_holds_nothing_up(lab, tmp_path, monkeypatch):
    released, written = threading.Event(), []

    class HeldTerminal(io.StringIO):
        def write(self, text):
            released.wait(120)
            written.append(text)

    monkeypatch.setattr(sys, "stderr", HeldTerminal())
    monkeypatch.setattr(logging.getLogger("drivers"), "handlers", [])
    monkeypatch.setattr(terminal, "PACKAGES", ("drivers",))
    terminal.show_log()
    try:
        logging.getLogger("drivers").warning("Before the session.")
        summary = replay(lab.recording, lab.model, tmp_path, speed=100, view=TerminalView())
        assert (summary["trials"], written) == (30, [])
    finally:
        released.set()
        terminal.scribe.write(list, patience_s=30)
    assert "Before the session." in "".join(written)
