"""Input past a limit is refused by name, in a process whose memory is capped."""

import io
import json
import subprocess
import sys
import zipfile

import numpy as np
import pytest

from tests.signals import Signal

CAPPED = """
import contextlib, io, json, resource, sys
import mne, psutil
import bci_online.session.calibration, bci_online.session.replay
from bci_online.cli.main import main

cap = psutil.Process().memory_info().vms + (400 << 20)
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
for command in json.loads(sys.argv[1]):
    with contextlib.redirect_stderr(io.StringIO()) as said:
        try:
            main(command.split())
        except SystemExit as ended:
            print(json.dumps([ended.code, said.getvalue()]))
"""

REFUSALS = {
    "calibrate wide.bdf --out new": "1024",
    "calibrate fast.bdf --out new": "32768",
    "calibrate day.bdf --out new --set source.rate=1e9": "32768",
    "calibrate day.bdf --out new --set trial.window=[0,1e9]": "30 s",
    "calibrate full.bdf --out new --set trial.window=[0,30] --set signal.rate=4096": "4,000,000",
    "calibrate day.bdf --out new --config huge.toml": "256 KiB",
    "calibrate day.bdf --out new --config deep.toml": "8 levels",
    "calibrate day.bdf --out new --config dotted.toml": "8 levels",
    "replay day.bdf --out new --model bomb": "512 MiB",
    "replay day.bdf --out new --model boast": "size it claims",
}


def flat(n_channels, rate_hz=256):
    names = tuple(f"E{number}" for number in range(n_channels))
    return Signal(np.zeros((n_channels, 64), "f"), np.zeros(64, np.int32), names, rate_hz)


@pytest.mark.skipif(sys.platform != "linux", reason="caps memory with setrlimit")
def test_each_limit_is_refused_by_name_under_a_memory_cap(tmp_path, monkeypatch):
    monkeypatch.setattr("drivers.source.MAX_CHANNELS", 2000)
    monkeypatch.setattr("drivers.source.MAX_RATE_HZ", 10**6)
    shapes = {"day": (3,), "full": (1024,), "wide": (1025,), "fast": (3, 65536)}
    for name, shape in shapes.items():
        flat(*shape).write(tmp_path / f"{name}.bdf")
    with (tmp_path / "huge.toml").open("wb") as file:
        file.truncate(4 << 30)
    (tmp_path / "deep.toml").write_text("a = " + "[" * 100_000)
    (tmp_path / "dotted.toml").write_text("a." * 100_000 + "a = 1")
    with zipfile.ZipFile(tmp_path / "bomb", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as bomb:
        bomb.writestr("model.json", "{}")
        with bomb.open("zeros.npy", "w") as entry:
            entry.writelines(bytes(1 << 20) for _ in range(520))
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
    np.lib.format.write_array_header_1_0(claim := io.BytesIO(), header)
    with zipfile.ZipFile(tmp_path / "boast", "w") as boast:
        boast.writestr("model.json", "{}")
        boast.writestr("big.npy", claim.getvalue())

    command = [sys.executable, "-c", CAPPED, json.dumps(list(REFUSALS))]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    for line, (command, limit) in zip(done.stdout.splitlines(), REFUSALS.items(), strict=True):
        status, said = json.loads(line)
        assert (status, limit in said) == (2, True), f"{command}: {said}"
