"""An evaluation's figures. Rows that saw the cue get panels of their own."""

from collections.abc import Iterator
from itertools import cycle, product
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bci_online.analysis.evaluation.ranking import Ranking
from bci_online.analysis.evaluation.rows import Row
from bci_online.analysis.evaluation.scores import block_curve, by_person, of_row, ranked_score
from bci_online.analysis.evaluation.study import Study

# Okabe and Ito's colours, which colour-blind readers tell apart.
_COLOURS = ("#000000", "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_BLUE, _RED = _COLOURS[1:3]
_TITLES = {False: "Cue-blind", True: "Given the current cue: not accuracy"}
_SCORES = {False: "Accuracy", True: "Hit rate"}
STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # a $ in a config's name stays a $
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "legend.frameon": False,
    "figure.constrained_layout.use": True,
    "figure.constrained_layout.h_pad": 0.1,  # inches; keeps a title off the axis label above it
}


def draw(study: Study) -> Iterator[tuple[str, Figure]]:
    """Give each figure with its name. Draw and save them under `STYLE`."""
    groups = {saw: rows for saw in (False, True) if (rows := study.rows_that(saw_cue=saw))}
    figure, panels = _stack([max(2, len(rows)) for rows in groups.values()], share=True)
    for axes, rows in zip(panels, groups.values(), strict=True):
        _draw_scores(axes, study, rows)
    yield "accuracy", figure

    figure, panels = _stack([max(8, len(rows)) for rows in groups.values()], share=True)
    for axes, rows in zip(panels, groups.values(), strict=True):
        _draw_blocks(axes, study, rows)
    yield "blocks", figure

    if rankings := {saw: ranking for saw, ranking in study.rankings.items() if ranking}:
        figure, panels = _stack([len(each.mean_ranks) for each in rankings.values()], share=False)
        for axes, (saw_cue, ranking) in zip(panels, rankings.items(), strict=True):
            _draw_ranks(axes, ranking, _TITLES[saw_cue])
        yield "ranks", figure


def _stack(lines: list[int], *, share: bool) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(9, 0.36 * sum(lines) + 1.2 * len(lines)))
    panels = figure.subplots(len(lines), squeeze=False, height_ratios=lines, sharex=share)[:, 0]
    for axes in panels:
        axes.tick_params(labelbottom=True)
    return figure, list(panels)


def _label_rows(axes: Axes, labels: list[str]) -> None:
    axes.set_yticks(range(len(labels)), labels)
    axes.set_ylim(len(labels) - 0.5, -0.5)
    axes.grid(axis="y", color="0.93")
    axes.set_axisbelow(True)


def _legend(axes: Axes) -> None:
    handles, labels = axes.get_legend_handles_labels()
    once = dict(zip(labels, handles, strict=True))
    axes.legend(once.values(), once, loc="upper left", bbox_to_anchor=(1.01, 1))


def _guessing(rows: list[Row]) -> float:
    return 1 / len(rows[0].config.events.classes)


def _draw_scores(axes: Axes, study: Study, rows: list[Row]) -> None:
    saw_cue = rows[0].saw_cue
    for y, row in enumerate(rows):
        own, record = of_row(study.outcomes, row), study.summary[row.label]
        people = list(by_person(own, map(ranked_score, own)).values())
        axes.plot(people, np.full(len(people), y + 0.25), ".", color="0.55", label="One person")
        if saw_cue:
            axes.plot(record["hit_rate"], y, "D", color=_RED, label="Hit rate")
            axes.plot(record["sham_hit_rate"], y, "x", color=_RED, label="Sham rate")
            axes.plot(record["accuracy"], y, "o", color=_BLUE, label="Cue-blind accuracy")
        else:
            axes.hlines(y, record["ci_low"], record["ci_high"], _BLUE, label="95% interval")
            axes.plot(record["accuracy"], y, "o", color=_BLUE, label="Mean")
    axes.axvline(_guessing(rows), color="0.4", linestyle=":", label="Guessing")
    axes.set(title=_TITLES[saw_cue], xlabel=_SCORES[saw_cue])
    axes.set_xlim(right=1.01, auto=None)
    _label_rows(axes, [row.label for row in rows])
    _legend(axes)


def _draw_blocks(axes: Axes, study: Study, rows: list[Row]) -> None:
    saw_cue = rows[0].saw_cue
    looks = zip(cycle(product(("-", "--", "-."), _COLOURS)), cycle("osD^vP"))
    for row, ((line, colour), marker) in zip(rows, looks, strict=False):
        curve = block_curve(of_row(study.outcomes, row), "hit_rate" if saw_cue else "accuracy")
        record, label = study.summary[row.label], row.label
        if saw_cue:
            label += f"\nsham {record['sham_hit_rate']:.2f}, cue-blind {record['accuracy']:.2f}"
        axes.plot(list(curve), list(curve.values()), line + marker, color=colour, label=label)
    axes.axhline(_guessing(rows), color="0.4", linestyle=":", label="Guessing")
    sizes = " or ".join(sorted({str(row.config.adaptation.block_trials) for row in rows}))
    axes.set(title=_TITLES[saw_cue], ylabel=f"{_SCORES[saw_cue]}, mean over people")
    axes.set_xlabel(f"Block of {sizes} trials after the warm-up")
    axes.set_ylim(top=1.02)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    _legend(axes)


def _draw_ranks(axes: Axes, ranking: Ranking, title: str) -> None:
    ranks, half = list(ranking.mean_ranks.values()), ranking.critical_difference / 2
    axes.errorbar(ranks, range(len(ranks)), xerr=half, fmt="o", color=_BLUE, capsize=3)
    axes.set_title(f"{title} ({ranking.people} people, p = {ranking.friedman_p:.3g})")
    axes.set_xlabel("Mean rank; 1 is best. If p < 0.05, rows whose bars do not overlap differ.")
    axes.set_xticks(range(1, len(ranks) + 1))
    _label_rows(axes, list(ranking.mean_ranks))
