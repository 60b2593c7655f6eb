"""What the gate relies on in an output."""

import queue
import threading
from collections.abc import Callable
from typing import Any

from bci_online.session.gate.control import HANG_S
from drivers.outputs.base import Output

_OPEN_S = 20.0
_PROMPT_S = 0.5  # a call that takes longer holds up the stop behind it


def check(part_class: type[Output], **settings: Any) -> None:
    """Open the output with these settings, and make each call that a session makes.

    This sends real commands, so run it with nobody attached to the device.
    """
    assert issubclass(part_class, Output), "Derive the class from Output."
    assert getattr(part_class, "name", ""), 'Give the class a name, as in name = "my-output".'
    for method in ("start", "stop") if part_class.sustained else ("start",):
        assert getattr(part_class, method) is not getattr(Output, method), f"Write `{method}`."
    keys = part_class.Settings(**settings)
    assert part_class.is_set_up(keys), "These settings name no device, so it is never opened."
    for what in ("Opening it", "Opening it again after `close`, as a session does after a fault,"):
        _use(what, lambda: part_class(keys))


def _use(what: str, open_output: Callable[[], Output]) -> None:
    """Make the calls on one thread that is not the main one, as the gate does."""
    news: queue.SimpleQueue[tuple[str, float] | BaseException | None] = queue.SimpleQueue()

    def use() -> None:
        try:
            output = open_output()
            names = (
                ["stop", "start", "heartbeat", "stop", "stop"] if output.sustained else ["start"]
            )
            for name in [*names, "close"]:
                is_prompt = output.sustained and name != "close"
                news.put((f"`{name}`", _PROMPT_S if is_prompt else HANG_S))
                getattr(output, name)(*(("left", 1) if name == "start" else ()))
            news.put(None)
        except BaseException as error:
            news.put(error)

    threading.Thread(target=use, daemon=True).start()
    step: tuple[str, float] | BaseException | None = (what, _OPEN_S)
    while isinstance(step, tuple):
        what, limit_s = step
        try:
            step = news.get(timeout=limit_s)
        except queue.Empty:
            raise AssertionError(f"{what} took over {limit_s:g} s. It must not wait.") from None
    if step is not None:
        raise AssertionError(f"{what} raised {type(step).__name__}: {step}") from step
