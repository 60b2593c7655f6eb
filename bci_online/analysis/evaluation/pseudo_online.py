"""Window-by-window decoding of a whole recording, scored where the task was under way."""

import bisect
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bci_online.analysis.evaluation.bids import read_with_sidecars
from bci_online.analysis.evaluation.playback import Runs
from bci_online.config.schema import Config
from bci_online.continuous.decoder import ContinuousDecoder
from bci_online.session.decider import Decision, WindowJudge
from bci_online.session.trials import make_cutter
from bci_online.storage.model import Model
from bci_online.streaming.trials import Window
from drivers.errors import InputError
from drivers.files.recording import RecordingSource
from drivers.source import blocks_of


class Slid(NamedTuple):
    """The windows that lay wholly within a scored trial's task."""

    windows: int
    accuracy: float
    window_ms: float  # the median time of a prediction


def check_task_length(task_s: float, config: Config) -> None:
    shortest_s = config.trial.window[1] + 1 / config.continuous.rate_hz
    if not shortest_s <= task_s <= 3600:
        raise InputError(
            f"--pseudo-online is {task_s:g} s, but sliding the window of "
            f"{list(config.trial.window)} s needs a task of {shortest_s:g} to 3600 s. Give the "
            "task's length after the cue, or shorten [trial] window."
        )


def slide(
    model: Model,
    config: Config,
    paths: Sequence[Path],
    runs: Runs,
    decisions: Sequence[Decision],
    task_s: float,
) -> Slid:
    """Decode and smooth as `[continuous]` does. The cues only say which windows count."""
    judge = WindowJudge(model, config)
    decoder = ContinuousDecoder(model.decoder, model.source, config.adaptation, config.continuous)
    statuses = (decision.status for decision in decisions)
    hits, times_ms = [], []
    for path, run in zip(paths, runs, strict=True):
        cues = [trial.cue if next(statuses) == "ok" else None for trial in run.trials]
        onsets = [trial.onset_sample for trial in run.trials]
        first, last = (round(s * run.info.rate_hz) for s in (config.trial.window[0], task_s))
        rate_hz = config.continuous.rate_hz
        cutter = make_cutter(run.info, model.plan, config, model.classes, slide_hz=rate_hz)
        blocks = blocks_of(RecordingSource(read_with_sidecars(path, config), speed=None))
        decoder.reset()
        for each in (each for block in blocks for each in cutter.push(block)):
            if not isinstance(each.window, Window):
                decoder.reset()
                continue
            began_s = time.perf_counter()
            seen = judge.see(each.window)
            step = decoder.step(seen.values, clean=not seen.artifact)
            took_ms = 1e3 * (time.perf_counter() - began_s)
            judge.learn(each.window)
            n = bisect.bisect(onsets, each.onset_sample - first) - 1
            within = n >= 0 and cues[n] is not None and each.end_sample <= onsets[n] + last
            if within and not seen.artifact and not step.learning:
                hits.append(step.label == cues[n])
                times_ms.append(took_ms)
    if not hits:
        raise InputError("No sliding window was scored. Shorten [continuous] learn_s.")
    return Slid(len(hits), float(np.mean(hits)), float(np.median(times_ms)))
