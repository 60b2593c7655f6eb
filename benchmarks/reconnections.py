"""Whether the memory of a process grows as its LSL amplifier goes away and returns."""

import multiprocessing
import time
import uuid
from contextlib import closing

import numpy as np
import psutil

from benchmarks.table import Row
from drivers.live.source import open_source
from drivers.lsl.streams import load_pylsl
from drivers.source_settings import SourceSettings

RETURNS, N_CHANNELS, RATE_HZ = 10, 136, 2048


def amplify(name: str) -> None:
    pylsl = load_pylsl()
    block = np.random.default_rng(0).normal(0, 20, (128, N_CHANNELS)).astype(np.float32)
    for _ in range(RETURNS + 1):
        info = pylsl.StreamInfo(name, "EEG", N_CHANNELS, RATE_HZ, "float32", name)
        outlet = pylsl.StreamOutlet(info, max_buffered=10)
        outlet.wait_for_consumers(60)
        for _ in range(24):
            outlet.push_chunk(block)
            time.sleep(len(block) / RATE_HZ)
        del outlet


def measure() -> list[Row]:
    name = uuid.uuid4().hex
    sender = multiprocessing.get_context("spawn").Process(target=amplify, args=(name,))
    sender.start()
    settings = SourceSettings(kind="lsl", name=name, markers=False, connect_timeout_s=60)
    memory_mib = []
    with closing(open_source(settings)) as source:
        was_connected = False
        while sender.is_alive():
            if source.read(0.1) and not was_connected:
                memory_mib.append(psutil.Process().memory_info().rss / 2**20)
            was_connected = source.connected and bool(memory_mib)
    first, most = memory_mib[0], max(memory_mib)
    return [
        (
            f"Memory of a reader over {len(memory_mib) - 1} LSL reconnections "
            f"({N_CHANNELS} channels, {RATE_HZ} Hz)",
            "at most 1.05 times",
            f"{most / first:.2f} times ({most:.0f} against {first:.0f} MiB)",
        )
    ]
