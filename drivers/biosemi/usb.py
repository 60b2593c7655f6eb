"""A BioSemi ActiveTwo, read over USB through the lab's own copy of BioSemi's library."""

import time
from collections.abc import Sequence
from contextlib import ExitStack, closing
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, field_validator

from drivers.amplifier import Amplifier, Chunk, Found, largest_chunk
from drivers.biosemi.caps import CAPS
from drivers.biosemi.status import STATUS_MASK
from drivers.biosemi.usb_decimation import Decimator
from drivers.biosemi.usb_frames import FrameReader, Frames
from drivers.biosemi.usb_layout import Mode
from drivers.biosemi.usb_library import Receiver
from drivers.errors import InputError
from drivers.settings import Settings
from drivers.source import MICROVOLTS_PER_BIT, StreamInfo
from drivers.source_settings import ActiViewKeys

_SCALE = np.float32(MICROVOLTS_PER_BIT)
_LOWEST_RATE_HZ = 128
_POLL_S = 0.0005


class UsbSettings(Settings):
    channels: str | tuple[str, ...] = Field(
        default="auto",
        description="A cap's name or the labels from A1 on; auto reads every fitted module.",
    )
    exg: bool = Field(default=True, description="Read EXG1 to EXG8 too, if they are fitted.")
    sensors: bool = Field(default=False, description="Read the seven sensors too.")
    rate: Annotated[float, Field(ge=_LOWEST_RATE_HZ)] | Literal["auto"] = Field(
        default="auto", description="The rate to decimate to; auto keeps the speed mode's own."
    )
    stride_ms: int = Field(
        default=2, ge=1, le=64, description="How often BioSemi's library hands over samples."
    )

    @field_validator("channels")
    @classmethod
    def _auto_or_as_for_actiview(cls, value: str | tuple[str, ...]) -> str | tuple[str, ...]:
        return value if value == "auto" else ActiViewKeys(channels=value).channels


class BioSemiUsb(Amplifier):
    """A BioSemi ActiveTwo over USB, with no ActiView; it finds the mode, channels and rate."""

    name = "biosemi"
    Settings = UsbSettings
    maker = "BioSemi"
    counts_losses = True

    def __init__(self, settings: UsbSettings) -> None:
        with ExitStack() as on_failure:
            self._receiver = on_failure.enter_context(closing(Receiver(settings.stride_ms)))
            self._frames = FrameReader(self._receiver)
            mode = self._mode = self._frames.layout.mode
            cap = CAPS.get(settings.channels) if isinstance(settings.channels, str) else None
            found = self._frames.layout.channels(
                settings.channels if isinstance(settings.channels, tuple) else cap,
                exg=settings.exg,
                sensors=settings.sensors,
            )
            self._places = np.array([place for place, _, _ in found], np.intp)
            factor = 1 if settings.rate == "auto" else _factor(mode, settings.rate)
            self._decimator = Decimator(factor) if factor > 1 else None
            self.info = StreamInfo(
                name=f"BioSemi {mode}",
                rate_hz=mode.rate_hz / factor,
                channels=tuple(label for _, label, _ in found),
                kinds=tuple(kind for _, _, kind in found),
                has_status=True,
            )
            on_failure.pop_all()

    def receive(self, timeout_s: float) -> Chunk | None:
        deadline_s = time.perf_counter() + timeout_s
        while True:
            frames = self._frames.read(largest_chunk(self._mode.rate_hz))
            if chunk := frames and self._convert(frames):
                return chunk
            if time.perf_counter() >= deadline_s:
                return None
            if not frames:
                time.sleep(max(_POLL_S, self._receiver.stride_s / 8))

    def close(self) -> None:
        self._receiver.close()

    @classmethod
    def discover(cls, settings: UsbSettings) -> Sequence[Found]:
        try:
            with closing(cls(settings)) as amplifier:
                info = amplifier.info
        except (OSError, InputError):
            return ()
        return [Found(f"{info.name}: {len(info.channels)} channels at {info.rate_hz:g} Hz", {})]

    def _convert(self, frames: Frames) -> Chunk | None:
        values = (frames.words[:, self._places] >> 8).astype(np.float32)
        values *= _SCALE
        status = frames.words[:, 1] >> 8 & STATUS_MASK
        lost, measured_s = frames.lost, frames.measured_s
        if self._decimator:
            values, status, lost = self._decimator.push(values, status, lost)
            measured_s -= self._decimator.held_back / self._mode.rate_hz
        return Chunk(values.T, status, measured_s, lost) if len(values) else None


def _factor(mode: Mode, rate_hz: float) -> int:
    factor = mode.rate_hz / rate_hz
    if not factor.is_integer():
        halves = (mode.rate_hz >> n for n in range(8))
        rates = ", ".join(str(rate) for rate in halves if rate >= _LOWEST_RATE_HZ)
        raise InputError(
            f"source.rate is {rate_hz:g} Hz, but an {mode} samples at {mode.rate_hz} Hz. Give one "
            f"of {rates}, or leave the key out."
        )
    return int(factor)
