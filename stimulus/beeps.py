"""Beeps, played on a thread so that a slow or missing sound device holds up no flip."""

import queue
import threading
from collections.abc import Callable

import numpy as np

CUE_HZ = 880.0  # The same for every class, so that the sound cannot be decoded in its place.
END_HZ = 440.0

_RATE_HZ = 44100
_LENGTH_S = 0.12


class Beeper:
    """Plays on the default sound device, if `enabled`."""

    def __init__(self, enabled: bool, warn: Callable[[str], None]) -> None:
        self._warn = warn
        self._wanted: queue.Queue[float] = queue.Queue(maxsize=1)
        if enabled:
            threading.Thread(target=self._play, name="beeps", daemon=True).start()

    def beep(self, pitch_hz: float) -> None:
        if not self._wanted.full():
            self._wanted.put(pitch_hz)

    def _play(self) -> None:
        times_s = np.arange(round(_LENGTH_S * _RATE_HZ)) / _RATE_HZ
        envelope = 0.3 * np.minimum(1, np.minimum(times_s, _LENGTH_S - times_s) / 0.01)
        try:
            import sounddevice

            sounddevice.check_output_settings(channels=1, samplerate=_RATE_HZ)
            while True:
                wave = envelope * np.sin(2 * np.pi * self._wanted.get() * times_s)
                sounddevice.play(wave, _RATE_HZ, latency="low")
        except Exception as error:  # PortAudio may be missing, or have no device.
            self._warn(
                f"Cannot beep ({error}), so the cues are silent. Connect a speaker; on Debian or "
                "Ubuntu, also install libportaudio2."
            )
