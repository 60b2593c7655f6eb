import json
import shutil
from pathlib import Path, PureWindowsPath

import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from PyQt5.QtCore import Qt
from PyQt5.QtGui import QDesktopServices
from PyQt5.QtWidgets import QFileDialog

from bci_online import load_config
from bci_online.console.launcher import places
from bci_online.console.launcher.window import Launcher

NAME = '../<b>"Zoë"\\'


@pytest.fixture
def launcher(qtbot, display, tmp_path):
    window = Launcher(overrides=["trial.window=[0.3, 1.0]"])
    window.form.root.setText(str(tmp_path))
    window.show()
    yield window
    if window.job:
        window.job.stop()
        qtbot.waitUntil(lambda: window.job is None, timeout=60_000)
    window.close()


def press(qtbot, launcher, text):
    qtbot.mouseClick(launcher.buttons[text], Qt.LeftButton)
    qtbot.waitUntil(lambda: launcher.job is None, timeout=200_000)


def test_the_launcher_replays_in_the_console_and_opens_the_report(
    qtbot, launcher, lab, tmp_path, monkeypatch
):
    opened = []
    monkeypatch.setattr(QDesktopServices, "openUrl", lambda url: not opened.append(url))
    monkeypatch.setattr(QFileDialog, "getOpenFileName", lambda *_: (str(lab.recording), ""))
    launcher.form.participant.setText(NAME)
    launcher.form.model.choose(lab.model)
    launcher.form.speed.setCurrentText("16 times")
    press(qtbot, launcher, "Replay a recording…")
    assert launcher.message.level == "good", launcher.output.toPlainText()
    assert "console" not in launcher.output.toPlainText()  # it neither failed nor crashed
    (session,) = tmp_path.glob("*/*")
    assert json.loads((session / "summary.json").read_text())["trials"] == 30
    assert load_config(session / "config.toml").participant.id == NAME

    (session / "report.html").unlink(missing_ok=True)  # as after a crash
    press(qtbot, launcher, "Open the report")
    assert [Path(url.toLocalFile()) for url in opened] == [session / "report.html"]
    assert (session / "report.html").stat().st_size


def test_a_new_model_is_selected_and_its_report_opens(qtbot, launcher, lab, tmp_path, monkeypatch):
    opened = []
    monkeypatch.setattr(QDesktopServices, "openUrl", lambda url: not opened.append(url))
    monkeypatch.setattr(QFileDialog, "getOpenFileNames", lambda *_: ([str(lab.recording)], ""))
    launcher.form.participant.setText("P01")
    press(qtbot, launcher, "Calibrate from recordings…")
    (model,) = tmp_path.glob("P01/*.bci")
    assert launcher.form.model.value == str(model)
    press(qtbot, launcher, "Open the report")
    assert [Path(url.toLocalFile()) for url in opened] == list(tmp_path.glob("P01/*.html")) != []


def test_a_commands_refusal_is_shown_in_its_own_words(qtbot, launcher, tmp_path, monkeypatch):
    absent = str(tmp_path / "<i>absent.bdf")
    monkeypatch.setattr(QFileDialog, "getOpenFileNames", lambda *_: ([absent], ""))
    press(qtbot, launcher, "Calibrate from recordings…")
    assert "Enter the participant" in launcher.message.text()
    qtbot.keyClicks(launcher.form.participant, "P01")
    press(qtbot, launcher, "Run a session")
    assert "no model" in launcher.message.text()
    qtbot.mouseClick(launcher.buttons["Calibrate from recordings…"], Qt.LeftButton)
    assert not launcher.close()
    qtbot.waitUntil(lambda: launcher.job is None, timeout=200_000)
    assert f"{absent} does not exist" in launcher.message.text()
    assert launcher.message.textFormat() == Qt.PlainText
    assert not any(tmp_path.iterdir())


def test_a_participant_is_offered_only_their_own_models_newest_first(launcher, lab, tmp_path):
    (tmp_path / "P01").mkdir()
    for day in ("2026-01-09", "2026-02-01"):
        shutil.copy(lab.model, tmp_path / "P01" / f"{day}-model.bci")
    launcher.form.participant.setText("P01")
    assert launcher.form.model.value == str(tmp_path / "P01" / "2026-02-01-model.bci")
    launcher.form.participant.setText("P02")
    assert launcher.form.model.value is None


def test_the_source_fields_become_the_configs_keys(launcher):
    def config():
        options = launcher.form.options(live=True)
        return load_config(None, [each.removeprefix("--set=") for each in options[1:]])

    source = launcher.form.source
    launcher.form.participant.setText("007")
    source.kind.setCurrentText("BioSemi ActiView")
    source.cap.setCurrentText("biosemi128")
    source.exg.click()
    assert (len(config().source.labels), config().participant.id) == (136, "007")
    source.kind.setCurrentText("LSL stream")
    source.stream.setText("[true]")
    assert (config().source.kind, config().source.name) == ("lsl", "[true]")


@given(st.text(min_size=1, max_size=200))
@example("..")
@example("nul")
@example("C:\\x")
def test_any_name_gives_one_plain_folder(name):
    folder = places.folder_name(name)
    assert PureWindowsPath(folder).parts == (folder,)
    assert not PureWindowsPath(folder).is_reserved()
    assert not set(folder) & set('<>:"/\\|?*. ')
    assert len(folder.encode()) < 255


def test_names_never_collide(tmp_path):
    assert len({places.folder_name(name) for name in ("A B", "A/B", "A-B")}) == 3
    for _ in range(3):
        places.new_path(tmp_path, "session").mkdir()
    assert len(list(tmp_path.iterdir())) == 3
