"""Signal quality, from stretches spread over a recording."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from markupsafe import Markup

from bci_online.analysis.report import svg
from bci_online.analysis.report.page import Figures, Part, Table, counted, listed
from bci_online.analysis.report.scalp import Head
from bci_online.streaming import quality
from drivers.biosemi.status import decode_status
from drivers.files.recording_file import RecordingFile
from drivers.source import StreamInfo

_STRETCH_S = 3.0
_STRETCHES = (3, 24)  # at least, at most
_BUDGET_VALUES = 12_000_000
_BAD_SHARE = 1 / 3  # of the stretches: an electrode that came off late in a session is bad too
_STYLES = {
    "good": (svg.BLUE, "circle"),
    "noisy": (svg.RED, "triangle"),
    "mains": (svg.ORANGE, "diamond"),
    "offset": ("#cc79a7", "square"),
    "flat": (svg.INK, "cross"),
}


@dataclass(frozen=True)
class Survey:
    """The quality of every channel in each stretch."""

    info: StreamInfo
    times_s: np.ndarray
    stretches: list[quality.Quality]
    cms_out_of_range: int  # stretches
    battery_low: bool

    @classmethod
    def take(cls, file: RecordingFile) -> "Survey":
        info = file.info
        length = min(file.n_samples, round(_STRETCH_S * info.rate_hz))
        affordable = int(np.clip(_BUDGET_VALUES // (length * len(info.channels)), *_STRETCHES))
        count = min(affordable, file.n_samples // length)
        starts = (np.arange(count) + 0.5) * file.n_samples / count - length / 2
        stretches, states = [], []
        for start in starts.astype(int).tolist():
            data, status = file.read(start, start + length)
            stretches.append(quality.measure_quality(data, info.rate_hz, info.kinds))
            if status is not None and (state := decode_status(status[-1])):
                states.append(state)
        return cls(
            info,
            (starts + length / 2) / info.rate_hz,
            stretches,
            sum(not state.cms_in_range for state in states),
            any(state.battery_low for state in states),
        )

    @property
    def bad(self) -> dict[str, str]:
        """The commonest fault of each channel that had one in a third of the stretches or more."""
        found = {}
        for row, name in enumerate(self.info.channels):
            faults = self.faults(row)
            if faults.total() >= _BAD_SHARE * len(self.stretches):
                found[name] = faults.most_common(1)[0][0]
        return found

    def faults(self, row: int) -> Counter[str]:
        verdicts = (stretch.verdicts[row] for stretch in self.stretches)
        return Counter(verdict for verdict in verdicts if verdict not in ("good", "sensor"))

    def cautions(self) -> Iterator[str]:
        if bad := self.bad:
            names = listed([f"{name} ({fault})" for name, fault in bad.items()])
            yield f"{counted(len(bad), 'electrode')} had a poor signal: {names}."
        if self.cms_out_of_range:
            yield (
                f"CMS was out of range in {self.cms_out_of_range} of the {len(self.stretches)} "
                "stretches checked; the amplifier records no valid EEG in that state."
            )
        if self.battery_low:
            yield "The amplifier's battery was low."


def quality_parts(survey: Survey) -> Iterator[Part]:
    info, bad, count = survey.info, survey.bad, len(survey.stretches)
    electrodes = [row for row, kind in enumerate(info.kinds) if kind != "other"]
    yield (
        f"{info.name}: {len(electrodes) - len(bad)} of {counted(len(electrodes), 'electrode')} "
        f"good, judged on a sample of {count} × {_STRETCH_S:g} s spread over the recording."  # noqa: RUF001
    )
    if not electrodes:
        return
    offset, noise, mains = (
        np.array([getattr(stretch, name) for stretch in survey.stretches])
        for name in ("offset_uv", "noise_uv", "mains_uv")
    )
    head = Head(info.channels, info.channels, size=250)
    verdicts = np.array([bad.get(name, "good") for name in info.channels])
    drawings = [_noise_over_time(survey.times_s, noise[:, electrodes])]
    shown = dict.fromkeys(each for each in _STYLES if each in verdicts[head.placed])
    if shown:
        drawings.insert(0, _head(head, np.array(info.channels), verdicts))
    keys = [svg.key(name, *_STYLES[name]) for name in shown]
    keys += [svg.key("median electrode", svg.BLUE, "line"), svg.key("worst", svg.GREY, "line")]
    yield Figures(
        drawings,
        "An electrode is poor if, in a third of the stretches or more, it is flat or passes "
        f"{quality.OFFSET_LIMIT_UV / 1000:g} mV of offset, {quality.MAINS_LIMIT_UV:g} µV of mains "
        f"hum or {quality.NOISE_LIMIT_UV:g} µV of noise (dashed).",
        Markup().join(keys),
    )
    medians = np.median([offset / 1000, noise, mains], axis=1).T
    yield Table(
        ("Channel", "Verdict", "Poor stretches", "Offset (mV)", "Noise (µV)", "Mains (µV)"),
        [
            (
                *(info.channels[row], verdicts[row], f"{survey.faults(row).total()} of {count}"),
                *(f"{value:z.1f}" for value in medians[row]),
            )
            for row in sorted(electrodes, key=lambda row: verdicts[row] == "good")
        ],
        folded="Every electrode",
    )


def _head(head: Head, names: np.ndarray, verdicts: np.ndarray) -> Markup:
    names, verdicts = names[head.placed], verdicts[head.placed]
    parts = [svg.marks(head.points[verdicts == name], *style) for name, style in _STYLES.items()]
    named = (verdicts != "good") | (len(names) <= 16)
    if named.sum() <= 16:
        for name, (x, y) in zip(names[named], head.points[named], strict=True):
            parts.append(svg.text(x, y - 7, name, font_size=10))
    return head.outline("Electrodes", parts)


def _noise_over_time(times_s: np.ndarray, noise_uv: np.ndarray) -> Markup:
    minutes, limit = times_s / 60, quality.NOISE_LIMIT_UV
    noise_uv = np.nan_to_num(noise_uv, nan=20 * limit).clip(max=20 * limit)
    span = (0, minutes[-1] + minutes[0])
    chart = svg.Chart(
        "Noise from {:g} to {:g} Hz".format(*quality.NOISE_BAND_HZ),
        (700, 264),
        span,
        (0, 1.1 * max(limit, noise_uv.max())),
        labels=("Minutes", "µV RMS"),
    )
    chart.line(span, limit, svg.INK, width=1, dashed=True)
    for values, colour in ((noise_uv.max(axis=1), svg.GREY), (np.median(noise_uv, 1), svg.BLUE)):
        chart.line(minutes, values, colour)
        chart.points(minutes, values, colour)
    return chart.finish()
