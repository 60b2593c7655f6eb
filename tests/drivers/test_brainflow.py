"""BrainFlow's own synthetic and playback boards, and the files of BrainFlow and the OpenBCI GUI."""

import sys
import time
from contextlib import closing

import numpy as np
import pytest

from bci_online import calibrate, replay
from bci_online.config.load import load_config
from bci_online.contracts import check_part
from drivers.brainflow.board_source import BrainFlowBoard
from drivers.brainflow.boards import Board, board_number, board_numbers
from drivers.errors import InputError
from drivers.files.recording import read_recording
from drivers.live.source import open_source
from drivers.source import Marker
from tests.signals import Signal

CYTON = ("Fp1", "Fp2", "C3", "C4", "P7", "P8", "O1", "O2")


@pytest.fixture(autouse=True)
def _brainflow():
    pytest.importorskip("brainflow")


def keys(*pairs):
    return load_config(None, [f"source.{pair}" for pair in pairs]).source


def opened(*pairs):
    usual = ("kind=brainflow", "markers=false", "connect_timeout_s=0.1")
    return closing(open_source(keys(*usual, *pairs)))


def read(source, count):
    blocks, deadline_s = [], time.perf_counter() + 60
    while sum(block.data.shape[1] for block in blocks) < count:
        assert time.perf_counter() < deadline_s
        blocks += filter(None, [source.read(0.1)])
    return blocks


def recorded(name, length, counter=lambda n: n % 256):
    """What a board would give: (rows, samples), with each EEG value its sample's number."""
    board, numbers = Board.numbered(board_number(name, "board")), np.arange(length)
    rows = np.zeros((board.n_rows, length))
    rows[list(board.eeg)] = numbers + 0.25 * np.arange(len(board.eeg))[:, None]
    rows[board.counter], rows[board.time] = counter(numbers), 1.7e9 + numbers / board.rate_hz
    return rows


def saved(path, rows):
    np.savetxt(path, rows.T, "%.6f", "\t")
    return path


def test_the_synthetic_board_has_its_labels_and_loses_nothing_as_its_counter_wraps():
    with opened("board=synthetic") as source:
        blocks = read(source, 300)
    info = source.info
    assert (info.rate_hz, len(info.channels), info.simulated) == (250, 16, True)
    assert info.channels[:4] == ("Fz", "C3", "Cz", "C4")
    assert not any(block.lost_before for block in blocks)
    assert 5 < np.hstack([block.data for block in blocks])[0].std() < 20


def test_it_keeps_the_contract_of_a_source():
    check_part(BrainFlowBoard, board="synthetic")


def test_the_playback_board_gives_what_its_file_does_with_losses_and_markers(tmp_path):
    rows = recorded("cyton", 400)
    rows[23, [50, 300]] = 1, 2
    path = saved(tmp_path / "cyton.csv", np.delete(rows, [*range(100, 107), 255, 256], axis=1))
    with opened("board=playback", "master_board=cyton", f"file='{path}'") as source:
        blocks = read(source, 391)
    starts = np.cumsum([0] + [block.data.shape[1] for block in blocks])
    gaps = {at: b.lost_before for at, b in zip(starts, blocks, strict=False) if b.lost_before}
    file = read_recording(path)
    assert gaps == file.gaps == {100: 7, 248: 2}
    markers = [marker for block in blocks for marker in block.markers]
    assert markers == file.markers == [Marker(50, "1"), Marker(291, "2")]
    assert source.info.channels == file.info.channels == CYTON
    assert np.array_equal(np.hstack([block.data for block in blocks]), file.read(0, 391)[0])
    assert file.read(100, 101)[0][1, 0] == 107.25


@pytest.mark.parametrize(
    ("name", "counter"),
    [
        ("cyton", lambda n: n % 256),
        ("cyton-daisy", lambda n: 2 * n % 256),
        ("ganglion", lambda n: 101 + n // 2 % 100),
        ("muse-2", lambda n: (65500 + n // 12) % 65536),
        ("unicorn", lambda n: 70_000 + n),
    ],
)
def test_each_way_of_counting_gives_every_loss_even_of_whole_laps(tmp_path, name, counter):
    rows, holes = recorded(name, 6000, counter), {240: 12, 600: 360, 2400: 768}
    time_row = Board.numbered(board_number(name, "board")).time
    rows[time_row, 4000:4400] = rows[time_row, 4400]  # a late burst, in which nothing is lost
    rows = np.delete(rows, [at + n for at, count in holes.items() for n in range(count)], axis=1)
    source = keys("kind=brainflow", f"board='{name}'")
    file = read_recording(saved(tmp_path / "holes.csv", rows), source)
    assert file.gaps == {240: 12, 588: 360, 2028: 768}


def test_boards_are_found_in_any_spelling_and_each_has_a_label_for_every_channel():
    spellings = ("cyton-daisy", "CYTON_DAISY_BOARD", "CytonDaisy", 2, "2")
    assert {board_number(each, "board") for each in spellings} == {2}
    for number in board_numbers().values():
        board = Board.numbered(number)
        assert len(set(board.labels)) == len(board.eeg), board.name


def test_labels_and_unit_can_be_set_and_volts_are_converted(tmp_path):
    rows = recorded("ant-neuro-ee-411", 100)
    rows[1:9] *= 1e-6
    path, board = saved(tmp_path / "ant.csv", rows), ("kind=brainflow", "board=ant-neuro-ee-411")
    file = read_recording(path, keys(*board, "channels=['C3', 'C4']"))
    assert (file.info.channels, file.info.has_status) == (("C3", "C4"), True)
    assert file.read(50, 51)[0][0, 0] == pytest.approx(50)
    assert read_recording(path, keys(*board, "unit=mV")).read(50, 51)[0][0, 0] == pytest.approx(
        0.05
    )


@pytest.mark.parametrize(
    ("pairs", "mend"),
    [
        (["board=cytn"], "one of cyton"),
        ([], "No board is named.*synthetic"),
        (["board=cyton"], "source.serial_port"),
        (["board=playback", "master_board=cyton"], "source.file"),
        (["board=playback"], "source.master_board"),
        (["board=emotibit"], "no EEG"),
        (["board=synthetic", "channels=biosemi32"], "has 16 EEG channels"),
    ],
)
def test_a_board_that_cannot_open_gives_the_mend(pairs, mend):
    with pytest.raises(InputError, match=mend):
        opened(*pairs)


def test_without_brainflow_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "brainflow.board_shim", None)
    with pytest.raises(InputError, match=r"\[brainflow\]"):
        opened("board=synthetic")


def test_a_file_that_several_boards_could_have_written_is_refused_until_one_is_named(tmp_path):
    path = saved(tmp_path / "notion.csv", recorded("notion-1", 600))
    with pytest.raises(InputError, match=r"notion-1 or notion-2.*source\.board"):
        read_recording(path)
    with pytest.raises(InputError, match="12 columns"):
        read_recording(path, keys("kind=brainflow", "board=cyton"))
    assert read_recording(path, keys("kind=brainflow", "board=notion-1")).info.channels[0] == "CP6"


def gui_file(path, data, rate_hz, markers, *, version=5, drop=(), decimal="."):
    count = len(data)
    lines = ["%OpenBCI Raw EXG Data", f"%Number of channels = {count}"]
    lines += [f"%Sample Rate = {rate_hz} Hz", "%Board = OpenBCI_GUI$BoardCytonSerial"]
    if version == 5:
        names = ["Sample Index", *(f"EXG Channel {n}" for n in range(count)), "Accel Channel 0"]
        names += ["Digital Channel 0 (D11)", "Digital Channel 1 (D12)", "Timestamp"]
        lines.append(", ".join([*names, "Marker Channel", "Timestamp (Formatted)"]))
    for n in (n for n in range(data.shape[1]) if n not in drop):
        unix_s = 1.7e9 + n / rate_hz
        cells = [n % 256, *(f"{value:.2f}" for value in data[:, n]), 0.04]
        if version == 5:
            cells += [0.0, float(n == 7), unix_s, markers.get(n, 0.0), "2023-11-14 22:13:20.000"]
        else:
            cells += [0.0, 0.0, "22:13:20.000", round(1000 * unix_s)]
        lines.append(", ".join(str(cell).replace(".", decimal) for cell in cells))
    path.write_text("\n".join(lines) + "\n")
    return path


@pytest.mark.parametrize(("version", "decimal"), [(5, "."), (5, ","), (4, ".")])
def test_a_gui_file_is_read_without_brainflow_up_to_its_cut_last_line(
    tmp_path, monkeypatch, version, decimal
):
    monkeypatch.setitem(sys.modules, "brainflow.board_shim", None)
    data = np.arange(8 * 900).reshape(8, 900) / 4
    options = {"version": version, "decimal": decimal, "drop": range(200, 500)}
    path = gui_file(tmp_path / "OpenBCI-RAW.txt", data, 250, {30: 2.0}, **options)
    path.write_bytes(path.read_bytes()[:-60])
    file = read_recording(path)
    assert (file.info.channels, file.info.rate_hz, file.n_samples) == (CYTON, 250, 599)
    assert file.gaps == {200: 300}
    values, status = file.read(0, 200)
    assert np.array_equal(values, data[:, :200])
    if version == 5:
        assert file.markers == [Marker(30, "2")] and status[6:9].tolist() == [0, 2, 0]


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("trial\tcue\n1\tleft\n", "not in a known format"),
        ("%OpenBCI Raw EXG Data\n", "no samples"),
        ("%OpenBCI Raw EXG Data\n0, 1, 2, 3, 4\n", "header"),
        ("0,1,2,3\n1,x,2,3\n2,1,2,3\n", "Sample 2"),
    ],
)
def test_other_text_files_are_refused_with_the_reason(tmp_path, text, problem):
    (path := tmp_path / "notes.txt").write_text(text)
    with pytest.raises(InputError, match=problem):
        read_recording(path)


def test_a_model_is_calibrated_on_a_gui_file_and_replayed_on_a_brainflow_file(days, tmp_path):
    first, second = (Signal.read(day) for day in days)
    rows = [first.info.channels.index(name) for name in ("C3", "Cz", "C4", "Pz")]

    def cues(day):
        return {int(at): float(day.status[at] & 0xFF) for at in day.cue_samples}

    gui = gui_file(tmp_path / "day1.txt", first.data[rows], 256, cues(first))
    labels = "source.channels=['C3', 'Cz', 'C4', 'Pz']"
    calibrate(gui, "motor-imagery", tmp_path / "model.bci", overrides=[labels])
    table = recorded("muse-2", second.data.shape[1], lambda n: n // 12)
    table[1:5], table[7, list(cues(second))] = second.data[rows], list(cues(second).values())
    path = saved(tmp_path / "day2.csv", table)
    summary = replay(path, tmp_path / "model.bci", tmp_path / "out")
    assert summary["trials"] == 60 and summary["accuracy"] > 0.7
