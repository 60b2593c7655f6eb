"""Features in a plane: the calibration trials, and a session's before and after transport."""

from collections.abc import Iterator, Sequence

import numpy as np
from markupsafe import Markup
from scipy.spatial.distance import cdist

from bci_online.analysis.report import svg
from bci_online.analysis.report.page import Figures, Part
from bci_online.analysis.report.sampling import spread
from bci_online.storage.model import Model
from bci_online.storage.session_folder import TrialRow

_MOST_POINTS = 300
_MOST_FITTED = 600
_MOST_COMPONENTS = 48
_MOST_ARROWS = 40
_MOST_STEPS = 2000


class Plane:
    """A linear view, fitted to the fixed classifier's log-odds on the calibration trials.

    With the standardised features Z, (trials, features), the axes A minimise `|Z A - log odds|`
    within Z's main directions. Two classes give one such axis; the other is then the first
    principal direction of what it leaves unexplained.
    """

    def __init__(self, model: Model) -> None:
        self._model = model
        source = model.source.features[spread(len(model.source.labels), _MOST_FITTED)]
        self._mean, self._scale = source.mean(axis=0), source.std(axis=0)
        self._scale[self._scale == 0] = 1
        standard = (source - self._mean) / self._scale
        basis = _main_directions(standard)[:, : min(_MOST_COMPONENTS, len(source) // 2)]
        odds, two = self._log_odds(source), len(model.classes) == 2
        centred = odds - odds.mean(axis=0)
        # A step along each feature finds a linear classifier exactly, even beyond the trials' span.
        steps = np.eye(min(len(self._mean), _MOST_STEPS), len(self._mean)) * self._scale
        self._axes = self._log_odds(self._mean + steps) - odds.mean(axis=0)
        is_whole = len(steps) == len(self._mean)
        if not (is_whole and np.allclose(standard @ self._axes, centred, atol=1e-3)):
            self._axes = basis @ np.linalg.lstsq(standard @ basis, centred)[0]
        fitted = standard @ self._axes
        # Only a linear classifier has a boundary that a plane can show truthfully.
        is_linear = two and np.allclose(fitted, centred, atol=1e-3)
        self.boundary = -float(odds.mean()) if is_linear else None
        if two:
            explained = np.linalg.lstsq(fitted, standard)[0]
            other = _main_directions(standard - fitted @ explained)[:, :1]
            self._axes = np.hstack([self._axes, other - self._axes @ (explained @ other)])
            self._labels = ("Along the classifier's direction", "Main other direction")
        else:
            self._axes = self._axes @ _main_directions(fitted)[:, :2]
            self._labels = ("First discriminant", "Second discriminant")

    def _log_odds(self, features: np.ndarray) -> np.ndarray:
        logs = np.log(self._model.decoder.classify(features).astype(float).clip(1e-300))
        two = logs.shape[1] == 2
        return np.asarray(logs[:, 1:] - logs[:, :1] if two else logs - logs.mean(1, keepdims=True))

    def project(self, features: np.ndarray) -> np.ndarray:
        return (features - self._mean) / self._scale @ self._axes

    def chart(self, title: str, others: np.ndarray, opacity: float) -> svg.Chart:
        """Return axes that show the calibration trials, with room for `others`."""
        source = self._model.source
        shown = spread(len(source.labels), _MOST_POINTS)
        points = self.project(source.features[shown])
        low, high = np.quantile(np.vstack([points, others]), (0.005, 0.995), axis=0)
        margin = np.maximum(0.08 * (high - low), 1e-6)
        x, y = zip(low - margin, high + margin, strict=True)
        chart = svg.Chart(title, (480, 340), x, y, labels=self._labels, x_ticks=(), y_ticks=())
        if self.boundary is not None and x[0] < self.boundary < x[1]:
            chart.line(self.boundary, y, svg.INK, width=1, dashed=True)
        _scatter(chart, points, source.labels[shown], opacity)
        return chart

    def legend(self) -> Markup:
        keys = [svg.key(name, *svg.class_style(k)) for k, name in enumerate(self._model.classes)]
        if self.boundary is not None:
            keys.append(svg.key("the classifier's boundary", svg.INK, "dashes"))
        return Markup().join(keys)


def _main_directions(centred: np.ndarray) -> np.ndarray:
    return np.linalg.svd(centred, full_matrices=False)[2].T


def _scatter(chart: svg.Chart, points: np.ndarray, labels: np.ndarray, opacity: float) -> None:
    for label in np.unique(labels):
        x, y = points[labels == label].T
        chart.points(x, y, *svg.class_style(label), opacity=opacity)


def calibration_feature_parts(model: Model) -> Iterator[Part]:
    plane = Plane(model)
    yield Figures(
        [plane.chart("Calibration trials", np.empty((0, 2)), opacity=0.7).finish()],
        f"Up to {_MOST_POINTS} of the trials that the model was fitted to. They always look better "
        "separated than new trials will be; the cross-validated accuracy is the fair measure.",
        plane.legend(),
    )


def transport_parts(
    model: Model, rows: Sequence[TrialRow], features: tuple[np.ndarray, np.ndarray]
) -> Iterator[Part]:
    before, after = features
    whole = np.isfinite(np.hstack(features)).all(axis=1) & (before.shape[1] > 0)
    scored = np.array([row.status == "ok" for row in rows], bool) & whole
    usable = np.flatnonzero(scored if scored.any() else whole)
    if not len(usable):
        yield "Not shown: no trial has features."
        return
    plane, shown = Plane(model), usable[spread(len(usable), _MOST_POINTS)]
    labels = np.array([model.classes.index(rows[row].cue) for row in shown])
    start, end = plane.project(before[shown]), plane.project(after[shown])
    moved = not np.array_equal(start, end)
    views = {"Before transport": start, "After transport": end} if moved else {"Trials": start}
    drawings = []
    for title, points in views.items():
        chart = plane.chart(title, np.vstack([start, end]), opacity=0.18)
        if points is end:
            trails = np.stack([start, end], axis=1)[spread(len(shown), _MOST_ARROWS)]
            chart.segments(trails, svg.GREY, width=0.6)
        _scatter(chart, points, labels, opacity=0.9)
        drawings.append(chart.finish())
    sample = "the" if len(shown) == len(usable) else f"a sample of {len(shown)} of the"
    yield Figures(
        drawings,
        f"Strong marks are {sample} {len(usable)} {'' if scored.any() else 'un'}scored trials, by "
        "cue; faint ones "
        + (
            "are calibration trials. "
            if model.calibration.recordings
            else "stand for the population. "
        )
        + (
            f"Lines show where up to {_MOST_ARROWS} of them came from; transport was not told "
            "their cues."
            if moved
            else "No trial was transported."
        ),
        plane.legend(),
    )


def repeats_calibration(model: Model, before: np.ndarray) -> bool:
    """Whether most of a session's trials are ones that the model was trained on."""
    source = model.source.features
    features = before[np.isfinite(before).all(axis=1)]
    if not len(features) or features.shape[1] != source.shape[1]:
        return False
    nearest = cdist(features[spread(len(features), 50)], source).min(axis=1)
    return bool(np.median(nearest) < 1e-4 * np.linalg.norm(source.std(axis=0)))
