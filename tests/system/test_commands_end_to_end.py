"""A lab's day through whole commands. CI also runs this folder on CPython for Windows."""

import itertools
from contextlib import suppress

import mne
import psutil
import pytest

from bci_online import replay
from bci_online.storage.session_folder import SessionFolder
from drivers.children import ask_to_stop
from stimulus.supervisor import check_available
from tests.signals import wait_for

SIMULATED = ["source.kind=simulated", "source.channels=biosemi16", "feedback.display=bar"]
SMALL = ["protocol.time_scale=0.1", "display.fullscreen=false", "display.size=[320, 240]"]


def ends_well(process):
    printed = process.communicate()[0]
    assert (process.returncode, "Traceback" in printed) == (0, False), printed
    return printed


def answers(folder):
    return [(row.cue, row.decoded) for row in SessionFolder(folder).trials()]


def has_ended(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def test_the_demo_decodes_a_person_who_never_calibrated(spawn, tmp_path):
    printed = ends_well(spawn("demo", "--headless", "--out", tmp_path))
    first, second = (SessionFolder(tmp_path / f"day{day}") for day in (1, 2))
    assert [row.status for row in first.trials()[:5]] == ["warmup"] * 4 + ["ok"]
    assert first.model().calibration.recordings == ()
    assert min(first.summary()["accuracy"], second.summary()["accuracy"]) > 0.75
    assert printed.count("SIMULATED") == 2
    assert (second.path / "report.html").exists()


@pytest.mark.parametrize("kind", ["actiview", "lsl"])
def test_a_live_session_decides_as_a_replay_does(kind, days, trained, spawn, tmp_path):
    sender = spawn("stream", days[1], "--as", kind, "--port", 0, "--speed", 8)
    section = itertools.takewhile(lambda line: "Playback" not in line, sender.stdout)
    (tmp_path / "lab.toml").write_text("".join(section), encoding="utf-8")
    flags = ["--config", tmp_path / "lab.toml", "--trials", 8, "--headless", "--no-stimulus"]
    ends_well(spawn("run", "--model", trained, "--out", tmp_path / "live", *flags))
    replay(days[1], trained, tmp_path / "replay")
    assert answers(tmp_path / "live") == answers(tmp_path / "replay")[:8]
    assert SessionFolder(tmp_path / "live").summary()["samples_lost"] == 0


def test_the_console_opens(display, days, trained, spawn, tmp_path):
    """A replay begins only when its console has opened, or else says that the console failed."""
    flags = ["--model", trained, "--out", tmp_path, "--speed", 60]
    printed = ends_well(spawn("replay", days[1], *flags))
    assert "console" not in printed.replace(str(tmp_path), "")
    assert "no display" not in printed
    assert len(answers(tmp_path)) == 60


def test_a_session_with_cues_goes_on_after_a_stop_and_after_a_kill(display, spawn, tmp_path):
    if reason := check_available():
        pytest.skip(reason)
    folder, keys = SessionFolder(tmp_path), [f"--set={key}" for key in SIMULATED + SMALL]
    first = spawn(
        "run", "--model", "starter", "--out", tmp_path, "--trials", 6, "--headless", *keys
    )
    wait_for(lambda: folder.trials())
    ask_to_stop(first)
    assert "Stopped early" in ends_well(first)

    second, before = spawn("run", "--resume", tmp_path, "--headless"), answers(tmp_path)
    wait_for(lambda: len(folder.trials()) > len(before))
    children = psutil.Process(second.pid).children(recursive=True)
    second.kill()
    wait_for(lambda: all(map(has_ended, children)))
    assert children
    assert mne.io.read_raw_bdf(folder.recordings()[1], verbose="error").duration > 3

    ends_well(spawn("run", "--resume", tmp_path, "--headless"))
    assert [row.trial for row in folder.trials()] == [1, 2, 3, 4, 5, 6]
    assert answers(tmp_path)[: len(before)] == before
    assert folder.summary()["simulated"]
