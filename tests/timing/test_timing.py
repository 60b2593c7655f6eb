"""The timing check, against light that comes a known time after each code."""

import re

import numpy as np
import pytest

from drivers.files.bdf_writer import BdfWriter
from drivers.source import Block, Marker, StreamInfo

RATE_HZ, CUES = 2048, 20


def recorded(path, lags_ms, *, step=5000, on_status=True, flicker=False):
    """Codes fall between samples, and the light rises over 2 ms, as it does on a real rig."""
    rng = np.random.default_rng(0)
    times_s = np.arange(RATE_HZ * (CUES + 1)) / RATE_HZ
    data, status = rng.normal(0, 20, (2, len(times_s))) + 9000, np.zeros(len(times_s), np.int32)
    codes_s, markers = 0.5 + np.arange(CUES) + rng.uniform(0, 0.1, CUES), []
    for cue, (code_s, lag_ms) in enumerate(zip(codes_s, np.resize(lags_ms, CUES), strict=True)):
        status[(times_s >= code_s) & (times_s < code_s + 0.008)] = on_status * (1 + cue % 2)
        markers.append(Marker(round((code_s + 0.02 * on_status) * RATE_HZ), str(1 + cue % 2)))
        lit_ms = 1000 * (times_s - code_s) - lag_ms
        light = np.nan_to_num(np.interp(lit_ms, (-1, 1, 250, 252), (0, 1, 1, 0)))
        data[1] += step * light * ((lit_ms % 5 < 3) | (lit_ms < 0) if flicker else 1)
    info = StreamInfo("rig", RATE_HZ, ("Cz", "Erg1"), ("eeg", "other"), True)
    with BdfWriter(path, info) as writer:
        writer.write(Block(data.astype(np.float32), status, tuple(markers)))
    return path


def figures(output):
    patterns = r"median (\S+) ms", r"jitter (\S+) ms", r"display\.lag_ms = (\S+)"
    return [float(re.search(pattern, output)[1]) for pattern in patterns]


@pytest.mark.parametrize(
    "rig", [{}, {"step": -400}, {"flicker": True}, {"on_status": False}], ids=str
)
def test_a_steady_lag_is_measured_to_a_fraction_of_a_millisecond(rig, tmp_path, cli):
    status, output, _ = cli("timing", recorded(tmp_path / "a.bdf", [13.4], **rig))
    assert status == 0
    assert figures(output) == pytest.approx([13.4, 0.1, 13.4], abs=0.2)
    assert "Warning" not in output


def test_late_frames_and_missed_cues_are_warned_of(tmp_path, cli):
    lags_ms = [12, 12, 12, 28.7, np.nan]
    output = cli("timing", recorded(tmp_path / "a.bdf", lags_ms))[1]
    assert figures(output) == pytest.approx(
        [12, np.std([12, 12, 12, 28.7] * 4, ddof=1), 12], abs=0.3
    )
    assert "saw 16 of 20 cues" in output
    assert "not steady" in output


def test_a_delay_that_was_already_set_is_part_of_the_proposal(tmp_path, cli):
    output = cli("timing", recorded(tmp_path / "a.bdf", [-6]), "--set", "display.lag_ms=20")[1]
    assert figures(output)[::2] == pytest.approx([-6, 14], abs=0.2)


def test_no_lag_is_made_up_from_noise(tmp_path, cli):
    path = recorded(tmp_path / "a.bdf", [13])
    for arguments, cause in (
        ([path, "--photodiode", "Cz"], "saw the light of 0 of 20"),
        ([path, "--photodiode", "Erg2"], "such as Erg1"),
        ([path, "--set", "events.classes={a=7, b=8}"], "has 0 whole cues"),
        ([tmp_path], "not a session folder"),
    ):
        status, output, error = cli("timing", *arguments)
        assert (status, output) == (2, "")
        assert cause in error


def test_the_simulated_rigs_lag_is_found_live_and_in_its_recording(tmp_path, display, spawn, cli):
    pytest.importorskip("psychopy")
    keys = ["kind=simulated", "rate=1024", "channels=biosemi16", "photodiode_lag_ms=23"]
    keys.append("photodiode_jitter_ms=0.6")
    flags = [f"--set=source.{key}" for key in keys] + ["--set=display.fullscreen=false"]
    process = spawn("timing", "--trials", 6, "--out", tmp_path / "kept", *flags)
    output = process.communicate(timeout=180)[0]
    assert process.returncode == 0, output
    assert figures(output) == pytest.approx([23, 0.6, 23], abs=1)
    assert figures(output)[1] > 0.1
    assert figures(cli("timing", tmp_path / "kept")[1]) == figures(output)
