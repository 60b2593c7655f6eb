"""Sets of electrodes over the motor cortex, and which channels of a cap stand at their sites."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from bci_online.streaming.montage import positions
from bci_online.streaming.plan import find_channels, some
from bci_online.streaming.settings import SignalSettings
from drivers.channels import canonical
from drivers.errors import InputError
from drivers.source import StreamInfo

# The best first. More than 11 electrodes gained nothing on the PhysioNet people.
MOTOR_LAYOUTS = tuple(
    tuple(sites.split())
    for sites in (
        "FC5 FC1 FC2 FC6 C3 Cz C4 CP5 CP1 CP2 CP6",
        "FC3 FC4 C5 C3 C1 Cz C2 C4 C6 CP3 CP4",
        "FC3 FCz FC4 C3 Cz C4 CP3 CPz CP4",
        "C3 Cz C4",
        "C3 C4",
    )
)

# Distances as `positions` gives them: neighbours of the 10-10 system are 0.25 apart.
_NEAR = 0.13
_NEIGHBOUR = 0.38  # reaches FC5 from C3, and neither T7 nor F3
LEAST_SHARE = 0.6  # of a layout's sites


class Placement(NamedTuple):
    """A layout, and the channels that stand at some or all of its sites."""

    layout: int
    sites: tuple[int, ...]
    channels: tuple[str, ...]


def place(layouts: Sequence[Sequence[str]], info: StreamInfo, signal: SignalSettings) -> Placement:
    """Return the layout that the cap covers best, counting an empty site against a filled one.

    Where no layout is mostly covered, the smallest takes the nearest electrodes that there are.
    """
    rows = usable_rows(info, signal)
    found = [Placement(n, *match(sites, info, rows)) for n, sites in enumerate(layouts)]
    sizes = [len(sites) for sites in layouts]
    covered = [each for each in found if len(each.sites) >= LEAST_SHARE * sizes[each.layout]]
    if covered:
        return max(covered, key=lambda each: 2 * len(each.sites) - sizes[each.layout])
    smallest = int(np.argmin(sizes))
    nearest = Placement(smallest, *match(layouts[smallest], info, rows, _NEIGHBOUR))
    if (
        not np.nan_to_num(positions(layouts[smallest])[list(nearest.sites), 0], nan=1)
        .round(1)
        .any()
    ):
        present = some([info.channels[row] for row in rows]) or "none"
        raise InputError(
            f"{info.name} has no electrode over the motor cortex of either hand, at or beside "
            f"{some(layouts[smallest])}; it has {present}. "
            "If the labels are not 10-20 names or BioSemi's, give the cap or the names in "
            "[source] channels. Otherwise calibrate a model on these, listed in [signal] channels."
        )
    return nearest


def covering(
    layouts: Sequence[Sequence[str]], info: StreamInfo, channels: Sequence[str]
) -> Placement | None:
    """Return the smallest layout with a site for each of the channels, in their order."""
    rows = find_channels(channels, info.channels, info.name)
    by_size = sorted(range(len(layouts)), key=lambda layout: len(layouts[layout]))
    for layout, reach in [*((layout, _NEAR) for layout in by_size), (by_size[0], _NEIGHBOUR)]:
        sites, labels = match(layouts[layout], info, rows, reach)
        if len(sites) == len(rows):
            in_order = tuple(sites[labels.index(info.channels[row])] for row in rows)
            return Placement(layout, in_order, tuple(channels))
    return None


def usable_rows(info: StreamInfo, signal: SignalSettings) -> list[int]:
    """Return the rows of the stream that `channels` and `exclude` leave."""
    if signal.channels is None:
        rows = [row for row, kind in enumerate(info.kinds) if kind == "eeg"]
    else:
        rows = find_channels(signal.channels, info.channels, info.name)
    excluded = set(map(canonical, signal.exclude))
    return [row for row in dict.fromkeys(rows) if canonical(info.channels[row]) not in excluded]


def match(
    sites: Sequence[str], info: StreamInfo, rows: Sequence[int], reach: float = _NEAR
) -> tuple[tuple[int, ...], tuple[str, ...]]:
    """Give each site an electrode of its own within `reach`; return those sites and electrodes.

    Location decides, since BioSemi's C3 is not the 10-20 site. A name decides only where neither
    has a location.
    """
    labels = [info.channels[row] for row in rows]
    wanted, there = positions(sites), positions(info.channels)[list(rows)]
    distances = cdist(wanted, there)
    nowhere = np.isnan(wanted[:, :1]) & np.isnan(there[:, 0])
    same = np.array([[canonical(a) == canonical(b) for b in labels] for a in sites], bool)
    distances[nowhere & same.reshape(nowhere.shape)] = 0
    costs = np.where(distances <= reach, distances**2, 100)
    pairs = [pair for pair in zip(*linear_sum_assignment(costs), strict=True) if costs[pair] < 100]
    return tuple(int(site) for site, _ in pairs), tuple(labels[row] for _, row in pairs)


def mirror_of(sites: Sequence[str]) -> np.ndarray | None:
    """Return the index of each site's twin on the other side, or None unless each has one."""
    where = positions(sites)
    distances = cdist(where * [-1, 1], where)
    return distances.argmin(axis=1) if (distances.min(axis=1) < _NEAR / 4).all() else None
