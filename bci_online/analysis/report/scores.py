"""Accuracy with its uncertainty, the confusion matrix, and accuracy over time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from markupsafe import Markup
from scipy.stats import binomtest

from bci_online.analysis.report import svg
from bci_online.analysis.report.page import Figures, Part, Table, counted, percent
from bci_online.analysis.report.sampling import spread
from bci_online.decoding.chance import chance_threshold
from bci_online.storage.session_folder import TrialRow
from drivers.errors import InputError

_RUNNING_TRIALS = 20
_MOST_POINTS = 600


@dataclass(frozen=True)
class Score:
    """At least one trial, counted by cue (rows) and answer (columns)."""

    classes: Sequence[str]
    confusion: np.ndarray
    tested_threshold: float | None = None  # for cross-validated answers, which need their own

    @classmethod
    def of(
        cls, rows: Sequence[TrialRow], classes: Sequence[str], column: str = "decoded"
    ) -> "Score | None":
        """Count the scored trials; None if there is none, or if one lacks this answer."""
        confusion = np.zeros((len(classes), len(classes)), int)
        for row in rows:
            if row.status == "ok":
                pair = row.cue, getattr(row, column)
                if pair[1] is None and column != "decoded":
                    return None
                if not set(pair) <= set(classes):
                    raise InputError(
                        f"Trial {row.trial} of trials.tsv names a class that config.toml lacks. "
                        "Restore both from a copy."
                    )
                confusion[tuple(map(classes.index, pair))] += 1
        return cls(classes, confusion) if confusion.any() else None

    @property
    def trials(self) -> int:
        return int(self.confusion.sum())

    @property
    def hits(self) -> int:
        return int(self.confusion.trace())

    @property
    def accuracy(self) -> float:
        return self.hits / self.trials

    @property
    def threshold(self) -> float:
        if self.tested_threshold is not None:
            return self.tested_threshold
        return chance_threshold(self.confusion.sum(axis=1).tolist(), len(self.classes)) or 0.0

    @property
    def above_chance(self) -> bool:
        return self.accuracy > self.threshold

    @property
    def interval(self) -> tuple[float, float]:
        """Wilson's 95% confidence interval."""
        return binomtest(self.hits, self.trials).proportion_ci(method="wilson")

    @property
    def interval_text(self) -> str:
        return "{:.0%} to {:.0%}".format(*self.interval)

    @property
    def balanced_accuracy(self) -> float:
        """The mean of the cued classes' hit rates."""
        cued = self.confusion.sum(axis=1)
        return float(np.mean(self.confusion.diagonal()[cued > 0] / cued[cued > 0]))

    @property
    def kappa(self) -> float:
        """Cohen's `(accuracy - e) / (1 - e)`, where e is the share that agrees by luck."""
        expected = self.confusion.sum(axis=0) @ self.confusion.sum(axis=1) / self.trials**2
        return float((self.accuracy - expected) / (1 - expected)) if expected < 1 else 0.0


def class_table(score: Score) -> Table:
    cued, hits = score.confusion.sum(axis=1), score.confusion.diagonal()
    return Table(
        ("Cue", "Trials", "Decoded correctly"),
        [
            *(
                (name, count, percent(hit / count if count else None))
                for name, count, hit in zip(score.classes, cued, hits, strict=True)
            ),
            ("All", score.trials, f"{percent(score.accuracy)}, Cohen's kappa {score.kappa:z.2f}"),
            ("Mean of the classes", "", percent(score.balanced_accuracy)),
        ],
    )


def confusion_drawing(score: Score) -> Markup:
    count = len(score.classes)
    cell, left, top = max(26, 180 // count), 100, 26
    bottom = top + count * cell
    slanted = max(map(len, score.classes)) > cell // 8
    parts = [svg.text(left, 16, "Cue by decoded class", "start", class_="title")]
    for row, name in enumerate(score.classes):
        name, middle = svg.shortened(name, 13), (row + 0.5) * cell
        parts.append(svg.text(left - 6, top + middle + 4, name, "end"))
        place = f"translate({left + middle} {bottom + 15}) rotate({-45 * slanted})"
        parts.append(svg.text(0, 0, name, "end" if slanted else "middle", transform=place))
        for column, trials in enumerate(score.confusion[row].tolist()):
            x, share = left + column * cell, trials / max(1, score.confusion[row].sum())
            box = {"x": x, "y": top + row * cell, "width": cell - 2, "height": cell - 2}
            parts.append(svg.element("rect", fill=svg.BLUE, opacity=0.05 + 0.95 * share, **box))
            style = {"class_": "light" if share > 0.65 else "", "font_size": min(17, cell // 2.4)}
            parts.append(
                svg.text(x + cell / 2 - 1, top + middle + 4, str(trials), "middle", **style)
            )
    size = max(left + count * cell + 6, 260), bottom + (80 if slanted else 24)
    return svg.drawing(*size, parts, "Confusion matrix")


def accuracy_parts(
    score: Score, rows: Sequence[TrialRow], *, adapts: bool, sham: float | None
) -> Iterator[Part]:
    """With a `sham` rate, the assisted hit rate is drawn too."""
    scored = [row for row in rows if row.status == "ok"]
    width = min(max(_RUNNING_TRIALS, len(scored) // 20), max(1, len(scored) // 2))
    numbers = np.convolve([row.trial for row in scored], np.ones(width), "valid") / width
    shown, span = spread(len(numbers), _MOST_POINTS), (0, rows[-1].trial + 1)
    chart = svg.Chart(
        f"Share correct, as a moving mean of {counted(width, 'trial')}",
        (650, 250),
        span,
        (0, 1.02),
        labels=("Trial", ""),
        x_ticks=svg.round_ticks(*span, whole=True),
        y_ticks=svg.PERCENT_TICKS,
    )
    keys = []
    if warmup := sum(row.status == "warmup" for row in rows):
        chart.band((0, warmup), 0, 1, "#8a94a026")
        keys.append(svg.key("warm-up", "#8a94a026", "band"))
    levels = [("guessing", 1 / len(score.classes), svg.INK)]
    curves = [("unadapted", "without adaptation", svg.GREY)] if adapts else []
    if sham is not None:
        levels.append(("sham rate", sham, svg.ORANGE))
        curves.append(("feedback", "assisted feedback (told the cue)", svg.ORANGE))
    for name, level, colour in levels:
        chart.line(span, level, colour, width=1, dashed=True)
        keys.append(svg.key(name, colour, "dashes"))
    for column, name, colour in [*curves, ("decoded", "cue-blind accuracy", svg.BLUE)]:
        hits = [getattr(row, column) == row.cue for row in scored]
        running = np.convolve(hits, np.ones(width), "valid") / width
        chart.line(
            numbers[shown], running[shown], colour, width=2.5 if column == "decoded" else 1.5
        )
        chart.points(numbers[-1], running[-1], colour)
        keys.insert(0, svg.key(name, colour, "line"))
    yield Figures(
        [confusion_drawing(score), chart.finish()],
        "Rows are cues and columns are answers. A mean of so few trials swings widely by luck "
        "alone, so read the curve for trends only.",
        Markup().join(keys),
    )
    yield class_table(score)
