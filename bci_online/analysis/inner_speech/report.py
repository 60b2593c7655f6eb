"""The preprocessing report: one HTML file that needs no network."""

import base64
import io
from collections import Counter
from importlib import resources
from typing import Any

import jinja2
import numpy as np
from matplotlib.figure import Figure

from bci_online.analysis.inner_speech import figures
from bci_online.analysis.inner_speech.measures import WAVELET_CHANNELS, measure_conditions
from bci_online.analysis.inner_speech.pipeline import Processed


def findings(summary: dict[str, Any]) -> list[str]:
    """The summary in plain sentences, for the report and the terminal."""
    outcomes = Counter(repair["outcome"] for repair in summary["repairs"])
    ica, emg, attention = summary["ica"], summary["emg"], summary["attention"]
    lines = [
        f"Epochs: {summary['trials']}, at {summary['rate_hz']:g} Hz.",
        f"Event codes: {outcomes['restored']} restored, {outcomes['dropped']} dropped, "
        f"{outcomes['unknown']} lost and not guessed.",
        f"ICA: {len(ica['removed'])} of {ica['components']} components removed.",
    ]
    if emg and emg["silent_trials"]:
        lines.append(
            f"EMG control: the mouth moved in {len(emg['flagged'])} of {emg['silent_trials']} "
            "silent trials. They are flagged, not dropped."
        )
    lines.append(
        f"Attention: {attention['correct']} of {attention['scored']} answers right "
        f"({attention['asked']} asked)."
        if attention["asked"]
        else "Attention: no questions were asked."
    )
    return lines


def cautions(summary: dict[str, Any]) -> list[str]:
    """What the user should know before relying on the epochs."""
    lost = [repair for repair in summary["repairs"] if repair["outcome"] == "unknown"]
    return [*summary["warnings"], *(f"Not guessed: {repair['reason']}." for repair in lost)]


def render_report(done: Processed, summary: dict[str, Any]) -> str:
    measures = measure_conditions(done.eeg)
    phases_s = np.median([np.subtract(t.times_s[1:4], t.onset_s) for t in done.trials], axis=0)
    drawn = {
        "components": figures.draw_components(done.components),
        "erp": figures.draw_erp(measures, phases_s),
        "time_frequency": figures.draw_time_frequency(measures, phases_s),
        "spectra": figures.draw_spectra(measures),
    }
    if done.mouth:
        drawn["mouth"] = figures.draw_mouth(done.mouth, done.trials)
    if len(measures) > 1:
        drawn["differences"] = figures.draw_differences(measures, done.components.ica.info)
    template = resources.files(__package__).joinpath("report.html").read_text(encoding="utf-8")
    return jinja2.Template(template, autoescape=True).render(
        summary=summary,
        findings=findings(summary),
        cautions=cautions(summary),
        images={name: _data_url(figure) for name, figure in drawn.items()},
        wavelet_channels=WAVELET_CHANNELS,
    )


def _data_url(figure: Figure) -> str:
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=110)
    return "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()
