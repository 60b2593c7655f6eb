"""Preprocess a recording into a folder of epochs, tables and a report."""

import json
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any

import mne

from bci_online.analysis.inner_speech.pipeline import Processed, process
from bci_online.analysis.inner_speech.protocol import ANSWERS, CONDITIONS, CUES, EPOCH_S
from bci_online.analysis.inner_speech.report import render_report
from bci_online.config.preprocess import PreprocessSettings
from bci_online.storage.folder import check_folder, claim_folder
from bci_online.storage.tables import MISSING, TableWriter
from drivers.errors import RunError
from drivers.files.recording import read_recording

FORMAT_VERSION = 1


def preprocess(
    recording: Path | str,
    out: Path | str,
    settings: PreprocessSettings | None = None,
    *,
    progress: Callable[[str], object] = lambda stage: None,
) -> dict[str, Any]:
    """Process one inner-speech session into `out`, which is new or empty; return the summary."""
    file = read_recording(recording)
    check_folder(out)  # now, not after a minute of work
    with mne.use_log_level("error"):
        done = process(file, settings or PreprocessSettings(), progress)
        rows = _event_rows(done, file.info.rate_hz)
        summary = _summary(done, rows)
        folder = claim_folder(out)
        try:
            progress("Saving the epochs")
            done.eeg.save(folder / "eeg-epo.fif")
            done.exg.save(folder / "exg-epo.fif")
            if done.baseline is not None:
                done.baseline.save(folder / "baseline-epo.fif")
            done.components.ica.save(folder / "eeg-ica.fif")
            with closing(TableWriter(folder / "events.tsv", list(rows[0]))) as table:
                for row in rows:
                    table.write(row.values())
            (folder / "summary.json").write_text(json.dumps(summary, indent=2), encoding="utf-8")
            progress("Drawing the report")
            (folder / "report.html").write_text(render_report(done, summary), encoding="utf-8")
        except OSError as error:
            raise RunError(f"Writing to {folder} failed: {error}.") from error
    return summary


def _event_rows(done: Processed, raw_rate_hz: float) -> list[dict[str, Any]]:
    """A row per epoch."""
    flags = done.mouth.active.astype(int).tolist() if done.mouth else [MISSING] * len(done.trials)
    return [
        {
            "trial": trial.number,
            "onset": round(int(sample) / raw_rate_hz, 5),
            "duration": EPOCH_S,
            "run": trial.run,
            "condition": CONDITIONS.get(trial.condition or 0, MISSING),
            "cue": CUES.get(trial.cue or 0, MISSING),
            "answer": ANSWERS.get(trial.answer or 0, MISSING),
            "emg": flag,
            "restored": ",".join(map(str, trial.restored)) or MISSING,
        }
        for trial, sample, flag in zip(done.trials, done.eeg.events[:, 0], flags, strict=True)
    ]


def _summary(done: Processed, rows: list[dict[str, Any]]) -> dict[str, Any]:
    components, mouth = done.components, done.mouth
    asked = [trial for trial in done.session.trials if trial.asked]
    # A lost answer or cue is neither right nor wrong.
    marks = [ANSWERS[t.answer] == CUES[t.cue] for t in asked if t.answer and t.cue]
    silent = [row for row in rows if row["condition"] in ("inner", "visualized")]
    return {
        "format_version": FORMAT_VERSION,
        "recording": done.name,
        "trials": len(rows),
        "rate_hz": done.eeg.info["sfreq"],
        "unknown_cues": [row["trial"] for row in rows if row["cue"] == MISSING],
        "warnings": done.session.warnings,
        "repairs": [
            repair._asdict() | {"time_s": round(repair.time_s, 5)}
            for repair in done.session.repairs
        ],
        "attention": {"asked": len(asked), "scored": len(marks), "correct": sum(marks)},
        "ica": {
            "components": len(components.correlations),
            "removed": [
                {
                    "component": index,
                    "channel": components.channels[components.correlations[index].argmax()],
                    "correlation": round(float(components.correlations[index].max()), 3),
                }
                for index in components.ica.exclude
            ],
        },
        "emg": mouth
        and {
            "threshold_uv2": dict(zip(mouth.channels, mouth.threshold.tolist(), strict=True)),
            "silent_trials": len(silent),
            "flagged": [row["trial"] for row in silent if row["emg"]],
        },
        "settings": done.settings.model_dump(mode="json"),
        "mne_version": mne.__version__,
    }
