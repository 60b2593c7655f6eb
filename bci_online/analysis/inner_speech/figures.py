"""The figures of the preprocessing report."""

from itertools import combinations
from typing import Any

import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from bci_online.analysis.inner_speech.artifacts import Components, MouthPower
from bci_online.analysis.inner_speech.measures import BANDS_HZ, WAVELET_HZ, Measures
from bci_online.analysis.inner_speech.protocol import CONDITIONS, EPOCH_S, Trial

# From Okabe and Ito's palette for colour-blind readers.
_COLOURS = {"pronounced": "#D55E00", "inner": "#0072B2", "visualized": "#009E73", "unknown": "grey"}
_N_COMPONENTS_SHOWN = 12


def _grid(n_rows: int, n_columns: int, height_in: float, **options: Any) -> tuple[Figure, Any]:
    figure = Figure(figsize=(10, height_in), layout="constrained")
    return figure, figure.subplots(n_rows, n_columns, squeeze=False, **options)


def _scalp_map(axes: Axes, values: NDArray[np.float64], info: mne.Info, limit: float) -> Any:
    return mne.viz.plot_topomap(
        values, info, axes=axes, show=False, cmap="RdBu_r", vlim=(-limit, limit), sphere="auto"
    )[0]


def _mark_phases(axes: Axes, phases_s: NDArray[np.float64], colour: str) -> None:
    for time_s in phases_s:
        axes.axvline(time_s, color=colour, linestyle=":", linewidth=1)
    axes.set_xlim(0, EPOCH_S)


def draw_components(components: Components) -> Figure:
    """The components that follow an external channel most closely, removed or not."""
    ica, closest = components.ica, components.correlations.max(axis=1)
    shown = np.argsort(-closest)[: max(_N_COMPONENTS_SHOWN, len(ica.exclude))]
    n_rows = -(-len(shown) // 6)
    figure, grid = _grid(n_rows, 6, 2.2 * n_rows)
    for axes in grid.flat:
        axes.set_axis_off()
    for axes, index in zip(grid.flat, shown, strict=False):
        pattern = ica.get_components()[:, index]
        _scalp_map(axes, pattern, ica.info, np.abs(pattern).max())
        channel = components.channels[components.correlations[index].argmax()]
        removed = index in ica.exclude
        axes.set_title(
            f"{index}: {'removed' if removed else 'kept'}\nr = {closest[index]:.2f}, {channel}",
            fontsize=9,
            fontweight="bold" if removed else "normal",
            parse_math=False,
        )
    return figure


def draw_mouth(mouth: MouthPower, trials: list[Trial]) -> Figure:
    figure, grid = _grid(len(mouth.channels), 1, 0.8 + 1.7 * len(mouth.channels), sharex=True)
    numbers = np.array([trial.number for trial in trials])
    conditions = np.array([CONDITIONS.get(trial.condition or 0, "unknown") for trial in trials])
    for column, axes in enumerate(grid[:, 0]):
        power = mouth.power[:, column]
        for name in dict.fromkeys(conditions):
            chosen = conditions == name
            axes.plot(numbers[chosen], power[chosen], ".", color=_COLOURS[name], label=name)
        flagged = numbers[mouth.active], power[mouth.active]
        axes.plot(*flagged, "ko", fillstyle="none", markeredgewidth=0.6, label="mouth active")
        axes.axhline(mouth.threshold[column], color="black", linewidth=1, label="threshold")
        axes.set_yscale("log")
        axes.set_ylabel(f"{mouth.channels[column]} (µV²)", parse_math=False)
    axes.set_xlabel("Trial")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=6)
    return figure


def draw_erp(measures: dict[str, Measures], phases_s: NDArray[np.float64]) -> Figure:
    figure, grid = _grid(len(measures), 1, 0.5 + 1.8 * len(measures), sharex=True, sharey=True)
    for axes, (name, each) in zip(grid[:, 0], measures.items(), strict=True):
        times_s = np.linspace(0, EPOCH_S, each.erp_uv.shape[1])
        axes.plot(times_s, each.erp_uv.T, color=_COLOURS[name], linewidth=0.3, alpha=0.4)
        axes.plot(times_s, each.erp_uv.std(axis=0), color="black", linewidth=1)
        axes.set(title=f"{name} ({each.n_trials} trials)", ylabel="µV")
        _mark_phases(axes, phases_s, "black")
    axes.set_xlabel("Time (s)")
    return figure


def draw_time_frequency(measures: dict[str, Measures], phases_s: NDArray[np.float64]) -> Figure:
    figure, grid = _grid(2, len(measures), 5, sharex=True, sharey=True)
    limit_db = max(np.percentile(np.abs(each.power_db), 99.5) for each in measures.values())
    highest = max(each.coherence.max() for each in measures.values())
    for (top, bottom), (name, each) in zip(grid.T, measures.items(), strict=True):
        mesh = np.linspace(0, EPOCH_S, each.power_db.shape[1]), WAVELET_HZ
        power = top.pcolormesh(*mesh, each.power_db, cmap="RdBu_r", vmin=-limit_db, vmax=limit_db)
        coherence = bottom.pcolormesh(*mesh, each.coherence, cmap="viridis", vmin=0, vmax=highest)
        top.set(title=f"{name} ({each.n_trials} trials)", yscale="log", ylim=WAVELET_HZ[[0, -1]])
        bottom.set_xlabel("Time (s)")
        _mark_phases(top, phases_s, "black")
        _mark_phases(bottom, phases_s, "white")
    for axes in grid[:, 0]:
        axes.set_yticks([2, 4, 8, 16, 32], ["2", "4", "8", "16", "32"])
        axes.set_ylabel("Frequency (Hz)")
        axes.minorticks_off()
    figure.colorbar(power, ax=grid[0], label="Power (dB)")
    figure.colorbar(coherence, ax=grid[1], label="Inter-trial coherence")
    return figure


def draw_spectra(measures: dict[str, Measures]) -> Figure:
    figure, ((axes,),) = _grid(1, 1, 3.5)
    for name, each in measures.items():
        level_db = 10 * np.log10(each.spectrum_uv2_hz)
        mean, spread, colour = level_db.mean(axis=0), level_db.std(axis=0), _COLOURS[name]
        axes.plot(each.frequencies_hz, mean, color=colour, label=name)
        axes.fill_between(each.frequencies_hz, mean - spread, mean + spread, fc=colour, alpha=0.15)
    axes.set(xlabel="Frequency (Hz)", ylabel="dB re 1 µV²/Hz", xmargin=0)
    axes.legend()
    return figure


def draw_differences(measures: dict[str, Measures], info: mne.Info) -> Figure:
    """Band power of each pair of conditions; there must be at least two."""
    pairs = list(combinations(measures, 2))
    figure, grid = _grid(len(BANDS_HZ), len(pairs), 5.5)
    for row, (band, (low_hz, high_hz)) in zip(grid, BANDS_HZ.items(), strict=True):
        maps = [measures[b].band_db(band) - measures[a].band_db(band) for a, b in pairs]
        for axes, (a, b), difference_db in zip(row, pairs, maps, strict=True):
            image = _scalp_map(axes, difference_db, info, np.abs(maps).max())
            axes.set_title(f"{b} minus {a}", fontsize=10)
        figure.colorbar(image, ax=row, label=f"{band}, {low_hz:g}-{high_hz:g} Hz (dB)", shrink=0.9)
    return figure
