"""What an ActiveTwo's frames hold in each speed mode, and where they begin.

A frame is a sync word, Status, and for each box its EEG, EXG and sensor channels; the analogue
input box comes last. Values are in the top 24 bits. A channel with no module fitted reads as sync.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.biosemi.caps import CAPS, EXG, SENSORS
from drivers.biosemi.status import decode_status
from drivers.channels import kind_of
from drivers.errors import InputError
from drivers.source import ChannelKind

Words = NDArray[np.int32]

SYNC = -256  # 0xFFFFFF00
_MODE_BITS = np.int32(0xAE000000 - (1 << 32))  # the model and the speed mode, in the Status word
_EXTRAS = 24  # 8 EXG and 16 sensors
_RESYNC_FRAMES = 3
_SURVEY_FRAMES = 32


class Mode(NamedTuple):
    mk2: bool
    number: int
    rate_hz: int
    eeg: int  # channels of each box
    extras: int
    boxes: int = 1
    analogue: int = 0

    @property
    def words(self) -> int:
        return 2 + self.boxes * (self.eeg + self.extras) + self.analogue

    def __str__(self) -> str:
        return f"ActiveTwo Mk{1 + self.mk2} in speed mode {self.number}"


def mode_of(status_word: int) -> Mode | None:
    """Return the mode that a Status word declares, or None for a reserved position of the dial."""
    state = decode_status(status_word >> 8)
    mk2, number = (state.mk2, state.speed_mode) if state else (False, 0)
    rate_hz, width = 2048 << number % 4, 256 >> number % 4
    if number > 8:
        return None
    if number == 8:
        return Mode(mk2, number, rate_hz, width, _EXTRAS * mk2, analogue=32)
    if number < 4:
        return Mode(mk2, number, *((2048, 128, _EXTRAS, 4) if mk2 else (rate_hz, width, 0)))
    return Mode(mk2, number, rate_hz, width if mk2 else width - _EXTRAS, _EXTRAS)


class Layout:
    """The frames of one amplifier, as its first ones showed them."""

    def __init__(self, mode: Mode, frames: Words) -> None:
        self.mode = mode
        self._mode_bits = frames[0, 1] & _MODE_BITS
        self._empty = (frames == SYNC).all(axis=0)

    def are_heads(self, syncs: Words, statuses: Words) -> NDArray[np.bool_]:
        """Whether each pair of words can begin a frame."""
        return (syncs == SYNC) & (statuses & _MODE_BITS == self._mode_bits)

    @property
    def words_to_resync(self) -> int:
        return _RESYNC_FRAMES * self.mode.words

    def next_frame(self, words: Words) -> int | None:
        """Return where whole frames begin again, judging only places that enough words follow."""
        last = len(words) - self.words_to_resync + 1
        for at in np.flatnonzero(self.are_heads(words[:last], words[1 : last + 1])).tolist():
            frames = words[at : at + self.words_to_resync].reshape(_RESYNC_FRAMES, -1)
            # An empty channel before a large value looks like a head, but shifts the empty ones.
            is_in_place = (frames[:, self._empty] == SYNC).all()
            if is_in_place and self.are_heads(frames[:, 0], frames[:, 1]).all():
                return int(at)
        return None

    def channels(
        self, cap: tuple[str, ...] | None, *, exg: bool, sensors: bool
    ) -> list[tuple[int, str, ChannelKind]]:
        """Return the place in the frame, the label and the kind of each channel to be read.

        With no `cap`, those are the channels with a module, named as the cap of that size is.
        """
        mode, found = self.mode, []
        if cap and len(cap) > mode.eeg:
            raise InputError(
                f"source.channels has {len(cap)} electrodes, but an {mode} sends {mode.eeg}. Turn "
                "the speed dial to a mode with more channels, or name a smaller cap."
            )
        for box in range(1 if cap else mode.boxes):
            first = 2 + box * (mode.eeg + mode.extras)
            labels = list(enumerate(cap or _cap_of(self._fitted(first, mode.eeg)), first))
            if mode.extras:
                extras = [*(EXG if exg else [""] * len(EXG)), *(SENSORS if sensors else ())]
                places = enumerate(extras, first + mode.eeg)
                labels += [(at, label) for at, label in places if label and not self._empty[at]]
            # The other boxes of a daisy chain are on other people: record them, decode none.
            found += [
                (at, f"{label}_Box{box + 1}", "other") if box else (at, label, kind_of(label))
                for at, label in labels
            ]
        first = mode.words - mode.analogue
        analogue = range(self._fitted(first, mode.analogue))
        return found + [(first + n, f"Ana{n + 1}", "other") for n in analogue]

    def _fitted(self, first: int, count: int) -> int:
        places = np.flatnonzero(~self._empty[first : first + count])
        return int(places[-1]) + 1 if len(places) else 0


def survey(words: Words) -> tuple[int, Layout] | None:
    """Find the first frame and the layout, or return None if more words are needed."""
    for at in np.flatnonzero((words[:-1] == SYNC) & (words[1:] != SYNC)).tolist():
        if mode := mode_of(int(words[at + 1])):
            frames = words[at : at + _SURVEY_FRAMES * mode.words]
            if len(frames) < _SURVEY_FRAMES * mode.words:
                return None
            frames = frames.reshape(_SURVEY_FRAMES, -1)
            layout = Layout(mode, frames)
            if layout.are_heads(frames[:, 0], frames[:, 1]).all():
                return at, layout
        elif at == 0:
            raise InputError(
                "The ActiveTwo's speed dial is at a reserved position. Turn it to 4, or to "
                "another from 0 to 8, and switch the box off and on."
            )
    return None


def _cap_of(count: int) -> tuple[str, ...]:
    return CAPS.get(f"biosemi{count}", CAPS["biosemi256"][:count])
