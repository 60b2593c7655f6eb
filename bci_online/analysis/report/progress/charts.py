"""The progress report's figures: ERD, dose and accuracy by visit."""

from collections.abc import Mapping, Sequence

import numpy as np
from markupsafe import Markup

from bci_online.analysis.report import svg
from bci_online.analysis.report.page import Figures
from bci_online.analysis.report.progress.course import Course
from bci_online.analysis.report.progress.erd import BAND_HZ, BASELINE_S, TASK_S
from bci_online.analysis.report.progress.visit import Visit

_HALF_PAGE = (480, 250)


def erd_figure(course: Course) -> Figures:
    visits = course.visits
    edges = [100 * edge for v in visits for erd in v.erd.values() for edge in erd.opposite]
    span = min(0, *edges) - 5, max(40, *edges) + 5
    size = _chart("ERD opposite the hand", visits, span, unit="Fall in power (%)")
    sides = [(-1, "-1"), (0, "0"), (1, "+1")]
    side = _chart("Laterality (+1: opposite side only)", visits, (-1.1, 1.1), ticks=sides)
    for chart in (size, side):
        chart.line((0.5, len(visits) + 0.5), 0, svg.INK, width=1, dashed=True)
    keys, has_sides = [], False
    for k, (movement, label) in enumerate(course.movements.items()):
        shift = 0.012 * len(visits) * (k - (len(course.movements) - 1) / 2)
        found = {n + shift: v.erd[movement] for n, v in enumerate(visits, 1) if movement in v.erd}
        colour, shape = svg.class_style(k)
        bars = [[(n, 100 * edge) for edge in erd.opposite[1:]] for n, erd in found.items()]
        size.segments(np.array(bars), colour, width=1.2)
        _series(size, {n: 100 * erd.opposite.size for n, erd in found.items()}, colour, shape)
        has_sides |= _series(side, {n: erd.laterality for n, erd in found.items()}, colour, shape)
        keys.append(svg.key(label, colour, shape))
    return Figures(
        [size.finish(), side.finish()][: 1 + has_sides],
        f"ERD is how far the power from {BAND_HZ[0]} to {BAND_HZ[1]} Hz falls over the hand area "
        f"during an attempt ({TASK_S[0]:g} to {TASK_S[1]:g} s after the cue, against the "
        f"{BASELINE_S:g} s before it); bars are 95% intervals. Laterality is +1 when only the side "
        "opposite the hand responds, 0 when both do alike, and -1 when only the same side does. It "
        "is left out where neither side clearly responds. Both need a rest before each cue.",
        Markup().join(keys),
    )


def dose_figure(course: Course) -> Figures:
    visits, keys = course.visits, []
    most = max(1, *(sum(visit.attempts.values()) for visit in visits))
    attempts = _chart("Attempts", visits, (0, 1.1 * most))
    tops = np.zeros(len(visits))
    for k, (movement, label) in enumerate(course.movements.items()):
        colour = svg.class_style(k)[0]
        for n, visit in enumerate(visits):
            low, tops[n] = tops[n], tops[n] + visit.attempts.get(movement, 0)
            attempts.band((n + 0.7, n + 1.3), low, tops[n], colour)
        keys.append(svg.key(label, colour, "band"))
    lengths = [visit.training_minutes or 0 for visit in visits]
    minutes = _chart("Minutes in trials", visits, (0, 1.1 * max(1, *lengths)))
    for n, length in enumerate(lengths):
        minutes.band((n + 0.7, n + 1.3), 0, length, svg.GREY)
    return Figures([attempts.finish(), minutes.finish()], legend=Markup().join(keys))


def accuracy_figure(visits: Sequence[Visit]) -> Figures:
    chart = _chart("Accuracy by visit", visits, (0, 1.02), ticks=svg.PERCENT_TICKS, size=(960, 270))
    scores = {number: visit.score for number, visit in enumerate(visits, 1) if visit.score}
    bars = [[(n - 0.3, s.threshold), (n + 0.3, s.threshold)] for n, s in scores.items()]
    chart.segments(np.array(bars), svg.INK, width=1, dashed=True)
    keys = [svg.key("cue-blind accuracy, with its 95% interval", svg.BLUE, "circle")]
    for field, name, colour, shape, shift in (
        ("unadapted", "without adaptation", svg.GREY, "square", -0.012),
        ("assisted", "assisted hit rate (told the cue)", svg.ORANGE, "triangle", 0.012),
        ("sham", "sham rate", svg.ORANGE, "cross", 0.012),
    ):
        rates = {n: getattr(visits[n - 1], field) for n in scores}
        if rates := {n: rate for n, rate in rates.items() if rate is not None}:
            chart.points(np.add(list(rates), shift * len(visits)), [*rates.values()], colour, shape)
            keys.append(svg.key(name, colour, shape))
    intervals = [[(n, edge) for edge in score.interval] for n, score in scores.items()]
    chart.segments(np.array(intervals), svg.BLUE, width=1.5)
    _series(chart, {n: score.accuracy for n, score in scores.items()}, svg.BLUE, "circle")
    keys.append(svg.key("chance threshold", svg.INK, "dashes"))
    return Figures([chart.finish()], legend=Markup().join(keys))


def _chart(
    title: str,
    visits: Sequence[Visit],
    y: tuple[float, float],
    *,
    unit: str = "",
    ticks: svg.Ticks | None = None,
    size: tuple[int, int] = _HALF_PAGE,
) -> svg.Chart:
    x = 0.5, len(visits) + 0.5
    x_ticks = svg.round_ticks(*x, whole=True)
    return svg.Chart(title, size, x, y, labels=("Visit", unit), x_ticks=x_ticks, y_ticks=ticks)


def _series(
    chart: svg.Chart, values: Mapping[float, float | None], colour: str, shape: str
) -> bool:
    """Draw the values that are known, and return whether there is any."""
    if known := {x: y for x, y in values.items() if y is not None}:
        chart.line(list(known), list(known.values()), colour)
        chart.points(list(known), list(known.values()), colour, shape)
    return bool(known)
