import queue
import threading
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from PyQt5.QtCore import QEvent, QPointF, QRect, Qt
from PyQt5.QtGui import QGuiApplication, QImage, QMouseEvent
from PyQt5.QtWidgets import QLabel

from bci_online import replay
from bci_online.console.feature_plane import plane_axes
from bci_online.console.feed import Feed, describe
from bci_online.console.messages import Mark, Outcome, Piece, Setup, Update
from bci_online.console.recent_signal import RecentSignal
from bci_online.console.screens import screen_beside
from bci_online.console.window import ConsoleWindow
from bci_online.session.journal import Note
from bci_online.session.status import SessionStatus
from bci_online.storage.starter import open_starter
from drivers.biosemi.status import AmplifierState
from drivers.files.recording import RecordingSource
from drivers.source import StreamInfo

INFO = StreamInfo("amplifier", 2048, ("C3", "Cz", "C4"), ("eeg",) * 3, True)
WELL = SessionStatus(
    state="running",
    position_s=4.0,
    duration_s=None,
    connected=True,
    recording=True,
    disk_free_bytes=10**11,
    gaps=0,
    samples_lost=0,
    codes_lost=0,
    amplifier=AmplifierState(cms_in_range=True, battery_low=False, speed_mode=4, mk2=True),
    cue=None,
    trials=0,
    trials_planned=40,
    scored=0,
    accuracy=None,
    chance_threshold=None,
    decoder_failed=False,
)


def noise(seconds):
    return np.random.default_rng(0).normal(0, 10, (3, seconds * 2048)).astype(np.float32)


def show(qtbot, setup, send):
    window = ConsoleWindow(setup, send)
    qtbot.addWidget(window)
    window.resize(1366, 700)
    with qtbot.waitActive(window, timeout=30_000):
        window.show()
        window.activateWindow()
    return window


def live(qtbot, sent, **changes):
    features = np.random.default_rng(0).normal(size=(20, 4))
    setup = Setup("run", INFO, "", ("left", "right"), features=features, labels=np.arange(20) % 2)
    return show(qtbot, replace(setup, **changes), lambda *words: sent.extend(words))


class QueueView:
    """Stands in for the pipes, so that the test can reach into the window."""

    def __init__(self):
        self.news, self.commands = queue.SimpleQueue(), queue.SimpleQueue()

    def open(self, session):
        self.session, setup = session, describe(session, waits_for_start=False)
        self.feed = Feed(session, setup.classes)
        self.news.put(setup)

    def update(self, session):
        while not self.commands.empty():
            getattr(session, self.commands.get())()
        self.news.put(self.feed.take())

    def close(self):
        self.feed.close()


def test_the_console_steers_a_replay_and_ends_on_the_summarys_figures(
    qtbot, lab, tmp_path, monkeypatch
):
    view, summary = QueueView(), {}
    options = {"speed": 30, "view": view, "overrides": ["feedback.mode=assisted"]}
    thread = threading.Thread(
        target=lambda: summary.update(replay(lab.recording, lab.model, tmp_path, **options)),
        daemon=True,
    )
    thread.start()
    window = show(qtbot, view.news.get(timeout=60), view.commands.put)
    # No sample flows until the pause has been tried, so the replay cannot end before it.
    flowing, read = threading.Event(), RecordingSource.read
    monkeypatch.setattr(
        RecordingSource, "read", lambda *a: read(*a) if flowing.wait(0.05) else None
    )

    def wait_for(state):
        def has_come():
            while not view.news.empty():
                window.take(view.news.get())
            return state in window.state.text()

        qtbot.waitUntil(has_come, timeout=120_000)

    wait_for("Waiting")
    qtbot.mouseClick(window.go, Qt.LeftButton)
    wait_for("Running")
    qtbot.keyClick(window, Qt.Key_Space)
    wait_for("Paused")
    assert view.session.state == "paused"
    flowing.set()
    qtbot.keyClick(window, Qt.Key_Space)
    thread.join()
    wait_for("Ended")

    assert window.accuracy.figure.text() == f"{summary['accuracy']:.0%}"
    assert f"({summary['chance_threshold']:.0%}), {summary['scored']} trials" in (
        window.accuracy.verdict.text()
    )
    header, *rows = (x.split("\t") for x in (tmp_path / "trials.tsv").read_text().splitlines())
    assert window.cue.decoded.text() == rows[-1][header.index("decoded")]
    marks = window.signal_panel.traces.marks
    assert [mark.text for mark in marks] == [row[header.index("cue")] for row in rows]
    assert len(window.features.moves) == 8


def test_a_live_session_is_stopped_only_after_a_second_yes(qtbot):
    sent = []
    window = live(qtbot, sent)
    window.take(Update(replace(WELL, state="waiting")))
    assert not window.close()
    assert window.question.isVisible()
    window.question.reject()
    assert sent == []
    window.stop.click()
    window.confirm.click()
    assert sent == ["stop"]
    window.take(Update(WELL))
    assert window.close()


@pytest.mark.parametrize(
    ("fault", "chip"),
    [
        ({"recording": False}, "recording"),
        ({"connected": False}, "signal"),
        ({"amplifier": WELL.amplifier._replace(cms_in_range=False)}, "cms"),
        ({"amplifier": WELL.amplifier._replace(battery_low=True)}, "battery"),
        ({"gaps": 1, "samples_lost": 4096}, "gaps"),
        ({"codes_lost": 2}, "codes"),
        ({"decoder_failed": True}, "latency"),
        ({"disk_free_bytes": 10**7}, "disk"),
    ],
)
def test_each_fault_raises_its_own_chip_and_no_other(qtbot, fault, chip):
    window = live(qtbot, [])
    window.take(Update(replace(WELL, **fault)))
    chips = window.health.chips
    assert [name for name in chips if chips[name].level in ("warning", "alarm")] == [chip]


class Screen:
    def __init__(self, x):
        self.geometry = self.availableGeometry = lambda: QRect(x, 0, 900, 700)


@pytest.mark.parametrize(
    ("lefts", "cue_screen", "console_left"),
    [([900, 0], 0, 900), ([900, 0], 1, 0), ([0, 900, -900], 0, -900), ([0, 900], 5, 900)],
)
def test_the_console_avoids_the_cues_by_where_their_screen_is(
    qapp, monkeypatch, lefts, cue_screen, console_left
):
    monkeypatch.setattr(QGuiApplication, "screens", lambda: [Screen(x) for x in lefts])
    screen, is_shared = screen_beside(cue_screen)
    assert (screen.geometry().x(), is_shared) == (console_left, False)


@pytest.mark.parametrize(("lefts", "is_shared"), [([0], True), ([0, 0], True), ([0, 900], False)])
def test_from_start_on_the_console_does_not_cover_the_cues(qtbot, monkeypatch, lefts, is_shared):
    monkeypatch.setattr(QGuiApplication, "screens", lambda: [Screen(x) for x in lefts])
    window = live(qtbot, [], cue_screen=0, give_way="minimise")
    window.place()
    window.take(Update(replace(WELL, state="waiting")))
    assert not window.isMinimized()
    window.take(Update(WELL))
    qtbot.wait(1200)  # no cue window comes forward here
    assert window.isMinimized() == is_shared
    window.take(Update(replace(WELL, state="paused", cue_window="closed")))
    assert not window.isMinimized()
    assert "Reopen the cues" in window.go.text()


def test_an_alarm_brings_a_hidden_console_forward_and_nothing_looks_good_beside_it(qtbot):
    window = live(qtbot, [])
    window.take(Update(WELL, standing=("The model is P01's.",)))
    window.showMinimized()
    lost = replace(WELL, connected=False, alarms=("The amplifier is lost.",))
    window.take(Update(lost, standing=("The model is P01's.",)))
    assert not window.isMinimized()
    assert "amplifier is lost" in window.banner.alarms.text()
    assert "P01's" in window.banner.warnings.text()
    assert (window.state.level, window.health.chips["recording"].level) == ("alarm", "idle")
    window.take(Update(WELL))
    assert not window.banner.isVisible()


def test_stop_pauses_before_it_asks(qtbot):
    sent = []
    window = live(qtbot, sent)
    window.take(Update(WELL))
    qtbot.keyClick(window, Qt.Key_Escape)
    assert (sent, window.question.isVisible()) == (["pause"], True)


def test_an_electrode_is_dropped_and_restored(qtbot):
    sent = []
    window = live(qtbot, sent, droppable=("C3", "C4"))
    panel = window.electrodes
    window.take(Update(replace(WELL, electrodes={"C4": "dropped"})))
    assert panel.without.text() == "Decoding without C4 (dropped)"
    panel.change.click()
    for action in panel.menu.actions():
        action.trigger()
    panel.menu.close()
    assert sent == ["restore_electrode", "C4", "drop_electrode", "C3"]


def test_a_threshold_moves_by_a_drag_but_not_by_a_click(qtbot):
    sent = []
    window = live(qtbot, sent)
    window.take(Update(replace(WELL, thresholds={"left": 0.7}), evidence={"left": 0.4}))
    meter = window.evidence.meters["left"]
    qtbot.mouseClick(meter, Qt.LeftButton)
    assert (sent, meter.value) == ([], 0.4)
    for share in (0.8, 0.1):
        at = QPointF(share * meter.width(), 5)
        drag = QMouseEvent(QEvent.MouseMove, at, Qt.NoButton, Qt.LeftButton, Qt.NoModifier)
        QGuiApplication.sendEvent(meter, drag)
        qtbot.mouseRelease(meter, Qt.LeftButton)
    assert sent == ["set_threshold", "left", 0.8, "set_threshold", "left", 0.51]


def test_the_gate_a_simulation_and_a_note(qtbot):
    sent = []
    window = live(qtbot, sent)
    assert not window.header.simulated.isVisible()
    device = SimpleNamespace(output="serial", on=None, shut="stale", sent=0, withheld=1)
    window.take(Update(replace(WELL, device=device, simulated=True)))
    assert window.header.simulated.isVisible()
    assert "Gate shut: stale" in window.header.device.text()
    qtbot.keyClicks(window.note, "Tired today\r")
    assert sent == ["add_note", "Tired today"]


def test_cms_and_battery_are_not_called_good_without_a_signal(qtbot):
    window = live(qtbot, [])
    window.take(Update(WELL))
    window.take(Update(replace(WELL, connected=False)))
    assert all("unknown" in window.health.chips[name].text() for name in ("cms", "battery"))


def test_broad_noise_is_not_taken_for_mains_hum(qtbot):
    window = show(qtbot, Setup("monitor", INFO), print)
    data = noise(4) * np.float32([[80], [1], [1]])
    data[1] += 80 * np.sin(2 * np.pi * 50 * np.arange(data.shape[1]) / 2048)
    window.take(Update(WELL, (Piece(0, data, False),)))
    assert [window.table.item(row, 1).text() for row in range(3)] == ["noisy", "mains", "good"]


def test_users_text_stays_text_and_cannot_widen_the_window(qtbot):
    text = "<h1>x</h1>" * 20
    info = replace(INFO, name=text, channels=(text, "Cz", "C4"))
    window = live(qtbot, [], participant=text, classes=(text, "b"), info=info)
    outcome = Outcome(1, text, "artifact", text, 0.9, text, 1.0, np.ones(4), np.full(4, np.nan))
    pieces, marks = (Piece(0, noise(2) * np.float32([[0], [1], [1]]), False),), (Mark(9, text, 0),)
    window.take(Update(replace(WELL, cue=text), pieces, marks, (outcome,), (Note(1, 30, text),)))
    qtbot.wait(50)
    labels = [label for label in window.findChildren(QLabel) if text in label.text()]
    assert len(labels) >= 6
    assert {label.textFormat() for label in labels} == {Qt.PlainText}
    assert text in window.log.toPlainText()
    assert window.minimumSizeHint().width() <= 1366


def test_a_bad_electrode_heads_the_table_until_the_signal_is_lost(qtbot):
    window = show(qtbot, Setup("monitor", INFO), print)
    window.take(Update(WELL, (Piece(0, noise(4) + np.float32([[0], [0], [-52_000]]), False),)))
    assert [window.table.item(0, n).text() for n in range(3)] == ["C4", "offset", "-52.0"]
    assert "Check C4" in window.electrodes.summary.text()

    def is_blank():
        window.take(Update(replace(WELL, connected=False)))
        return window.table.item(0, 1).text() == ""

    qtbot.waitUntil(is_blank, timeout=30_000)


def test_a_burst_is_drawn_in_its_own_row_at_its_own_time(qtbot):
    window = show(qtbot, Setup("monitor", INFO), print)
    data = noise(12) / 10 + 20_000
    data[1, 7 * 2048 : 7 * 2048 + 256] += 30 * np.sin(np.arange(256) * 2 * np.pi / 128)
    for start in range(0, data.shape[1], 1024):
        window.take(Update(WELL, (Piece(start, data[:, start : start + 1024], False),)))
        qtbot.wait(25)
    traces = window.signal_panel.traces

    def is_at_the_middle():
        image = traces.grab().toImage().convertToFormat(QImage.Format_Grayscale8)
        pixels = np.frombuffer(image.constBits().asstring(image.byteCount()), np.uint8)
        pixels = pixels.reshape(image.height(), -1)[:, : image.width()]
        off_the_baselines = pixels[round(0.41 * len(pixels)) : round(0.46 * len(pixels)), 60:]
        columns = np.flatnonzero((off_the_baselines > 180).any(axis=0))
        assert len(columns)
        assert columns / off_the_baselines.shape[1] == pytest.approx(0.5, abs=0.04)

    qtbot.waitUntil(is_at_the_middle, timeout=30_000)


def test_the_traces_do_not_depend_on_how_the_samples_were_split():
    data, whole, ragged = noise(2) + 30_000, RecentSignal(INFO), RecentSignal(INFO)
    data[0, 100] = np.nan
    whole.add(Piece(0, data, False))
    for start in range(0, data.shape[1], 205):
        ragged.add(Piece(start, data[:, start : start + 205], False))
    assert ragged.filtered(0, 1024) == pytest.approx(whole.filtered(0, 1024), abs=1e-3)
    assert np.abs(whole.filtered(0, 1024)[1:]).max() < 15  # the offset does not ring


@pytest.mark.parametrize("n_features", [1, 6, 500])
@pytest.mark.parametrize("n_classes", [2, 4])
def test_the_plane_parts_classes_that_differ(n_features, n_classes):
    rng, labels = np.random.default_rng(0), np.arange(160) % n_classes
    features = rng.normal(size=(160, n_features))
    features[:, : 1 + n_features // 10] += 6 * labels[:, None]
    features *= rng.lognormal(0, 3, n_features)
    held_out = features[80:] @ plane_axes(features[:80], labels[:80])
    assert np.isfinite(held_out).all()
    assert np.corrcoef(held_out[:, 0], labels[80:])[0, 1] > 0.9


def test_a_starters_plane_puts_each_trial_on_the_side_that_it_is_decoded():
    model = open_starter("starter").layouts[0]
    source, decoder = model.source, model.decoder
    new = np.random.default_rng(0).normal(size=(50, source.features.shape[1]))
    across = new @ plane_axes(source.features, source.labels, decoder.class_weights())[:, 0]
    assert np.array_equal(np.argsort(across), np.argsort(decoder.classify(new)[:, 1]))
