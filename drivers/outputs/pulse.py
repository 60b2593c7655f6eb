"""One code a trial, as a pulse on a serial or parallel port."""

from contextlib import ExitStack, closing

from drivers.outputs.base import Output
from drivers.outputs.serial_port import PromptSerialPort
from drivers.outputs.settings import TriggerSettings
from drivers.outputs.triggers import boxes, pulse


class PulseOutput(Output):
    """One code a trial, as a pulse on a serial or parallel port."""

    name = "pulse"
    Settings = TriggerSettings
    sustained = False

    def __init__(self, settings: TriggerSettings) -> None:
        with ExitStack() as stack:
            self._ports = [
                (box, stack.enter_context(closing(box.connect())))
                for box in boxes(settings, PromptSerialPort)
            ]
            self._open = stack.pop_all()

    @classmethod
    def is_set_up(cls, settings: TriggerSettings) -> bool:
        return settings.has_hardware

    def start(self, name: str, code: int) -> None:
        pulse(self._ports, code)

    def close(self) -> None:
        self._open.close()
