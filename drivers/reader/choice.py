"""Which stream holds the EEG, and which streams hold markers."""

import re
from collections.abc import Sequence

from drivers.errors import InputError
from drivers.reader.description import Description, listing
from drivers.source_settings import StreamKeys

CHOOSING_KEYS = ("name", "type", "source_id", "hostname")

_MARKERS = re.compile(r"marker|annotation|event|trig|stim|cue|tag", re.IGNORECASE)
_OUR_OUTPUTS = {"decisions", "commands", "probabilities", "evidence"}


def choose_signal(
    streams: Sequence[Description], keys: StreamKeys, *, last_look: bool = True
) -> Description | None:
    """Return the stream that the keys choose, and refuse if several fit.

    Type EEG is preferred. With no key given, another type is taken only at the `last_look`.
    """
    given = _given(keys)
    matches = [each for each in streams if is_signal(each) or (given and each.format != "string")]
    for key, value in given.items():
        exact = [each for each in matches if getattr(each, key) == value]
        matches = exact or [e for e in matches if getattr(e, key).casefold() == value.casefold()]
    eeg = [each for each in matches if each.type.casefold() == "eeg"]
    if eeg or not (given or last_look):
        matches = eeg
    matches = [each for each in matches if each.rate_hz] or matches
    if len(matches) > 1:
        apart = [f"source.{k}" for k in CHOOSING_KEYS if len({getattr(e, k) for e in matches}) > 1]
        mend = f"Choose one with {' or '.join(apart)}." if apart else "Give one another name."
        raise InputError(
            f"{len(matches)} LSL streams match {wanted(keys)}: {listing(matches)}. {mend}"
        )
    return matches[0] if matches else None


def keys_for(stream: Description, streams: Sequence[Description]) -> dict[str, str]:
    """Return the name, and as many more keys as it takes to tell a stream from the others."""
    keys, rivals = {}, [each for each in streams if each != stream and each.format != "string"]
    for key in CHOOSING_KEYS:
        left = [each for each in rivals if getattr(each, key) == getattr(stream, key)]
        if getattr(stream, key) and (key == "name" or len(left) < len(rivals)):
            keys[key], rivals = getattr(stream, key), left
    return keys


def wanted(keys: StreamKeys) -> str:
    return ", ".join(f'{key} "{value}"' for key, value in (_given(keys) or {"type": "EEG"}).items())


def is_signal(stream: Description) -> bool:
    if stream.format == "string" or is_our_output(stream) or _MARKERS.search(stream.type):
        return False
    return stream.rate_hz > 0 or stream.type.casefold() == "eeg"


def is_our_output(stream: Description) -> bool:
    return stream.type.casefold() in _OUR_OUTPUTS


def holds_markers(stream: Description, markers: bool | Sequence[str] = True) -> bool:
    """Whether `source.markers` takes a stream.

    Unless it is named, a stream of numbers must call itself markers in some way: a heart rate or
    a mouse button would otherwise pass for a cue.
    """
    if stream.type.casefold() == "decisions":
        return False
    if not isinstance(markers, bool):
        return stream.name.casefold() in {name.casefold() for name in markers}
    if not markers or is_our_output(stream) or is_signal(stream):
        return False
    is_named_so = _MARKERS.search(stream.type) or _MARKERS.search(stream.name)
    return stream.format == "string" or bool(is_named_so)


def _given(keys: StreamKeys) -> dict[str, str]:
    return {key: value for key in CHOOSING_KEYS if (value := getattr(keys, key))}
