import ctypes
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

from drivers.children import start_job
from drivers.lsl.loopback import confine_lsl

try:
    import PyQt5.QtWidgets  # noqa: F401

    pytest_plugins = ["pytestqt.plugin"]
except ImportError:  # a server with no graphics libraries
    collect_ignore = ["console"]

# Each test worker gets a private LSL session of its own, and one thread for linear algebra.
os.environ.pop("LSLAPICFG", None)
confine_lsl()
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

ON_WINE = sys.platform == "win32" and hasattr(ctypes.cdll.ntdll, "wine_get_version")
# A pool of processes wakes itself with an empty message, which the pipes of Wine 8 lose.
if ON_WINE:
    from joblib.externals.loky.process_executor import _ThreadWakeup

    _ThreadWakeup.wakeup = lambda self: self._closed or self._writer.send_bytes(b"!")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.register_profile("thorough", settings.get_profile("seeded"), max_examples=2000)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _forget_part_files(monkeypatch):
    monkeypatch.setenv("BCI_ONLINE_PART_FILES", "")


@pytest.fixture(scope="session")
def data():
    """The folder of real recordings."""
    folder = os.environ.get("BCI_ONLINE_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs real recordings: set BCI_ONLINE_DATA to their folder")
    return Path(folder).resolve()


@pytest.fixture
def distributed():
    if ON_WINE:
        pytest.skip("Dask waits for ever for Wine's clock to tick as coarsely as that of Windows")
    return pytest.importorskip("distributed")


@pytest.fixture(scope="session")
def xvfb():
    """The name of a private virtual screen, such as ':3'."""
    if sys.platform != "linux":  # the desktop serves
        yield os.environ.get("DISPLAY", ":0")
        return
    if not shutil.which("Xvfb"):
        pytest.skip("needs Xvfb")
    read_end, write_end = os.pipe()
    server = subprocess.Popen(
        ["Xvfb", "-displayfd", str(write_end), "-screen", "0", "1920x1080x24", "-noreset"],
        pass_fds=[write_end],
        stderr=subprocess.DEVNULL,
    )
    os.close(write_end)
    with os.fdopen(read_end) as pipe:
        number = pipe.readline().strip()
    yield f":{number}"
    server.terminate()
    server.wait()


@pytest.fixture
def display(xvfb, monkeypatch):
    """Point this test and its child processes at the virtual screen."""
    monkeypatch.setenv("DISPLAY", xvfb)
    monkeypatch.delenv("WAYLAND_DISPLAY", raising=False)
    return xvfb


@pytest.fixture(scope="session")
def days(tmp_path_factory):
    """Two simulated days of 16 channels at 256 Hz: 60 trials, with a cue every 4 s from 2 s on."""
    from bci_online.simulation.participant import Participant
    from bci_online.simulation.recordings import simulate_recording

    folder = tmp_path_factory.mktemp("days")
    return [
        simulate_recording(
            folder / f"day{day}.bdf",
            Participant(cap="biosemi16", day=day),
            classes={"left": 1, "right": 2},
            n_trials=60,
            trial_s=4,
            task_s=3,
            seed=day,
        )
        for day in (1, 2)
    ]


@pytest.fixture(scope="session")
def trained(days):
    """The file of a `motor-imagery` model, calibrated on the first of `days`."""
    from bci_online import calibrate

    path = days[0].with_name("day1.bci")
    calibrate(days[0], "motor-imagery", path)
    return path


@pytest.fixture
def cli(capsys):
    """Run a command in this process, and return its exit status, output and error output."""
    import logging

    from bci_online.cli.main import main
    from bci_online.session.journal import PACKAGES

    def run(*arguments):
        with pytest.raises(SystemExit) as ended:
            main([str(each) for each in arguments])
        return ended.value.code, *capsys.readouterr()

    yield run
    for name in PACKAGES:
        logging.getLogger(name).handlers = []


@pytest.fixture
def spawn():
    """Start a command as a process of its own, which is killed when the test ends.

    `drivers.children.ask_to_stop` is its Ctrl-C on every system.
    """
    processes = []

    def start(*arguments, **options):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "encoding": "utf-8"}
        options.setdefault("stdin", subprocess.DEVNULL)
        processes.append(start_job("bci_online", *map(str, arguments), **pipes | options))
        return processes[-1]

    yield start
    for process in processes:
        with process:
            process.kill()
