import json
import shutil
from pathlib import Path, PureWindowsPath

import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from PyQt5.QtCore import Qt
from PyQt5.QtGui import QDesktopServices
from PyQt5.QtWidgets import QFileDialog, QInputDialog, QLabel
from serial.tools.list_ports_common import ListPortInfo

from bci_online import calibrate, load_config, replay
from bci_online.console.launcher import places, set_up
from bci_online.console.launcher.lab import Lab
from bci_online.console.launcher.window import Launcher
from bci_online.console.screens import numbered_screens, show_numbers
from bci_online.storage import archive
from bci_online.storage.session_folder import SessionFolder
from drivers.lsl.link import LslLink

NAME = '../<b>"Zoë"\\'
WINDOW = ["trial.window=[0.3, 1.0]"]


@pytest.fixture
def root(tmp_path, monkeypatch):
    monkeypatch.setenv("BCI_ONLINE_SETTINGS", str(tmp_path / "settings"))
    Lab(data_folder=tmp_path / "data").remember()
    return tmp_path / "data"


@pytest.fixture
def start(qtbot, display, root):
    windows = []

    def open_launcher(*arguments):
        windows.append(Launcher(*arguments))
        windows[-1].show()
        return windows[-1]

    yield open_launcher
    for window in windows:
        if window.job:
            window.job.stop()
            finish(qtbot, window)
        window.close()
        window.deleteLater()


@pytest.fixture
def opened(monkeypatch):
    paths = []
    monkeypatch.setattr(
        QDesktopServices, "openUrl", lambda url: not paths.append(Path(url.toLocalFile()))
    )
    return paths


def finish(qtbot, launcher):
    qtbot.waitUntil(lambda: launcher.job is None, timeout=200_000)


def press(qtbot, launcher, text):
    launcher.page.buttons[text].click()
    finish(qtbot, launcher)


def admit(launcher, code):
    launcher.sidebar.code.setText(code)
    launcher.sidebar.add.click()


def choose(box, value):
    box.setCurrentIndex(box.findData(value))
    box.activated.emit(box.currentIndex())


def rows(launcher):
    table = launcher.page.table
    items = map(table.topLevelItem, range(table.topLevelItemCount()))
    return [[item.text(n) for n in range(5)] for item in items]


def config_of(command):
    overrides = [x.removeprefix("--set=") for x in command.arguments if x.startswith("--set=")]
    return load_config(None, overrides)


def test_the_launcher_replays_in_the_console_and_opens_the_report(
    qtbot, start, lab, root, monkeypatch, opened
):
    files = [lab.model, lab.recording]
    monkeypatch.setattr(QFileDialog, "getOpenFileName", lambda *_: (str(files.pop(0)), ""))
    monkeypatch.setattr(QInputDialog, "getItem", lambda *_: ("16 times", True))
    monkeypatch.setattr(QInputDialog, "getMultiLineText", lambda *_: ("Slept badly", True))
    launcher = start()
    admit(launcher, NAME)
    choose(launcher.page.model, "\0")
    press(qtbot, launcher, "Replay a recording…")
    output = launcher.footer.activity.output.toPlainText().partition("\n")[2]
    assert "The console" not in output  # it neither failed nor crashed
    assert any("trained on this recording" in text for text in launcher.footer.warnings.texts)
    (session,) = root.glob("*/*-replay")
    assert json.loads((session / "summary.json").read_text())["trials"] == 30
    assert load_config(session / "config.toml").participant.id == NAME

    press(qtbot, launcher, "Add a note…")
    assert "Slept badly" in rows(launcher)[0][4]
    (session / "report.html").unlink(missing_ok=True)  # as after a crash
    press(qtbot, launcher, "Open the report")
    assert opened == [session / "report.html"]
    assert "Slept badly" in (session / "report.html").read_text("utf-8")
    assert launcher.footer.warnings.isVisible()


def test_a_new_model_is_selected_and_its_report_opens(qtbot, start, lab, root, monkeypatch, opened):
    monkeypatch.setattr(QFileDialog, "getOpenFileNames", lambda *_: ([str(lab.recording)], ""))
    launcher = start("motor-imagery", WINDOW)
    admit(launcher, "P01")
    assert launcher.page.next.text() == "Calibrate"
    press(qtbot, launcher, "Calibrate from recordings…")
    (model,) = root.glob("P01/*.bci")
    assert launcher.page.model.currentData() == str(model)
    press(qtbot, launcher, "Open the report")
    assert opened == list(root.glob("P01/*.html")) != []


def test_a_commands_refusal_is_shown_in_its_own_words(qtbot, start, root, monkeypatch):
    absent = str(root / "&lt;absent.bdf")
    monkeypatch.setattr(QFileDialog, "getOpenFileNames", lambda *_: ([absent], ""))
    monkeypatch.setattr(QFileDialog, "getOpenFileName", lambda *_: (absent, ""))
    monkeypatch.setattr(QInputDialog, "getItem", lambda *_: ("16 times", True))
    launcher = start("motor-imagery")
    message = launcher.footer.message
    admit(launcher, " ")
    assert "code first" in message.text()
    admit(launcher, "P01")
    press(qtbot, launcher, "Replay a recording…")
    assert "no model" in message.text()
    launcher.page.buttons["Calibrate from recordings…"].click()
    assert not launcher.close()
    finish(qtbot, launcher)
    assert f"{absent} does not exist" in message.text()
    assert message.textFormat() == Qt.PlainText
    assert [path.name for path in root.glob("*/*")] == ["participant.toml"]


def test_a_step_shows_its_progress_and_can_be_stopped(qtbot, start):
    launcher = start(None, ["source.kind=simulated", "source.channels=biosemi16"])
    admit(launcher, "P01")
    activity, job = launcher.footer.activity, launcher.page.buttons["Check the signal"]
    job.click()
    job = launcher.job
    qtbot.waitUntil(lambda: "SIMULATED" in activity.doing.text(), timeout=200_000)
    assert activity.bar.isVisible()
    activity.cancel.click()
    finish(qtbot, launcher)
    assert job.succeeded  # an orderly end, on Windows too


def test_a_participant_is_one_person_with_their_own_models_newest_first(start, lab, root):
    for folder, day in (("P01", "2026-01-09"), ("p01", "2026-02-01")):
        (root / folder).mkdir(parents=True, exist_ok=True)
        shutil.copy(lab.model, root / folder / f"{day}_100000-model.bci")
    launcher = start()
    assert (launcher.sidebar.list.count(), launcher.course) == (1, None)
    admit(launcher, "p01")
    assert Path(launcher.course.model).name == "2026-02-01_100000-model.bci"
    assert len(rows(launcher)) == 2
    admit(launcher, "P02")
    admit(launcher, "p02")
    assert launcher.sidebar.list.count() == 2
    assert launcher.page.next.text() == "Start the first visit"
    assert {"--model=starter", '--set=participant.id="P02"'} < set(
        launcher.course.visit().arguments
    )


def test_a_model_at_chance_or_of_another_person_is_not_selected(start, lab, root):
    document, arrays = archive.unpack(lab.model)
    document["calibration"]["accuracy"] = 0.5
    (root / "P01").mkdir(parents=True)
    (root / "P01" / "model.bci").write_bytes(archive.pack(document, arrays))
    (root / "P01" / "broken.bci").write_bytes(b"no model")
    overrides = [*WINDOW, "participant.id=P01"]
    calibrate(lab.recording, "motor-imagery", root / "P02" / "model.bci", overrides=overrides)
    launcher = start()
    for code, warning in (("P01", "no better than chance"), ("P02", "made for P01")):
        admit(launcher, code)
        assert launcher.course.model == "starter"
        choose(launcher.page.model, str(root / code / "model.bci"))
        assert launcher.page.caution.isVisible()
        assert warning in launcher.page.caution.text()


def test_a_visit_is_listed_once_and_a_released_folder_opens(start, lab, root):
    folder = root / places.folder_name("A B")
    (released,) = Path(__file__).parents[1].glob("compatibility/**/session.json")
    shutil.copytree(released.parent, folder / "old")
    for name in ("replay", "replay2"):
        replay(lab.recording, lab.model, folder / name, overrides=["participant.id=A B"])
    launcher = start()
    launcher.sidebar.list.setCurrentRow(0)
    assert launcher.page.name.text() == "A B"
    assert [row[0][:7] for row in rows(launcher)].count("Replay") == 1
    assert len(launcher.course.visits) == 2
    assert SessionFolder(folder / "old").description().format_version == 1


def test_the_set_up_becomes_config_keys_and_is_remembered(qtbot, start, monkeypatch):
    monkeypatch.setattr(set_up, "comports", lambda: [ListPortInfo("COM3")])
    launcher = start()
    launcher.sidebar.set_up.click()
    window = launcher.set_up
    choose(window.source.editors["source.kind"], "actiview")
    window.source.editors["source.channels"].setCurrentText("biosemi128")
    window.source.editors["source.exg"].click()
    window.sheets["Triggers"].editors["triggers.serial"].setCurrentText("COM7")
    choose(window.sheets["Screen"].editors["protocol.language"], "es")
    choose(window.sheets["Screen"].editors["feedback.display"], "hands")
    code = window.sheets["Task"].editors["events.classes.left"]
    code.setText("2")
    window.save.click()
    assert "both use 2" in window.problem.text()
    code.setText("31, T1")
    window.save.click()

    launcher = start()
    admit(launcher, "007")
    choose(launcher.page.side, "left")
    admit(launcher, "007")
    config = config_of(launcher.course.visit())
    assert (len(config.source.labels), config.triggers.serial) == (136, "COM7")
    assert (config.participant.id, config.participant.affected_side) == ("007", "left")
    assert (config.protocol.language, config.feedback.display) == ("es", "hands")
    assert config.events.classes == {"left": (31, "T1"), "right": 2}

    launcher.sidebar.set_up.click()
    window = launcher.set_up
    choose(window.source.editors["source.kind"], "lsl")
    window.source.editors["source.name"].setText("[true]")
    window.sheets["Triggers"].editors["triggers.serial"].setCurrentText("")
    window.save.click()
    config = config_of(launcher.course.visit())
    assert (config.source.kind, config.source.name) == ("lsl", "[true]")
    assert (config.source.exg, config.triggers.serial) == (False, None)


def test_an_amplifier_is_picked_from_those_found(qtbot, start):
    import pylsl

    outlet = pylsl.StreamOutlet(pylsl.StreamInfo("room 2", "EEG", 4, 250, source_id="two"))
    launcher = start()
    launcher.sidebar.set_up.click()
    found = launcher.set_up.found
    qtbot.waitUntil(lambda: bool(found.findItems("room 2", Qt.MatchContains)), timeout=60_000)
    found.itemClicked.emit(found.findItems("room 2", Qt.MatchContains)[0])
    launcher.set_up.save.click()
    source = Lab.remembered().config().source
    assert source.kind == LslLink.name
    assert outlet.get_info().name() == source.name


def test_checking_the_signal_reads_the_selected_models_source(start, lab, root, cli):
    overrides = [*WINDOW, "source.kind=lsl", "source.name=theirs", "source.connect_timeout_s=0.2"]
    calibrate(lab.recording, "motor-imagery", root / "P01" / "model.bci", overrides=overrides)
    launcher = start()
    admit(launcher, "P01")
    status, _, said = cli(*launcher.course.monitor().arguments, "--headless")
    assert status != 0
    assert "theirs" in said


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


def test_each_screen_shows_its_number(start):
    launcher = start()
    show_numbers(launcher)
    shown = [x for x in launcher.findChildren(QLabel) if x.isWindow() and x.isVisible()]
    assert [label.text() for label in shown] == list(map(str, range(len(numbered_screens()))))
    assert numbered_screens()[0].geometry().contains(shown[0].geometry())
