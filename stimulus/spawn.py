"""Start a module that uses PsychoPy in a process of its own, with pipes to its streams."""

from subprocess import PIPE, Popen

from drivers.children import start_module


def spawn(module: str) -> Popen[str]:
    return start_module(
        module,
        environment={"PSYCHOPYNOPACKAGES": "1"},
        stdin=PIPE,
        stdout=PIPE,
        stderr=PIPE,
        encoding="utf-8",
        errors="replace",
        bufsize=1,
    )
