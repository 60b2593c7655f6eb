"""When the device was on, as the recording tells it. Adaptation is frozen for those stretches."""

from bisect import bisect_right
from collections.abc import Iterable

from bci_online.streaming.actions import action_of
from drivers.source import Marker

ACTION = "device"  # its value is the class that the device went on for, or None for off

_EDGES_KEPT = 2000  # far more than the longest window can span


class Movements:
    """Reads the actions in the stream, so a live session and its replay get the same answers."""

    def __init__(self) -> None:
        self._edges: list[int] = []  # the samples at which it went on, off, on, off ...

    def follow(self, markers: Iterable[Marker]) -> None:
        for action in map(action_of, markers):
            # A part that was killed with the device on has no action for its stop.
            if action and action.name in (ACTION, "part"):
                goes_on = action.name == ACTION and action.value is not None
                if goes_on != len(self._edges) % 2:
                    self._edges.append(action.sample)
        if len(self._edges) > 2 * _EDGES_KEPT:
            del self._edges[:_EDGES_KEPT]

    def overlap(self, first: int, end: int) -> bool:
        """Return whether the device was on for any sample from `first` to before `end`."""
        at = bisect_right(self._edges, first)
        return at % 2 == 1 or (at < len(self._edges) and self._edges[at] < end)
