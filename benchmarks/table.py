"""Print measurements as a Markdown table, under a description of the machine."""

import importlib
import logging
import os
import platform
from collections.abc import Iterable, Sequence
from importlib.metadata import version
from pathlib import Path

import psutil

Row = tuple[str, str, str]  # measure, target, measured


def machine() -> str:
    cpu = platform.processor() or platform.machine()
    if (listing := Path("/proc/cpuinfo")).exists():
        lines = (line for line in listing.read_text().splitlines() if line.startswith("model name"))
        cpu = next(lines, f":{cpu}").partition(":")[2].strip()
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    packages = ("numpy", "scipy", "mne", "mne-lsl", "pylsl", "POT", "scikit-learn")
    return (
        f"{cpu}, {cores} cores, {psutil.virtual_memory().total / 2**30:.0f} GiB; "
        f"{platform.system()}, Python {platform.python_version()}; "
        + ", ".join(f"{name} {version(name)}" for name in packages)
    )


def as_table(
    rows: Iterable[Iterable[object]], columns: Sequence[str] = ("Measure", "Target", "Measured")
) -> str:
    lines = [f"| {' | '.join(map(str, row))} |" for row in (columns, *rows)]
    return "\n".join([lines[0], "|---" * len(columns) + "|", *lines[1:]])


def run(name: str) -> str:
    logging.disable(logging.WARNING)  # what a session says of its signal
    module = importlib.import_module(f"benchmarks.{name}")
    return module.report().strip() if hasattr(module, "report") else as_table(module.measure())
