"""Latency, trigger timing and dropped frames."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from markupsafe import Markup

from bci_online.analysis.report import svg
from bci_online.analysis.report.page import Figures, Part, Table, counted
from bci_online.analysis.report.sampling import spread
from bci_online.storage.session_folder import SessionFolder, TrialRow
from bci_online.storage.tables import read_table

_MOST_POINTS = 600
_CAPTIONS = {
    "Decision latency": "Latency runs from the arrival of a window's last sample to the published "
    "decision.",
    "Trigger delay": "Trigger delay is a code's time on the Status channel less the time of its "
    "LSL marker; its spread is the jitter of the two together.",
}


def timing_parts(folder: SessionFolder, rows: Sequence[TrialRow], *, live: bool) -> Iterator[Part]:
    timed = [(row.onset, row.latency_ms) for row in rows if row.latency_ms is not None]
    triggers = _columns(folder.series("triggers.tsv"), "sent", "delay_ms")
    arrived = np.isfinite(triggers).all(axis=1)
    series = {"Decision latency": np.reshape(timed, (-1, 2)), "Trigger delay": triggers[arrived]}
    series = {name: points for name, points in series.items() if len(points)}
    if series:
        captions = [_CAPTIONS[name] for name in series]
        if not live:
            captions.append("In a fast replay it includes the wait behind earlier samples.")
        yield Figures([_scatter(*each) for each in series.items()], " ".join(captions))
        yield Table(
            ("In ms", "Count", "Median", "Standard deviation", "99th percentile", "Largest"),
            [_statistics(name, points[:, 1]) for name, points in series.items()],
        )
    if len(triggers):
        yield f"{arrived.sum()} of {counted(len(triggers), 'trigger code')} reached the amplifier."
    elif live:
        yield "Trigger timing was not measured: no code came both as a marker and on Status."
    else:
        yield "A replay sends no triggers, so it has no trigger timing."
    if len(dropped := _columns(sorted(folder.path.glob("stimulus*.tsv")), "dropped_frames")):
        yield (
            f"The stimulus dropped {counted(int(np.nansum(dropped)), 'frame')} over "
            f"{counted(len(dropped), 'screen')}."
        )


def _columns(tables: Sequence[Path], *columns: str) -> np.ndarray:
    rows = (row for path in tables for row in read_table(path))
    values = [[_number(row.get(column)) for column in columns] for row in rows]
    return np.reshape(values, (-1, len(columns)))


def _number(cell: str | None) -> float:
    try:
        return float(cell or "nan")
    except ValueError:  # the last cell of a table that a crash cut
        return np.nan


def _statistics(name: str, values_ms: np.ndarray) -> list[object]:
    figures = np.median(values_ms), values_ms.std(), np.percentile(values_ms, 99), values_ms.max()
    return [name, len(values_ms), *(f"{figure:.2f}" for figure in figures)]


def _scatter(title: str, points: np.ndarray) -> Markup:
    # The extremes matter most here, so a sample always keeps them.
    kept = [*spread(len(points), _MOST_POINTS), points[:, 1].argmax(), points[:, 1].argmin()]
    times_s, values_ms = points[np.unique(kept)].T
    low, high = min(0, values_ms.min()), max(0.1, values_ms.max())
    span = (0, max(1.03 * times_s.max(), 1) / 60)
    if len(times_s) < len(points):
        title += f", a sample of {len(times_s)}"
    chart = svg.Chart(title, (480, 220), span, (1.1 * low, 1.1 * high), labels=("Minutes", "ms"))
    chart.points(times_s / 60, values_ms, svg.BLUE, opacity=0.6)
    return chart.finish()
