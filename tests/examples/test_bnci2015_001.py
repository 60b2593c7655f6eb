import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

from bci_online.storage.tables import read_table
from tests.analysis.evaluation_data import shorten_the_sham

SCRIPT = Path(__file__).parents[2] / "examples" / "bnci2015_001.py"
RATE_HZ, TRIAL_S = 512, 3


def simulated_run(rng, n_trials):
    """13 channels in microvolts; a rhythm on C3 or Cz fades for 2.5 s after the cue."""
    cues = rng.permutation(np.resize([1, 2], n_trials))
    starts = RATE_HZ * (1 + TRIAL_S * np.arange(n_trials))
    signal = rng.normal(0, 10, (starts[-1] + TRIAL_S * RATE_HZ, 13))
    strength = np.full((len(signal), 2), 8.0)
    for start, cue in zip(starts, cues, strict=True):
        strength[start : start + round(2.5 * RATE_HZ), cue - 1] = 2
    signal[:, [4, 6]] += strength * np.sin(np.outer(np.arange(len(signal)), [69, 75]) / RATE_HZ)
    return {"X": signal, "trial": starts + 1, "y": cues, "fs": RATE_HZ, "classes": ["hand", "feet"]}


def run_example(monkeypatch, *arguments):
    monkeypatch.setattr("bci_online.cli.terminal.show_log", lambda: None)
    monkeypatch.setattr(sys, "argv", [str(SCRIPT), *map(str, arguments)])
    runpy.run_path(str(SCRIPT), run_name="__main__")


def test_both_tables_come_from_files_shaped_like_the_data_set(tmp_path, monkeypatch, capsys):
    shorten_the_sham(monkeypatch)
    rng = np.random.default_rng(0)
    savemat(tmp_path / "S08A.mat", {"data": simulated_run(rng, 20)})
    savemat(tmp_path / "S08B.mat", {"data": [simulated_run(rng, 18), simulated_run(rng, 18)]})
    (tmp_path / "S08C.mat").write_text("The paper leaves third sessions out.")
    quick = [
        f"--set={section}.{key}"
        for section in ("adaptation", "feedback")
        for key in ("selection_subsets=2", "selection_grid=[0.1, 1]")
    ]
    out = tmp_path / "out"
    run_example(
        monkeypatch, tmp_path, "--out", out, "--jobs=1", "--set=adaptation.block_trials=8", *quick
    )

    second, fourth = (
        {line.split()[0]: line.split()[1:] for line in table.strip().splitlines()[1:]}
        for table in capsys.readouterr().out.split("Table ")[1:]
    )
    assert second.pop("R1") == ["R2", "mean", "paper"]
    assert len(second) == 8
    assert second["none"] == ["100.0", "100.0", "100.0", "75.6"]
    assert fourth.pop("S08") == ["mean", "paper"]
    assert all(float(cells[1]) > 80 for cells in (*second.values(), *fourth.values()))
    marked = [method for method, cells in fourth.items() if "sham" in cells]
    assert marked == ["sr+cue", "rpa+cue", "botda-gl+cue"]
    assert {row["scored"] for row in read_table(out / "table-IV" / "sessions.tsv")} == {"16"}
    assert sorted(path.name for path in out.iterdir()) == ["table-II", "table-IV"]


@pytest.mark.parametrize(("name", "mend"), [("notes.txt", "Download them"), ("S01A.mat", "again")])
def test_missing_or_damaged_files_get_one_message(tmp_path, monkeypatch, capsys, name, mend):
    (tmp_path / name).write_text("no MATLAB file")
    with pytest.raises(SystemExit) as stop:
        run_example(monkeypatch, tmp_path, "--out", tmp_path / "out")
    assert stop.value.code == 2
    assert mend in capsys.readouterr().err
