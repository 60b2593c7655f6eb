"""An output. Replace the file with the port or library of your device."""

from pathlib import Path

from bci_online.parts import Field, Output, Settings


class FileKeys(Settings):
    file: str = Field("device.txt", description="The file that stands in for the device.")


class TextFile(Output):
    """Appends a line for each thing that the safety gate lets through."""

    name = "text-file"
    Settings = FileKeys

    def __init__(self, settings: FileKeys) -> None:
        self._file = Path(settings.file).open("a", encoding="utf-8", buffering=1)  # noqa: SIM115

    def start(self, name: str, code: int) -> None:
        print("start", name, code, file=self._file)

    def stop(self) -> None:
        print("stop", file=self._file)

    def heartbeat(self) -> None:
        print("heartbeat", file=self._file)

    def close(self) -> None:
        self._file.close()
