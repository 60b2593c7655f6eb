import os
import shutil
import subprocess
from pathlib import Path

import pytest
from hypothesis import settings

from drivers.loopback import confine_lsl

# Each test worker gets a private LSL session of its own, and one thread for linear algebra.
os.environ.pop("LSLAPICFG", None)
confine_lsl()
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of real recordings."""
    folder = os.environ.get("BCI_ONLINE_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs real recordings: set BCI_ONLINE_DATA to their folder")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def xvfb():
    """The name of a private virtual screen, such as ':3'."""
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
