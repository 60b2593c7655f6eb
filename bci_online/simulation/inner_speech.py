"""A simulated inner-speech session laid out like OpenNeuro ds003626, with known faults.

The three conditions differ in their rhythms. The four words do not differ at all.
"""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from bci_online.analysis.inner_speech import protocol as p
from bci_online.analysis.inner_speech.protocol import Event
from bci_online.simulation.head import blink_pattern, electrodes, lead_field
from bci_online.simulation.participant import BLINK_S, BLINK_UV, Participant
from bci_online.simulation.recordings import status_words
from drivers.files.bdf_writer import BdfWriter
from drivers.source import Block

_NEW_EPOCH_BIT = 1 << 16  # MNE reads it as event 65536
_PULSE_DELAY_S = 0.03  # sending a code lengthens each phase, as on the real set-up
_BLINK_CHANCE = 0.2  # per phase
_SLIP_CHANCE = 0.15  # that the mouth moves in a silent trial
_WRONG_ANSWER_CHANCE = 0.15


@dataclass(frozen=True)
class Planted:
    """The ground truth of a simulated session."""

    events: list[Event]  # every code that was sent
    deleted: list[Event]  # those that never reached the file
    blinks_s: list[float]  # the peak of each
    mouth_trials: list[int]  # counted from 1, pronounced trials included


def session_events(*, trials_per_run: int = 40, break_s: float = 60, seed: int = 0) -> list[Event]:
    """The codes of a faultless session."""
    rng = np.random.default_rng(seed)
    steps = [(p.PROTOCOL_START, 1.0), (p.BASELINE_START, p.BASELINE_S), (p.BASELINE_END, 1.0)]
    for condition in p.RUN_ORDER:
        steps += [(p.RUN_START, 0.5), (condition, p.ANNOUNCEMENT_S)]
        for cue in rng.permutation(np.resize(list(p.CUES), trials_per_run)).tolist():
            lengths_s = (*p.PHASES_S, p.REST_S + rng.uniform(0, 0.5))
            codes = (p.CONCENTRATE, cue, p.ACTION, p.RELAX, p.REST)
            steps += [(code, s + _PULSE_DELAY_S) for code, s in zip(codes, lengths_s, strict=True)]
            if p.CONDITIONS[condition] != "pronounced" and rng.random() < 0.3:
                slip = rng.random() < _WRONG_ANSWER_CHANCE
                answer = list(p.ANSWERS)[list(p.CUES).index(cue) - slip]
                steps += [(p.QUESTION, rng.uniform(0.8, 2)), (answer, 1.0)]
        steps += [(p.RUN_END, 0.5), (p.BREAK, break_s)]
    steps[-1] = (p.PROTOCOL_END, 0.0)
    times_s = np.cumsum([2.0, *(length_s for _, length_s in steps[:-1])]).tolist()
    return [Event(time_s, code) for time_s, (code, _) in zip(times_s, steps, strict=True)]


def simulate_inner_speech(
    path: Path,
    *,
    trials_per_run: int = 40,
    break_s: float = 60,
    delete: Collection[tuple[int, int]] = (),
    artifacts: bool = True,
    cap: str = "biosemi128",
    rate_hz: float = 1024,
    seed: int = 0,
) -> Planted:
    """Write the session as a BDF.

    `delete` names codes to lose: (44, 3) is the third 44. Without `artifacts`, the same seed
    gives the same brain signal with no blinks and no mouth activity.
    """
    participant = Participant(cap=cap, rate_hz=rate_hz, seed=seed, exg=True, blinks_per_min=0)
    head = _Head(cap, rate_hz, seed)
    rng = np.random.default_rng([seed, 1])
    events = session_events(trials_per_run=trials_per_run, break_s=break_s, seed=seed)
    planted = Planted(events, [], [], [])
    counts: Counter[int] = Counter()
    condition = ""
    with BdfWriter(path, replace(participant.info, has_status=True)) as writer:
        for event, following in pairwise([Event(0, 0), *events, Event(events[-1].time_s + 2, 0)]):
            code = event.code
            counts[code] += 1
            condition = p.CONDITIONS.get(code, condition)
            n_samples = round(following.time_s * rate_hz) - round(event.time_s * rate_hz)
            participant.imagine(condition if code == p.ACTION else None)
            data = participant.generate(n_samples)
            if code in (p.CONCENTRATE, *p.CUES, p.RELAX):
                data += head.evoked(n_samples)
            if artifacts and code not in (0, p.BASELINE_START) and rng.random() < _BLINK_CHANCE:
                start = rng.integers(n_samples - head.blink.shape[1])
                data[:, start : start + head.blink.shape[1]] += head.blink
                planted.blinks_s.append(event.time_s + start / rate_hz + BLINK_S / 2)
            speaks = condition == "pronounced" or rng.random() < _SLIP_CHANCE
            if artifacts and code == p.ACTION and speaks:
                data += head.speech(n_samples, 1.0 if condition == "pronounced" else 0.5)
                planted.mouth_trials.append(counts[code])
            if (code, counts[code]) in delete:
                planted.deleted.append(event)
                code = 0
            status = status_words(n_samples, code, rate_hz)
            if event.code in (0, p.BREAK):
                status[n_samples // 2 : n_samples // 2 + 10] |= _NEW_EPOCH_BIT
            writer.write(Block(data, status))
    return planted


class _Head:
    """What the session adds to the participant's own signal, as (channels, samples)."""

    def __init__(self, cap: str, rate_hz: float, seed: int) -> None:
        names, sensors = electrodes(cap, exg=True)
        self._rate_hz = rate_hz
        self._rng = np.random.default_rng([seed, 2])
        self.blink = np.outer(
            blink_pattern(sensors), BLINK_UV * np.hanning(round(BLINK_S * rate_hz))
        )
        occipital = np.array([[0.0, -0.55, 0.2]])
        self._visual = lead_field(sensors, occipital, occipital)
        # The lips, and the jaw muscles under the rim of the cap, work together.
        jaw = np.array([[-0.8, 0.6, -0.1], [0.8, 0.6, -0.1]])
        distances = np.linalg.norm(sensors[:, None] - jaw, axis=2)
        self._muscle = 0.5 * np.exp(-distances / 0.3).sum(axis=1, keepdims=True)
        self._muscle[[names.index("EXG7"), names.index("EXG8")], 0] = 1.0, 0.8

    def evoked(self, n_samples: int) -> NDArray[np.float64]:
        """A positive, negative, positive wave around 150 ms."""
        phase = (np.arange(n_samples) / self._rate_hz - 0.15) / 0.04
        return self._visual * 15 * (phase**2 - 1) * np.exp(-(phase**2) / 2)

    def speech(self, n_samples: int, strength: float) -> NDArray[np.float64]:
        """Muscle noise in bursts of four syllables a second."""
        sos = signal.butter(2, 20, "highpass", fs=self._rate_hz, output="sos")
        noise = signal.sosfilt(sos, self._rng.standard_normal(n_samples))
        syllables = np.sin(np.pi * 4 * np.arange(n_samples) / self._rate_hz) ** 2
        return self._muscle * strength * 8 * np.sqrt(self._rate_hz) * noise * syllables
