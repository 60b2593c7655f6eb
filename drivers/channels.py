"""Channel labels: the many spellings of one electrode, and what kind of channel a label means."""

import re
import unicodedata

from drivers.source import ChannelKind

_EXTERNAL = re.compile(r"EXG|EX\d|[HVLR]?EOG|EMG|ECG|EKG", re.IGNORECASE)
_SENSOR = re.compile(
    r"GSR|ERG|RESP|PLET|TEMP|AUX|AIB|ANA\d|JAZZ|ACC|GYRO|COUNTER|TIMESTAMP|INTERPOLATED"
    r"|BATTERY|MARKER|HARDWARE|RAW_CQ|CQ[._ ]",
    re.IGNORECASE,
)
_TRIGGER = re.compile(r"STATUS|TRIG(GER)?S?\s?\d*|TRG|STIM?\s?\d*", re.IGNORECASE)


def stored_label(label: str) -> str:
    """Return a label as a BDF header can hold it: 16 printable ASCII characters."""
    plain = unicodedata.normalize("NFKD", label).encode("ascii", "ignore").decode()
    return re.sub(r"[^ -~]", " ", plain).strip()[:16].strip()


def canonical(label: str) -> str:
    """Reduce a label to the form on which channels are matched: `EEG:c3..` gives `C3`."""
    name = stored_label(label).strip(".").upper()
    name = re.sub(r"^EEG[:\-_ ]\s*(?=[A-Z])", "", name)
    name = re.sub(r"-REF$", "", name)
    return re.sub(r"^EX(?=\d+$)", "EXG", name)


def is_trigger(label: str) -> bool:
    """Whether a label names a Status or trigger channel, whatever unit it claims."""
    return _TRIGGER.fullmatch(label.strip()) is not None


def kind_of(label: str) -> ChannelKind:
    """Guess a channel's kind from its label, for formats that call everything EEG."""
    name = canonical(label)
    if _EXTERNAL.match(name):
        return "exg"
    return "other" if _SENSOR.match(name) else "eeg"
