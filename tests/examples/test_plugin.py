"""examples/plugin and the how-to's single file, used as a lab would."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from bci_online.storage.session_folder import SessionFolder
from stimulus.supervisor import check_available

PLUGIN = Path("examples/plugin").absolute()
HOW_TO = Path("docs/how-to/add-a-part.md").read_text(encoding="utf-8")


@pytest.fixture
def installed(tmp_path, monkeypatch):
    """The package as pip leaves it, outside the checkout, for the processes that a test starts."""
    site = tmp_path / "site"
    shutil.copytree(PLUGIN / "lab_parts", site / "lab_parts")
    project = tomllib.loads((PLUGIN / "pyproject.toml").read_text())["project"]
    (record := site / "lab_parts-1.0.0.dist-info").mkdir()
    (record / "METADATA").write_text(f"Name: {project['name']}\nVersion: {project['version']}\n")
    with (record / "entry_points.txt").open("w") as file:
        for group, points in project["entry-points"].items():
            print(f"[{group}]", *(f"{k} = {v}" for k, v in points.items()), sep="\n", file=file)
    monkeypatch.setenv("PYTHONPATH", str(site), prepend=os.pathsep)
    return site


def printed_by(process, status=0):
    printed = process.communicate()[0]
    assert process.returncode == status, printed
    return printed


def test_its_parts_are_listed_and_keep_the_contract(installed, spawn, tmp_path):
    listed = [line.split() for line in printed_by(spawn("parts")).splitlines()]
    assert len({kind for kind, _, origin in listed if origin == "lab-parts"}) == 5
    printed_by(spawn("init", tmp_path / "lab.toml"))
    assert "# rhythm_uv = 20.0" in (tmp_path / "lab.toml").read_text(encoding="utf-8")
    command = [sys.executable, "-m", "pytest", "-q", PLUGIN / "test_parts.py"]
    checked = subprocess.run(command, capture_output=True, text=True)
    assert "5 passed" in checked.stdout, checked.stdout


def test_a_session_runs_with_one_part_of_each_kind(installed, display, spawn, tmp_path):
    if reason := check_available():
        pytest.skip(reason)
    quick = ["--headless", "--set=protocol.time_scale=0.1", "--set=trial.window=[0.25, 1.25]"]
    flags = ["--config", PLUGIN / "lab.toml", "--trials", 10, "--out", "toy.bci", *quick]
    printed_by(spawn("calibrate", *flags, cwd=tmp_path))
    flags = ["--model", "toy.bci", "--trials", 6, "--out", "session", "--headless"]
    printed = printed_by(spawn("run", *flags, "--set=evidence.timeout_s=3", cwd=tmp_path))
    summary = SessionFolder(tmp_path / "session").summary()
    assert (summary["method"], summary["trials"]) == ("running-mean", 6)
    assert "balloon" not in printed  # a display that fails is named
    assert "start" in (tmp_path / "device.txt").read_text()

    shutil.rmtree(installed)
    flags = ["--model", "toy.bci", "--out", "again", "--headless"]
    refusal = printed_by(spawn("replay", "session/eeg.bdf", *flags, cwd=tmp_path), status=2)
    assert "tangent-logistic" in refusal


def test_the_how_tos_single_file_decodes(days, cli, tmp_path, monkeypatch):
    def block(language, holding):
        blocks = re.findall(rf"```{language}\n(.*?)```", HOW_TO, re.DOTALL)
        return next(text for text in blocks if holding in text)

    monkeypatch.chdir(tmp_path)
    Path("my_decoder.py").write_text(block("python", "class Mine"))
    Path("mine.toml").write_text(block("toml", "my_decoder.py"))
    Path("trial").mkdir()
    for day, path in enumerate(days, 1):
        shutil.copy(path, f"trial/simulated-day{day}.bdf")
    for line in block("sh", "mine.bci").splitlines()[1:]:
        assert cli(*shlex.split(line)[1:])[0] == 0
    summary = SessionFolder(Path("mine-day2")).summary()
    assert summary["accuracy"] > summary["chance_threshold"]
    assert Path("mine-day2/report.html").exists()
