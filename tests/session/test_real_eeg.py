import numpy as np
import pytest

from bci_online import calibrate, replay


@pytest.mark.parametrize(
    ("preset", "least", "gain"),
    [("motor-imagery", 0.765, 0.003), ("motor-imagery-tuned", 0.83, 0.04)],
)
def test_a_model_from_three_days_decodes_two_later_ones(data, tmp_path, preset, least, gain):
    summaries = []
    for first in sorted((data / "bci-iv-2b").glob("*_ses-1.bdf")):
        days = sorted(first.parent.glob(first.name.replace("ses-1", "ses-*")))
        model = tmp_path / f"{first.stem}.bci"
        calibrate(days[:3], preset, model)
        summaries += [replay(day, model, tmp_path / day.stem) for day in days[3:]]
    accuracy, unadapted, scored = (
        np.mean([summary[key] for summary in summaries])
        for key in ("accuracy", "unadapted_accuracy", "scored")
    )
    assert len(summaries) == 10
    assert accuracy >= least
    assert accuracy - unadapted >= gain
    assert scored >= 97  # few artifacts


def test_annotations_and_64_channels_work(data, tmp_path):
    runs = [data / f"physionet/S001R{run:02}.edf" for run in (6, 10, 14)]
    (config := tmp_path / "lab.toml").write_text(
        'extends = "motor-imagery"\n[events.classes]\nfists = "T1"\nfeet = "T2"\n'
        "[adaptation]\nwarmup_trials = 4\n"
    )
    assert calibrate(runs[:2], config, tmp_path / "model").calibration.above_chance
    summary = replay(runs[2], tmp_path / "model", tmp_path / "out")
    assert (summary["trials"], summary["scored"]) == (15, 11)
    assert summary["accuracy"] > 0.7
