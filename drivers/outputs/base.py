"""The base class of everything that commands a device."""

from typing import Any, ClassVar

from drivers.parts.registry import Kind, Part


class Output(Part):
    """Turns the gate's start, stop and heartbeat into bytes for one device.

    An output decides nothing. The gate calls it from one thread, and only while the command is
    safe and fresh, so write at once and keep no queue. If a method raises, the session warns,
    closes the output and makes a new one every second until that works. If a method hangs, the
    heartbeat ends, and commands are withheld until it returns. The session goes on either way.
    """

    kind: ClassVar[Kind] = "output"
    # True: the device stays on from `start` to `stop`. False: `start` is a whole command, sent
    # once a trial, and `stop` and `heartbeat` are never called.
    sustained: ClassVar[bool] = True

    def __init__(self, settings: Any) -> None:
        """Open the device without moving it. Raise `InputError`, with the mend, if that fails."""
        self.settings = settings

    @classmethod
    def is_set_up(cls, settings: Any) -> bool:
        """Return whether the settings name a device. If not, the output is never opened."""
        return True

    def start(self, name: str, code: int) -> None:
        """Switch the device on for the class `name`, whose code in `[commands.codes]` is `code`."""
        raise NotImplementedError

    def stop(self) -> None:
        """Switch the device off. Also called after opening and before closing, while it is off."""
        raise NotImplementedError

    def heartbeat(self) -> None:
        """Say that the device may stay on. Called every `commands.heartbeat_s` while it is on.

        The device must stop by itself when heartbeats end, and a heartbeat must never start it.
        """

    def close(self) -> None:
        """Release the device."""
