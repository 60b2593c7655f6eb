"""Random access to a recording."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass

from drivers.errors import InputError
from drivers.source import Marker, Samples, StatusWords, StreamInfo


@dataclass(frozen=True)
class RecordingFile:
    """An open recording."""

    info: StreamInfo
    markers: list[Marker]  # in order
    gaps: dict[int, int]  # samples lost, by the first sample after the gap
    read: Callable[[int, int], tuple[Samples, StatusWords | None]]  # from start to stop

    def __post_init__(self) -> None:
        if not self.n_samples:
            raise InputError(f"{self.info.name} holds no samples. Choose another recording.")

    @property
    def n_samples(self) -> int:
        return self.info.n_samples or 0

    def fingerprint(self) -> str:
        """Return a hash of the length and the middle samples: the same for any copy of the file."""
        start = self.n_samples // 2
        data, _ = self.read(start, min(start + 1024, self.n_samples))
        return hashlib.sha256(str(self.n_samples).encode() + data.tobytes()).hexdigest()[:16]
