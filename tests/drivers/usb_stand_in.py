"""Compile and steer the stand-in for BioSemi's library.

Where the tests find no compiler, as under Wine, they take the DLLs from the folder named by
BCI_ONLINE_STAND_INS. To make them: `python -m tests.drivers.usb_stand_in FOLDER`.
"""

import ctypes
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np

# Words a frame, EEG channels of the first box, and the rate, from BioSemi's published tables.
MK2 = {
    **dict.fromkeys(range(4), (610, 128, 2048)),
    **{4: (282, 256, 2048), 5: (154, 128, 4096), 6: (90, 64, 8192), 7: (58, 32, 16384)},
    8: (314, 256, 2048),
}
MK1 = {
    **{0: (258, 256, 2048), 1: (130, 128, 4096), 2: (66, 64, 8192), 3: (34, 32, 16384)},
    **{4: (258, 232, 2048), 5: (130, 104, 4096), 6: (66, 40, 8192), 7: (34, 8, 16384)},
    8: (290, 256, 2048),
}
_FIELDS = (
    *("mk2", "mode", "words", "rate", "empty_from", "empty_to", "unplugged", "busy", "off"),
    *("cut_frame", "cut_words", "dark_from", "dark_to", "ahead_ms"),
    *("stride_ms", "is_open", "is_running", "frames"),
)


class Knobs(ctypes.Structure):
    _fields_ = [(name, ctypes.c_int64) for name in _FIELDS]


def build(folder, *, old=False, compiler="gcc", windows=sys.platform == "win32"):
    """Return the library's path, or None if it cannot be had here."""
    name = ("old" if old else "new") + (".dll" if windows else ".so")
    if not shutil.which(compiler):
        path = Path(os.environ.get("BCI_ONLINE_STAND_INS", folder), name)
        return path if path.is_file() else None
    options = ["-O2", "-shared", "-fPIC", *(["-DOLD"] if old else [])]
    source, path = Path(__file__).with_suffix(".c"), Path(folder, name)
    subprocess.run([compiler, *options, source, "-o", path], check=True)
    return path


def switch_on(path, mode, *, mk2=True, **knobs):
    """Set the amplifier up afresh, and return its knobs, which may be turned while it runs."""
    amplifier = Knobs.in_dll(ctypes.CDLL(str(path)), "amplifier")
    words, _, rate = (MK2 if mk2 else MK1)[mode]
    values = {"mk2": mk2, "mode": mode, "words": words, "rate": rate} | knobs
    for name in _FIELDS:
        setattr(amplifier, name, values.get(name, 0))
    return amplifier


def microvolts(frames, places):
    """What the stand-in sends at these places of these frames, as (channels, samples)."""
    frames, places = np.asarray(frames, np.int64), np.asarray(places, np.int64)[:, None]
    return ((frames * 7919 + places * 104729) % 16000057 - 8000000) / 32


def codes(frames):
    """Its trigger codes: each lasts three frames."""
    frames = np.asarray(frames)
    return np.where((frames % 500 >= 100) & (frames % 500 < 103), 1 + frames // 500 % 255, 0)


if __name__ == "__main__":
    Path(sys.argv[1]).mkdir(parents=True, exist_ok=True)
    for is_old in (False, True):
        print(build(sys.argv[1], old=is_old, compiler="x86_64-w64-mingw32-gcc", windows=True))
