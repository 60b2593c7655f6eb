"""Tables II and IV of Peterson et al. (IEEE TBME 2022), from the BNCI2015-001 recordings.

Download S01A.mat, S01B.mat, ... S12B.mat of data set 001-2015 from
https://bnci-horizon-2020.eu/database/data-sets into one folder, then run:

    python examples/bnci2015_001.py FOLDER --out tables

This has been run only on simulated files of the same shape. docs/how-to/evaluate.md lists where the
methods differ from the paper's.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import mne
import numpy as np
from scipy.io import loadmat

from bci_online.analysis.evaluation.results import write_results
from bci_online.analysis.evaluation.scores import block_curve, by_person, of_row, ranked_score
from bci_online.analysis.evaluation.study import Study, evaluate
from bci_online.cli.terminal import show_log
from bci_online.storage.folder import claim_folder
from drivers.errors import InputError, RunError

CONFIG = str(Path(__file__).with_suffix(".toml"))
CHANNELS = ["FC3", "FCz", "FC4", "C5", "C3", "C1", "Cz", "C2", "C4", "C6", "CP3", "CPz", "CP4"]

# Each method's published mean in per cent. The paper calls "none" SC.
TABLE_II = {
    "none": 75.6,
    "sr": 80.4,
    "rpa": 78.6,
    "ea": 79.9,
    "fotda-s": 77.4,
    "fotda-gl": 77.8,
    "botda-s": 77.6,
    "botda-gl": 76.2,
}
TABLE_IV = {
    "none": 75.65,
    "ea": 83.47,
    "fotda-s": 75.51,
    "fotda-gl": 78.47,
    "botda-s": 77.69,
    "sr+cue": 84.40,
    "rpa+cue": 87.83,
    "botda-gl+cue": 90.23,
}


def convert(mat: Path, folder: Path) -> None:
    """Save each run of S01A.mat as sub-01_ses-A_run-1_eeg.fif, with its cues as annotations."""
    try:
        runs = np.atleast_1d(loadmat(mat, struct_as_record=False, squeeze_me=True)["data"])
        for number, run in enumerate((run for run in runs if np.size(run.trial)), start=1):
            info = mne.create_info(CHANNELS, float(run.fs), "eeg")
            raw = mne.io.RawArray(run.X.T * 1e-6, info, verbose="error")
            onsets_s = (run.trial - 1) / run.fs  # MATLAB counts from 1
            raw.set_annotations(mne.Annotations(onsets_s, 0, [f"{cue:g}" for cue in run.y]))
            name = f"sub-{mat.stem[1:3]}_ses-{mat.stem[3]}_run-{number}_eeg.fif"
            raw.save(folder / name, verbose="error")
    except Exception as error:  # loadmat has no one error type for a bad file
        raise InputError(f"Cannot convert {mat} ({error!r}). Download it again.") from error


def print_table(title: str, study: Study, published: dict[str, float], *, by_run: bool) -> None:
    """Print per cent for each run of 20 trials or each person, their mean, and the paper's."""
    table = {}
    for row in study.rows:
        own = of_row(study.outcomes, row)
        if by_run:
            table[row.label] = {f"R{n}": score for n, score in block_curve(own, "accuracy").items()}
        else:
            people = by_person(own, map(ranked_score, own))
            table[row.label] = {f"S{person}": score for person, score in people.items()}
    columns = sorted({name for cells in table.values() for name in cells}, key=lambda c: int(c[1:]))
    print(f"\n{title}\n{'':12}", *(f"{name:>5}" for name in (*columns, "mean", "paper")))
    for row, cells in zip(study.rows, table.values(), strict=True):
        if not (record := study.summary.get(row.label)):
            print(f"{row.method:12} failed")
            continue
        mean = record["hit_rate" if row.saw_cue else "accuracy"]
        shares = (*(cells.get(name, np.nan) for name in columns), mean, published[row.method] / 100)
        line = " ".join(f"{100 * share:5.1f}" for share in shares)
        if row.saw_cue:
            sham, blind = 100 * record["sham_hit_rate"], 100 * record["accuracy"]
            line += f"  saw the cue: sham {sham:.1f}, cue-blind {blind:.1f}"
        print(f"{row.method:12} {line}")


def reproduce(data: Path, out: Path, jobs: int | None, overrides: list[str]) -> None:
    files = sorted(data.glob("S[0-9][0-9][AB].mat"))
    if not files:
        raise InputError(f"{data} has no S01A.mat, S01B.mat, ... Download them into it first.")
    claim_folder(out)
    complete = True
    with tempfile.TemporaryDirectory(dir=out) as converted:
        for mat in files:
            convert(mat, Path(converted))
        for number, update, published in (("II", "block", TABLE_II), ("IV", "sample", TABLE_IV)):
            study = evaluate(
                converted,
                train="A",
                test="B",
                configs=[CONFIG],
                methods=",".join(published),
                overrides=[f"adaptation.update={update}", *overrides],
                jobs=jobs,
            )
            write_results(study, out / f"table-{number}")
            print_table(f"Table {number}: {update}-wise", study, published, by_run=number == "II")
            complete &= not study.failures
    if not complete:
        raise RunError(f"The tables are incomplete: see FAILED in each summary.txt under {out}.")


def main() -> None:
    parser = argparse.ArgumentParser(description="Tables II and IV from BNCI2015-001.")
    parser.add_argument("folder", type=Path, help="where S01A.mat and the others are")
    parser.add_argument("--out", type=Path, required=True, help="a new or empty folder")
    parser.add_argument("--jobs", type=int, help="processes; by default one a core")
    parser.add_argument("--set", action="append", default=[], metavar="SECTION.KEY=VALUE")
    flags = parser.parse_args()
    show_log()
    try:
        reproduce(flags.folder, flags.out, flags.jobs, flags.set)
    except (InputError, RunError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)


if __name__ == "__main__":
    main()
