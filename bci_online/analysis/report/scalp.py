"""Values over the head, and the spatial patterns of a model."""

from collections.abc import Iterator, Sequence

import numpy as np
from markupsafe import Markup
from scipy.interpolate import RBFInterpolator

from bci_online.analysis.report import svg
from bci_online.analysis.report.page import Figures, Part
from bci_online.storage.model import Model
from bci_online.streaming.montage import positions

_INTERPOLATED_FROM = 12  # electrodes; a map from fewer would be mostly invention
_PIXELS = 48
_MOST_PATTERNS = 12
_MOST_NAMED = _INTERPOLATED_FROM - 1
_DISC_ROOM = (22, 34)  # pixels across and down, with its name


class Head:
    """Draws the `used` ones of a stream's channels from above, with the nose up."""

    def __init__(self, stream: Sequence[str], used: Sequence[str], size: int = 150) -> None:
        sites = dict(zip(stream, positions(stream), strict=True))
        everywhere = np.array([sites[name] for name in used])
        self.placed = np.isfinite(everywhere).all(axis=1)
        self._names, self._sites, self._size = np.array(used), everywhere[self.placed], size
        self._reach = max(1.15, 1.04 * np.hypot(*self._sites.T).max(initial=0))
        self._radius = size / 2 - 12
        self._centre = np.array([size / 2, size / 2 + 20])
        self.points = self._centre + self._sites * (1, -1) * self._radius / self._reach

    def outline(self, title: str, parts: Sequence[Markup]) -> Markup:
        (x, y), radius = self._centre, self._radius
        pen = {"fill": "none", "stroke": svg.INK, "stroke_width": 1.2}
        frame = [
            svg.text(x, 14, svg.shortened(title, self._size // 8), class_="title"),
            svg.element("circle", cx=x, cy=y, r=radius, **pen),
            svg.element("path", d=f"M{x - 8} {y - radius}l8 -9l8 9", **pen),
        ]
        return svg.drawing(self._size, self._size + 14, [*parts, *frame], title)

    def map(self, title: str, values: np.ndarray) -> Markup:
        """Draw values from -1 to 1: as a map, as discs if few and apart, or else as bars."""
        if self.placed.mean() <= 0.5:
            return self._bars(title, values)
        if len(np.unique(self._sites, axis=0)) >= _INTERPOLATED_FROM:
            return self.outline(title, self._surface(values[self.placed]))
        overlaps = (np.abs(self.points[:, None] - self.points) < _DISC_ROOM).all(axis=2)
        if overlaps.sum() > len(self.points):
            return self._bars(title, values)
        parts = []
        for name, (x, y), fill in zip(
            self._names[self.placed], self.points, map(_fill, values[self.placed]), strict=True
        ):
            parts.append(svg.element("circle", cx=x, cy=y, r=10, fill=fill, stroke=svg.GREY))
            parts.append(svg.text(x, y + 22, svg.shortened(name, 6), font_size=10))
        return self.outline(title, parts)

    def _surface(self, values: np.ndarray) -> list[Markup]:
        axis = np.linspace(-self._reach, self._reach, _PIXELS)
        grid = np.stack(np.meshgrid(axis, -axis), axis=-1).reshape(-1, 2)
        surface = RBFInterpolator(self._sites, values, smoothing=1e-4)(grid)
        # Fade out where there is no electrode near, so that a partial cap claims no more.
        nearest = np.linalg.norm(grid[:, None] - self._sites, axis=2).min(axis=1)
        surface *= np.interp(nearest, (0.35, 0.6), (1, 0))
        (left, top), width = self._centre - self._radius, 2 * self._radius
        picture = svg.image(surface.reshape(_PIXELS, _PIXELS), left, top, width, width)
        dots = "".join(f"M{x:.1f} {y:.1f}h0" for x, y in self.points)
        pen = {"stroke": svg.INK, "stroke_linecap": "round", "opacity": 0.6}
        return [
            svg.element("g", picture, style="clip-path:circle(50%) fill-box"),
            svg.element("path", d=dots, stroke_width=2 if len(values) <= 64 else 1.2, **pen),
        ]

    def _bars(self, title: str, values: np.ndarray) -> Markup:
        rows = np.sort(np.argsort(-np.abs(values))[:_MOST_NAMED])
        parts = [svg.text(self._size / 2, 14, svg.shortened(title, 18), class_="title")]
        for place, row in enumerate(rows):
            y, length = 32 + 16 * place, 40 * float(np.clip(values[row], -1, 1))
            parts.append(svg.text(60, y + 4, svg.shortened(self._names[row], 8), "end"))
            bar = f"M105 {y}h{length:.1f}"
            parts.append(svg.element("path", d=bar, stroke=_fill(np.sign(length)), stroke_width=10))
        return svg.drawing(self._size, 30 + 16 * len(rows), parts, title)


def _fill(value: float) -> str:
    return f"#{svg.colours(value).tobytes().hex()}"


def spatial_patterns(filters: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Return how each filter's source appears at the electrodes, (filters, channels).

    For filters W and the channels' covariance C, they are `(W C W')^-1 W C`. Unlike filter
    weights, these can be read as anatomy (Haufe et al. 2014).
    """
    return np.linalg.pinv(filters @ covariance @ filters.T, hermitian=True) @ filters @ covariance


def pattern_parts(model: Model, stream: Sequence[str] = ()) -> Iterator[Part]:
    filters = model.decoder.spatial_filters()
    if filters is None and not model.calibration.recordings:
        return  # a starter holds no trials in which the classes could differ
    if filters is None:
        filters = model.source.subspace
        yield (
            f"The {model.config.decoder.kind} decoder has no CSP stage. These patterns show where "
            "the classes differ in its calibration data, not what it uses."
        )
    channels, bands = model.plan.channels, model.plan.bands
    head = Head([*stream, *channels], channels)
    each = min(6, max(1, _MOST_PATTERNS // len(bands)))
    drawings = []
    for (low, high), bank, covariance in zip(bands, filters, model.source.reference, strict=True):
        for number, pattern in enumerate(spatial_patterns(bank, covariance)[:each], 1):
            peak = pattern[np.abs(pattern).argmax()] or 1.0
            drawings.append(head.map(f"{low:g}-{high:g} Hz, no. {number}", pattern / peak))
    yield Figures(
        drawings,
        "The sources that tell the classes apart, the most telling first; the sign is arbitrary. "
        "Movement imagery should show smooth patches near C3, Cz or C4. A single electrode or the "
        "rim of a full cap suggests a bad contact, eyes or muscles.",
        svg.colour_bar("negative", "positive"),
    )
