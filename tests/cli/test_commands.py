import hashlib
import json
import shutil
import subprocess
import sys

import numpy as np
import pytest

from bci_online import load_config, load_model
from bci_online.storage.session_folder import SessionFolder
from tests.signals import Signal

FAST = ("--speed", "max", "--headless")


def test_calibrate_then_replay_writes_the_session_folder_of_the_contract(cli, days, tmp_path):
    model, out = tmp_path / "model", tmp_path / "día 2"
    status, printed, _ = cli("calibrate", days[0], "--config", "motor-imagery", "--out", model)
    assert status == 0
    assert f"{load_model(model).calibration.accuracy:.3f} (" in printed
    status, printed, _ = cli("replay", days[1], "--model", model, "--out", out, *FAST)
    assert status == 0

    header, *rows = (line.split("\t") for line in (out / "trials.tsv").read_text().splitlines())
    assert header[:8] == [
        *("trial", "onset", "cue", "decoded", "feedback", "confidence", "status", "latency_ms")
    ]
    assert [(int(row[0]), float(row[1])) for row in rows] == [(n + 1, 2 + 4 * n) for n in range(60)]
    assert {row[6] for row in rows[:20]} == {"warmup"}
    hits = [row[2] == row[3] for row in rows if row[6] == "ok"]
    summary = json.loads((out / "summary.json").read_text())
    assert (summary["trials"], summary["scored"], summary["samples_lost"]) == (60, len(hits), 0)
    assert summary["accuracy"] == np.mean(hits) > summary["chance_threshold"]
    assert 0 < summary["latency_ms"]["p50"] <= summary["latency_ms"]["p99"]
    assert f"{summary['accuracy']:.3f}" in printed
    description = SessionFolder(out).description()
    assert description.model_sha256 == hashlib.sha256(model.read_bytes()).hexdigest()
    assert load_config(out / "config.toml") == load_model(model).config
    assert "Replayed session" in (out / "report.html").read_text(encoding="utf-8")
    assert "day1.bdf" in (tmp_path / "model-report.html").read_text(encoding="utf-8")


def test_a_report_that_cannot_be_written_costs_neither_the_model_nor_another_file(
    cli, days, tmp_path
):
    (tmp_path / "model-report.html").write_text("my notes")
    status, _, said = cli("calibrate", days[0], "--out", tmp_path / "model.bci")
    assert (status, "No report was written" in said) == (0, True)
    assert (tmp_path / "model-report.html").read_text() == "my notes"
    assert load_model(tmp_path / "model.bci").classes == ("left", "right")


def test_a_copy_of_a_recording_is_trained_on_once(cli, days, tmp_path):
    copy = shutil.copy(days[0], tmp_path / "copy.bdf")
    status, _, said = cli("calibrate", days[0], copy, "--out", tmp_path / "model")
    assert (status, "same signal" in said) == (0, True)
    assert load_model(tmp_path / "model").calibration.recordings == ("day1.bdf",)


def test_a_model_no_better_than_chance_gets_a_warning(cli, days, tmp_path):
    signal = Signal.read(days[0])
    for number, sample in enumerate(signal.cue_samples):
        signal.set_cue(sample, 1 + number % 2)
    status, _, said = cli("calibrate", signal.write(tmp_path / "a.bdf"), "--out", tmp_path / "m")
    assert (status, "no better than chance" in said) == (0, True)


@pytest.fixture
def lab(days, trained, tmp_path, monkeypatch):
    """A working folder with good and bad input."""
    monkeypatch.chdir(tmp_path)
    day = Signal.read(days[1]).until(256 * 50)
    day.write("day.bdf")
    day.until(256 * 14).write("short.bdf")
    day.but(data=day.data[:6], channels=day.channels[:6]).write("front.bdf")
    day.but(status=np.where(day.status & 0xFF, day.status & ~0xFF | 1, day.status)).write("one.bdf")
    content = trained.read_bytes()
    (tmp_path / "model").write_bytes(content)
    (tmp_path / "cut").write_bytes(content[:-200])
    (tmp_path / "used").mkdir()
    (tmp_path / "used/notes.txt").write_text("yesterday")
    return tmp_path


@pytest.mark.parametrize(
    ("command", "named"),
    [
        ("calibrate absent.bdf --out new", "absent.bdf does not exist"),
        ("calibrate day.bdf --out model", "model exists"),
        ("calibrate day.bdf day.bdf --out new", "listed twice"),
        ("calibrate day.bdf --out new --config motor", "Presets: "),
        ("calibrate day.bdf --out new --set trial.widow=1", "nearest valid one is window"),
        ("calibrate day.bdf --out new --set events.classes={a=7,b=8}", "has 1 (6x), 2 (6x)"),
        ("calibrate one.bdf --out new", "has 1 (12x)"),
        ("calibrate short.bdf --out new", "Too few usable trials"),
        ("calibrate day.bdf --out new --set signal.reference=[M1]", "no channel M1"),
        ("replay absent.bdf --model model --out new", "absent.bdf does not exist"),
        ("replay day.bdf --model absent --out new", "no model file absent"),
        ("replay day.bdf --model cut --out new", "cut is damaged"),
        ("replay day.bdf --model day.bdf --out new", "not a bci-online model"),
        ("replay day.bdf --model model --out used", "used is not empty"),
        ("replay day.bdf --model model --out model", "model is a file"),
        ("replay front.bdf --model model --out new", "no channel C3, Cz"),
        ("replay one.bdf --model model --out new", "No cue for right"),
        ("replay day.bdf --model model --out new --set events.classes={left=7,right=8}", "1 (6x)"),
        ("replay day.bdf --model model --out new --set trial.window=[1,2]", "trial.window"),
        ("replay day.bdf --model model --out new --speed fast", "--speed"),
        ("run --model model --out used --headless", "used is not empty"),
        ("run --model model --out new --headless", "display"),
        ("demo --headless --out used", "used is not empty"),
        ("init used/notes.txt", "exists"),
    ],
)
def test_bad_input_gets_status_2_and_one_message_and_changes_nothing(
    cli, lab, monkeypatch, command, named
):
    def contents():
        return {path: path.is_file() and path.read_bytes() for path in lab.rglob("*")}

    if named == "display" and sys.platform != "linux":
        pytest.skip("only Linux can lack a display")
    monkeypatch.delenv("DISPLAY", raising=False)
    before = contents()
    status, _, said = cli(*command.split())
    assert (status, len(said.splitlines())) == (2, 1), said
    assert named in said
    assert contents() == before


def test_class_names_stay_text_in_tables(cli, days, tmp_path):
    names = ["=1+1", "../a\t<script>"]
    classes = f"events.classes={{{json.dumps(names[0])}=1, {json.dumps(names[1])}=2}}"
    assert cli("calibrate", days[0], "--out", tmp_path / "m", "--set", classes)[0] == 0
    assert cli("replay", days[1], "--model", tmp_path / "m", "--out", tmp_path / "o", *FAST)[0] == 0
    assert {row.cue for row in SessionFolder(tmp_path / "o").trials()} == set(names)
    rows = [line.split("\t") for line in (tmp_path / "o/trials.tsv").read_text().splitlines()]
    assert len(set(map(len, rows))) == 1
    assert not any(cell.startswith("=") for row in rows for cell in row)


def test_the_demo_runs_headless_without_a_display_psychopy_torch_qt_or_liblsl(tmp_path):
    program = (
        "import sys\n"
        "class Absent:\n"
        "    def find_spec(self, name, *_):\n"
        "        if name in ('psychopy', 'torch', 'pylsl', 'PyQt5'): raise ImportError(name)\n"
        "sys.meta_path.insert(0, Absent())\n"
        "import os; os.environ.pop('DISPLAY', None)\n"
        "from bci_online.cli.main import main; main()"
    )
    headless = [] if sys.platform == "linux" else ["--headless"]
    command = [sys.executable, "-c", program, "demo", "--out", tmp_path, *headless]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    summary = SessionFolder(tmp_path / "day2").summary()
    assert summary["accuracy"] > max(summary["chance_threshold"], summary["unadapted_accuracy"])
    assert f"{summary['unadapted_accuracy']:.3f}" in printed
    assert headless or "no display" in printed


def test_help_imports_no_numerical_library():
    program = (
        "import sys; from bci_online.cli.main import build_app; build_app(); print(*sys.modules)"
    )
    loaded = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout
    assert {"typer", "numpy", "pydantic"} & set(loaded.split()) == {"typer"}
