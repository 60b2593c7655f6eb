"""Start a module that uses PsychoPy in a process of its own, with pipes to its streams."""

import os
import subprocess
import sys
from pathlib import Path


def spawn(module: str) -> subprocess.Popen[str]:
    environment = {**os.environ, "PSYCHOPYNOPACKAGES": "1", "PYTHONIOENCODING": "utf-8"}
    root = Path(__file__).resolve().parent.parent
    if root.name not in ("site-packages", "dist-packages"):  # A checkout may not be installed.
        paths = (str(root), os.environ.get("PYTHONPATH"))
        environment["PYTHONPATH"] = os.pathsep.join(filter(None, paths))
    return subprocess.Popen(
        # -P: a lab's own stimulus.py in the working folder must not stand in for ours.
        [sys.executable, "-P", "-m", module],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        encoding="utf-8",
        errors="replace",
        bufsize=1,
        env=environment,
        # Out of reach of the terminal's Ctrl-C, on POSIX and on Windows.
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )
