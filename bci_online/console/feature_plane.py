"""The calibration trials on a plane, and where transport moved each new trial."""

from collections import deque

import numpy as np
from numpy.typing import NDArray
from PyQt5.QtGui import QColor

from bci_online.console import style
from bci_online.console.legend import Legend
from bci_online.console.messages import Outcome
from bci_online.console.plotting import pg, still_plot

Array = NDArray[np.float64]

_TRIALS_SHOWN = 8
_MOST_CALIBRATION_POINTS = 300
_LEAST_RIDGE = 0.05
_ARROW_HEAD_PIXELS = 9


def plane_axes(features: Array, labels: NDArray[np.integer], known: Array | None = None) -> Array:
    """Return (features, 2) directions on which calibration trials spread by about 1.

    They are the leading linear discriminants. Two classes have only one, and the second axis is
    then the largest spread that is uncorrelated with it. `known` are the classifier's own
    weights, (features, classes); a starter has too few points to show them.
    """
    scale = np.where(features.std(axis=0) > 0, features.std(axis=0), 1)
    scores = (features - features.mean(axis=0)) / scale
    classes, index = np.unique(labels, return_inverse=True)
    means = np.array([scores[labels == each].mean(axis=0) for each in classes])
    _, spread, basis = np.linalg.svd(scores - means[index], full_matrices=False)
    variance = spread**2 / len(scores)
    # With many features and few trials, an unshrunk discriminant would part even noise.
    ridge = _LEAST_RIDGE + scores.shape[1] / len(scores)
    weights = (means - (means @ basis.T * (variance / (variance + ridge))) @ basis).T
    if known is not None:
        weights = (known - known.mean(axis=1, keepdims=True)) * scale[:, None]
    leading = np.linalg.svd(means @ weights)[2][: min(2, len(classes) - 1)]
    axes = weights @ leading.T
    if axes.shape[1] == 1:
        explained = axes @ np.linalg.lstsq(scores @ axes, scores)[0]
        rest = np.eye(len(axes)) - explained
        axes = np.column_stack([axes, rest @ np.linalg.svd(scores @ rest, False)[2][0]])
    axes *= np.where(means[0] @ axes > 0, -1, 1)  # the first class lies to the left
    return axes / np.maximum((scores @ axes).std(axis=0), 1e-6) / scale[:, None]


class FeaturePanel(style.Panel):
    """Small marks are calibration trials. An arrow runs from a new trial to where it was moved."""

    def __init__(
        self,
        features: Array,
        labels: NDArray[np.integer],
        classes: tuple[str, ...],
        weights: Array | None,
    ) -> None:
        self._plot = still_plot()
        super().__init__("Features and transport", self._plot)
        self._classes = classes
        self._centre, self._axes = features.mean(axis=0), plane_axes(features, labels, weights)
        self.moves: deque[tuple[Array, Array, int]] = deque(maxlen=_TRIALS_SHOWN)
        for side in ("left", "bottom"):
            self._plot.hideAxis(side)
        self._plot.setBackground(style.BACKGROUND)
        points = self._project(features)
        self._bounds = np.percentile(points, [1, 99], axis=0)
        for label in range(len(classes)):
            own = points[labels == label][: _MOST_CALIBRATION_POINTS // len(classes)]
            brush = _faded(style.class_colour(label), 0.45)
            symbol = style.class_symbol(label)
            self._plot.addItem(
                pg.ScatterPlotItem(pos=own, symbol=symbol, size=6, pen=None, brush=brush)
            )
        self._older = self._plot.plot(pen=pg.mkPen(_faded(style.TEXT, 0.45)), connect="pairs")
        self._trials = pg.ScatterPlotItem()
        self._plot.addItem(self._trials)
        self._newest = self._plot.plot(pen=pg.mkPen(style.TEXT, width=2), connect="pairs")
        self._fit(self._bounds)
        legend = Legend()
        legend.show_entries(
            [(style.class_symbol(n), style.class_colour(n), name) for n, name in enumerate(classes)]
        )
        self.body.addWidget(legend)
        self.body.addWidget(
            style.Line("Small: the model's. Large: today's, moved", colour=style.MUTED)
        )

    def show_outcomes(self, outcomes: tuple[Outcome, ...]) -> None:
        for each in outcomes[-_TRIALS_SHOWN:]:
            if each.features is not None and each.moved is not None:
                before, after = self._project(np.array([each.features, each.moved]))
                if np.isfinite([before, after]).all():
                    self.moves.append((before, after, self._classes.index(each.cue)))
        if not self.moves:
            return
        befores, afters, labels = zip(*self.moves, strict=True)
        extent = self._fit(np.vstack([self._bounds, befores, afters]))
        pixel = extent / (self._plot.width(), self._plot.height())
        arrows = [_arrow(tail / pixel, tip / pixel) * pixel for tail, tip, _ in self.moves]
        self._older.setData(np.vstack(arrows))
        self._newest.setData(arrows[-1])
        self._trials.setData(
            pos=np.array(afters),
            symbol=list(map(style.class_symbol, labels)),
            brush=[pg.mkBrush(style.class_colour(label)) for label in labels],
            size=[10] * (len(labels) - 1) + [15],
            pen=pg.mkPen(style.TEXT),
        )

    def _project(self, features: Array) -> Array:
        return (features - self._centre) @ self._axes

    def _fit(self, points: Array) -> Array:
        """Show these points, in steps so that the view seldom moves, and return its extent."""
        points = np.clip(points, -12, 12)
        low, high = np.floor(points.min(axis=0) - 0.2), np.ceil(points.max(axis=0) + 0.2)
        self._plot.setRange(xRange=(low[0], high[0]), yRange=(low[1], high[1]), padding=0)
        return high - low


def _arrow(tail: Array, target: Array) -> Array:
    """Return the ends of an arrow's three lines, in pixels. It stops short of the trial's mark."""
    back = complex(*(tail - target))
    back *= min(0.4, _ARROW_HEAD_PIXELS / abs(back)) if back else 0
    tip = target + np.array([back.real, back.imag])
    left, right = (tip + np.array([z.real, z.imag]) for z in (back * (1 + 0.4j), back * (1 - 0.4j)))
    return np.array([tail, tip, left, tip, right, tip])


def _faded(colour: str, opacity: float) -> QColor:
    faded = QColor(colour)
    faded.setAlphaF(opacity)
    return faded
