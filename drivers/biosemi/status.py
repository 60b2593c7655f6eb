"""What the system bits (16-23) of a BioSemi Status word say about the amplifier."""

from typing import NamedTuple

STATUS_MASK = 0xFFFFFF

_SPEED_BITS = (17, 18, 19, 21)
_CMS_IN_RANGE_BIT, _BATTERY_LOW_BIT, _MK2_BIT = 20, 22, 23


class AmplifierState(NamedTuple):
    cms_in_range: bool
    battery_low: bool
    speed_mode: int  # sets the hardware's rate; ActiView may send a decimated stream
    mk2: bool


def decode_status(word: int) -> AmplifierState | None:
    """Decode a signed or unsigned word; None if it has no system bits, as from other makers."""
    word = int(word) & STATUS_MASK
    # Bit 16 only marks where saving began, so it is no sign of an amplifier.
    if word >> 17 == 0:
        return None
    return AmplifierState(
        cms_in_range=bool(word >> _CMS_IN_RANGE_BIT & 1),
        battery_low=bool(word >> _BATTERY_LOW_BIT & 1),
        speed_mode=sum((word >> bit & 1) << place for place, bit in enumerate(_SPEED_BITS)),
        mk2=bool(word >> _MK2_BIT & 1),
    )
