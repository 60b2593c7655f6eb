"""A simulated person under a BioSemi cap, whose motor rhythms weaken while they imagine a task."""

import zlib
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import signal
from scipy.spatial.transform import Rotation

from bci_online.simulation.head import blink_pattern, electrodes, lead_field, on_sphere
from drivers.channels import kind_of
from drivers.errors import InputError
from drivers.source import MICROVOLTS_PER_BIT, Samples, StreamInfo

BLINK_S = 0.3
BLINK_UV = 130.0

_MIN_RATE_HZ = 128
_STRETCH_S = 0.5  # what does not depend on the task is made this far ahead
_MAINS_HZ = 50.0
_N_BACKGROUND = 48
_N_SPARE = 12  # patches of cortex that serve the class names which are not in _TASKS
_RESPONSE_S = 0.25
_DESYNCHRONISATION = 0.5  # the share of a rhythm's amplitude that full effort removes
_LAPSE_RATE = 0.1

# Drift between days. The last three are natural logarithms of a ratio of amplitudes.
_CAP_SHIFT_RAD = 0.1  # about a centimetre
_GAIN_SPREAD = 0.05
_SOURCE_SPREAD = 0.05
_TILT = (0.15, 0.25)  # up in one hemisphere and down in the other, by 1.3 to 2.2 dB each

# The left hemisphere's hand area, the right one's, the foot area, and the visual cortex.
_AREAS = np.array([[-0.7, 0.0, 0.7], [0.7, 0.0, 0.7], [0.0, -0.05, 1.0], [0.0, -0.9, 0.4]])
# How far each task desynchronises the three motor areas.
_TASKS = {
    "rest": (0.0, 0.0, 0.0),
    "relax": (0.0, 0.0, 0.0),
    "left": (0.15, 1.0, 0.0),
    "right": (1.0, 0.15, 0.0),
    "move": (1.0, 0.6, 0.0),
    "hand": (1.0, 0.15, 0.0),
    "grasp": (1.0, 0.6, 0.0),
    "hands": (1.0, 1.0, 0.0),
    "feet": (0.0, 0.0, 1.0),
    "walk": (0.4, 0.4, 1.0),
}


class _ColouredNoise:
    """Independent rows of noise with a filter's spectrum, continuous from call to call."""

    def __init__(self, sos: NDArray[np.float64], gain: float, n_rows: int) -> None:
        self._sos, self._gain = sos, gain
        self._state = np.zeros((len(sos), n_rows, 2))

    def draw(self, rng: np.random.Generator, n_samples: int) -> NDArray[np.float64]:
        white = rng.standard_normal((self._state.shape[1], n_samples))
        coloured, self._state = signal.sosfilt(self._sos, white, zi=self._state)
        return self._gain * coloured


def _rhythm(centre_hz: float, width_hz: float, rate_hz: float, n_rows: int) -> _ColouredNoise:
    """A waxing and waning oscillation of about unit variance."""
    band_hz = centre_hz - width_hz / 2, centre_hz + width_hz / 2
    sos = signal.butter(2, band_hz, "bandpass", fs=rate_hz, output="sos")
    return _ColouredNoise(sos, np.sqrt(rate_hz / 2 / width_hz), n_rows)


def _pink(rate_hz: float, n_rows: int) -> _ColouredNoise:
    """1/f noise with unit density at 10 Hz: poles and zeros alternate every octave."""
    poles_hz = 0.4 * 4.0 ** np.arange(5)
    zeros, poles = np.exp(-2 * np.pi * np.outer([2, 1], poles_hz) / rate_hz)
    sos = signal.zpk2sos(zeros, poles, 1.0)
    response = abs(signal.sosfreqz(sos, [10.0], fs=rate_hz)[1][0])
    return _ColouredNoise(sos, np.sqrt(rate_hz / 2) / response, n_rows)


def _source_drift(
    sources: NDArray[np.float64], tilt: float, today: np.random.Generator
) -> NDArray[np.float64]:
    """Each source's amplitude against day 1. The tilt fades toward the midline."""
    return today.lognormal(tilt * np.tanh(sources[:, 0] / 0.2), _SOURCE_SPREAD)


class Participant:
    """A stream of raw EEG. `seed` is the person; each later `day` drifts away from day 1.

    The samples do not depend on how they are split between calls of `generate`.
    """

    def __init__(
        self,
        *,
        cap: str | Sequence[str] = "biosemi32",
        rate_hz: float = 256,
        day: int = 1,
        seed: int = 0,
        exg: bool = False,
        blinks_per_min: float = 10.0,
    ) -> None:
        if rate_hz < _MIN_RATE_HZ:
            raise InputError(f"Simulate at {_MIN_RATE_HZ} Hz or more, not {rate_hz:g} Hz.")
        names, sensors = electrodes(cap, exg=exg)
        kinds = tuple(map(kind_of, names))
        self.info = StreamInfo(
            "simulated participant", float(rate_hz), names, kinds, False, simulated=True
        )
        person = np.random.default_rng([seed, 0])
        today, self._noise, self._effort = np.random.default_rng([seed, day, 1]).spawn(3)

        spare = person.normal([0, 0, 1.2], [0.8, 0.8, 0.2], (_N_SPARE, 3))
        areas = 0.7 * on_sphere(np.vstack([_AREAS + person.normal(0, 0.04, _AREAS.shape), spare]))
        moments = areas + person.normal(0, 0.12, areas.shape)
        strength_uv = np.r_[8.0, 8.0, 8.0, 10.0, np.full(_N_SPARE, 7.0)]
        cortex = 0.65 * on_sphere(person.normal([0, 0, 0.6], 1, (_N_BACKGROUND, 3)))
        cortex_uv = np.ones(len(cortex))
        gains = np.ones((len(names), 1))
        if day > 1:
            turn = Rotation.from_rotvec(_CAP_SHIFT_RAD * on_sphere(today.normal(size=(1, 3)))[0])
            sensors = turn.apply(sensors)
            gains = today.lognormal(0, _GAIN_SPREAD, gains.shape)
            # One hemisphere is more active at rest than on day 1 and the other less, in its
            # rhythms and its background alike. To a fixed classifier that looks like a task.
            tilt = today.choice([-1, 1]) * today.uniform(*_TILT)
            strength_uv *= _source_drift(areas, tilt, today)
            cortex_uv *= _source_drift(cortex, tilt, today)

        self._rhythm_field = gains * lead_field(sensors, areas, moments) * strength_uv
        orientations = cortex + person.normal(0, 0.4, cortex.shape)
        self._background_field = gains * lead_field(sensors, cortex, orientations) * cortex_uv
        self._blink_field = gains * blink_pattern(sensors)[:, None]
        self._offsets_uv = today.uniform(-25_000, 25_000, gains.shape)
        self._hum_uv = today.normal(12, 3, gains.shape)
        self._mu = _rhythm(person.uniform(9.5, 11.5), 3, rate_hz, len(areas))
        self._beta = _rhythm(person.uniform(19, 23), 8, rate_hz, len(areas))
        self._background = _pink(rate_hz, _N_BACKGROUND)
        self._blink_chance = blinks_per_min / 60 * _STRETCH_S

        self._level = np.ones((len(areas), 1))
        self._target = np.ones((len(areas), 1))
        self._n_made = 0
        self._scalp = np.empty((len(names), 0))
        self._rhythms = np.empty((len(areas), 0))

    def imagine(self, task: str | None) -> None:
        """Start a task, or rest. Effort varies from call to call, and now and then it lapses."""
        name = "rest" if task is None else task.casefold()
        depth = np.zeros(len(self._target))
        if name in _TASKS:
            depth[:3] = _TASKS[name]
        else:
            own = np.random.default_rng(zlib.crc32(name.encode()))
            depth[len(_AREAS) + own.choice(_N_SPARE, 4, replace=False)] = 1.0
        lapse = self._effort.random() < _LAPSE_RATE
        effort = self._effort.uniform(*((0.0, 0.3) if lapse else (0.8, 1.3)))
        self._target = 1 - _DESYNCHRONISATION * effort * depth[:, None]

    def generate(self, n_samples: int) -> Samples:
        """The next samples, on the amplifier's 1/32 microvolt grid."""
        out = np.empty((len(self.info.channels), n_samples), np.float32)
        done = 0
        while done < n_samples:
            if not self._scalp.shape[1]:
                self._make_stretch()
            n = min(n_samples - done, self._scalp.shape[1])
            decay = np.exp(-np.arange(1, n + 1) / (_RESPONSE_S * self.info.rate_hz))
            level = self._target + (self._level - self._target) * decay
            scalp = self._scalp[:, :n] + self._rhythm_field @ (level * self._rhythms[:, :n])
            out[:, done : done + n] = np.rint(scalp / MICROVOLTS_PER_BIT) * MICROVOLTS_PER_BIT
            self._level = level[:, -1:]
            self._scalp, self._rhythms = self._scalp[:, n:], self._rhythms[:, n:]
            done += n
        return out

    def _make_stretch(self) -> None:
        rng, rate_hz = self._noise, self.info.rate_hz
        n = round(_STRETCH_S * rate_hz)
        time_s = (self._n_made + np.arange(n)) / rate_hz
        self._n_made += n
        self._rhythms = self._mu.draw(rng, n) + 0.6 * self._beta.draw(rng, n)
        self._scalp = self._background_field @ self._background.draw(rng, n)
        self._scalp += self._offsets_uv + self._hum_uv * np.sin(2 * np.pi * _MAINS_HZ * time_s)
        # Electrode noise of the same density, 0.15 microvolts per root hertz, at any rate.
        self._scalp += 0.15 * np.sqrt(rate_hz / 2) * rng.standard_normal(self._scalp.shape)
        if rng.random() < self._blink_chance:
            lid = np.hanning(round(BLINK_S * rate_hz)) * BLINK_UV * rng.uniform(0.7, 1.3)
            start = rng.integers(n - len(lid))
            self._scalp[:, start : start + len(lid)] += self._blink_field * lid
