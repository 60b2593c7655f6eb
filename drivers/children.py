"""Start one of the project's modules as a child process."""

import os
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any


def start_module(
    module: str, *arguments: str, environment: Mapping[str, str] = {}, **options: Any
) -> subprocess.Popen[Any]:
    """The child is out of reach of the terminal's Ctrl-C, and writes UTF-8 unbuffered.

    `environment` adds to this process's, and `options` go to `subprocess.Popen`.
    """
    variables = {**os.environ, "PYTHONIOENCODING": "utf-8", "PYTHONUNBUFFERED": "1", **environment}
    root = Path(__file__).resolve().parents[1]
    if (root / "pyproject.toml").exists():  # a checkout, which may not be installed
        paths = (str(root), os.environ.get("PYTHONPATH"))
        variables["PYTHONPATH"] = os.pathsep.join(filter(None, paths))
    return subprocess.Popen(
        # -P: a lab's own stimulus.py in the working folder must not stand in for ours.
        [sys.executable, "-P", "-m", module, *arguments],
        env=variables,
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        **options,
    )
