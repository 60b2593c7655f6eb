"""The floor: `python -m benchmarks.echo STREAM END` answers each window's end, computing nothing.

END is the number of samples from a cue to its window's end.
"""

import sys

import numpy as np
import pylsl


def main(name: str, end: int) -> None:
    outlet = pylsl.StreamOutlet(pylsl.StreamInfo("echo", "Decisions", 1, 0, "string", "echo"))
    inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", name)[0])
    buffer = np.empty((256, inlet.channel_count), np.float32)
    left = None
    while True:
        values, _ = inlet.pull_chunk(1.0, len(buffer), buffer, min_samples=1, as_numpy=True)
        if left is None and len(values) and int(values[-1, -1]) & 0xFF:
            left = end + int(np.argmax(values[:, -1] == values[-1, -1]))
        if left is not None and (left := left - len(values)) <= 0:
            outlet.push_sample(["echo"])
            left = None


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
