"""The leanest script that an expert would write: pylsl, CSP first, `sosfilt` and `ot.sinkhorn`.

`python -m benchmarks.lean TRAINED.npz STREAM` takes what `benchmarks.peer.train` wrote. It records
nothing and checks no artifacts, which is in its favour.
"""

import sys
from collections import deque

import numpy as np
import ot
import pylsl
from scipy import signal

BAND_HZ, WINDOW_S, WARMUP_TRIALS, ENTROPY = (8, 30), (0.5, 2.5), 20, 0.1


def main(trained: str, name: str) -> None:
    saved = np.load(trained)
    filters, source, weights, bias = (saved[k] for k in ("filters", "source", "weights", "bias"))
    outlet = pylsl.StreamOutlet(pylsl.StreamInfo("lean", "Decisions", 1, 0, "string", "lean"))
    (stream,) = pylsl.resolve_byprop("name", name)
    inlet, rate_hz = pylsl.StreamInlet(stream), stream.nominal_srate()
    sections = signal.butter(4, BAND_HZ, "bandpass", output="sos", fs=rate_hz)
    state = np.zeros((len(sections), len(filters), 2))
    start, end = (round(edge_s * rate_hz) for edge_s in WINDOW_S)
    buffer = np.empty((256, inlet.channel_count), np.float32)
    kept = np.zeros((len(filters), 2 * end))
    seen: list[np.ndarray] = []
    ends: deque[int] = deque()
    position = last_code = 0
    while True:
        values, _ = inlet.pull_chunk(1.0, len(buffer), buffer, min_samples=1, as_numpy=True)
        if not len(values):
            continue
        components = filters @ values[:, : filters.shape[1]].T
        places = np.arange(position, position + len(values)) % kept.shape[1]
        kept[:, places], state = signal.sosfilt(sections, components, zi=state)
        codes = values[:, -1].astype(int) & 0xFF
        ends.extend(position + end + np.flatnonzero(np.diff(codes, prepend=last_code) > 0))
        position, last_code = position + len(values), codes[-1]
        if not ends or ends[0] > position:
            continue
        stop = ends.popleft()
        window = kept.take(np.arange(stop - end + start, stop), axis=1, mode="wrap")
        seen.append(features := np.log((window**2).mean(axis=1)))
        if len(seen) > WARMUP_TRIALS:
            cost = ot.dist(np.array(seen), source)
            plan = ot.sinkhorn(
                *map(ot.unif, cost.shape), cost / np.median(cost), ENTROPY, stopThr=1e-8
            )
            features = plan[-1] @ source / plan[-1].sum()
        outlet.push_sample([str(int(weights @ features + bias > 0))])


if __name__ == "__main__":
    main(*sys.argv[1:])
