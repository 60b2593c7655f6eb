"""Three visits through the real launcher, console and cue window, on one small screen."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
from importlib.util import find_spec

import psutil
import pytest

from bci_online import load_model
from bci_online.storage.session_folder import SessionFolder
from tests.console.desktop import Desktop
from tests.signals import wait_for

pytestmark = pytest.mark.skipif(
    sys.platform != "linux"
    or not (all(map(shutil.which, ("Xvfb", "openbox", "xdotool"))) and find_spec("psychopy")),
    reason="a real pointer needs Linux with Xvfb, openbox, xdotool and PsychoPy",
)

TRIALS = (10, 6, 6)  # the first visit has enough of each hand to train a model
START = 232  # pixels from the console's right edge


@pytest.fixture
def desktop(tmp_path):
    desktop = Desktop(tmp_path)
    yield desktop
    desktop.close()


def open_for(desktop, visit):
    keys = ("time_scale=0.05", "runs=1", f"trials_per_run={TRIALS[visit - 1]}")
    desktop.open_launcher(*(f"--set=protocol.{key}" for key in keys))


def press_start(desktop, folder):
    """The console makes way once the cues run."""
    desktop.find("Go on")
    desktop.click_in_console(from_right=START)
    desktop.find("Pause")
    wait_for(lambda: "stimulus" in desktop.do("getactivewindow", "getwindowname"))
    return SessionFolder(max(folder.glob("*-session")))


@pytest.mark.timeout(900)
def test_three_visits_with_a_real_pointer_on_one_screen(desktop, tmp_path):
    folder = tmp_path / "bci-online-data" / "P02"
    open_for(desktop, 1)
    desktop.click("Set up this computer")
    desktop.click("item A simulated")
    desktop.click("Save")
    desktop.find("Who is here today?")
    desktop.clicks = 0
    desktop.click("New code")
    desktop.do("type", "P02")
    desktop.click("Add")
    desktop.click("Start the first visit")
    first = press_start(desktop, folder)
    wait_for(first.trials)
    assert desktop.clicks <= 5
    desktop.click("Update the model")
    desktop.find("Start visit 2")
    desktop.close_launcher()

    open_for(desktop, 2)
    desktop.click("New code")
    desktop.do("type", "p02")
    desktop.do("key", "Return")
    desktop.click("Start visit 2")
    second = press_start(desktop, folder)
    wait_for(lambda: len(second.trials()) >= 3)
    launcher = psutil.Process(desktop.launcher.pid)
    for process in (*launcher.children(recursive=True), launcher):  # as in a power cut
        process.kill()
    desktop.launcher.wait()

    open_for(desktop, 2)
    desktop.click("item P02")
    desktop.click("Resume visit 2")
    press_start(desktop, folder)
    desktop.find("Update the model")
    desktop.close_launcher()

    open_for(desktop, 3)
    desktop.click("item P02")
    desktop.click("Start visit 3")
    third = press_start(desktop, folder)
    desktop.do("key", "Escape")  # pauses and asks; Tab then uncovers the console
    desktop.find("Go on")
    wait_for(lambda: desktop.do("key", "Tab", "sleep", 1) or desktop.is_console_in_front())
    press_start(desktop, folder)
    desktop.click("Progress report")
    wait_for((folder / "progress.html").exists)
    desktop.click("Export to BIDS")
    desktop.find("✓ Exporting P02 to BIDS: done")

    assert [path.name for path in folder.parent.iterdir()] == ["P02"]
    for visit, trials in zip((first, second, third), TRIALS, strict=True):
        assert [row.trial for row in visit.trials()] == list(range(1, trials + 1))
    assert [visit.n_parts for visit in (first, second, third)] == [1, 2, 1]
    (own,) = folder.glob("*.bci")
    later = own.name if load_model(own).calibration.above_chance else "starter"
    assert [visit.description().model for visit in (first, second)] == ["starter", later]
    assert len((folder / "progress.tsv").read_text("utf-8").splitlines()) == 1 + 3
    check_bids(tmp_path / "bci-online-data-bids")


def check_bids(root):
    import mne_bids

    assert json.loads((root / "dataset_description.json").read_text("utf-8"))["BIDSVersion"]
    paths = mne_bids.find_matching_paths(root, suffixes="eeg", extensions=[".bdf", ".edf", ".vhdr"])
    assert [(path.subject, path.session) for path in sorted(paths, key=str)] == [
        ("P02", session) for session in ("01", "02", "03")
    ]
    for path, trials in zip(sorted(paths, key=str), TRIALS, strict=True):
        names = list(mne_bids.read_raw_bids(path, verbose="error").annotations.description)
        assert names.count("left") + names.count("right") >= trials
    if validator := shutil.which("bids-validator-deno", path=sysconfig.get_path("scripts")):
        variables = os.environ | {"DENO_NO_UPDATE_CHECK": "1"}
        result = subprocess.run([validator, root], capture_output=True, text=True, env=variables)
        assert result.returncode == 0, result.stdout + result.stderr
